"""How the controllers of a group reach each other's API."""

import ssl
from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict, dataclass
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import urlsplit

ADDRESSEE = "Stackweave-For"
"""The header that names the controller for which a request is meant. Any other answers 421."""


@dataclass(frozen=True)
class Card:
    """What the active controller publishes in etcd. Its `certificate` is the only one that a standby trusts."""

    id: str
    api: str
    certificate: str | None
    options: tuple[str, ...]

    @staticmethod
    def of(card: Mapping[str, Any]) -> "Card":
        """Parse a card, ignoring any keys that a later release may add."""
        return Card(
            card.get("id", ""), card.get("api", ""), card.get("certificate"), tuple(card.get("options", ()))
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def connect(self, seconds: float) -> HTTPConnection:
        """Connect to that controller's API. Raises OSError."""
        url = urlsplit(self.api)
        connection: HTTPConnection
        if url.scheme == "https":
            trust = ssl.create_default_context(cadata=self.certificate)
            if self.certificate:
                trust.check_hostname = False
                trust.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
            connection = HTTPSConnection(url.netloc, timeout=seconds, context=trust)
        else:
            connection = HTTPConnection(url.netloc, timeout=seconds)
        connection.connect()
        return connection

    def answers(self, seconds: float) -> bool:
        """Whether that particular controller is running. A refusal for lack of a token counts as an answer."""
        try:
            with closing(self.connect(seconds)) as connection:
                connection.request("OPTIONS", "/api/v1/status", headers={ADDRESSEE: self.id})
                return connection.getresponse().status != HTTPStatus.MISDIRECTED_REQUEST
        except (OSError, HTTPException):
            return False
