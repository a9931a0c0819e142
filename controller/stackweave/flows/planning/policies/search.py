"""The best constrained path from any point of a policy's path to its end, remembered across changes of topology."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stackweave.flows.planning.topology import Topology
from stackweave.flows.policy import Waypoint
from stackweave.network.functions import Stack
from stackweave.paths.engines.stack_states import Mask
from stackweave.paths.finder import Search
from stackweave.paths.graph import NONE, StateGraph
from stackweave.paths.keys import Keys, mix, positions
from stackweave.paths.queries import products
from stackweave.paths.queries.products import Problem
from stackweave.paths.queries.query import Query
from stackweave.paths.queries.query_problem import QueryProblem, Walk
from stackweave.paths.wide_ints import Indices


class Question(NamedTuple):
    """A path from `state` to `sink` that meets the constraints of `query`, whose `via` is replaced by `waypoints`.

    It starts with `stack`. It avoids the link of the arc `failed`, and with `whole_switch` that arc's far
    switch too. Its switches must take `labels` labels. It has already crossed the arcs `behind`.
    """

    query: Query
    state: int
    stack: Stack
    sink: int
    waypoints: tuple[Waypoint, ...]
    failed: int = NONE
    whole_switch: bool = False
    labels: int = 0
    behind: tuple[int, ...] = ()


class Found(NamedTuple):
    """`arcs` is None if there is no path. The search was cut short unless it is `optimal`."""

    arcs: Indices | None
    optimal: bool


@dataclass(eq=False)
class _Arcs:
    """The arcs that a search chose among, each by a key that changes with whatever a search looks at."""

    keys: Keys
    states: Keys


_Memory = dict[Hashable, tuple[Found, _Arcs]]


@dataclass(frozen=True)
class _Remainder(QueryProblem):
    """The query of `whole`, posed as another problem and from another stack."""

    whole: QueryProblem
    posed: Problem
    stack: Stack
    crossings_left: Indices = field(repr=False)

    @cached_property
    def problem(self) -> Problem:
        return self.posed

    @cached_property
    def crossings(self) -> Indices:
        return self.crossings_left

    @cached_property
    def room(self) -> Indices:
        return self.whole.room

    @cached_property
    def widths(self) -> tuple[Indices, int]:
        return self.whole.widths

    def overused(self, arcs: Indices) -> int | None:
        return super().overused(arcs) if self.query.constraints.bandwidth else None

    def walk(self, problem: Problem, arcs: Indices, start: int) -> Walk:
        return super().walk(problem, arcs, start)._replace(stack=self.stack)


class Searches:
    """The cached searches on one topology.

    An `earlier` answer is reused if every current arc already existed when it was found, since then no better
    path can exist. So most answers survive both a link failure and its repair.
    """

    def __init__(self, topology: Topology, most_labels: Indices, earlier: "Searches | None") -> None:
        self.topology, self._most_labels = topology, most_labels
        self._found: _Memory = {}
        self._earlier: _Memory = earlier._found or earlier._earlier if earlier else {}
        self._renumbered: dict[_Arcs, Indices | None] = {}
        self._last: QueryProblem | None = None
        self.sender, self.receiver = (
            topology.switch[topology.graph.tail],
            topology.switch[topology.graph.head],
        )
        """The switch at each end of each arc."""

    def find(self, graph: StateGraph, question: Question) -> Found:
        """`graph` is the topology's, with the present hosts."""
        keys = self._arcs.keys
        key = question._replace(
            failed=keys.item(question.failed) if question.failed != NONE else NONE,
            behind=tuple(map(keys.item, question.behind)),
        )
        known = self._found.get(key) or self._earlier.get(key)
        if known and (found := self._renumber(*known)):
            self._found[key] = known
            return found
        found = self.search(graph, question)
        self._found[key] = found, self._arcs
        return found

    def search(self, graph: StateGraph, question: Question, crossings: Indices | None = None) -> Found:
        """Search without the cache. `crossings` overrides how often each arc's link can carry the bandwidth."""
        topology, network = self.topology, graph.network
        if not self._last or self._last.query != question.query or self._last.graph is not graph:
            self._last = QueryProblem(graph, question.query)
        whole = self._last
        crossings = whole.crossings if crossings is None else crossings
        if question.behind:
            crossed = whole.channel[np.array(question.behind)]
            crossings = crossings - np.bincount(crossed, minlength=2 * len(network.links) + 1)[whole.channel]
        usable = (crossings > 0) & (self._most_labels >= question.labels)
        if question.failed != NONE:
            usable &= topology.link != topology.link[question.failed]
            if question.whole_switch:
                usable &= self.receiver != self.receiver[question.failed]
        stages = [self.reaching(waypoint) for waypoint in question.waypoints]
        if not all((stage & usable).any() for stage in stages):
            return Found(None, True)
        problem = replace(whole.problem, starts=np.array([question.state]), ends=np.array([question.sink]))
        problem = problem.only(usable[problem.origin])
        problem = products.in_turn(problem, [stage[problem.origin] for stage in stages])
        problem = products.starting_above(problem, list(map(network.protocols.index, question.stack[:-1])))
        asked = _Remainder(graph, question.query, whole, problem, question.stack, crossings)
        search = Search(asked, question.query.budget)
        walk = search.optimum()
        return Found(walk.arcs if walk else None, search.proved)

    def reaching(self, waypoint: Waypoint, arcs: Indices | slice = slice(None)) -> Mask:
        """Which of the arcs reach this waypoint."""
        index = self.topology.graph.network.node_index
        arrives: Mask = self.topology.link[arcs] != NONE
        if isinstance(waypoint, str):
            arrives &= self.receiver[arcs] == index.get(waypoint, NONE)
        else:
            near, far = (index.get(name, NONE) for name in waypoint)
            arrives &= (self.sender[arcs] == near) & (self.receiver[arcs] == far)
        return arrives

    def progress(self, arcs: Indices, waypoints: Sequence[Waypoint]) -> list[int]:
        """How many arcs a path takes to reach each waypoint, for as many as it reaches."""
        counts = [0]
        for waypoint in waypoints:
            if not len(found := np.flatnonzero(self.reaching(waypoint, arcs[counts[-1] :]))):
                break
            counts.append(counts[-1] + found.item(0) + 1)
        return counts[1:]

    @cached_property
    def _arcs(self) -> _Arcs:
        topology, graph = self.topology, self.topology.graph
        links = [hash((k.cost, k.bandwidth, k.delay, k.reliability, k.mtu)) for k in graph.network.links]
        costs = np.array([hash(function.cost) for function in graph.functions], np.int64)[graph.function]
        stated = np.array([*links, 0], np.int64)[topology.link]
        tolls = np.zeros_like(costs) if graph.tolls is None else graph.tolls
        return _Arcs(mix(topology.arc_key, stated, costs, tolls, self._most_labels), topology.state_key)

    def _renumber(self, found: Found, among: _Arcs) -> Found | None:
        """An answer in the present arcs' numbers, or None if it no longer holds."""
        if among is self._arcs:
            return found
        if among not in self._renumbered:
            order = np.argsort(among.keys)
            old = np.append(order, NONE)[positions(among.keys[order], self._arcs.keys)]
            numbers = np.full(len(order) + 1, NONE)
            numbers[old] = np.arange(len(old))
            # Ties are broken by the order of arcs and states, so that order must be unchanged.
            alike = (
                NONE not in old
                and (np.diff(old) > 0).all()
                and np.array_equal(among.states, self._arcs.states)
            )
            self._renumbered[among] = numbers if alike else None
        if (renumbered := self._renumbered[among]) is None or not found.optimal:
            return None
        if found.arcs is None:
            return found
        return None if NONE in (arcs := renumbered[found.arcs]) else Found(arcs, True)
