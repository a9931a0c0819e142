"""The measures of Mouhoub's thesis (2.4), over all ordered pairs of distinct nodes."""

from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from stackweave.network.functions import Cost
from stackweave.paths.routes import Routes, check_length


def statistics(routes: Routes) -> dict[str, Any]:
    """A pair's path is its cheapest over protocols in and out. A node's table has one entry for each route."""
    scale, state = routes.solution.scale, routes.graph.state
    nodes, protocols = state.shape
    best: Counter[int] = Counter()
    heights: Counter[int] = Counter()
    segments: Counter[int] = Counter()
    tables: Counter[int] = Counter()
    for source in range(nodes if protocols else 0):
        weights = routes.weights_from(source).reshape(nodes, -1)
        weights[source] = scale.infinity
        tables[int((weights != scale.infinity).sum())] += 1
        reached = np.flatnonzero(weights.min(axis=1) != scale.infinity)
        if not len(reached):
            continue
        choice = weights[reached].argmin(axis=1)
        least = weights[reached, choice]
        starts, ends = state[source, choice // protocols], state[reached, choice % protocols]
        shapes = routes.solution.shapes(starts, ends, check_length(int(scale.hops(least).max())))
        for counter, values in ((best, least), (heights, shapes[:, 0]), (segments, shapes[:, 1])):
            counter.update(values.tolist())
    pairs = nodes * (nodes - 1)
    return {
        "max_stack": routes.max_stack,
        "nodes": nodes,
        "pairs": pairs,
        "feasible_pairs": best.total(),
        "feasible_share": best.total() / pairs if pairs else None,
        "routes": sum(size * count for size, count in tables.items()),
        "cost": _spread(best, lambda weight: (weight >> scale.hop_bits) * scale.unit, scale.number),
        "hops": _spread(best, scale.hops, scale.number),
        "height": _spread(heights, int, scale.number) | {"pairs": dict(sorted(heights.items()))},
        "segments": _spread(segments, int, scale.number),
        "table": _spread(tables, int, scale.number),
    }


def _spread(
    counts: Counter[int], value: Callable[[int], int | Fraction], number: Callable[[Fraction], Cost]
) -> dict[str, Any]:
    if not counts:
        return {"mean": None, "max": None}
    total = sum(value(key) * count for key, count in counts.items())
    return {"mean": number(Fraction(total, counts.total())), "max": number(Fraction(max(map(value, counts))))}
