"""The next hop from any state toward any other, whichever engine found the paths.

Inside a tunnel there is less room for further tunnels, so a next hop also depends on the stack's height. A
column holds every state's next hop toward one target at one height. Columns are filled when they are first
asked for.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stackweave.network.model import UNBOUNDED
from stackweave.paths.engines.stack_states import Nesting, height_of
from stackweave.paths.graph import NONE, StateGraph
from stackweave.paths.jit import helper
from stackweave.paths.routes import Tabled
from stackweave.paths.solver import ENGINES
from stackweave.paths.wide_ints import Indices


class Columns(NamedTuple):
    """The next hops that are known so far, as kernels read them.

    `column[level[height], target]` is a row of `arc` and of `exit`. Heights beyond the end of `level` use its
    last entry.
    """

    level: Indices
    column: Indices
    arc: NDArray[np.int32]
    exit: NDArray[np.int32]
    tail: Indices
    head: Indices


class NextHops:
    def __init__(self, graph: StateGraph, algorithm: str) -> None:
        self.graph = graph
        self._engine = ENGINES[algorithm]
        self._most = height_of(graph.network.max_stack)
        self._bounded = graph.network.max_stack != UNBOUNDED
        self.nesting = Nesting.of(graph)
        # Unless a protocol can be nested in itself, no stack is taller than there are protocols.
        tallest = graph.protocols + 1
        endless = self.nesting.count(tallest + 1) > self.nesting.count(tallest)
        self._enough = self._most if endless else int(self.nesting.frames(tallest).depth[-1]) + 1
        self._rooms: list[int] = []
        self._solutions: dict[int, Tabled] = {}
        self._prepared: dict[int, NDArray[np.bool_]] = {}
        self._filled = 0
        empty = np.empty((0, graph.size - len(graph.sinks)), np.int32)
        levels, columns = np.zeros(1, np.int64), np.empty((0, graph.size), np.int64)
        self.columns = Columns(levels, columns, empty, empty, graph.tail, graph.head)

    def room(self, height: int) -> int:
        """The tallest stack that a packet of this height may still build, counting its outermost protocol."""
        return max(1, min(self._most - (height - 1) * self._bounded, self._enough))

    def solution(self, height: int = 1) -> Tabled:
        if (room := self.room(height)) not in self._solutions:
            self._solutions[room] = self._engine(self.graph, room, np.arange(self.graph.size))
        return self._solutions[room]

    def toward(self, states: Indices, heights: Indices, targets: Indices) -> tuple[Indices, Indices]:
        """Each packet's first arc, and the decapsulation that matches it if it encapsulates, or else NONE."""
        self.prepare(heights, targets)
        known = self.columns
        rows = known.column[known.level[np.minimum(heights, len(known.level) - 1)], targets]
        return known.arc[rows, states].astype(np.int64), known.exit[rows, states].astype(np.int64)

    def prepare(self, heights: Indices, targets: Indices) -> None:
        """Fill the columns of these targets, and those of the tunnels that lead toward them."""
        distinct = np.flatnonzero(np.bincount(heights)).tolist()
        waiting = {height: targets[heights == height] if distinct[1:] else targets for height in distinct}
        while waiting:
            height = min(waiting)
            level, wanted = self._level(height), waiting.pop(height)
            # Two heights can share a column but need different columns for its tunnels.
            done = self._prepared.setdefault(height if self._bounded else 1, np.zeros(self.graph.size, bool))
            if not len(wanted := np.flatnonzero(np.bincount(wanted, minlength=len(done)) * ~done)):
                continue
            done[wanted] = True
            if len(missing := wanted[self.columns.column[level, wanted] == NONE]):
                self._fill(height, level, missing)
            if self._enough > 1:
                exits = self.columns.exit[self.columns.column[level, wanted]]
                if len(inner := self.graph.tail[exits[exits != NONE]]):
                    waiting[height + 1] = np.append(waiting.get(height + 1, inner[:0]), inner)

    def _level(self, height: int) -> int:
        known = self.columns
        height = height if self._bounded else 1
        if height >= len(known.level):
            rooms = [self.room(each) for each in range(len(known.level), height + 1)]
            self._rooms += [room for room in dict.fromkeys(rooms) if room not in self._rooms]
            more = np.full((len(self._rooms) - len(known.column), self.graph.size), NONE)
            levels = np.append(known.level, [self._rooms.index(room) for room in rooms])
            self.columns = known._replace(level=levels, column=np.vstack([known.column, more]))
        return int(self.columns.level[height])

    def _fill(self, height: int, level: int, targets: Indices) -> None:
        known, first = self.columns, self._filled
        self._filled += len(targets)
        if self._filled > len(known.arc):  # Allocate generously: pages that are never written use no memory.
            arcs, exits = np.empty((2, 2 * self._filled, known.arc.shape[1]), np.int32)
            arcs[:first], exits[:first] = known.arc[:first], known.exit[:first]
            known = self.columns = known._replace(arc=arcs, exit=exits)
        rows = slice(first, self._filled)
        known.arc[rows] = known.exit[rows] = NONE
        self.solution(height).first_hops(targets, known.arc[rows], known.exit[rows])
        known.column[level, targets] = np.arange(first, self._filled)


@helper
def advance(
    known: Columns, state: int, height: int, target: int, open_: Indices, depth: int
) -> tuple[int, int]:
    """The next arc on the path to `target`, and how many tunnels are open after it. `open_` holds their exits."""
    if depth:
        target = known.tail[open_[depth - 1]]
        if state == target:
            return open_[depth - 1], depth - 1
    row = known.column[known.level[min(height + depth, len(known.level) - 1)], target]
    if known.exit[row, state] != NONE:
        open_[depth] = known.exit[row, state]
        depth += 1
    return int(known.arc[row, state]), depth
