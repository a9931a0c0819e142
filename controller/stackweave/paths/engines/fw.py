"""`fw`: Floyd-Warshall with stacks (Mouhoub's thesis, 2.3.4), as a blocked min-plus closure of each level.

Formula 2.1 joins two valid paths whose stacks match. A feasible path needs only two of its cases: joining
paths that start and end at one height, which is the closure, and (x, xy) (y, z) (xz, x), which is a tunnel.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from stackweave.paths.engines.level_kernels import LevelGraph, place
from stackweave.paths.engines.levels import Closure, climb, level_graph
from stackweave.paths.graph import Graph
from stackweave.paths.jit import helper, kernel, spread
from stackweave.paths.weights import Scale, widening
from stackweave.paths.wide_ints import (
    LANES,
    Indices,
    Words,
    blocks,
    finite_bits,
    infinity,
    less,
    load,
    min_plus,
    plus,
    relax,
    same,
    store,
    uninitialised,
    unreached,
    zero,
)


def solve(graph: Graph, height: int, targets: Indices) -> Closure:
    """Solve all pairs, whatever the targets, because Floyd-Warshall uses every state as a pivot."""

    def attempt(scale: Scale) -> Closure:
        shared = level_graph(graph, np.arange(graph.size), scale)
        matrix = blocks(graph.size) * shared.rows * LANES * scale.bits // 8
        return climb(graph, shared, scale, height, partial(_close, shared, scale), matrix)

    return widening(attempt, graph.scale)


def _close(shared: LevelGraph, scale: Scale, level: int, table: Words, entries: Sequence[Words]) -> None:
    states, rows, dtype = shared.column_state, shared.rows, table.dtype
    count = blocks(len(states))
    matrix = unreached(count * rows * LANES, dtype)
    _one_segment(shared, np.argsort(states), entries[-1] if entries else uninitialised(0, dtype), matrix)
    panels, seen = matrix.reshape(count, rows * LANES), uninitialised(count, dtype)

    def sweep(own: int, first: int, step: int) -> None:
        tile, pivots = unreached(LANES * LANES, dtype), states[own * LANES : (own + 1) * LANES]
        _through_pivots(panels, own, pivots, tile, seen, first, step)

    for own in range(count):
        _close_panel(panels[own], states[own * LANES : (own + 1) * LANES])
        spread(partial(sweep, own), count)
    scale.check(seen)
    table[:] = matrix[: len(table)]


@helper
def _lower(matrix: Words, at: int, weight: int) -> None:
    if less(weight, load(matrix, at)):
        store(matrix, at, weight)


@kernel
def _one_segment(shared: LevelGraph, column: Indices, entries: Words, matrix: Words) -> None:
    """Fill `matrix` with the paths of no hop, one hop or one tunnel. `entries` is empty on level 0."""
    rows, gates = shared.rows, len(shared.gate_state)
    offsets, heads, weights, _ = shared.outward
    for row in range(rows):
        if row < shared.first_exit:
            store(matrix, place(rows, row, column[row]), zero(matrix))
        for arc in range(offsets[row], offsets[row + 1]):
            to, weight = column[heads[arc]], load(weights, arc)
            _lower(matrix, place(rows, row, to), weight)
            if row >= shared.first_exit and len(entries):
                carried, inner = shared.protocol[heads[arc]], shared.exit_column[row - shared.first_exit]
                for gate in range(shared.gates_by_protocol[carried], shared.gates_by_protocol[carried + 1]):
                    inside = load(entries, place(gates, gate, inner))
                    _lower(matrix, place(rows, shared.gate_state[gate], to), plus(inside, weight))


@kernel
def _close_panel(panel: Words, pivots: Indices) -> None:
    """Floyd-Warshall on the block whose columns are the pivots themselves."""
    for lane in range(len(pivots)):
        for at in range(0, len(panel), LANES):
            weight = load(panel, at + lane)
            if not same(weight, infinity(panel)):
                relax(panel, at, panel, pivots[lane] * LANES, weight)


@kernel
def _through_pivots(
    panels: Words, own: int, pivots: Indices, tile: Words, seen: Words, first: int, step: int
) -> None:
    """Relax every `step`th block through the pivots. The pivots' own block must already be closed."""
    closed = panels[own]
    rows = len(closed) // LANES
    for block in range(first, len(panels), step):
        panel = panels[block]
        if block != own:
            for lane in range(len(pivots)):
                for word in range(LANES):
                    store(tile, lane * LANES + word, load(panel, pivots[lane] * LANES + word))
            for at in range(0, len(panel), LANES):
                if not same(finite_bits(closed, at, 1), zero(closed)):
                    min_plus(panel, at, closed, at, tile)
        if own == len(panels) - 1:
            store(seen, block, finite_bits(panel, 0, rows))
