"""The inner loops of `tc`."""

from typing import Any, NamedTuple

import numpy as np

from stackweave.paths.engines.level_kernels import LevelGraph, place
from stackweave.paths.jit import helper, kernel
from stackweave.paths.wide_ints import (
    LANES,
    Indices,
    Words,
    finite_bits,
    infinity,
    load,
    relax,
    same,
    store,
    zero,
)


class Tunnels(NamedTuple):
    """One level's tunnels, grouped by exit. Those from `old[exit]` on were no heavier on the level below."""

    offsets: Indices
    old: Indices
    gate: Any
    weight: Words


@helper
def _fill(words: Words, start: int, rows: int) -> None:
    for at in range(start, start + rows * LANES):
        store(words, at, infinity(words))


@kernel
def close(
    shared: LevelGraph,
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
    those that are new, or whose exit has come nearer, are relaxed.
    """
    rows, first_exit = shared.rows, shared.first_exit
    offsets, tails, weights, _ = shared.inward
    gates, columns = shared.gate_state, shared.column_state
    tunnel_offsets, old, tunnel_gate, tunnel_weight = tunnels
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
        untried = block < cold
        front = back = 0
        for column in range(block * LANES, min(len(columns), (block + 1) * LANES)):
            store(table, place(rows, columns[column], column), zero(table))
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
                if waiting[row] or untried:
                    exit_ = row - first_exit
                    end = tunnel_offsets[exit_ + 1] if waiting[row] else old[exit_]
                    waiting[row] = False
                    for tunnel in range(np.uint64(tunnel_offsets[exit_]), np.uint64(end)):
                        weight = load(tunnel_weight, tunnel)
                        relax(offers, tunnel_gate[tunnel] * LANES, table, base + row * LANES, weight)
            untried = False
            for gate in range(len(gates)):
                if relax(table, base + gates[gate] * LANES, offers, gate * LANES, zero(table)):
                    queue[back & mask] = gates[gate]
                    waiting[gates[gate]] = True
                    back += 1
        store(seen, block, finite_bits(table, base, rows))


@kernel
def list_tunnels(shared: LevelGraph, entries: Words, before: Words, tunnels: Tunnels) -> None:
    """Join each exit to the gates of its protocol that reach it. `before` is the entries of the level below."""
    offsets, old, gate_of, weights = tunnels
    gates = len(shared.gate_state)
    count = 0
    for protocol in range(len(shared.exits_by_protocol) - 1):
        low, high = shared.gates_by_protocol[protocol], shared.gates_by_protocol[protocol + 1]
        for exit_ in range(shared.exits_by_protocol[protocol], shared.exits_by_protocol[protocol + 1]):
            column = place(gates, 0, shared.exit_column[exit_])
            for unchanged in range(2):
                old[exit_] = count
                for gate in range(low, high):
                    weight = load(entries, column + gate * LANES)
                    gate_of[np.uint64(count)] = gate
                    store(weights, count, weight)
                    wanted = same(weight, load(before, column + gate * LANES)) == unchanged
                    count += wanted & (not same(weight, infinity(entries)))
            offsets[exit_ + 1] = count
