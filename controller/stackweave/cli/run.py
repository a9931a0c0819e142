import logging
import socket
from typing import Annotated

import typer

from stackweave.cli._choices import with_choices
from stackweave.cli._options import SWITCHES, Net
from stackweave.cli._serving import Framework, FrameworkName, Listen
from stackweave.flows.choices import Choices
from stackweave.openflow.listeners import DEFAULT_API, DEFAULT_LISTEN, Endpoint

PANEL = SWITCHES


@with_choices
def command(
    net: Net,
    framework: Framework = FrameworkName.OS_KEN,
    listen: Listen = DEFAULT_LISTEN,
    api: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the REST API listens.")] = DEFAULT_API,
    api_fd: Annotated[int | None, typer.Option(hidden=True, help="An inherited socket to serve too.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Log only warnings and errors.")] = False,
    *,
    choices: Choices,
) -> None:
    """Run the controller: bring each switch that connects to its rules, and serve the REST API.

    Example: `stackweave run geant --listen 127.0.0.1:6653 --api 127.0.0.1:8181`
    """
    switches, rest = Endpoint.parse(listen, "--listen"), Endpoint.parse(api, "--api")
    if framework is FrameworkName.RYU:
        from stackweave.openflow.ryu_manager import prepare_ryu

        prepare_ryu()
    from stackweave.openflow.service import serve

    logging.basicConfig(format="%(asctime)s stackweave: %(message)s", datefmt="%H:%M:%S", force=True)
    logging.getLogger("stackweave").setLevel(logging.WARNING if quiet else logging.INFO)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    inherited = [] if api_fd is None else [socket.socket(fileno=api_fd)]
    serve(net, choices, switches, [rest.listen(), *inherited])
