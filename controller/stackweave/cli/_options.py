"""Arguments and options that several commands share."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from stackweave.cli._output import warn
from stackweave.errors import InputError

if TYPE_CHECKING:
    from stackweave.network import model

NETWORKS = "Networks"
PATHS = "Paths"
SWITCHES = "Switches"

Net = Annotated[
    str,
    typer.Argument(
        metavar="NET",
        help="A network file, a shipped example such as geant, topohub:topozoo/Geant2012, or mininet:tree,depth=2.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Algorithm = Annotated[
    str,
    typer.Option(
        metavar="tc|sv|fw",
        help="The algorithm that computes paths. All three find the same costs. "
        "tc: Stack-Vector with transitive closure, the fastest. "
        "sv: Stack-Vector, which lists every stack and so suits only low stacks. "
        "fw: Floyd-Warshall with stacks, which always solves all pairs.",
    ),
]
MaxStack = Annotated[
    str | None,
    typer.Option(
        metavar="N|unbounded",
        help="The most protocols that a packet may carry at once. 1 allows no tunnel.",
        show_default="the network's",
    ),
]


def parse_height(max_stack: str | None) -> "model.MaxStack | None":
    from stackweave.network.schema import stack_height

    try:
        return None if max_stack is None else stack_height(max_stack)
    except InputError as error:
        raise InputError(error.cause, source="--max-stack") from None


def open_network(net: str, max_stack: str | None = None) -> "model.Network":
    """Load NET, pass on the reader's warnings, and apply `--max-stack`."""
    from stackweave.network.formats import load

    height = parse_height(max_stack)
    network = load(net)
    for note in network.notes:
        warn(note)
    return network if height is None else replace(network, max_stack=height)
