"""`tc`: Stack-Vector with transitive closure (Mouhoub's thesis, 2.3.2), closed at every nesting level.

What happens inside a tunnel does not depend on what lies beneath it. So level 0 is the graph of forwards and
conversions, and level k + 1 adds an edge for each tunnel whose inside is a path of level k. Lower levels need
distances only to the states that can decapsulate. The work grows with the height, not with protocols ^ height.
"""

from dataclasses import dataclass

import numpy as np

from stackweave.network.functions import Kind
from stackweave.network.model import UNBOUNDED, MaxStack
from stackweave.paths import tc_kernels as kernels
from stackweave.paths.graph import NONE, StateGraph, group
from stackweave.paths.jit import spread
from stackweave.paths.memory import reserve
from stackweave.paths.tc_kernels import Arcs, Layout, Levels, Tunnels
from stackweave.paths.weights import Scale, widening
from stackweave.paths.words import LANES, Indices, Words, uninitialised

_NO_LIMIT = 2**62


@dataclass(frozen=True)
class Closure:
    """The distances from every state to the targets, and the tables that lead along the paths."""

    graph: StateGraph
    scale: Scale
    layout: Layout
    levels: Levels
    column: Indices

    def weights(self, starts: Indices, ends: Indices) -> Words:
        columns = self.column[ends]
        table = self.levels.tables[self.levels.top * self.levels.table_size :]
        words: Words = table[((columns // LANES) * self.layout.rows + starts) * LANES + columns % LANES]
        return words

    def arcs(self, start: int, end: int, hops: int) -> Indices:
        arcs = np.empty(hops, np.int64)
        kernels.walk(self.layout, self.levels, start, self.column[end], arcs)
        return arcs

    def shapes(self, starts: Indices, ends: Indices, longest: int) -> Indices:
        pairs = np.stack([starts, self.column[ends]], axis=1)
        shapes = np.empty_like(pairs)
        rise = (self.graph.kind == Kind.ENCAP).astype(np.int64) - (self.graph.kind == Kind.DECAP)
        spread(
            lambda *share: kernels.measure(self.layout, self.levels, rise, pairs, longest, shapes, *share),
            len(pairs),
        )
        return shapes


def solve(graph: StateGraph, max_stack: MaxStack, targets: Indices) -> Closure:
    height = _NO_LIMIT if max_stack == UNBOUNDED else min(int(max_stack), _NO_LIMIT)
    return widening(lambda scale: _solve(graph, height, targets, scale), graph.scale)


def _solve(graph: StateGraph, max_stack: int, targets: Indices, scale: Scale) -> Closure:
    layout = _lay_out(graph, targets, scale)
    dtype = layout.inward.weight.dtype
    inner_blocks = _blocks(int(layout.exit_column.max(initial=NONE)) + 1)
    table_size = inner_blocks * layout.rows * LANES
    entries_size = inner_blocks * len(layout.gate_state) * LANES
    top_size = _blocks(len(layout.column_state)) * layout.rows * LANES
    most = int(np.diff(layout.gates_by_protocol) @ np.diff(layout.exits_by_protocol))

    def make_room(levels: int) -> None:
        words = 2 * levels * (table_size + entries_size) + top_size
        size = words * dtype.itemsize + 2 * most * (4 + dtype.itemsize)
        reserve(size, f"routes between {len(graph.network.nodes):,} nodes", "lower the greatest stack height")

    tunnels = _no_tunnels(layout, 0)
    tables: list[Words] = []
    entries: list[Words] = []
    make_room(0)
    while most and len(tables) < max_stack - 1:
        make_room(len(tables) + 1)
        table = uninitialised(table_size, dtype)
        _close(layout, tunnels, table, tables[-1] if tables else None, scale)
        tables.append(table)
        entries.append(uninitialised(entries_size, dtype))
        seen = uninitialised(1, dtype)
        kernels.enter(layout, table, entries[-1], seen)
        scale.check(seen)
        lower, tunnels = tunnels, _tunnels(layout, entries[-1], most)
        if all(a.tobytes() == b.tobytes() for a, b in zip(lower, tunnels, strict=True)):
            break  # Every higher level is the same as this one.
        if max_stack == _NO_LIMIT:
            del tables[:-1], entries[:-1]  # With no limit, every tunnel is walked on the last level.

    everything = uninitialised(len(tables) * table_size + top_size, dtype)
    for level, table in enumerate(tables):
        everything[level * table_size : (level + 1) * table_size] = table
    _close(layout, tunnels, everything[len(tables) * table_size :], tables[-1] if tables else None, scale)
    joined = np.concatenate(entries) if entries else uninitialised(0, dtype)
    column = np.full(graph.size, NONE)
    column[layout.column_state] = np.arange(len(layout.column_state))
    levels = Levels(everything, table_size, joined, entries_size, len(tables), max_stack)
    return Closure(graph, scale, layout, levels, column)


def _blocks(columns: int) -> int:
    return -(-columns // LANES)


def _close(layout: Layout, tunnels: Tunnels, table: Words, lower: Words | None, scale: Scale) -> None:
    block_size = max(1, layout.rows * LANES)
    blocks, warm = len(table) // block_size, 0
    if lower is not None:
        table[: len(lower)] = lower
        warm = len(lower) // block_size
    seen = uninitialised(blocks, table.dtype)

    def work(first: int, step: int) -> None:
        offers = uninitialised(len(layout.gate_state) * LANES, table.dtype)
        kernels.close(layout, tunnels, table, warm, offers, seen, first, step)

    if blocks:
        spread(work, blocks)
        scale.check(seen)


def _no_tunnels(layout: Layout, room: int) -> Tunnels:
    offsets = np.zeros(len(layout.exit_column) + 1, np.int64)
    return Tunnels(offsets, np.empty(room, np.uint32), uninitialised(room, layout.inward.weight.dtype))


def _tunnels(layout: Layout, entries: Words, most: int) -> Tunnels:
    offsets, gate, weight = tunnels = _no_tunnels(layout, most)
    kernels.list_tunnels(layout, entries, tunnels)
    return Tunnels(offsets, gate[: offsets[-1]], weight[: offsets[-1]])


def _lay_out(graph: StateGraph, targets: Indices, scale: Scale) -> Layout:
    weight = scale.words()[graph.price]
    size, protocols = graph.size, np.arange(len(graph.network.protocols) + 1)
    encaps, decaps = np.flatnonzero(graph.kind == Kind.ENCAP), np.flatnonzero(graph.kind == Kind.DECAP)
    others = np.flatnonzero(graph.kind != Kind.ENCAP)

    gates, gate = np.unique(
        graph.protocol[graph.tail[encaps]] * size + graph.tail[encaps], return_inverse=True
    )
    exits, exit_ = np.unique(
        graph.protocol[graph.head[decaps]] * size + graph.tail[decaps], return_inverse=True
    )
    gate_of = np.full(size, NONE)
    gate_of[gates % size] = np.arange(len(gates))
    tail = graph.tail.copy()
    tail[decaps] = size + exit_
    rows = size + len(exits)

    inner, exit_column = np.unique(exits % size, return_inverse=True)
    wanted = np.zeros(size, bool)
    wanted[targets] = True
    wanted[inner] = False

    def grouped(arcs: Indices, owner: Indices, owners: int, other: Indices) -> Arcs:
        offsets, order = group(owner, owners)
        return Arcs(offsets, other[arcs[order]], weight[arcs[order]], arcs[order])

    return Layout(
        rows=rows,
        first_exit=size,
        inward=grouped(others, graph.head[others], rows, tail),
        outward=grouped(others, tail[others], rows, graph.head),
        encaps=grouped(encaps, gate, len(gates), graph.head),
        protocol=graph.protocol,
        gate_state=gates % size,
        gate_of=gate_of,
        gates_by_protocol=np.searchsorted(gates, protocols * size),
        exits_by_protocol=np.searchsorted(exits, protocols * size),
        exit_column=exit_column,
        column_state=np.concatenate([inner, np.flatnonzero(wanted)]),
    )
