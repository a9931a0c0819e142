"""The inner loops that `tc` and `fw` share: entering tunnels, and walking along a path.

A table is blocks of rows of LANES words: one row per state, and one lane per destination.
"""

from typing import Any, NamedTuple

import numpy as np

from stackweave.paths.graph import Arcs
from stackweave.paths.jit import helper, kernel
from stackweave.paths.wide_ints import (
    LANES,
    Indices,
    Words,
    finite_bits,
    infinity,
    less,
    load,
    plus,
    relax,
    same,
    store,
)


class LevelGraph(NamedTuple):
    """The graph that every level shares.

    A gate is a state that can encapsulate. An exit is a place where a tunnel can end: a state, and the
    protocol that it can decapsulate. Exits have the rows from `first_exit`, and their arcs are the
    decapsulations. Gates and exits are sorted by the protocol that the tunnel carries.
    """

    rows: int
    first_exit: int
    outward: Arcs
    encaps: Arcs
    protocol: Indices
    gate_state: Indices
    gate_of: Indices
    gates_by_protocol: Indices
    exits_by_protocol: Indices
    exit_column: Indices
    column_state: Indices


@helper
def place(rows: int, row: Any, column: Any) -> Any:
    """The index of (row, column) in a table. Outside kernels, `row` and `column` may be arrays."""
    return ((column >> 6) * rows + row) * LANES + (column & 63)


@kernel
def enter(shared: LevelGraph, table: Words, entries: Words, seen: Words) -> None:
    """Fill `entries` with the distance from each gate to each column, on paths that start by encapsulating."""
    offsets, heads, weights, _ = shared.encaps
    gates = len(shared.gate_state)
    for block in range(len(table) // (shared.rows * LANES)):
        for gate in range(gates):
            for arc in range(offsets[gate], offsets[gate + 1]):
                inside = (block * shared.rows + heads[arc]) * LANES
                relax(entries, (block * gates + gate) * LANES, table, inside, load(weights, arc))
    store(seen, 0, finite_bits(entries, 0, len(entries) // LANES))


class Levels(NamedTuple):
    """The tables and entries of all levels, concatenated.

    Level `top` has every column, and can replace lower levels.
    """

    tables: Words
    table_size: int
    entries: Words
    entries_size: int
    top: int
    max_stack: int


@helper
def tight(arcs: Arcs, owner: int, tables: Words, column_at: int, distance: Any) -> int:
    """The first arc of `owner` that starts a path of weight `distance`, or -1."""
    for arc in range(arcs.offsets[owner], arcs.offsets[owner + 1]):
        if same(plus(load(arcs.weight, arc), load(tables, column_at + arcs.other[arc] * LANES)), distance):
            return arc
    return -1


@helper
def _enter_tunnel(shared: LevelGraph, levels: Levels, depth: int, state: int, column: int) -> tuple[int, int]:
    """The first exit whose tunnel lies on a lightest path, and the position in `encaps` of the arc into it."""
    tables, rows, gates = levels.tables, shared.rows, len(shared.gate_state)
    level = min(levels.top, levels.max_stack - 1 - depth)
    here = level * levels.table_size + place(rows, 0, column)
    distance = load(tables, here + state * LANES)
    gate, protocol = shared.gate_of[state], shared.protocol[state]
    for exit_ in range(shared.exits_by_protocol[protocol], shared.exits_by_protocol[protocol + 1]):
        onward = load(tables, here + (shared.first_exit + exit_) * LANES)
        if not less(onward, distance):
            continue
        inner = shared.exit_column[exit_]
        inside = load(levels.entries, (level - 1) * levels.entries_size + place(gates, gate, inner))
        if same(plus(inside, onward), distance):
            below = min(levels.top, levels.max_stack - 2 - depth) * levels.table_size
            return exit_, tight(shared.encaps, gate, tables, below + place(rows, 0, inner), inside)
    return -1, -1


@helper
def _segment(
    shared: LevelGraph, levels: Levels, state: int, column: int, arcs: Indices, beneath: Indices
) -> int:
    """Fill `arcs` with a lightest path's first hop or first whole tunnel, and return the number of arcs.

    `beneath` holds the open tunnels. Each step depends only on the state, the column and the height, so paths
    can share labels.
    """
    count = depth = 0
    while depth or not count:
        if state == shared.column_state[column]:
            depth -= 1
            state, column = beneath[2 * depth], beneath[2 * depth + 1]
        level = min(levels.top, levels.max_stack - 1 - depth)
        here = level * levels.table_size + place(shared.rows, 0, column)
        taken = shared.outward
        arc = tight(taken, state, levels.tables, here, load(levels.tables, here + state * LANES))
        if arc < 0:
            exit_, arc = _enter_tunnel(shared, levels, depth, state, column)
            beneath[2 * depth], beneath[2 * depth + 1] = shared.first_exit + exit_, column
            depth += 1
            column, taken = shared.exit_column[exit_], shared.encaps
        arcs[count] = taken.arc[arc]
        count += 1
        state = taken.other[arc]
    return count


@kernel
def first_hops(shared: LevelGraph, levels: Levels, columns: Indices, arcs: Any, exits: Any) -> None:
    tables, outward = levels.tables, shared.outward
    top = min(levels.top, levels.max_stack - 1) * levels.table_size
    for number in range(len(columns)):
        column = columns[number]
        here = top + place(shared.rows, 0, column)
        for state in range(arcs.shape[1]):
            distance = load(tables, here + state * LANES)
            if state == shared.column_state[column] or same(distance, infinity(tables)):
                continue
            arc = tight(outward, state, tables, here, distance)
            if arc >= 0:
                arcs[number, state] = outward.arc[arc]
            else:
                exit_, arc = _enter_tunnel(shared, levels, 0, state, column)
                row = shared.first_exit + exit_
                arcs[number, state] = shared.encaps.arc[arc]
                exits[number, state] = outward.arc[
                    tight(outward, row, tables, here, load(tables, here + row * LANES))
                ]


@kernel
def walk(shared: LevelGraph, levels: Levels, head: Indices, state: int, column: int, arcs: Indices) -> None:
    beneath = np.empty(len(arcs), np.int64)
    count = 0
    while count < len(arcs):
        count += _segment(shared, levels, state, column, arcs[count:], beneath)
        state = head[arcs[count - 1]]


@kernel
def measure(
    shared: LevelGraph,
    levels: Levels,
    head: Indices,
    rise: Indices,
    starts: Indices,
    column: int,
    longest: int,
    shapes: Indices,
) -> None:
    """Fill `shapes`, which must be zeroed, with the height and the number of `Path.segments` of each start's
    path.

    After its first hop or tunnel, a path continues as another state's path, so each state is walked only once.
    """
    arcs, beneath = np.empty(longest, np.int64), np.empty(longest, np.int64)
    trail, peaks = np.empty(longest, np.int64), np.empty(longest, np.int64)
    shapes[shared.column_state[column], 0] = 1
    for state in starts:
        count = 0
        while not shapes[state, 0]:
            length = _segment(shared, levels, state, column, arcs, beneath)
            height = peak = 1
            for hop in range(length):
                height += rise[arcs[hop]]
                peak = max(peak, height)
            trail[count], peaks[count] = state, peak
            count += 1
            state = head[arcs[length - 1]]
        for at in range(count - 1, -1, -1):
            shapes[trail[at], 0] = max(peaks[at], shapes[state, 0])
            shapes[trail[at], 1] = shapes[state, 1] + 1
            state = trail[at]
