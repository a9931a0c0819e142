"""The cheapest two feasible paths that share no link, or no node.

Suurballe's method (1974) solves this on the links alone. That gives a lower bound, and on a network of one protocol
the answer. With stacks the problem is NP-hard, so the rest is branch and bound: where the two paths share
something, one of them must avoid it.
"""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import count

import numpy as np

from stackweave.paths.finder import Search
from stackweave.paths.graph import NONE
from stackweave.paths.memory import TooLarge, reserve
from stackweave.paths.queries.products import Problem
from stackweave.paths.queries.query_problem import Walk
from stackweave.paths.wide_ints import Indices

Pair = tuple[Walk, Walk]
Parts = frozenset[int]
"""Links by their index, and nodes by their index plus the number of links."""
Edge = tuple[Hashable, Hashable, int, int]
"""Tail, head, cost, and the link's index or NONE."""

_BRANCHES_A_SEARCH = 20


class PairSearch:
    """Searches within one problem. It spends the budget of `search`, and clears its `proved` if that runs out."""

    def __init__(self, search: Search, problem: Problem, nodes_too: bool) -> None:
        self.search, self.problem, self.nodes_too = search, problem, nodes_too
        asked = self.asked = search.asked
        index, links = asked.network.node_index, asked.network.links
        self.ends = index[asked.switch(asked.query.source)], index[asked.switch(asked.query.destination)]
        self.common = {*self.ends, *(index[name] for name in asked.query.constraints.via)}
        """The nodes that both paths must visit."""
        self.direction_ends = np.array([index[end] for k in links for end in (k.source, k.target)], np.int64)
        self.best: Pair | None = None
        self._solved: dict[Parts, Walk | None] = {}

    def run(self) -> Pair | None:
        routes = suurballe(self._edges(), (self.ends[0], True), (self.ends[1], False))
        if routes is None:
            return None
        least, link_sets = routes
        try:
            self._improve(least, link_sets)
        except TooLarge:
            self.search.proved = False
        return self.best

    def _improve(self, least: int, link_sets: list[Parts]) -> None:
        everything, nothing = frozenset(range(len(self.asked.network.links))), frozenset[int]()
        for links in link_sets:
            self._complete(self._without(everything - links))
            if self._is_unbeaten_by(least):
                return
        order = count()
        waiting, seen = [(least, next(order), nothing, nothing)], {frozenset([nothing])}
        while waiting and not self._is_unbeaten_by(waiting[0][0]):
            if len(seen) > _BRANCHES_A_SEARCH * self.asked.query.budget:
                raise TooLarge("the budget is spent")
            bound, _, *bans = heapq.heappop(waiting)
            first, second = map(self._without, bans)
            if not (first and second) or self._is_unbeaten_by(bound := max(bound, _total((first, second)))):
                continue
            shared = self._parts(first) & self._parts(second)
            if not shared:
                self._keep((first, second))
                continue
            if self.best is None:
                self._complete(first if len(bans[0]) >= len(bans[1]) else second)
            part = max(shared)  # Prefer a shared node, because avoiding a node also avoids its links.
            for branch in ((bans[0] | {part}, bans[1]), (bans[0], bans[1] | {part})):
                if frozenset(branch) not in seen:
                    seen.add(frozenset(branch))
                    heapq.heappush(waiting, (bound, next(order), *branch))

    def _is_unbeaten_by(self, bound: int) -> bool:
        return self.best is not None and _total(self.best) <= bound

    def _complete(self, first: Walk | None) -> None:
        if first and (second := self._without(self._parts(first))):
            self._keep((first, second))

    def _keep(self, pair: Pair) -> None:
        if not self._is_unbeaten_by(_total(pair)):
            self.best = pair if pair[0].rank <= pair[1].rank else pair[::-1]

    def _parts(self, walk: Walk) -> Parts:
        directions = self.asked.graph.direction[walk.arcs]
        directions = directions[directions != NONE]
        nodes = set(self.direction_ends[directions].tolist()) - self.common if self.nodes_too else ()
        return frozenset(
            [*(directions >> 1).tolist(), *(len(self.direction_ends) // 2 + node for node in nodes)]
        )

    def _without(self, parts: Parts) -> Walk | None:
        """The best single path that avoids these links and nodes."""
        if parts not in self._solved:
            reserve(0, "a search for disjoint paths", "ask for less")
            if self.search.budget < 1:
                raise TooLarge("the budget is spent")
            self.search.budget -= 1
            links = len(self.direction_ends) // 2
            banned = np.zeros(links + len(self.asked.network.nodes), bool)
            banned[list(parts)] = True
            closed = banned[:links] | banned[links + self.direction_ends].reshape(-1, 2).any(axis=1)
            self._solved[parts] = self.search.best(
                self.problem.only(~np.append(closed, False)[self._direction >> 1])
            )
        return self._solved[parts]

    @cached_property
    def _direction(self) -> Indices:
        return self.problem.of_arcs(self.asked.graph.direction, NONE)

    def _edges(self) -> Iterable[Edge]:
        """The links at the cost of their cheapest function. A node is an edge from its entry to its exit."""
        graph, cheapest = self.problem.graph, dict[int, int]()
        for direction, price in zip(self._direction.tolist(), graph.price.tolist(), strict=True):
            cheapest[direction] = min(
                graph.scale.units[price], cheapest.get(direction, graph.scale.units[price])
            )
        ends = self.direction_ends.tolist()
        for direction, cost in cheapest.items():
            if direction != NONE:
                yield (ends[direction], True), (ends[direction ^ 1], False), cost, direction >> 1
        for node in range(len(self.asked.network.nodes)):
            for _ in range(1 if self.nodes_too and node not in self.common else 2):
                yield (node, False), (node, True), 0, NONE


def _total(pair: Pair) -> int:
    return pair[0].rank[0] + pair[1].rank[0]


def suurballe(given: Iterable[Edge], source: Hashable, target: Hashable) -> tuple[int, list[Parts]] | None:
    """The least total cost of two paths that share no edge, and the links of each. None if there are not two."""
    edges = list(given)
    touching: defaultdict[Hashable, list[int]] = defaultdict(list)
    for number, (tail, head, _, _) in enumerate(edges):
        touching[tail].append(number)
        touching[head].append(number)
    used: set[int] = set()
    potential: dict[Hashable, int] = {}
    for _ in range(2):
        # Dijkstra. An edge of the first path can only be taken backwards, which cancels it.
        distance: dict[Hashable, int] = {}
        reached_by, heap = {}, [(0, NONE, source)]
        while heap:
            far, number, node = heapq.heappop(heap)
            if node in distance:
                continue
            distance[node], reached_by[node] = far, number
            for number in touching[node]:
                tail, head, cost, _ = edges[number]
                tail, head, cost = (head, tail, -cost) if number in used else (tail, head, cost)
                if tail == node and head not in distance:
                    reduced = cost + potential.get(tail, 0) - potential.get(head, 0)
                    heapq.heappush(heap, (far + reduced, number, head))
        if target not in distance:
            return None
        node, potential = target, distance
        while node != source:
            tail, head, _, _ = edges[number := reached_by[node]]
            node = head if number in used else tail
            used ^= {number}
    total, paths = sum(edges[number][2] for number in used), []
    for _ in range(2):
        node, links = source, set()
        while node != target:
            used.remove(number := next(n for n in touching[node] if n in used and edges[n][0] == node))
            _, node, _, link = edges[number]
            links.add(link)
        paths.append(frozenset(links - {NONE}))
    return total, paths
