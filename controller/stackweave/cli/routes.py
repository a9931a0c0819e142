import json
import sys
from typing import Annotated

import typer

from stackweave.cli._options import PATHS, Algorithm, Json, MaxStack, Net, open_network
from stackweave.cli._output import print_csv, print_table
from stackweave.cli._paths import Format
from stackweave.errors import InputError

PANEL = PATHS


def command(
    net: Net,
    form: Annotated[Format, typer.Option("--format", help="How to print the rows.")] = Format.TABLE,
    to: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE", help="Only the routes to this node, without solving all pairs."),
    ] = None,
    algorithm: Algorithm = "tc",
    max_stack: MaxStack = None,
    as_json: Json = False,
) -> None:
    """List every route: one row for each source, destination, sent protocol and delivered protocol with a path.

    Example: `stackweave routes geant --format csv`
    """
    network = open_network(net, max_stack)
    for name in to or ():
        if name in network.hosts_by_name:
            raise InputError(
                f"routes join nodes, and {name!r} is a host; `path` reaches hosts", source="--to"
            )
        network.node(name)

    from stackweave.paths.routes import Route
    from stackweave.paths.solver import solve

    routes = solve(network, algorithm, destinations=to or None)
    if as_json or form is Format.JSON:
        # Print row by row, because there may be hundreds of millions.
        sys.stdout.write("[")
        for index, route in enumerate(routes):
            sys.stdout.write(f"{',' if index else ''}\n{json.dumps(route._asdict())}")
        print("\n]")
    elif form is Format.CSV:
        print_csv(Route._fields, routes)
    else:
        print_table(Route._fields, routes)
