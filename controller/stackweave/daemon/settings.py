"""How a controller is run, apart from the rules that it computes. Nothing here loads a framework."""

import codecs
import os
import re
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING

from stackweave.control.observe.damping import HALF_LIFE
from stackweave.daemon.listeners import Endpoint
from stackweave.daemon.tls import Identity
from stackweave.errors import InputError

if TYPE_CHECKING:
    from stackweave.control.intent.etcd_client import Access

TOKEN_VARIABLE = "STACKWEAVE_TOKEN"


@dataclass(frozen=True)
class GroupSettings:
    """`lease` is in seconds. `advertise` is the URL at which the other controllers reach this one's API."""

    etcd: "Access"
    prefix: str
    lease: int
    advertise: str | None


@dataclass(frozen=True)
class Settings:
    """With `rewire`, the switches are built afresh from the file, as in a lab."""

    state: Path | None = None
    token: str | None = field(default=None, repr=False)
    half_life: float = HALF_LIFE
    switch_tls: Identity | None = None
    api_tls: Identity | None = None
    rewire: bool = False
    group: GroupSettings | None = None


def read_secret(file: Path, what: str) -> str:
    """The text of a file that holds a token or a password. Windows PowerShell writes such a file in UTF-16."""
    try:
        data = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the {what}: {error.strerror}", source=str(file)) from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_wide else "utf-8-sig", "replace").rstrip("\r\n")


def read_token(file: Path | None) -> str | None:
    """Read the API token from the file or the environment. On a command line, every user could see it."""
    source = str(file) if file else TOKEN_VARIABLE
    token = read_secret(file, "token") if file else os.environ.get(TOKEN_VARIABLE) or None
    if token is not None and not re.fullmatch(r"[!-~]+", token := token.strip()):
        raise InputError("a token is one word in ASCII; `openssl rand -hex 24` makes one", source=source)
    return token


def require_token(api: Endpoint, token: str | None) -> None:
    if token is None and not ip_address(api.host).is_loopback:
        cause = (
            f"{api.host} is beyond loopback, so the API needs a token: use --token-file or {TOKEN_VARIABLE}"
        )
        raise InputError(cause, source=api.option or None)
