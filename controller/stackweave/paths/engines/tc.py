"""`tc`: Stack-Vector with transitive closure (Mouhoub's thesis, 2.3.2), closed at every nesting level.

Tunnels are edges from gates to exits, and so are quadratic in the nodes. A level that has many more of them
than it has (node, stack) arcs is relaxed through those arcs instead. The table is the same either way.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from stackweave.network.functions import Kind
from stackweave.paths.engines import bit_bfs, sv
from stackweave.paths.engines import tc_kernels as kernels
from stackweave.paths.engines.level_kernels import LevelGraph
from stackweave.paths.engines.levels import Closure, climb, level_graph, most_tunnels
from stackweave.paths.engines.stack_states import Nesting
from stackweave.paths.engines.tc_kernels import Tunnels
from stackweave.paths.graph import Graph
from stackweave.paths.jit import cores, spread
from stackweave.paths.memory import reserve
from stackweave.paths.weights import Scale, widening
from stackweave.paths.wide_ints import LANES, Indices, Words, finite, uninitialised, unreached

TUNNELS_AN_ARC = 10.0
"""So many tunnels take as long to relax as one (node, stack) arc, which is met more often and out of order."""
QUICK = 20_000_000
"""Relaxations of tunnels that take less time than a further kernel takes to load."""
_WAVES_GAIN = 6
_BLOCKS_TO_UNROLL = 2
"""Listing the (node, stack) arcs takes as long as relaxing them for so many blocks."""


def solve(graph: Graph, height: int, targets: Indices) -> Closure:
    def attempt(scale: Scale) -> Closure:
        shared = level_graph(graph, targets, scale)
        return climb(graph, shared, scale, height, partial(_close, graph, shared, scale))

    return widening(attempt, graph.scale)


def _close(
    graph: Graph,
    shared: LevelGraph,
    scale: Scale,
    level: int,
    table: Words,
    lower: Words | None,
    entries: Sequence[Words],
) -> None:
    block_size = max(1, shared.rows * LANES)
    blocks, warm = len(table) // block_size, 0
    if not blocks:
        return
    if level and _is_faster_unrolled(graph, shared, scale, level, blocks, entries[-1]):
        unrolled = sv.unroll(_with_exits(graph, shared), level + 1, scale, 3 * LANES * cores())
        fill = bit_bfs.fill if bit_bfs.applies(scale) else sv.fill
        fill(unrolled.inward, shared.column_state[: blocks * LANES], table, scale)
        return
    if lower is not None:
        table[: len(lower)] = lower
        warm = len(lower) // block_size
    tunnels = _tunnels(shared, entries)
    seen = uninitialised(blocks, table.dtype)

    def work(first: int, step: int) -> None:
        offers = uninitialised(len(shared.gate_state) * LANES, table.dtype)
        kernels.close(shared, tunnels, table, warm, offers, seen, first, step)

    spread(work, blocks)
    scale.check(seen)


def _is_faster_unrolled(
    graph: Graph, shared: LevelGraph, scale: Scale, level: int, blocks: int, entries: Words
) -> bool:
    passes = _BLOCKS_TO_UNROLL + blocks / (_WAVES_GAIN if bit_bfs.applies(scale) else 1)
    affordable = blocks * most_tunnels(shared) / (TUNNELS_AN_ARC * passes * len(graph.tail))
    if blocks * most_tunnels(shared) < QUICK or affordable <= level:  # There are more frames than levels.
        return False
    return bool(Nesting.of(graph).count(level + 1) < affordable * finite(entries).mean())


def _with_exits(graph: Graph, shared: LevelGraph) -> Graph:
    """The graph with a further state for each exit's row. Nothing leads to these."""
    offsets, heads, _, arcs = shared.outward
    exits, leaving = np.arange(shared.first_exit, shared.rows), slice(offsets[shared.first_exit], None)
    return Graph(
        graph.protocols,
        np.concatenate([graph.protocol, graph.protocol[heads[offsets[exits]]]]),
        graph.scale,
        np.concatenate([graph.tail, exits.repeat(np.diff(offsets)[exits])]),
        np.concatenate([graph.head, heads[leaving]]),
        np.concatenate([graph.kind, np.full(len(arcs[leaving]), Kind.FORWARD)]),
        np.concatenate([graph.price, graph.price[arcs[leaving]]]),
    )


def _tunnels(shared: LevelGraph, entries: Sequence[Words]) -> Tunnels:
    exits, dtype = len(shared.exit_column), shared.inward.weight.dtype
    room = most_tunnels(shared) + 1 if entries else 0
    reserve(room * (4 + dtype.itemsize), f"{room:,} tunnels", "lower the greatest stack height")
    offsets, old = np.zeros(exits + 1, np.int64), np.zeros(exits, np.int64)
    tunnels = Tunnels(offsets, old, np.empty(room, np.uint32), uninitialised(room, dtype))
    if entries:
        before = entries[-2] if len(entries) > 1 else unreached(len(entries[-1]), dtype)
        kernels.list_tunnels(shared, entries[-1], before, tunnels)
    return tunnels
