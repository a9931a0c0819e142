from typing import Annotated

import typer

from stackweave.cli._options import PATHS, Algorithm, Json, MaxStack, Net, open_network
from stackweave.cli._output import print_json
from stackweave.cli._paths import print_path

PANEL = PATHS


def command(
    net: Net,
    source: Annotated[str, typer.Argument(metavar="SRC", help="A node or a host.")],
    destination: Annotated[str, typer.Argument(metavar="DST", help="A node or a host.")],
    protocol: Annotated[
        str | None, typer.Option(help="What the packet starts as.", show_default="the cheapest")
    ] = None,
    deliver: Annotated[
        str | None, typer.Option(help="What the packet arrives as.", show_default="the cheapest")
    ] = None,
    algorithm: Algorithm = "tc",
    max_stack: MaxStack = None,
    as_json: Json = False,
) -> None:
    """Find the cheapest feasible path, with the stack on each link.

    Example: `stackweave path geant dublin ankara`
    """
    network = open_network(net, max_stack)
    network.endpoint(source)

    from stackweave.paths.solver import solve

    answer = solve(network, algorithm, destinations=[destination]).answer(
        source, destination, protocol, deliver
    )
    if as_json:
        print_json(answer)
    else:
        print_path(source, destination, answer)
    raise typer.Exit(0 if answer["feasible"] else 1)
