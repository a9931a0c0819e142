"""The entry point to the path engines."""

from collections.abc import Callable, Iterable

import numpy as np

from stackweave.errors import InputError, unknown
from stackweave.network.model import MaxStack, Network
from stackweave.network.validation import check_max_stack
from stackweave.paths import tc
from stackweave.paths.graph import StateGraph, build
from stackweave.paths.routes import Routes, Solution
from stackweave.paths.words import Indices

ENGINES: dict[str, Callable[[StateGraph, MaxStack, Indices], Solution]] = {"tc": tc.solve}


def solve(
    network: Network,
    algorithm: str = "tc",
    max_stack: MaxStack | None = None,
    *,
    destinations: Iterable[str] | None = None,
) -> Routes:
    """Find the cheapest feasible paths from every node and host to every other, or only to `destinations`.

    `max_stack` is the greatest number of protocols on a link, by default the network's own.
    """
    if algorithm not in ENGINES:
        raise InputError(unknown("algorithm", algorithm, ENGINES))
    height = network.max_stack if max_stack is None else max_stack
    check_max_stack(height, ("max_stack",))
    graph = build(network)
    targets = graph.accepting
    if destinations is not None:
        states = [state for name in destinations for state in graph.ends(name, network.accepts(name))]
        targets = np.array(states, np.int64)
    return Routes(graph, height, ENGINES[algorithm](graph, height, targets), targets)
