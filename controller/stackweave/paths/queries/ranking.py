"""The feasible paths of a query in order of cost: Yen's method (1971), over (node, stack).

A path may meet a node again, but never with the same stack. It also never returns to a stack and node that it
could have started from, and it ends as soon as it can.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np

from stackweave.paths.engines.stack_states import NO_LIMIT, Nesting, Steps, height_of
from stackweave.paths.graph import NONE, group
from stackweave.paths.memory import reserve
from stackweave.paths.queries.products import Problem
from stackweave.paths.queries.query_problem import UNLIMITED, QueryProblem, Walk
from stackweave.paths.weights import Scale, widening
from stackweave.paths.wide_ints import Words, unpack

Cell = tuple[int, tuple[int, ...]]
"""A state, and the protocols beneath its own."""

STEPS_A_SEARCH = 2000
"""The arcs that are tried for each unit of a query's budget."""

_HOP_BITS = 40
_EXACT_CELLS, _RELAXED_CELLS = 20_000_000, 300_000
_BYTES_A_STEP = 400


class _Step(NamedTuple):
    """The end of a path so far. `arc` led here from `before`; both are None at the path's start."""

    cell: Cell
    weight: int
    arc: int | None = None
    before: "_Step | None" = None

    def path(self) -> "list[_Step]":
        steps = [self]
        while steps[-1].before:
            steps.append(steps[-1].before)
        return steps[::-1]


@dataclass
class _Deviation:
    """The paths that follow a known one for `depth` arcs, and then take none of the `banned` arcs.

    `position` says where the known path meets each of its cells. `closed` has the cells searched so far.
    """

    position: dict[Cell, int]
    depth: int
    banned: frozenset[int] = frozenset()
    closed: set[Cell] = field(default_factory=set)


class _Remaining:
    """The least weight from each cell to an end. Where stacks are too many to list, it is a lower bound."""

    def __init__(self, problem: Problem, height: int) -> None:
        graph, nesting = problem.graph, Nesting.of(problem.graph)
        listed = height
        if nesting.count(height) * graph.size > _EXACT_CELLS:
            low = range(2, min(height, 64))
            listed = max((h for h in low if nesting.count(h) * graph.size <= _RELAXED_CELLS), default=1)
        frames = nesting.frames(listed)
        loose = NO_LIMIT if listed == height else int(np.searchsorted(frames.depth, listed - 1))

        def attempt(scale: Scale) -> tuple[Scale, Words]:
            reserve(len(frames) * graph.size * (scale.bits // 8 + 9), "a list of paths", "lower the stack")
            steps = Steps.of(graph, frames, scale.words()[graph.price], backwards=True)
            table, seen = steps.flood(problem.ends, loose)
            scale.check(seen)
            return scale, table.reshape(len(frames), graph.size)

        self._scale, self._table = widening(attempt, graph.scale)
        self._above, self._deepest = frames.after[:, 1:], listed - 1
        self._known: dict[Cell, int | None] = {}

    def __call__(self, cell: Cell) -> int | None:
        if cell not in self._known:
            self._known[cell] = self._look_up(*cell)
        return self._known[cell]

    def _look_up(self, state: int, beneath: tuple[int, ...]) -> int | None:
        frame, scale = 0, self._scale
        for protocol in beneath[: self._deepest]:
            if (frame := self._above[frame, protocol]) == NONE:
                return None
        weight = int(unpack(self._table[frame, state : state + 1])[0])
        if weight == scale.infinity:
            return None
        return int(weight >> scale.hop_bits << _HOP_BITS | scale.hops(weight))


class Ranking:
    """Iterates over a problem's paths, lightest first, until `steps` arcs have been tried.

    Each path found splits the paths that remain into deviations from it. All deviations are searched together by
    A*, so none is followed beyond the weight of the next path. That also makes an unbounded height safe.
    """

    def __init__(self, asked: QueryProblem, problem: Problem, steps: int) -> None:
        self.asked, self.problem, self.steps = asked, problem, steps
        graph, limits = problem.graph, asked.query.constraints
        self._height = height_of(asked.query.max_stack(asked.network))
        self._remaining = _Remaining(problem, self._height)
        self._offsets, self._leaving = group(graph.tail, graph.size)
        self._room = problem.of_arcs(asked.room, UNLIMITED)
        self._overhead = [limits.overhead(protocol) for protocol in asked.network.protocols]
        self._starts: list[Cell] = [(state, ()) for state in problem.starts.tolist()]
        self._ends: set[Cell] = {(state, ()) for state in problem.ends.tolist()}
        self._onward: dict[Cell, list[tuple[int, Cell, int]]] = {}
        self._heap: list[tuple[int, int, int, _Deviation, _Step]] = []
        self._order = count()

    def __iter__(self) -> Iterator[Walk]:
        """Yield the paths, lightest first. If `steps` ends below zero, the budget ran out and there may be more."""
        for cell in self._starts:
            self._offer(_Deviation({cell: 0}, 0), _Step(cell, 0))
        for turn in count():
            if not self._heap or self.steps < 0:
                return
            if not turn % 4096:
                reserve(len(self._heap) * _BYTES_A_STEP, "a list of paths", "ask for fewer")
            *_, deviation, step = heapq.heappop(self._heap)
            if step.cell in deviation.closed or deviation.depth == NONE:
                continue
            if step.cell not in self._ends:
                self._extend(deviation, step)
            elif walk := self._finish(deviation, step):
                yield walk

    def _offer(self, deviation: _Deviation, step: _Step) -> None:
        if (remaining := self._remaining(step.cell)) is not None:
            entry = step.weight + remaining, remaining, next(self._order), deviation, step
            heapq.heappush(self._heap, entry)

    def _extend(self, deviation: _Deviation, step: _Step) -> None:
        banned = () if deviation.closed else deviation.banned
        deviation.closed.add(step.cell)
        for arc, cell, weight in self._moves(step.cell):
            self.steps -= 1 + len(cell[1]) // 16
            behind = deviation.position.get(cell, NO_LIMIT) <= deviation.depth
            if not (behind or arc in banned or cell in deviation.closed):
                self._offer(deviation, _Step(cell, step.weight + weight, arc, step))

    def _finish(self, deviation: _Deviation, last: _Step) -> Walk | None:
        """Queue the deviations from this path. Returns the path, or None if it exceeds a link's bandwidth."""
        path = last.path()
        arcs = [step.arc for step in path if step.arc is not None]
        position = {step.cell: depth for depth, step in enumerate(path)}
        walk = self.asked.walk(self.problem, np.array(arcs, np.int64), self._starts.index(path[0].cell))
        fits = self.asked.overused(walk.arcs) is None
        for depth in range(deviation.depth, len(arcs)):
            if not fits and self._overuses(arcs[:depth]):
                break
            banned = deviation.banned if depth == deviation.depth else frozenset()
            self._offer(_Deviation(position, depth, banned | {arcs[depth]}), path[depth])
        self.steps -= len(path)
        deviation.depth = NONE
        deviation.closed.clear()
        return walk if fits else None

    def _overuses(self, arcs: list[int]) -> bool:
        origin = self.problem.origin[arcs]
        self.steps -= 10
        return self.asked.overused(origin[origin != NONE]) is not None

    def _moves(self, cell: Cell) -> list[tuple[int, Cell, int]]:
        """Each arc that the packet can take, with the cell that it leads to and its weight."""
        if cell not in self._onward:
            graph, (state, beneath) = self.problem.graph, cell
            arcs = self._leaving[self._offsets[state] : self._offsets[state + 1]]
            columns = arcs, graph.head[arcs], graph.rise[arcs], graph.price[arcs], self._room[arcs]
            moves = self._onward[cell] = []
            for arc, head, rise, price, room in zip(*(column.tolist() for column in columns), strict=True):
                outermost = int(graph.protocol[head])
                if rise < 0 and beneath[-1:] != (outermost,):
                    continue
                after = (*beneath, int(graph.protocol[state])) if rise > 0 else beneath[: len(beneath) + rise]
                headers = sum(self._overhead[protocol] for protocol in (*after, outermost)[1:])
                if len(after) < self._height and headers <= room and (head, after) not in self._starts:
                    moves.append((arc, (head, after), graph.scale.units[price] << _HOP_BITS | 1))
        return self._onward[cell]
