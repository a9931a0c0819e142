"""The options that `run` and `lab` share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from stackweave.network.model import Network


class FrameworkName(StrEnum):
    OS_KEN = "os-ken"
    RYU = "ryu"


Framework = Annotated[FrameworkName, typer.Option(help="The OpenFlow framework. `make ryu` installs Ryu.")]
Listen = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where switches connect.")]
State = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="Store policies, port numbers and addresses in this folder."),
]
KeptState = Annotated[
    Path | None,
    typer.Option(
        "--state",
        metavar="FOLDER",
        help="Use the network, port numbers and addresses in a controller's state folder.",
    ),
]
TokenFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="The API's bearer token. By default $STACKWEAVE_TOKEN, if that is set."
    ),
]
Damping = Annotated[
    float,
    typer.Option(
        min=0,
        max=3600,
        metavar="SECONDS",
        help="The half-life of a flapping link's penalty. 0 turns flap damping off.",
    ),
]
Learn = Annotated[
    bool, typer.Option("--learn", help="Also learn the switches and hosts that NET does not list.")
]
HostsPerPort = Annotated[
    int, typer.Option(min=1, metavar="N", help="The most addresses that are learnt on one port.")
]


def _pem(meaning: str) -> Any:
    return typer.Option(metavar="FILE", help=meaning, rich_help_panel="TLS")


TlsCert = Annotated[Path | None, _pem("The TLS certificate to present to switches.")]
TlsCa = Annotated[Path | None, _pem("Accept only switches whose certificates this CA signed.")]
ApiCert = Annotated[Path | None, _pem("Serve the API over HTTPS with this certificate.")]
Key = Annotated[Path | None, _pem("Its private key.")]
Quiet = Annotated[bool, typer.Option("--quiet/--no-quiet", "-q", help="Log only warnings and errors.")]


def as_kept(network: Network, state: Path | None) -> Network:
    if state is None:
        return network
    from stackweave.control.intent.resume import stored_assignment
    from stackweave.control.intent.sqlite import SqliteStore

    return stored_assignment(network, SqliteStore(state, copy=True)).spelt_out()
