"""`tc`: Stack-Vector with transitive closure (Mouhoub's thesis, 2.3.2), closed at every nesting level.

Tunnels are edges from gates to exits, and so are quadratic in the nodes. A level that has many more of them
than it has (node, stack) arcs is relaxed through those arcs instead. The table is the same either way.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from stackweave.network.functions import Kind
from stackweave.paths import sv, waves
from stackweave.paths import tc_kernels as kernels
from stackweave.paths.frames import Nesting
from stackweave.paths.graph import Graph
from stackweave.paths.jit import cores, spread
from stackweave.paths.level_kernels import Layout
from stackweave.paths.levels import Closure, climb, lay_out, most_tunnels
from stackweave.paths.memory import reserve
from stackweave.paths.tc_kernels import Tunnels
from stackweave.paths.weights import Scale, widening
from stackweave.paths.words import LANES, Indices, Words, finite, uninitialised, unreached

TUNNELS_AN_ARC = 10.0
"""So many tunnels take as long to relax as one (node, stack) arc, which is met more often and out of order."""
QUICK = 20_000_000
"""Relaxations of tunnels that take less time than a further kernel takes to load."""
_WAVES_GAIN = 6
_BLOCKS_TO_UNROLL = 2
"""Listing the (node, stack) arcs takes as long as relaxing them for so many blocks."""


def solve(graph: Graph, height: int, targets: Indices) -> Closure:
    def attempt(scale: Scale) -> Closure:
        layout = lay_out(graph, targets, scale)
        return climb(graph, layout, scale, height, partial(_close, graph, layout, scale))

    return widening(attempt, graph.scale)


def _close(
    graph: Graph,
    layout: Layout,
    scale: Scale,
    level: int,
    table: Words,
    lower: Words | None,
    entries: Sequence[Words],
) -> None:
    block_size = max(1, layout.rows * LANES)
    blocks, warm = len(table) // block_size, 0
    if not blocks:
        return
    if level and _is_faster_unrolled(graph, layout, scale, level, blocks, entries[-1]):
        unrolled = sv.unroll(_with_exits(graph, layout), level + 1, scale, 3 * LANES * cores())
        fill = waves.fill if waves.applies(scale) else sv.fill
        fill(unrolled.inward, layout.column_state[: blocks * LANES], table, scale)
        return
    if lower is not None:
        table[: len(lower)] = lower
        warm = len(lower) // block_size
    tunnels = _tunnels(layout, entries)
    seen = uninitialised(blocks, table.dtype)

    def work(first: int, step: int) -> None:
        offers = uninitialised(len(layout.gate_state) * LANES, table.dtype)
        kernels.close(layout, tunnels, table, warm, offers, seen, first, step)

    spread(work, blocks)
    scale.check(seen)


def _is_faster_unrolled(
    graph: Graph, layout: Layout, scale: Scale, level: int, blocks: int, entries: Words
) -> bool:
    passes = _BLOCKS_TO_UNROLL + blocks / (_WAVES_GAIN if waves.applies(scale) else 1)
    affordable = blocks * most_tunnels(layout) / (TUNNELS_AN_ARC * passes * len(graph.tail))
    if blocks * most_tunnels(layout) < QUICK or affordable <= level:  # There are more frames than levels.
        return False
    return bool(Nesting.of(graph).count(level + 1) < affordable * finite(entries).mean())


def _with_exits(graph: Graph, layout: Layout) -> Graph:
    """The graph with a further state for each exit's row. Nothing leads to these."""
    offsets, heads, _, arcs = layout.outward
    exits, leaving = np.arange(layout.first_exit, layout.rows), slice(offsets[layout.first_exit], None)
    return Graph(
        graph.protocols,
        np.concatenate([graph.protocol, graph.protocol[heads[offsets[exits]]]]),
        graph.scale,
        np.concatenate([graph.tail, exits.repeat(np.diff(offsets)[exits])]),
        np.concatenate([graph.head, heads[leaving]]),
        np.concatenate([graph.kind, np.full(len(arcs[leaving]), Kind.FORWARD)]),
        np.concatenate([graph.price, graph.price[arcs[leaving]]]),
    )


def _tunnels(layout: Layout, entries: Sequence[Words]) -> Tunnels:
    exits, dtype = len(layout.exit_column), layout.inward.weight.dtype
    room = most_tunnels(layout) + 1 if entries else 0
    reserve(room * (4 + dtype.itemsize), f"{room:,} tunnels", "lower the greatest stack height")
    offsets, old = np.zeros(exits + 1, np.int64), np.zeros(exits, np.int64)
    tunnels = Tunnels(offsets, old, np.empty(room, np.uint32), uninitialised(room, dtype))
    if entries:
        before = entries[-2] if len(entries) > 1 else unreached(len(entries[-1]), dtype)
        kernels.list_tunnels(layout, entries[-1], before, tunnels)
    return tunnels
