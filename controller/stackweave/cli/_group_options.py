"""The options by which `run` joins a group of controllers."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import urlsplit

import typer

from stackweave.errors import InputError

if TYPE_CHECKING:
    from stackweave.daemon.settings import GroupSettings

PASSWORD_VARIABLE = "STACKWEAVE_ETCD_PASSWORD"
PREFIX, LEASE = "/stackweave", 3


def _option(metavar: str, meaning: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=meaning, rich_help_panel="Standby controllers", **limits)


Etcd = Annotated[
    str | None,
    _option("URL[,URL]", "Join the group of controllers in this etcd. A new group starts from --state."),
]
Prefix = Annotated[str, _option("KEY", "The prefix of the group's keys in etcd.")]
Lease = Annotated[
    int,
    _option(
        "SECONDS", "A standby takes over after the active controller is silent for this long.", min=1, max=600
    ),
]
Authority = Annotated[Path | None, _option("FILE", "The CA certificate that verifies the etcd servers.")]
Certificate = Annotated[Path | None, _option("FILE", "The client certificate to present to etcd.")]
Key = Annotated[Path | None, _option("FILE", "Its private key.")]
User = Annotated[str | None, _option("NAME", "The user to log in to etcd as.")]
PasswordFile = Annotated[
    Path | None, _option("FILE", f"That user's password. By default ${PASSWORD_VARIABLE}.")
]
Advertise = Annotated[
    str | None, _option("URL", "Where the other controllers reach this one's API. By default, at --api.")
]


def group_settings(
    etcd: str | None,
    prefix: str,
    lease: int,
    authority: Path | None,
    certificate: Path | None,
    key: Path | None,
    user: str | None,
    password_file: Path | None,
    advertise: str | None,
) -> "GroupSettings | None":
    if etcd is None:
        if any((authority, certificate, key, user, password_file, advertise)) or (prefix, lease) != (
            PREFIX,
            LEASE,
        ):
            raise InputError("--advertise and the options that start with --etcd- need --etcd URL")
        return None
    from stackweave.control.intent.etcd_client import Access
    from stackweave.daemon.settings import GroupSettings
    from stackweave.daemon.tls import Identity, check_authority

    secure = bool(authority or certificate)
    urls = [
        _url(text, "--etcd", "https" if secure else "http", 2379) for text in etcd.split(",") if text.strip()
    ]
    if not urls:
        raise InputError("expected a URL, such as http://127.0.0.1:2379", source="--etcd")
    if secure and (plain := [url for url in urls if url.startswith("http:")]):
        raise InputError(f"--etcd-ca and --etcd-cert need https, not {plain[0]}", source="--etcd")
    if not (prefix.strip("/") and prefix.isprintable()):
        raise InputError(f"expected a key such as {PREFIX}, not {prefix!r}", source="--etcd-prefix")
    if identity := Identity.of(certificate, key, None, "--etcd"):
        identity.context()
    if authority:
        check_authority(authority, "--etcd-ca")
    files = (identity.certificate, identity.key) if identity else None
    access = Access(list(dict.fromkeys(urls)), authority, files, user, _password(user, password_file))
    return GroupSettings(access, prefix, lease, advertise and _url(advertise, "--advertise", None, None))


def _url(text: str, option: str, scheme: str | None, port: int | None) -> str:
    """Parse a URL. `scheme` and `port` are the defaults."""
    if "@" in text:
        raise InputError(
            "a URL must hold no password; etcd takes --etcd-user and --etcd-password-file", source=option
        )
    text = text.strip()
    try:
        url = urlsplit(text if "://" in text or not scheme else f"{scheme}://{text}")
        bare = url.path in ("", "/") and not url.query and " " not in text and text.isprintable()
        if url.scheme in ("http", "https") and url.hostname and url.port != 0 and bare:
            return f"{url.scheme}://{url.netloc}" + (f":{port}" if port and not url.port else "")
    except ValueError:
        pass
    raise InputError(f"expected a URL, such as http://192.0.2.1:{port or 8181}, not {text!r}", source=option)


def _password(user: str | None, file: Path | None) -> str | None:
    from stackweave.daemon.settings import read_secret

    if not user:
        if file:
            raise InputError("--etcd-password-file needs --etcd-user")
        return None
    password = read_secret(file, "password") if file else os.environ.get(PASSWORD_VARIABLE)
    if not password:
        raise InputError(f"--etcd-user needs a password, in --etcd-password-file or {PASSWORD_VARIABLE}")
    return password
