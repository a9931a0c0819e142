"""The inner loops of `tc`. A table is blocks of rows of LANES words: one row a state, one lane a destination."""

from typing import Any, NamedTuple

import numpy as np

from stackweave.paths.jit import helper, kernel
from stackweave.paths.words import (
    LANES,
    Indices,
    Words,
    finite_bits,
    infinity,
    load,
    plus,
    relax,
    same,
    store,
    zero,
)


class Arcs(NamedTuple):
    """Arcs grouped by one end: those of `k` are `offsets[k]` to `offsets[k + 1]`, and lead to `other`."""

    offsets: Indices
    other: Indices
    weight: Words
    arc: Indices


class Layout(NamedTuple):
    """The graph that every level shares.

    A gate is a state that can encapsulate. An exit is a place where a tunnel can end: a state, and the
    protocol that it can decapsulate. Exits have the rows from `first_exit`, and their arcs are the
    decapsulations. Gates and exits are sorted by the protocol that the tunnel carries.
    """

    rows: int
    first_exit: int
    inward: Arcs
    outward: Arcs
    encaps: Arcs
    protocol: Indices
    gate_state: Indices
    gate_of: Indices
    gates_by_protocol: Indices
    exits_by_protocol: Indices
    exit_column: Indices
    column_state: Indices


class Tunnels(NamedTuple):
    """One level's tunnels, grouped by exit."""

    offsets: Indices
    gate: Any
    weight: Words


@helper
def _at(rows: int, row: int, column: int) -> int:
    return ((column >> 6) * rows + row) * LANES + (column & 63)


@helper
def _fill(words: Words, start: int, rows: int) -> None:
    for at in range(start, start + rows * LANES):
        store(words, at, infinity(words))


@kernel
def close(
    layout: Layout,
    tunnels: Tunnels,
    table: Words,
    cold: int,
    offers: Words,
    seen: Words,
    first: int,
    step: int,
) -> None:
    """Close every `step`th block. Those below `cold` hold a lower level's distances, to start from.

    Sparse arcs are relaxed from a queue. Tunnels are many, so they wait until the queue is empty, and only
    those whose exit has come nearer are relaxed.
    """
    rows, first_exit = layout.rows, layout.first_exit
    offsets, tails, weights, _ = layout.inward
    gates, columns = layout.gate_state, layout.column_state
    tunnel_offsets, tunnel_gate, tunnel_weight = tunnels
    mask = 1
    while mask <= rows:
        mask = 2 * mask + 1
    queue = np.empty(mask + 1, np.uint32)
    waiting = np.zeros(rows, np.bool_)
    for block in range(first, len(table) // (rows * LANES), step):
        base = block * rows * LANES
        if block >= cold:
            _fill(table, base, rows)
        _fill(offers, 0, len(gates))
        waiting[first_exit:] = block < cold
        front = back = 0
        for column in range(block * LANES, min(len(columns), (block + 1) * LANES)):
            store(table, _at(rows, columns[column], column), zero(table))
            queue[back] = columns[column]
            waiting[columns[column]] = True
            back += 1
        while front < back:
            while front < back:
                head = queue[front & mask]
                front += 1
                if head < first_exit:
                    waiting[head] = False
                for arc in range(np.uint64(offsets[head]), np.uint64(offsets[head + np.uint32(1)])):
                    tail = np.uint64(tails[arc])
                    fell = relax(
                        table, base + tails[arc] * LANES, table, base + head * LANES, load(weights, arc)
                    )
                    # Without a branch, which the processor could not predict.
                    queue[np.uint64(back & mask)] = tail
                    back += fell & (not waiting[tail])
                    waiting[tail] |= fell
            for row in range(first_exit, rows):
                if waiting[row]:
                    waiting[row] = False
                    start, end = tunnel_offsets[row - first_exit], tunnel_offsets[row - first_exit + 1]
                    for tunnel in range(np.uint64(start), np.uint64(end)):
                        weight = load(tunnel_weight, tunnel)
                        relax(offers, tunnel_gate[tunnel] * LANES, table, base + row * LANES, weight)
            for gate in range(len(gates)):
                if relax(table, base + gates[gate] * LANES, offers, gate * LANES, zero(table)):
                    queue[back & mask] = gates[gate]
                    waiting[gates[gate]] = True
                    back += 1
        store(seen, block, finite_bits(table, base, rows))


@kernel
def enter(layout: Layout, table: Words, entries: Words, seen: Words) -> None:
    """For each gate, the distance to each of the table's columns by way of one of its encapsulations."""
    offsets, heads, weights, _ = layout.encaps
    gates = len(layout.gate_state)
    _fill(entries, 0, len(entries) // LANES)
    for block in range(len(table) // (layout.rows * LANES)):
        for gate in range(gates):
            for arc in range(offsets[gate], offsets[gate + 1]):
                inside = (block * layout.rows + heads[arc]) * LANES
                relax(entries, (block * gates + gate) * LANES, table, inside, load(weights, arc))
    store(seen, 0, finite_bits(entries, 0, len(entries) // LANES))


@kernel
def list_tunnels(layout: Layout, entries: Words, tunnels: Tunnels) -> None:
    """Join each exit to the gates of its protocol that reach it."""
    offsets, gate_of, weights = tunnels
    gates = len(layout.gate_state)
    count = 0
    for protocol in range(len(layout.exits_by_protocol) - 1):
        low, high = layout.gates_by_protocol[protocol], layout.gates_by_protocol[protocol + 1]
        for exit_ in range(layout.exits_by_protocol[protocol], layout.exits_by_protocol[protocol + 1]):
            column = _at(gates, 0, layout.exit_column[exit_])
            for gate in range(low, high):
                weight = load(entries, column + gate * LANES)
                gate_of[np.uint64(count)] = gate
                store(weights, count, weight)
                count += not same(weight, infinity(entries))
            offsets[exit_ + 1] = count


class Levels(NamedTuple):
    """Every level's table and entries, end to end. Level `top` has all the columns, and may serve below."""

    tables: Words
    table_size: int
    entries: Words
    entries_size: int
    top: int
    max_stack: int


@helper
def _tight(arcs: Arcs, owner: int, tables: Words, column_at: int, distance: Any) -> int:
    """The first of `owner`'s arcs that lies on a path of this weight, or -1."""
    for arc in range(arcs.offsets[owner], arcs.offsets[owner + 1]):
        if same(plus(load(arcs.weight, arc), load(tables, column_at + arcs.other[arc] * LANES)), distance):
            return arc
    return -1


@helper
def _walk(layout: Layout, levels: Levels, state: int, column: int, arcs: Indices, beneath: Indices) -> int:
    """Fill `arcs` with a lightest path, and give its length. `beneath` has room for the open tunnels.

    Each step depends only on the state, the column and the height, which is what lets paths share labels.
    """
    tables, rows, gates = levels.tables, layout.rows, len(layout.gate_state)
    count = depth = 0
    while depth or state != layout.column_state[column]:
        if state == layout.column_state[column]:
            depth -= 1
            state, column = beneath[2 * depth], beneath[2 * depth + 1]
        level = min(levels.top, levels.max_stack - 1 - depth)
        here = level * levels.table_size + _at(rows, 0, column)
        distance = load(tables, here + state * LANES)
        taken = layout.outward
        arc = _tight(taken, state, tables, here, distance)
        if arc < 0:
            gate, protocol = layout.gate_of[state], layout.protocol[state]
            for exit_ in range(layout.exits_by_protocol[protocol], layout.exits_by_protocol[protocol + 1]):
                inner = layout.exit_column[exit_]
                inside = load(levels.entries, (level - 1) * levels.entries_size + _at(gates, gate, inner))
                if same(plus(inside, load(tables, here + (layout.first_exit + exit_) * LANES)), distance):
                    beneath[2 * depth], beneath[2 * depth + 1] = layout.first_exit + exit_, column
                    depth += 1
                    column = inner
                    level = min(levels.top, levels.max_stack - 1 - depth)
                    taken = layout.encaps
                    arc = _tight(
                        taken, gate, tables, level * levels.table_size + _at(rows, 0, column), inside
                    )
                    break
        arcs[count] = taken.arc[arc]
        count += 1
        state = taken.other[arc]
    return count


@kernel
def walk(layout: Layout, levels: Levels, state: int, column: int, arcs: Indices) -> None:
    _walk(layout, levels, state, column, arcs, np.empty_like(arcs))


@kernel
def measure(
    layout: Layout,
    levels: Levels,
    rise: Indices,
    pairs: Indices,
    longest: int,
    shapes: Indices,
    first: int,
    step: int,
) -> None:
    """For every `step`th pair of a state and a column, its path's greatest height and number of segments."""
    arcs, beneath = np.empty(longest, np.int64), np.empty(longest, np.int64)
    for pair in range(first, len(pairs), step):
        height = greatest = 1
        segments = 0
        for hop in range(_walk(layout, levels, pairs[pair, 0], pairs[pair, 1], arcs, beneath)):
            height += rise[arcs[hop]]
            greatest = max(greatest, height)
            segments += height == 1
        shapes[pair, 0], shapes[pair, 1] = greatest, segments
