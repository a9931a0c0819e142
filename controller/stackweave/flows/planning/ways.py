"""The cheapest way from any state to any other, one hop at a time, and paths written as segments."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from stackweave.flows.planning.segments import Segment
from stackweave.network.model import UNBOUNDED
from stackweave.paths.engines.stack_states import height_of
from stackweave.paths.graph import NONE, StateGraph
from stackweave.paths.routes import Solution, check_length
from stackweave.paths.solver import ENGINES
from stackweave.paths.wide_ints import unpack


def lightest(solution: Solution, starts: list[int], ends: list[int]) -> Iterator[list[int] | None]:
    """The arcs of a solution's path from each start to its end, where there is one."""
    weights = unpack(solution.weights(np.array(starts), np.array(ends))).tolist()
    for start, end, weight in zip(starts, ends, weights, strict=True):
        if weight == solution.scale.infinity:
            yield None
        else:
            yield solution.arcs(start, end, check_length(solution.scale.hops(weight))).tolist()


class Ways:
    """The graph's columns are lists here, because they are read one entry at a time."""

    def __init__(self, graph: StateGraph, algorithm: str) -> None:
        self.graph = graph
        self.tail: list[int] = graph.tail.tolist()
        self.head: list[int] = graph.head.tolist()
        self.rise: list[int] = graph.rise.tolist()
        self.link: list[int] = (graph.way >> 1).tolist()
        self.function = [graph.functions[row] for row in graph.function.tolist()]
        names = list(graph.network.node_index)
        self.switch = [names[node] for node in graph.nodes().tolist() if node != NONE]
        self.switch += [at for at, _ in graph.sinks]
        self._most = height_of(graph.network.max_stack)
        self._bounded = graph.network.max_stack != UNBOUNDED
        self._engine = ENGINES[algorithm]
        self._solutions: dict[int, Solution] = {}
        self._next: dict[tuple[int, int], dict[int, tuple[int, int | None]]] = defaultdict(dict)
        self._segments: dict[tuple[int, int | None, bool], Segment] = {}
        parallel: dict[frozenset[str], int] = defaultdict(int)
        self._cable = []
        for link in graph.network.links:
            self._cable.append(parallel[ends := frozenset((link.source, link.target))])
            parallel[ends] += 1

    def room(self, height: int) -> int:
        """The greatest height for the engines, counted from a stack of this height."""
        return self._most - (height - 1) * self._bounded

    def solution(self, height: int = 1) -> Solution:
        if (room := self.room(height)) not in self._solutions:
            self._solutions[room] = self._engine(self.graph, room, np.arange(self.graph.size))
        return self._solutions[room]

    def next(self, state: int, height: int, target: int) -> tuple[int, int | None]:
        """The first arc towards `target`, and if it is an encapsulation, the decapsulation that matches it."""
        known = self._next[self.room(height), target]
        if state not in known:
            (arcs,) = lightest(self.solution(height), [state], [target])
            assert arcs, "a segment leads nowhere"
            self._learn(arcs, height, target)
        return known[state]

    def _learn(self, arcs: list[int], height: int, target: int) -> None:
        """Tunnels' insides too, so that packets follow the very path that the engine reports."""
        open_: list[tuple[int, int | None]] = [(target, None)]
        for arc in reversed(arcs):
            if self.rise[arc] < 0:
                open_.append((self.tail[arc], arc))
                continue
            exit_ = open_.pop()[1] if self.rise[arc] else None
            self._next[self.room(height + len(open_) - 1), open_[-1][0]].setdefault(
                self.tail[arc], (arc, exit_)
            )

    def along(self, state: int, height: int, target: int) -> Iterator[int]:
        """Every arc on the way to `target`."""
        exits: list[int] = []
        while exits or state != target:
            if exits and state == self.tail[exits[-1]]:
                arc = exits.pop()
            else:
                arc, exit_ = self.next(state, height + len(exits), self.tail[exits[-1]] if exits else target)
                if exit_ is not None:
                    exits.append(exit_)
            yield arc
            state = self.head[arc]

    def is_sink(self, state: int) -> bool:
        return state >= self.graph.size - len(self.graph.sinks)

    def to_hosts(self, sink: int, steered: bool = False) -> Segment:
        return self._segment(sink, None, steered)

    def through(self, arc: int, steered: bool) -> Segment:
        return self._segment(self.tail[arc], arc, steered)

    def _segment(self, target: int, arc: int | None, steered: bool) -> Segment:
        if (target, arc, steered) not in self._segments:
            network, switch = self.graph.network, self.switch[target]
            function, link = (None, NONE) if arc is None else (self.function[arc], self.link[arc])
            what = str(function or network.protocols[self.graph.protocol[target]])
            towards, cable = (
                ("", 0) if arc is None or link == NONE else (self.switch[self.head[arc]], self._cable[link])
            )
            name, age = (switch, what, towards, cable, steered), (link, network.node_index[switch])
            self._segments[target, arc, steered] = Segment(target, arc, switch, function, steered, name, age)
        return self._segments[target, arc, steered]

    def steer(
        self, arcs: list[int], height: int, will_do: Callable[[list[int], list[int]], bool]
    ) -> list[Segment]:
        """The fewest steered segments, first one last, for a packet of this height that is to follow `arcs`.

        `will_do(piece, way)` says whether the cheapest way between a piece's ends may stand in for it.
        """
        found: dict[int, list[Segment]] = {0: []}
        for start in (reached := [0]):  # Breadth first, and the longest segment first.
            if start == len(arcs):
                break
            level = height + sum(self.rise[arc] for arc in arcs[:start])
            for stop in reversed(self._balanced(arcs, start)):
                to_hosts = stop == len(arcs)
                after = stop + (not to_hosts)
                if after in found or (to_hosts and not self.is_sink(self.head[arcs[-1]])):
                    continue
                segment = (
                    self.to_hosts(self.head[arcs[-1]], True) if to_hosts else self.through(arcs[stop], True)
                )
                if will_do(arcs[start:stop], list(self.along(self.tail[arcs[start]], level, segment.target))):
                    found[after] = [segment, *found[start]]
                    if after == len(arcs):
                        return found[after]
                    reached.append(after)
        return []

    def _balanced(self, arcs: list[int], start: int) -> list[int]:
        """Where a piece from `start` can stop: back at its first height, having never been below it."""
        stops, depth = [start], 0
        for position in range(start, len(arcs)):
            depth += self.rise[arcs[position]]
            if depth < 0:
                break
            if depth == 0:
                stops.append(position + 1)
        return stops
