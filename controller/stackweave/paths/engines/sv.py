"""`sv`: Stack-Vector (Mouhoub's thesis, 2.3.2), which is Bellman-Ford over every (node, stack).

A row is a node and a whole stack, so the work grows as protocols ^ height. A stack gets no row at a node if no
packet can arrive with it, or if it can never be unwrapped from there.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stackweave.errors import InputError
from stackweave.paths.engines.level_kernels import place, tight
from stackweave.paths.engines.stack_states import NO_LIMIT, Nesting, Steps
from stackweave.paths.graph import NONE, Arcs, Graph
from stackweave.paths.jit import kernel, spread
from stackweave.paths.memory import reserve
from stackweave.paths.weights import Scale, widening
from stackweave.paths.wide_ints import (
    LANES,
    Indices,
    Words,
    blocks,
    finite_bits,
    infinity,
    load,
    relax,
    same,
    store,
    uninitialised,
    zero,
)

_QUICKLY_PRUNED = 20_000_000
_BYTES_AN_ARC = 80
_ALTERNATIVE = "use the algorithm tc, whose tables do not multiply with each layer of the stack"


@dataclass(frozen=True)
class Unrolled:
    """A graph with a row for each node and stack. The first rows are the states, with nothing beneath them."""

    outward: Arcs
    height: Indices

    def inward(self) -> Arcs:
        offsets, heads, weight, _ = self.outward
        tails = np.arange(len(self.height), dtype=np.int64).repeat(np.diff(offsets))
        return Arcs.of(np.arange(len(heads)), heads, len(self.height), tails, weight)


@dataclass(frozen=True)
class Vectors:
    """The distances from every node and stack to the targets."""

    scale: Scale
    unrolled: Unrolled
    table: Words
    column: Indices

    def weights(self, starts: Indices, ends: Indices) -> Words:
        words: Words = self.table[place(len(self.unrolled.height), starts, self.column[ends])]
        return words

    def arcs(self, start: int, end: int, hops: int) -> Indices:
        arcs = np.empty(hops, np.int64)
        _walk(self.unrolled.outward, self.table, start, self.column[end], arcs)
        return arcs

    def first_hops(self, ends: Indices, arcs: NDArray[np.int32], exits: NDArray[np.int32]) -> None:
        _first_hops(self.unrolled.outward, self.unrolled.height, self.table, self.column[ends], arcs, exits)

    def shapes(self, starts: Indices, end: int, longest: int) -> Indices:
        shapes = np.empty((len(starts), 2), np.int64)
        _measure(
            self.unrolled.outward, self.unrolled.height, self.table, starts, end, self.column[end], shapes
        )
        return shapes


def solve(graph: Graph, height: int, targets: Indices) -> Vectors:
    if height == NO_LIMIT and Nesting.of(graph).count(height) >= height // 2:
        raise InputError(
            "sv lists every stack, and these tunnels can nest without end; use the algorithm tc or fw"
        )
    targets = np.unique(targets)
    column = np.full(graph.size, NONE)
    column[targets] = np.arange(len(targets))
    columns = blocks(len(targets)) * LANES

    def attempt(scale: Scale) -> Vectors:
        unrolled = unroll(graph, height, scale, columns)
        table = uninitialised(columns * len(unrolled.height), unrolled.outward.weight.dtype)
        if len(targets):
            fill(unrolled.inward(), targets, table.reshape(blocks(len(targets)), -1), scale)
        return Vectors(scale, unrolled, table, column)

    return widening(attempt, graph.scale)


def bytes_a_row(graph: Graph, scale: Scale, columns: int) -> int:
    return columns * scale.bits // 8 + _BYTES_AN_ARC * (1 + len(graph.tail) // max(1, graph.size))


def unroll(graph: Graph, height: int, scale: Scale, columns: int) -> Unrolled:
    """Build the graph of (node, stack) rows. Raises TooLarge if a table of `columns` columns would not fit."""

    def make_room(rows: int) -> None:
        size = rows * bytes_a_row(graph, scale, columns)
        reserve(size, f"sv with {graph.protocols} protocols and a stack of {height:,}", _ALTERNATIVE)

    nesting, states = Nesting.of(graph), np.arange(graph.size)
    if (cells := nesting.count(height) * max(graph.size, graph.protocols)) > _QUICKLY_PRUNED:
        make_room(cells)
    frames = nesting.frames(height)
    onward = Steps.of(graph, frames)
    live = (onward.reach(states) & Steps.of(graph, frames, backwards=True).reach(states)).ravel()
    kept = np.flatnonzero(live)
    make_room(len(kept))
    tail, at, cell = onward.leaving(kept)
    tail, at, cell = (array[live[cell]] for array in (tail, at, cell))
    head, arc = (np.cumsum(live) - 1)[cell], onward.arcs.arc[at]
    weight = scale.words()[graph.price[arc]]
    return Unrolled(
        outward=Arcs(np.searchsorted(tail, np.arange(len(kept) + 1)), head, weight, arc),
        height=1 + frames.depth[kept // max(1, graph.size)],
    )


def fill(inward: Arcs, targets: Indices, panels: Words, scale: Scale) -> None:
    """Put the distances to each block of `targets` in its panel. A short panel gets only the first rows.

    Given the outward arcs instead, it finds the distances from `targets`.
    """
    size, seen = (len(inward.offsets) - 1) * LANES, uninitialised(len(panels), panels.dtype)

    def work(first: int, step: int) -> None:
        spare = uninitialised(size, panels.dtype) if panels.shape[1] < size else None
        for block in range(first, len(panels), step):
            panel = panels[block] if spare is None else spare
            panel.view(np.uint8).fill(0xFF)
            _converge(inward, targets[block * LANES : (block + 1) * LANES], panel, seen[block:])
            if spare is not None:
                panels[block] = spare[: panels.shape[1]]

    spread(work, len(panels))
    scale.check(seen)


@kernel
def _converge(inward: Arcs, targets: Indices, panel: Words, seen: Words) -> None:
    """Propagate each changed row to the rows that lead to it, until no row changes.

    Rows are visited in sweeps, up and then down. A sweep reads memory in order and carries a change many hops.
    """
    offsets, tails, weights, _ = inward
    rows = len(offsets) - 1
    changed = np.zeros(rows, np.bool_)
    for lane in range(len(targets)):
        store(panel, targets[lane] * LANES + lane, zero(panel))
        changed[targets[lane]] = True
    busy, upwards = True, True
    while busy:
        busy = False
        for turn in range(rows):
            head = np.uint64(turn if upwards else rows - 1 - turn)
            if changed[head]:
                changed[head], busy = False, True
                for arc in range(np.uint64(offsets[head]), np.uint64(offsets[head + np.uint64(1)])):
                    tail = tails[arc]
                    changed[tail] |= relax(
                        panel, tail * LANES, panel, np.int64(head) * LANES, load(weights, arc)
                    )
        upwards = not upwards
    store(seen, 0, finite_bits(panel, 0, rows))


@kernel
def _walk(outward: Arcs, table: Words, row: int, column: int, arcs: Indices) -> None:
    """Follow the path. Ties go to the first arc in the file's order, so that paths which meet stay together."""
    here = place(len(outward.offsets) - 1, 0, column)
    for hop in range(len(arcs)):
        arc = tight(outward, row, table, here, load(table, here + row * LANES))
        arcs[hop], row = outward.arc[arc], outward.other[arc]


@kernel
def _first_hops(
    outward: Arcs, height: Indices, table: Words, columns: Indices, arcs: Any, exits: Any
) -> None:
    for number in range(len(columns)):
        here = place(len(height), 0, columns[number])
        for state in range(arcs.shape[1]):
            distance = load(table, here + state * LANES)
            if same(distance, zero(table)) or same(distance, infinity(table)):
                continue
            arc = tight(outward, state, table, here, distance)
            arcs[number, state] = outward.arc[arc]
            while height[outward.other[arc]] > 1:
                row = outward.other[arc]
                arc = tight(outward, row, table, here, load(table, here + row * LANES))
                exits[number, state] = outward.arc[arc]


@kernel
def _measure(
    outward: Arcs, height: Indices, table: Words, starts: Indices, end: int, column: int, shapes: Indices
) -> None:
    here = place(len(height), 0, column)
    for number in range(len(starts)):
        row, peak, segments = starts[number], 1, 0
        while row != end:
            row = outward.other[tight(outward, row, table, here, load(table, here + row * LANES))]
            peak = max(peak, height[row])
            segments += height[row] == 1
        shapes[number, 0], shapes[number, 1] = peak, segments
