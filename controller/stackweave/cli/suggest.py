import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from stackweave.cli._options import PATHS, Json, MaxStack, Net, open_network
from stackweave.cli._output import complain, counted, print_json, print_table, warn
from stackweave.errors import InputError
from stackweave.network.functions import Function, Kind, kinds_named

if TYPE_CHECKING:
    from stackweave.paths.suggest import Suggestion

PANEL = PATHS

_USUAL_BUDGET = 5


def command(
    net: Net,
    budget: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Upgrade at most this many nodes.",
            show_default="5; with --hosts, as many as needed",
        ),
    ] = None,
    hosts: Annotated[
        bool, typer.Option("--hosts", help="Connect pairs of hosts instead of pairs of nodes.")
    ] = False,
    allow: Annotated[
        str, typer.Option(metavar="KINDS", help="The kinds of function that a node may gain.")
    ] = "forward,tunnel,convert",
    cost: Annotated[str, typer.Option(metavar="NUMBER", help="The cost of each new function.")] = "0",
    candidates: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="How many nodes to try in each step.", show_default="all, up to 200 nodes"
        ),
    ] = None,
    max_stack: MaxStack = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="Write the upgraded network.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the few nodes to upgrade, and their new functions, that give the most pairs a path.

    Example: `stackweave suggest geant --budget 3 -o upgraded.yaml`
    """
    from stackweave.network.formats.export import format_for, save
    from stackweave.network.schema import number
    from stackweave.paths.suggest import suggest

    if output == "-":
        raise InputError("the steps go to standard output, so name a file", source="--output")
    format = format_for(output)
    kinds = [kind for verb in allow.split(",") for kind in kinds_named(verb)]
    found = suggest(
        open_network(net, max_stack),
        _USUAL_BUDGET if budget is None and not hosts else budget,
        hosts=hosts,
        kinds=kinds,
        cost=number(cost),
        candidates=candidates,
        progress=_progress,
    )
    # The steps come first, so that a file that cannot be written does not lose the search.
    if as_json:
        print_json(found.to_json())
    else:
        _show(found, "host" if hosts else "node")
    if output is not None:
        for note in save(found.network, output, format):
            warn(note)
        complain(f"wrote {output}")


def _progress(nodes: int, joined: int) -> None:
    if sys.stderr.isatty():
        complain(f"with {counted(nodes, 'node')} upgraded, {joined:,} pairs have a path")


def _show(found: "Suggestion", ends: str) -> None:
    def share(count: int) -> str:
        # Rounded down, so that 100% means every pair.
        return f"{count:,} ({1000 * count // found.pairs / 10 if found.pairs else 100:.1f}%)"

    print(f"{share(found.before)} of {counted(found.pairs, f'{ends} pair')} have a path.")
    rows = []
    for index, step in enumerate(found.steps, 1):
        figures = [str(index), f"+{step.gain:,}", share(step.joined)]
        for name, functions in step.upgrades.items():
            rows.append([*figures, name, ", ".join(_spelt(functions))])
            figures = [""] * 3
    if rows:
        print()
        print_table(["step", "gain", "with a path", "node", "new functions"], rows)
        print()
    if found.after < found.possible:
        print(
            f"More upgrades could join {counted(found.possible - found.after, 'more pair')}; raise --budget."
        )
    if found.possible < found.pairs:
        print(f"No allowed upgrade joins {counted(found.pairs - found.possible, 'pair')}.")
    elif found.after == found.pairs:
        print("Every pair then has a path." if rows else "Nothing needs an upgrade.")


def _spelt(functions: Sequence[Function]) -> list[str]:
    """The functions as text. An encapsulation and its matching decapsulation are written as one tunnel."""
    spellings = dict.fromkeys(functions, "")
    for f in functions:
        if f.kind is Kind.ENCAP and (decap := Function(Kind.DECAP, f.gives, f.takes, f.cost)) in spellings:
            spellings[f] = f"tunnel {f.takes} in {f.gives}"
            del spellings[decap]
    return [spelling or str(function) for function, spelling in spellings.items()]
