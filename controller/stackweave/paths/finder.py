"""One best path under constraints, without solving all pairs."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import TypeVar

import numpy as np

from stackweave.network.model import Network
from stackweave.paths.engines.stack_states import height_of
from stackweave.paths.graph import StateGraph, build
from stackweave.paths.memory import TooLarge
from stackweave.paths.metrics import METRICS, plain
from stackweave.paths.path import Path
from stackweave.paths.queries import products
from stackweave.paths.queries.products import Problem
from stackweave.paths.queries.query import Answer, Query
from stackweave.paths.queries.query_problem import QueryProblem, Walk
from stackweave.paths.routes import hops_along
from stackweave.paths.solver import check_algorithm
from stackweave.paths.wide_ints import Indices

Found = TypeVar("Found")

_MOST_COUNTED_ARCS = 1_000_000


def find_path(network: Network, query: Query) -> Answer:
    """The best path in the query's metric that meets its constraints, and whether it is proved optimal.

    Only a bandwidth constraint can leave the answer unproved. With no constraints, the path is the one that
    `solve` finds.
    """
    return find_in(build(network), query)


def find_in(graph: StateGraph, query: Query) -> Answer:
    """As `find_path`, for callers that ask many queries of one `graph.build(network)`."""
    asked = QueryProblem(graph, query)
    if trivial := without_search(asked):
        return trivial
    search = Search(asked, query.budget)
    walk = search.optimum()
    return answer_of(asked, walk, search.proved) if walk else Answer(None, search.proved)


def without_search(asked: QueryProblem) -> Answer | None:
    """Validate the query.

    Returns the answer if an end is avoided or the packet need not move, and otherwise None.
    """
    query = asked.query
    query.check(asked.network)
    check_algorithm(query.algorithm)
    if {asked.switch(query.source), asked.switch(query.destination)} & set(query.constraints.avoid_nodes):
        return Answer(None)
    return Answer(Path(0, ()), value=METRICS[query.metric].empty) if _stays(asked) else None


def answer_of(asked: QueryProblem, walk: Walk, proved: bool) -> Answer:
    graph, query = asked.graph, asked.query
    cost = graph.scale.number(
        graph.scale.exact(sum(graph.scale.units[p] for p in graph.price[walk.arcs].tolist()))
    )
    path = Path(cost, hops_along(graph, walk.arcs, query.source, query.destination, walk.stack))
    value = cost if query.metric == "cost" else plain(METRICS[query.metric].of(asked.network, path))
    return Answer(path, proved, value)


def _stays(asked: QueryProblem) -> bool:
    """Whether the packet starts at its destination, with a stack that the destination accepts."""
    query, network = asked.query, asked.network
    if query.source != query.destination or set(query.constraints.via) - {query.source}:
        return False
    same = set(query.first_stacks(network)) & set(query.last_stacks(network))
    height = height_of(query.max_stack(network))
    return query.protocol is query.deliver is None or any(len(stack) <= height for stack in same)


@dataclass(frozen=True)
class _Branch:
    """A subset of the paths: those that avoid the `banned` arcs and respect the bandwidth of the `counted` arcs."""

    banned: frozenset[int] = frozenset()
    counted: tuple[int, ...] = ()


@dataclass
class Search:
    """Branch and bound on links that a path crosses too often. `budget` is the number of searches left."""

    asked: QueryProblem
    budget: int
    proved: bool = True

    def optimum(self) -> Walk | None:
        if self.asked.query.metric == "widest":
            return self.widest(self.best, lambda walk: walk.arcs)
        return self.best(self.asked.problem)

    def widest(
        self, find: Callable[[Problem], Found | None], arcs_of: Callable[[Found], Indices]
    ) -> Found | None:
        """Binary search for the highest bottleneck bandwidth at which `find` succeeds.

        A wider path is rejected if it uses more drained links or nodes.
        """
        tolls_on = self.asked.graph.tolls_on
        ranks, count = self.asked.widths
        best, low, high, tried = None, 0, count, 0
        while low < high:
            found = find(self.asked.at_least_as_wide(tried))
            if found and (best is None or tolls_on(arcs_of(found)) <= tolls_on(arcs_of(best))):
                best, low = found, int(ranks[arcs_of(found)].min(initial=high)) + 1
            else:
                high = tried
            tried = (low + high) // 2
        return best

    def best(self, problem: Problem) -> Walk | None:
        """The best path within the bandwidth.

        Up to half the budget goes first to counting the crossings of overused links, which often settles it.
        """
        root = walk = self.asked.lightest(problem)
        branch, kept = _Branch(), self.budget // 2
        while walk and (arc := self.asked.overused(walk.arcs)) is not None:
            branch = _Branch(counted=(*branch.counted, arc))
            copies = self._copies(branch)
            if copies > self.budget - kept or copies * len(problem.origin) > _MOST_COUNTED_ARCS:
                assert root is not None
                return self._branch(problem, root, walk.rank)
            try:
                walk = self._solve(problem, branch)
            except TooLarge:
                kept = self.budget
        return walk

    def _branch(self, problem: Problem, root: Walk, least: tuple[int, int]) -> Walk | None:
        """Search depth first until one valid path is known, and then take the branch with the lowest bound
        first.
        """
        best, order = None, count()
        waiting = [(root.rank, next(order), branch) for branch in self._split(_Branch(), root)]
        while waiting:
            bound, _, branch = heapq.heappop(waiting) if best else waiting.pop()
            if best and max(bound, least) >= best.rank:
                break
            try:
                walk = self._solve(problem, branch)
            except TooLarge:
                self.proved = False
                continue
            if walk is None or (best and walk.rank >= best.rank):
                continue
            if self.asked.overused(walk.arcs) is None:
                best = walk
            else:
                waiting += [(walk.rank, next(order), child) for child in self._split(branch, walk)]
            if best:
                heapq.heapify(waiting)
        return best

    def _copies(self, branch: _Branch) -> int:
        return math.prod(int(self.asked.crossings[arc]) + 1 for arc in branch.counted)

    def _solve(self, problem: Problem, branch: _Branch) -> Walk | None:
        asked = self.asked
        if (copies := self._copies(branch)) > self.budget:
            raise TooLarge("the budget is spent")
        self.budget -= copies
        problem = problem.only(~np.isin(problem.origin, list(branch.banned)))
        for arc in branch.counted:
            shared = problem.of_arcs(asked.channel, -2) == asked.channel[arc]
            problem = products.at_most(problem, shared, int(asked.crossings[arc]))
        return asked.lightest(problem)

    def _split(self, branch: _Branch, walk: Walk) -> list[_Branch]:
        """Split `branch` into branches that exclude `walk` but together keep every path that respects the
        bandwidth.
        """
        arc = self.asked.overused(walk.arcs)
        assert arc is not None
        channel, most = self.asked.channel, int(self.asked.crossings[arc])
        taken = list(dict.fromkeys(walk.arcs[channel[walk.arcs] == channel[arc]].tolist()))
        # The walk repeats an arc. Banning it would also exclude paths that take it once.
        if len(taken) <= most:
            return [replace(branch, counted=(*branch.counted, arc))]
        # A valid path either avoids one of the first `most` arcs, or takes them all and no other arc of the
        # channel.
        others = set(np.flatnonzero(channel == channel[arc]).tolist()) - set(taken[:most])
        return [
            replace(branch, banned=branch.banned | ban)
            for ban in (*({each} for each in taken[:most]), others)
        ]
