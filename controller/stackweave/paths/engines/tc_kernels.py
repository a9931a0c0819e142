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
    less,
    load,
    relax,
    relax_many,
    same,
    store,
    transpose,
    zero,
)


class Tunnels(NamedTuple):
    """One level's tunnels, grouped by gate. Those from index `old[gate]` on are unchanged from the level below."""

    offsets: Indices
    old: Indices
    exit: Any
    weight: Words


class Sweeps(NamedTuple):
    """The arcs that open no tunnel, in three runs between `bounds`: away from the hubs, toward them, and exits.

    Most paths go toward a hub and then away from it, so relaxing each run once, in order, settles most words.
    `tail` and `head` are where those rows start in a block.
    """

    tail: Indices
    head: Indices
    weight: Words
    bounds: Indices

    @staticmethod
    def of(shared: LevelGraph) -> "Sweeps":
        offsets, heads, weights, _ = shared.outward
        degrees = offsets[1:] - offsets[:-1]
        busiest = np.argsort(-degrees[: shared.first_exit].astype(np.int16), kind="stable")
        arcs, bounds = np.empty(len(heads), np.int64), np.zeros(4, np.int64)
        _order(offsets, heads, busiest, arcs, bounds)
        tails = np.arange(shared.rows).repeat(degrees)
        return Sweeps(tails[arcs] * LANES, heads[arcs] * LANES, weights[arcs], bounds)


@helper
def _clear(words: Words, start: int, rows: int) -> None:
    for at in range(start, start + rows * LANES):
        store(words, at, infinity(words))


@kernel
def _order(offsets: Indices, heads: Indices, busiest: Indices, arcs: Indices, bounds: Indices) -> None:
    """Rank the states by breadth-first searches from the `busiest`, and list the arcs by their tails' ranks."""
    rows, states, count = len(offsets) - 1, len(busiest), 0
    rank, ranked = np.empty(rows, np.int64), np.empty(rows, np.int64)
    for row in range(rows):
        rank[row], ranked[row] = -1, row
    for root in busiest:
        if rank[root] < 0:
            rank[root], ranked[count], front = count, root, count
            count += 1
            while front < count:
                for arc in range(offsets[ranked[front]], offsets[ranked[front] + 1]):
                    if rank[heads[arc]] < 0:
                        rank[heads[arc]], ranked[count] = count, heads[arc]
                        count += 1
                front += 1
    count = 0
    for run in range(3):
        for turn in range(states if run < 2 else rows - states):
            tail = ranked[(states - 1 - turn, turn, states + turn)[run]]
            for arc in range(offsets[tail], offsets[tail + 1]):
                if run == 2 or (rank[heads[arc]] < rank[tail]) == run:
                    arcs[count] = arc
                    count += 1
        bounds[run + 1] = count


@helper
def _sweep(sweeps: Sweeps, run: int, table: Words, base: int) -> bool:
    tails, heads, weights, bounds = sweeps
    fell = False
    for arc in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
        fell |= relax(table, base + tails[arc], table, base + heads[arc], load(weights, arc))
    return fell


@kernel
def fill(
    sweeps: Sweeps,
    gates: Indices,
    from_gates: Words,
    columns: Indices,
    table: Words,
    seen: Words,
    first: int,
    step: int,
) -> None:
    """Fill every `step`th block of a level's table. On level 0, `from_gates` is empty."""
    size = len(table) // len(seen)
    for block in range(first, len(seen), step):
        base, own = block * size, columns[block * LANES : (block + 1) * LANES]
        _clear(table, base, size // LANES)
        for part in range(len(from_gates) // size):
            transpose(table, base, gates[part * LANES :], from_gates, part * size, own)
        for lane in range(LANES):
            store(table, base + own[lane] * LANES + lane, zero(table))
        turn = 0
        while _sweep(sweeps, turn & 1, table, base) or not turn:
            turn += 1
        _sweep(sweeps, 2, table, base)
        store(seen, block, finite_bits(table, base, size // LANES))


@kernel
def close(
    shared: LevelGraph,
    tunnels: Tunnels,
    sources: Indices,
    table: Words,
    offers: Words,
    seen: Words,
    first: int,
    step: int,
) -> None:
    """Close every `step`th block of the distances from the gates, which hold those of the level below.

    Arcs are relaxed from a queue. Tunnels are many, so they wait until the queue is empty, and only those that
    are new, or whose gate's distance has fallen, are relaxed.
    """
    rows, first_exit, gates = shared.rows, shared.first_exit, shared.gate_state
    offsets, heads, weights, _ = shared.outward
    tunnel_offsets, old, tunnel_exit, tunnel_weight = tunnels
    mask = 1
    while mask <= rows:
        mask = 2 * mask + 1
    queue = np.empty(mask + 1, np.uint32)
    waiting, nearer = np.zeros(rows, np.bool_), np.zeros(rows, np.bool_)
    for block in range(first, len(seen), step):
        base = block * rows * LANES
        _clear(offers, 0, rows - first_exit)
        front = back = 0
        for lane in range(LANES):
            source = sources[block * LANES + lane]
            if not same(load(table, base + source * LANES + lane), zero(table)):
                store(table, base + source * LANES + lane, zero(table))
                queue[back] = source
                back += not waiting[source]
                waiting[source] = True
        untried = not back
        while untried or front < back:
            while front < back:
                tail = queue[np.uint64(front & mask)]
                front += 1
                waiting[tail], nearer[tail] = False, True
                for arc in range(np.uint64(offsets[tail]), np.uint64(offsets[tail + np.uint32(1)])):
                    head = np.uint64(heads[arc])
                    fell = relax(
                        table, base + heads[arc] * LANES, table, base + tail * LANES, load(weights, arc)
                    )
                    # Written without a branch, because the processor could not predict it.
                    queue[np.uint64(back & mask)] = head
                    back += fell & (not waiting[head])
                    waiting[head] |= fell
            for gate in range(len(gates)):
                row = np.uint64(gates[gate])
                if nearer[row] or untried:
                    start, end = tunnel_offsets[gate], tunnel_offsets[gate + 1] if nearer[row] else old[gate]
                    nearer[row] = False
                    relax_many(
                        offers, tunnel_exit, tunnel_weight, start, end, table, base + gates[gate] * LANES
                    )
            untried = False
            for exit_ in range(first_exit, rows):
                queue[np.uint64(back & mask)] = exit_
                back += relax(table, base + exit_ * LANES, offers, (exit_ - first_exit) * LANES, zero(table))
        store(seen, block, finite_bits(table, base, rows))


@kernel
def list_tunnels(
    shared: LevelGraph, entries: Words, ceiling: Words, table: Words, below: Tunnels, tunnels: Tunnels
) -> None:
    """List the tunnels that improve on `table`, the level below, and then the tunnels of `below` that still
    matter.

    Every other tunnel is no better than a path over the listed ones, or is heavier than `ceiling[0]`.
    """
    offsets, old, exit_of, weights = tunnels
    gates, count, heaviest = len(shared.gate_state), 0, load(ceiling, 0)
    inside = np.empty(len(shared.exit_column), np.int64)
    for exit_ in range(len(inside)):
        inside[exit_] = place(gates, 0, shared.exit_column[exit_])
    for protocol in range(len(shared.exits_by_protocol) - 1):
        low, high = shared.exits_by_protocol[protocol], shared.exits_by_protocol[protocol + 1]
        for gate in range(shared.gates_by_protocol[protocol], shared.gates_by_protocol[protocol + 1]):
            known = place(shared.rows, shared.first_exit, gate)
            for exit_ in range(low, high):
                weight = load(entries, inside[np.uint64(exit_)] + gate * LANES)
                exit_of[np.uint64(count)] = exit_
                store(weights, count, weight)
                count += less(weight, load(table, known + exit_ * LANES)) & (not less(heaviest, weight))
            old[gate] = count
            for tunnel in range(np.uint64(below.offsets[gate]), np.uint64(below.offsets[gate + 1])):
                end, weight = below.exit[tunnel], load(below.weight, tunnel)
                exit_of[np.uint64(count)] = end
                store(weights, count, weight)
                unchanged = same(weight, load(entries, inside[end] + gate * LANES))
                count += unchanged & same(weight, load(table, known + end * LANES))
            offsets[gate + 1] = count
