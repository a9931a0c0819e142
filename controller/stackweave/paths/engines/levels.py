"""Nesting levels, which `tc` and `fw` each close in their own way.

What happens inside a tunnel does not depend on what lies beneath it. So level 0 is the graph of forwards and
conversions, and level k + 1 adds an edge for each tunnel whose inside is a path of level k. Lower levels keep
distances only to the states that can decapsulate. The work grows with the height, not with protocols ^ height.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stackweave.paths.engines import level_kernels as kernels
from stackweave.paths.engines.level_kernels import LevelGraph, Levels
from stackweave.paths.engines.stack_states import NO_LIMIT
from stackweave.paths.graph import NONE, Arcs, Graph, distinct
from stackweave.paths.memory import reserve
from stackweave.paths.weights import Scale
from stackweave.paths.wide_ints import LANES, Indices, Words, blocks, uninitialised, unreached

Close = Callable[[int, Words, Sequence[Words]], None]
"""Fills a level's table, given its number and the entries of the levels below it."""


@dataclass(frozen=True)
class Closure:
    """The distances from every state to the targets, and the tables that lead along the paths."""

    graph: Graph
    scale: Scale
    shared: LevelGraph
    levels: Levels
    column: Indices

    def weights(self, starts: Indices, ends: Indices) -> Words:
        table = self.levels.tables[self.levels.top * self.levels.table_size :]
        words: Words = table[kernels.place(self.shared.rows, starts, self.column[ends])]
        return words

    def arcs(self, start: int, end: int, hops: int) -> Indices:
        arcs = np.empty(hops, np.int64)
        kernels.walk(self.shared, self.levels, self.graph.head, start, self.column[end], arcs)
        return arcs

    def first_hops(self, ends: Indices, arcs: NDArray[np.int32], exits: NDArray[np.int32]) -> None:
        kernels.first_hops(self.shared, self.levels, self.column[ends], arcs, exits)

    def shapes(self, starts: Indices, end: int, longest: int) -> Indices:
        shapes = np.zeros((self.graph.size, 2), np.int64)
        column = self.column[end]
        kernels.measure(
            self.shared, self.levels, self.graph.head, self.graph.rise, starts, column, longest, shapes
        )
        return shapes[starts]


def most_tunnels(shared: LevelGraph) -> int:
    gates, exits = shared.gates_by_protocol, shared.exits_by_protocol
    return int((gates[1:] - gates[:-1]) @ (exits[1:] - exits[:-1]))


def climb(
    graph: Graph, shared: LevelGraph, scale: Scale, height: int, close: Close, scratch: int = 0
) -> Closure:
    """Compute the levels in order, up to `height` or until a level changes nothing.

    `close` needs `scratch` bytes.
    """
    dtype = shared.outward.weight.dtype
    inner_blocks = blocks(int(shared.exit_column.max(initial=NONE)) + 1)
    table_size = inner_blocks * shared.rows * LANES
    entries_size = inner_blocks * len(shared.gate_state) * LANES
    top_size = blocks(len(shared.column_state)) * shared.rows * LANES

    # With no limit, every tunnel is walked on the last level, so each level may overwrite the one below.
    stride = 0 if height == NO_LIMIT else table_size
    entries: list[Words] = []
    tables = uninitialised(0, dtype)

    def close_level(level: int, size: int) -> Words:
        nonlocal tables
        words = level * stride + top_size + 2 * len(entries) * entries_size
        alternative = "lower the greatest stack height, or ask for one path or one destination with tc"
        reserve(words * dtype.itemsize + scratch, f"routes between {graph.size:,} states", alternative)
        # Allocate generously: pages that are never written use no memory.
        if len(tables) < level * stride + top_size:
            below, tables = tables, uninitialised(min(height - 1, 2 * level + 4) * stride + top_size, dtype)
            tables[: level * stride] = below[: level * stride]
        table = tables[level * stride :][:size]
        close(level, table, entries)
        return table

    level, settled = 0, not most_tunnels(shared)
    while not settled and level < height - 1:
        table = close_level(level, table_size)
        entries.append(unreached(entries_size, dtype))
        seen = uninitialised(1, dtype)
        kernels.enter(shared, table, entries[-1], seen)
        scale.check(seen)
        settled = level > 0 and np.array_equal(entries[-1].view(np.uint64), entries[-2].view(np.uint64))
        level += 1
        if not stride:
            del entries[:-2]
    close_level(level, top_size)

    top = level if stride else min(level, 1)
    joined = np.concatenate(entries[-top:]) if top else uninitialised(0, dtype)
    column = np.full(graph.size, NONE)
    column[shared.column_state] = np.arange(len(shared.column_state))
    return Closure(graph, scale, shared, Levels(tables, stride, joined, entries_size, top, height), column)


def level_graph(graph: Graph, targets: Indices, scale: Scale) -> LevelGraph:
    weight = scale.words()[graph.price]
    size, protocols = graph.size, np.arange(graph.protocols + 1)
    encaps, decaps, others = map(np.flatnonzero, (graph.rise > 0, graph.rise < 0, graph.rise <= 0))

    keys = graph.protocols * size
    gates, gate = distinct(graph.protocol[graph.tail[encaps]] * size + graph.tail[encaps], keys)
    exits, exit_ = distinct(graph.protocol[graph.head[decaps]] * size + graph.tail[decaps], keys)
    gate_of = np.full(size, NONE)
    gate_of[gates % size] = np.arange(len(gates))
    tail = graph.tail.copy()
    tail[decaps] = size + exit_
    rows = size + len(exits)

    inner, exit_column = distinct(exits % size, size)
    wanted = np.zeros(size, bool)
    wanted[targets] = True
    wanted[inner] = False

    return LevelGraph(
        rows=rows,
        first_exit=size,
        outward=Arcs.of(others, tail[others], rows, graph.head, weight),
        encaps=Arcs.of(encaps, gate, len(gates), graph.head, weight),
        protocol=graph.protocol,
        gate_state=gates % size,
        gate_of=gate_of,
        gates_by_protocol=np.searchsorted(gates, protocols * size),
        exits_by_protocol=np.searchsorted(exits, protocols * size),
        exit_column=exit_column,
        column_state=np.concatenate([inner, np.flatnonzero(wanted)]),
    )
