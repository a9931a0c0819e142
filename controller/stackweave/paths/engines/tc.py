"""`tc`: Stack-Vector with transitive closure (Mouhoub's thesis, 2.3.2), closed at every nesting level.

Only gates can enter a tunnel. So each level first finds the distances from the gates, which is the costly part,
and then gives every other state its distances over the forwards and conversions alone.

Tunnels are edges from gates to exits, and so are quadratic in the nodes. A level that has many more of them
than it has (node, stack) arcs is searched through those arcs instead. The table is the same either way.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from stackweave.paths.engines import bit_bfs, sv
from stackweave.paths.engines import tc_kernels as kernels
from stackweave.paths.engines.level_kernels import LevelGraph
from stackweave.paths.engines.levels import Closure, climb, level_graph, most_tunnels
from stackweave.paths.engines.stack_states import Nesting
from stackweave.paths.engines.tc_kernels import Sweeps, Tunnels
from stackweave.paths.graph import Graph
from stackweave.paths.jit import cores, spread
from stackweave.paths.memory import reserve
from stackweave.paths.weights import Scale, widening
from stackweave.paths.wide_ints import LANES, Indices, Words, blocks, finite, uninitialised, unpack, unreached

TUNNELS_AN_ARC = 20.0
"""Relaxing one (node, stack) arc takes as long as this many tunnels, as it is visited more often and out of
order.
"""
QUICK = 20_000_000
"""Below this many tunnel relaxations, relaxing is faster than loading the kernel that searches stacks."""
MANY_NEW = 2_000_000
"""From this many relaxations of new tunnels on, it pays to relax them in two rounds."""
_WORDS_A_THREAD = 1_000_000
"""A smaller table is filled in about the time that it takes to wake a thread."""
_BIT_BFS_GAIN = 12
_BLOCKS_TO_UNROLL = 2
"""Listing the (node, stack) arcs takes as long as relaxing them for this many blocks."""


def solve(graph: Graph, height: int, targets: Indices) -> Closure:
    def attempt(scale: Scale) -> Closure:
        closer = _Closer(graph, level_graph(graph, targets, scale), scale)
        scratch = len(closer.gates) * closer.shared.rows * scale.bits // 8
        needed = height > 1 and most_tunnels(closer.shared) > 0
        return climb(graph, closer.shared, scale, height, closer.close, scratch * needed)

    return widening(attempt, graph.scale)


class _Closer:
    """Closes one level after another. Each level starts from the distances and the tunnels of the one below."""

    def __init__(self, graph: Graph, shared: LevelGraph, scale: Scale) -> None:
        self.graph, self.shared, self.scale = graph, shared, scale
        self.dtype = shared.outward.weight.dtype
        self.gates, self.columns = _whole_blocks(shared.gate_state), _whole_blocks(shared.column_state)
        self.tunnels: Tunnels | None = None
        """The tunnels of the previous level, if it relaxed any."""
        self.sweeps = Sweeps.of(shared)

    @cached_property
    def from_gates(self) -> Words:
        """A table of the distances from each gate (one per lane) to each state or exit (one per row)."""
        return uninitialised(len(self.gates) * self.shared.rows, self.dtype)

    def close(self, level: int, table: Words, entries: Sequence[Words]) -> None:
        if not len(table):
            return
        if level and _is_faster_unrolled(self.graph, self.shared, self.scale, level, entries[-1]):
            self._search_stacks(level, entries[-1])
        elif level:
            self._relax_tunnels(entries[-1])
        known = self.from_gates if level else table[:0]
        seen = uninitialised(len(table) // (self.shared.rows * LANES), self.dtype)

        def work(first: int, step: int) -> None:
            kernels.fill(self.sweeps, self.gates, known, self.columns, table, seen, first, step)

        spread(work, min(len(seen), 1 + len(table) // _WORDS_A_THREAD))
        self.scale.check(seen)

    def _relax_tunnels(self, entries: Words) -> None:
        """Relax this level's tunnels. If many are new, the lightest go first, which makes most others redundant."""
        below, unlimited = self.tunnels, unreached(1, self.dtype)
        if below is None:
            self.gates, below = _whole_blocks(self.shared.gate_state), self._room_for(0)
            self.from_gates.view(np.uint8).fill(0xFF)
        tunnels = self._list(entries, unlimited, below)
        count = int(tunnels.offsets[-1])
        if count * blocks(len(self.gates)) > MANY_NEW and count > 2 * below.offsets[-1]:
            sample = tunnels.weight[: count : count // 1000 + 1]
            ceiling = sample[np.argsort(unpack(sample))[[len(sample) // 16]]]
            self._close_over(light := self._list(entries, ceiling, below))
            tunnels = self._list(entries, unlimited, light)
        self._close_over(tunnels)
        self.tunnels = tunnels

    def _list(self, entries: Words, ceiling: Words, below: Tunnels) -> Tunnels:
        tunnels = self._room_for(most_tunnels(self.shared) + 1)
        kernels.list_tunnels(self.shared, entries, ceiling, self.from_gates, below, tunnels)
        return tunnels

    def _close_over(self, tunnels: Tunnels) -> None:
        shared, table = self.shared, self.from_gates
        seen = uninitialised(blocks(len(self.gates)), self.dtype)

        def work(first: int, step: int) -> None:
            offers = uninitialised(len(shared.exit_column) * LANES, self.dtype)
            kernels.close(shared, tunnels, self.gates, table, offers, seen, first, step)

        spread(work, min(len(seen), 1 + len(table) // _WORDS_A_THREAD))
        self.scale.check(seen)

    def _search_stacks(self, level: int, entries: Words) -> None:
        """Search over (node, stack) arcs.

        Gates that are similarly remote share a block, so they converge together.
        """
        gates = self.shared.gate_state
        # The sum of the bytes is rough for wide words, but only speed depends on it.
        remoteness = entries[: len(gates) * LANES].view(np.uint8).reshape(len(gates), -1).sum(axis=1)
        self.gates = _whole_blocks(gates[np.argsort(remoteness, kind="stable")])
        unrolled = sv.unroll(self.graph, level + 1, self.scale, 2 * LANES * cores())
        panels = self.from_gates.reshape(blocks(len(gates)), -1)
        if bit_bfs.applies(self.scale):
            bit_bfs.fill(unrolled.outward, self.gates, panels, self.graph.size, self.scale)
        else:
            sv.fill(unrolled.outward, self.gates, panels[:, : self.graph.size * LANES], self.scale)
        self.tunnels = None

    def _room_for(self, tunnels: int) -> Tunnels:
        size, gates = 3 * tunnels * (4 + self.dtype.itemsize), len(self.shared.gate_state)
        reserve(size, f"{tunnels:,} tunnels", "lower the greatest stack height")
        offsets, old = np.zeros(gates + 1, np.int64), np.zeros(gates, np.int64)
        return Tunnels(offsets, old, np.empty(tunnels, np.uint32), uninitialised(tunnels, self.dtype))


def _whole_blocks(states: Indices) -> Indices:
    """Pad `states` to a whole number of blocks by repeating the last state."""
    return np.concatenate([states, states[-1:].repeat(-len(states) % LANES)])


def _is_faster_unrolled(graph: Graph, shared: LevelGraph, scale: Scale, level: int, entries: Words) -> bool:
    count = blocks(len(shared.gate_state))
    work = count * most_tunnels(shared)
    passes = _BLOCKS_TO_UNROLL + count / (_BIT_BFS_GAIN if bit_bfs.applies(scale) else 1)
    affordable = work / (TUNNELS_AN_ARC * passes * len(graph.tail))
    # Each level adds at least one frame, so the search needs more frames than `level`.
    if work < QUICK or affordable <= level:
        return False
    sample = entries[:: LANES + 1].copy()
    return bool(Nesting.of(graph).count(level + 1) < affordable * finite(sample).mean())
