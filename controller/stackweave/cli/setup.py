from dataclasses import asdict
from typing import Annotated

import typer

from stackweave.cli._options import SWITCHES, Json, Net, open_network
from stackweave.cli._output import print_json, warn
from stackweave.cli._serving import KeptState, as_kept
from stackweave.errors import InputError
from stackweave.flows.choices import NATIVE
from stackweave.flows.wires import wire_named

PANEL = SWITCHES

_METHODS = ("tcp:", "ssl:", "unix:")


def command(
    net: Net,
    switch: Annotated[str, typer.Argument(metavar="SWITCH", help="A node of the network.")],
    port: Annotated[
        list[str] | None,
        typer.Option(metavar="NUMBER=INTERFACE", help="Plug an interface into a port. Repeat for more."),
    ] = None,
    bridge: Annotated[
        str | None, typer.Option(metavar="NAME", help="The bridge to make or use.", show_default="SWITCH")
    ] = None,
    controller: Annotated[
        str | None, typer.Option(metavar="tcp:ADDRESS:PORT", help="Connect the bridge to this controller.")
    ] = None,
    state: KeptState = None,
    wire: Annotated[str, typer.Option(hidden=True)] = NATIVE,
    as_json: Json = False,
) -> None:
    """Print the shell commands that set up your own Open vSwitch for the native wire. Nothing is run.

    They make the bridge, its tunnel ports and, if the switch converts IPv4 and IPv6, its translator.

    Example: `stackweave setup 4in6 paris --port 1=eth1 --port 2=eth2 --controller tcp:192.0.2.1:6653`
    """
    from stackweave.flows.wires.native.reduction import reduced
    from stackweave.lab.setup_script import setup_script

    if not wire_named(wire).real_headers:
        raise InputError(f"only the {NATIVE} wire needs setting up", source="--wire")
    if controller is not None and not (controller.startswith(_METHODS) and controller.isprintable()):
        raise InputError(
            f"write it as tcp:ADDRESS:PORT or ssl:ADDRESS:PORT, not {controller!r}", source="--controller"
        )
    network, notes = reduced(as_kept(open_network(net), state))
    found = setup_script(network, switch, bridge, _interfaces(port or []), controller)
    for note in notes:
        warn(note)
    if as_json:
        print_json(asdict(found))
    else:
        print(found.script, end="")


def _interfaces(texts: list[str]) -> dict[int, str]:
    interfaces: dict[int, str] = {}
    for text in texts:
        number, _, name = text.partition("=")
        if not (name and number.isdecimal() and len(number) < 11):
            raise InputError(f"write it as NUMBER=INTERFACE, such as 1=eth1, not {text!r}", source="--port")
        if interfaces.setdefault(int(number), name) != name:
            raise InputError(f"port {int(number)} is given two interfaces", source="--port")
    return interfaces
