"""The entry point to the path engines."""

from collections.abc import Callable, Iterable

import numpy as np

from stackweave.errors import InputError, unknown
from stackweave.network.model import MaxStack, Network
from stackweave.network.validation import check_max_stack, plain
from stackweave.paths.engines import fw, search, sv, tc
from stackweave.paths.engines.stack_states import NO_LIMIT, Nesting, height_of
from stackweave.paths.graph import Graph, build
from stackweave.paths.memory import TooLarge, in_units
from stackweave.paths.routes import Routes, Solution, Tabled
from stackweave.paths.wide_ints import LANES, Indices, blocks

_TALL = 10_000
"""Above this height, the time that `sv` takes for each layer of the stack adds up to seconds."""


def _sv(graph: Graph, height: int, targets: Indices) -> sv.Vectors:
    """Run `sv`, but refuse if `tc` shows that most of the time would go to tall stacks that no cheapest path
    uses.
    """
    if _TALL < height < NO_LIMIT and (frames := Nesting.of(graph).count(height)) >= height // 2:
        enough = tc.solve(graph, height, targets[:1]).levels.top + 1
        if 2 * enough < height:
            size = frames * graph.size * sv.bytes_a_row(graph, graph.scale, blocks(len(targets)) * LANES)
            protocols = f"{graph.protocols} protocol{'s' * (graph.protocols > 1)}"
            raise TooLarge(
                f"sv with {protocols} and a stack of {height:,} would need about {in_units(size)} "
                f"and a pass for each layer, but no stack above {enough:,} gives a cheaper path; "
                "lower the greatest stack height to that, or use the algorithm tc"
            )
    return sv.solve(graph, height, targets)


ENGINES: dict[str, Callable[[Graph, int, Indices], Tabled]] = {
    "tc": tc.solve,
    "sv": _sv,
    "fw": fw.solve,
}


def solve(
    network: Network,
    algorithm: str = "tc",
    max_stack: MaxStack | None = None,
    *,
    destinations: Iterable[str] | None = None,
) -> Routes:
    """Find the cheapest feasible paths from every node and host to every other, or only to `destinations`.

    `max_stack` is the greatest number of protocols on a link, by default the network's own. With `tc`, a few
    destinations need memory only in proportion to the network's size.
    """
    check_algorithm(algorithm)
    height = network.max_stack if max_stack is None else plain(max_stack)
    check_max_stack(height, ("max_stack",))
    graph = build(network)
    if destinations is None:
        return Routes(
            graph, height, ENGINES[algorithm](graph, height_of(height), graph.accepting), graph.accepting
        )
    names = [destinations] if isinstance(destinations, str) else destinations
    targets = np.array(
        [state for name in names for state in graph.ends(name, network.accepts(name))], np.int64
    )
    return Routes(
        graph, height, solve_some(graph, algorithm, height, np.arange(graph.size), targets), targets
    )


def check_algorithm(algorithm: str) -> None:
    if algorithm not in ENGINES:
        raise InputError(unknown("algorithm", algorithm, ENGINES))


def solve_some(
    graph: Graph, algorithm: str, max_stack: MaxStack, starts: Indices, targets: Indices
) -> Solution:
    """A solution that covers at least the paths from `starts` to `targets`."""
    height = height_of(max_stack)
    found = search.solve(graph, height, targets, starts) if algorithm == "tc" else None
    return found or ENGINES[algorithm](graph, height, targets)
