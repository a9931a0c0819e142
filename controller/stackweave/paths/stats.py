"""The measures of Mouhoub's thesis (2.4), over all ordered pairs of distinct nodes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from stackweave.network.functions import Cost
from stackweave.paths.engines import tc
from stackweave.paths.engines.stack_states import height_of
from stackweave.paths.graph import NONE
from stackweave.paths.routes import Routes, check_length
from stackweave.paths.weights import Scale
from stackweave.paths.wide_ints import Indices, Words, unpack


def statistics(routes: Routes, *, by_height: bool = False) -> dict[str, Any]:
    """Measure the paths of all pairs.

    A pair's path is its cheapest over all sent and delivered protocols. A node's table has one entry per route.
    `diameter` is the feasible diameter: the most hops that any pair needs, whatever they cost. `by_height` adds
    a row for each stack height, over the pairs whose path reaches exactly that height.
    """
    scale, nodes = routes.solution.scale, len(routes.network.nodes)
    best: Counter[int] = Counter()
    heights: Counter[int] = Counter()
    segments: Counter[int] = Counter()
    hops_at: defaultdict[int, Counter[int]] = defaultdict(Counter)
    segments_at: defaultdict[int, Counter[int]] = defaultdict(Counter)
    tables = np.zeros(nodes, np.int64)
    for sizes, starts, ends, least in _by_destination(routes):
        tables += sizes
        _tally(best, least)
        longest = check_length(int(scale.hops(least).max(initial=0)))
        for end in set(ends.tolist()):
            shapes = routes.solution.shapes(starts[ends == end], end, longest)
            _tally(heights, shapes[:, 0])
            _tally(segments, shapes[:, 1])
            for height in np.unique(shapes[:, 0]).tolist() if by_height else ():
                exactly = shapes[:, 0] == height
                _tally(hops_at[height], scale.hops(least[ends == end][exactly]))
                _tally(segments_at[height], shapes[exactly, 1])
    pairs = nodes * (nodes - 1)
    report: dict[str, Any] = {
        "max_stack": routes.max_stack,
        "nodes": nodes,
        "pairs": pairs,
        "feasible_pairs": best.total(),
        "feasible_share": best.total() / pairs if pairs else None,
        "routes": int(tables.sum()),
        "diameter": _diameter(routes) if best and scale.hop_bits else max(best, default=None),
        "cost": _spread(best, lambda weight: scale.exact(weight >> scale.hop_bits), scale.number),
        "hops": _spread(best, scale.hops, scale.number),
        "height": _spread(heights, int, scale.number) | {"pairs": dict(sorted(heights.items()))},
        "segments": _spread(segments, int, scale.number),
        "table": _spread(Counter(tables.tolist()), int, scale.number),
    }
    if by_height:
        report["by_height"] = [
            {
                "height": height,
                "pairs": count,
                "hops": _spread(hops_at[height], int, scale.number),
                "segments": _spread(segments_at[height], int, scale.number),
            }
            for height, count in sorted(heights.items())
        ]
    return report


def _by_destination(routes: Routes) -> Iterator[tuple[Indices, Indices, Indices, Words]]:
    """For each destination: every node's number of routes to it, and the start, end and weight of each best
    route.
    """
    state, infinity = routes.graph.state, routes.solution.scale.infinity
    known = state != NONE
    for destination, ends in enumerate(state):
        ends = ends[ends != NONE]
        if not len(ends := ends[routes.solved[ends]]):
            continue
        weights = unpack(routes.solution.weights(np.where(known, state, 0)[:, :, None], ends))
        weights[~known] = weights[destination] = infinity
        weights = weights.reshape(len(state), -1)
        sizes = (weights != infinity).sum(axis=1)
        sources = np.flatnonzero(sizes)
        choice = weights[sources].argmin(axis=1)
        yield sizes, state[sources, choice // len(ends)], ends[choice % len(ends)], weights[sources, choice]


def _diameter(routes: Routes) -> int:
    graph = replace(routes.graph, scale=Scale.of([(1, 0)]), price=np.zeros_like(routes.graph.price))
    targets = np.flatnonzero(routes.solved)
    fewest = Routes(graph, routes.max_stack, tc.solve(graph, height_of(routes.max_stack), targets), targets)
    return max(int(least.max(initial=0)) for *_, least in _by_destination(fewest))


def _tally(counter: Counter[int], values: Words) -> None:
    distinct, counts = np.unique(values, return_counts=True)
    counter.update(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))


def _spread(
    counts: Counter[int], value: Callable[[int], int | Fraction], number: Callable[[Fraction], Cost]
) -> dict[str, Any]:
    if not counts:
        return {"mean": None, "max": None}
    total = sum(value(key) * count for key, count in counts.items())
    return {"mean": number(Fraction(total, counts.total())), "max": number(Fraction(max(map(value, counts))))}
