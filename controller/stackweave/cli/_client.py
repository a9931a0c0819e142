"""The HTTP client of the commands that take `--api`."""

import json
import ssl
import urllib.error
import urllib.request
from http.client import HTTPException
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlencode, urlsplit

import typer

from stackweave.daemon.listeners import DEFAULT_API
from stackweave.errors import InputError, StackweaveError

CONTROLLER = "A running controller"
"""The help panel of these commands."""

Api = Annotated[
    str,
    typer.Option(
        envvar="STACKWEAVE_API",
        metavar="URL",
        help="The controller's API, as a URL or HOST:PORT. For HTTPS, $SSL_CERT_FILE may name the CA.",
    ),
]

_PREFIX = "/api/v1"


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Refuses redirects, which would send the token to a server that the user did not name."""

    def redirect_request(self, *_: Any) -> None:
        return None


class Client:
    """Raises `InputError` if the controller rejects a request, and `StackweaveError` if it cannot be reached."""

    def __init__(self, api: str = DEFAULT_API, token_file: Path | None = None) -> None:
        from stackweave.daemon.settings import read_token

        self.url = _base_url(api)
        self._headers = {"Content-Type": "application/json"}
        if token := read_token(token_file):
            self._headers["Authorization"] = f"Bearer {token}"
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), _NoRedirects)

    def get(self, route: str, **query: str) -> Any:
        return self.send("GET", f"{route}?{urlencode(query)}" if query else route)

    def send(self, method: str, route: str, body: Any = None, seconds: float = 120) -> Any:
        """Send a request.

        The caller must quote any name within `route`, with `urllib.parse.quote(name, safe="")`.
        """
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"{self.url}/{route}", data, self._headers, method=method)
        try:
            with self._opener.open(request, timeout=seconds) as response:
                return json.loads(response.read() or "null")
        except urllib.error.HTTPError as error:
            raise self._refusal(error) from None
        except (OSError, HTTPException) as error:
            raise StackweaveError(f"no answer from a controller at {self.url}: {_cause(error)}") from None
        except ValueError:
            raise self.not_a_controller() from None

    def not_a_controller(self) -> StackweaveError:
        return StackweaveError(f"{self.url} does not answer as this version of Stackweave does; check --api")

    def _refusal(self, error: urllib.error.HTTPError) -> StackweaveError:
        if error.code == 401:
            return InputError(f"{self.url} needs its token: use --token-file or STACKWEAVE_TOKEN")
        try:
            detail = str(json.loads(error.read())["detail"])
        except (OSError, HTTPException, ValueError, LookupError, TypeError):
            return StackweaveError(f"{self.url} answered {error.code} {error.reason}; check --api")
        return InputError(detail) if error.code in (400, 404) else StackweaveError(detail)


def _base_url(api: str) -> str:
    text = api.strip()
    text = f"127.0.0.1:{text}" if text.isdecimal() else text
    try:
        parts = urlsplit(text if "://" in text else f"http://{text}")
        plain = text.isascii() and text.isprintable() and not {*" @?#"} & {*text}
        if plain and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/').removesuffix(_PREFIX)}{_PREFIX}"
    except ValueError:
        pass
    raise InputError(f"expected a URL or HOST:PORT, such as {DEFAULT_API}, not {api!r}", source="--api")


def _cause(error: Exception) -> str:
    reason = error.reason if isinstance(error, urllib.error.URLError) else error
    if isinstance(reason, ssl.SSLCertVerificationError):
        return f"{reason.verify_message}; set SSL_CERT_FILE to the certificate of its CA"
    if isinstance(reason, ConnectionRefusedError):
        return "nothing listens there; start `stackweave run`, or give its address with --api"
    return getattr(reason, "strerror", None) or repr(reason)
