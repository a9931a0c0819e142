"""Finds paths to a few destinations of a large network, in memory that grows with the links and not with the pairs.

One search runs backwards from each destination over every (node, stack). A path is then chosen by `tc` among
the few arcs that lie on a lightest one, so it is the same path that solving all pairs would give.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stackweave.network.functions import Kind
from stackweave.paths.engines import tc
from stackweave.paths.engines.stack_states import NO_LIMIT, Frames, Nesting, Steps
from stackweave.paths.graph import Graph
from stackweave.paths.jit import spread
from stackweave.paths.memory import reserve
from stackweave.paths.weights import Scale, widening
from stackweave.paths.wide_ints import Indices, Words, blocks, unpack, word_type

SMALL = 30_000_000
"""Below this many relaxations, `tc` finishes sooner than this module's kernel would load."""

MOST_CELLS = 60_000_000
"""The most (node, stack) pairs in one search. This keeps a search under a gigabyte."""


@dataclass(frozen=True)
class Searches:
    """For each target, the distance to it from every cell."""

    graph: Graph
    scale: Scale
    frames: Frames
    tables: dict[int, Words]

    def weights(self, starts: Indices, ends: Indices) -> Words:
        starts, ends = np.broadcast_arrays(starts, ends)
        words = np.empty(starts.shape, word_type(self.scale.bits))
        for end in np.unique(ends).tolist():
            words[ends == end] = self.tables[end][starts[ends == end]]
        return words

    def arcs(self, start: int, end: int, hops: int) -> Indices:
        if not hops:
            return np.empty(0, np.int64)
        arcs = self._lightest_arcs(start, self.tables[end])
        part = self.graph.only(arcs)
        states, ends = np.unique(np.concatenate([part.tail, part.head]), return_inverse=True)
        tail, head = np.split(ends, 2)
        part = replace(part, protocol=part.protocol[states], tail=tail, head=head, scale=self.scale)
        first, last = np.searchsorted(states, [start, end]).tolist()
        return arcs[tc.solve(part, int(self.frames.depth[-1]) + 1, np.array([last])).arcs(first, last, hops)]

    def shapes(self, starts: Indices, end: int, longest: int) -> Indices:
        lengths = self.scale.hops(unpack(self.tables[end][starts])).tolist()
        paths = (self.arcs(start, end, hops) for start, hops in zip(starts.tolist(), lengths, strict=True))
        depths = (np.cumsum(self.graph.rise[arcs]) for arcs in paths)
        return np.array([(1 + depth.max(initial=0), (depth == 0).sum()) for depth in depths])

    @cached_property
    def _onward(self) -> Steps:
        return Steps.of(self.graph, self.frames, self.scale.words()[self.graph.price])

    def _lightest_arcs(self, start: int, table: Words) -> Indices:
        cells, found = np.array([start]), []
        while len(cells):
            owner, at, following = self._onward.leaving(cells)
            here, there = unpack(table[cells])[owner], unpack(table[following])
            tight = (there < here) & (here - there == unpack(self._onward.arcs.weight[at]))
            found.append(self._onward.arcs.arc[at[tight]])
            cells = np.unique(following[tight])
        return np.unique(np.concatenate(found))


def solve(graph: Graph, height: int, targets: Indices, starts: Indices) -> Searches | None:
    """The paths from `starts` to `targets`, or None if `tc` would find them faster.

    If there are too many stacks to list, lower heights are tried. A lower bound comes from a search that
    ignores the stack above the tried height. When the paths match that bound, no taller path can be cheaper.
    """
    budget, targets = _work_of_tc(graph, height, len(targets)), np.unique(targets)
    if budget <= SMALL:
        return None
    nesting = Nesting.of(graph)

    def affordable(tried: int) -> bool:
        frames = nesting.count(tried)
        return frames * graph.size <= MOST_CELLS and 4 * len(targets) * frames * len(graph.tail) <= budget

    if affordable(height):
        return _search(graph, nesting.frames(height), targets, NO_LIMIT)
    for lower in range(2, min(height, 32)):
        if not affordable(lower):
            break
        frames = nesting.frames(lower)
        bound = _search(graph, frames, targets, int(np.searchsorted(frames.depth, lower - 1)))
        found = _search(replace(graph, scale=bound.scale), frames, targets, NO_LIMIT)
        pairs = starts[:, None], targets[None, :]
        if found.scale == bound.scale and np.array_equal(found.weights(*pairs), bound.weights(*pairs)):
            return found
    return None


def _work_of_tc(graph: Graph, height: int, targets: int) -> int:
    gates, exits = (len(np.unique(graph.tail[graph.kind == kind])) for kind in (Kind.ENCAP, Kind.DECAP))
    levels, arcs = min(height, 8), 4 * len(graph.tail)
    filled = blocks(exits) * levels + blocks(targets)
    return filled * arcs + blocks(gates) * (levels - 1) * (arcs + gates * exits)


def _search(graph: Graph, frames: Frames, targets: Indices, loose: int) -> Searches:
    def attempt(scale: Scale) -> Searches:
        size = len(frames) * graph.size * (len(targets) * scale.bits // 8 + 18)
        reserve(size, f"routes to {len(targets):,} states", "ask for fewer destinations or a lower stack")
        steps = Steps.of(graph, frames, scale.words()[graph.price], backwards=True)
        tables: dict[int, Words] = {}

        def work(first: int, step: int) -> None:
            for target in targets[first::step].tolist():
                tables[target], seen = steps.flood(np.array([target]), loose)
                scale.check(seen)

        spread(work, len(targets))
        return Searches(graph, scale, frames, tables)

    return widening(attempt, graph.scale)
