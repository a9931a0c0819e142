"""Turns a query into a shortest-path problem over arcs, and solves it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stackweave.network.functions import Cost, Kind, Stack
from stackweave.network.model import Host, Network
from stackweave.paths.engines.stack_states import Mask, height_of
from stackweave.paths.graph import NONE, Graph, StateGraph, priced
from stackweave.paths.metrics import HOST_LINK, exact
from stackweave.paths.queries import products
from stackweave.paths.queries.products import Problem
from stackweave.paths.queries.query import Query
from stackweave.paths.routes import check_length
from stackweave.paths.solver import solve_some
from stackweave.paths.wide_ints import Indices, unpack

UNLIMITED = 2**40
"""The crossings or the bytes that a link has room for, when it states no limit."""


class Walk(NamedTuple):
    """A path as the network's arcs, with its first stack. Walks of one query compare by `rank`."""

    rank: tuple[int, int]
    arcs: Indices
    stack: Stack


@dataclass(frozen=True)
class QueryProblem:
    """What a query asks of each arc of a network's graph."""

    graph: StateGraph
    query: Query

    @property
    def network(self) -> Network:
        return self.graph.network

    def by_arc(self, values: list[Any], host: Any) -> Any:
        """Each arc's value, given one value per link and one for all host links."""
        return np.array([*values, host])[self.graph.direction >> 1]

    @cached_property
    def channel(self) -> Indices:
        """Arcs with the same channel share a bandwidth."""
        return self.graph.direction if self.query.constraints.duplex else self.graph.direction >> 1

    @cached_property
    def crossings(self) -> Indices:
        """How many times each arc's channel can carry the bandwidth."""
        if not (wanted := self.query.constraints.bandwidth):
            return np.full(len(self.graph.direction), UNLIMITED)
        widths = [link.bandwidth for link in self.network.links]
        times = {
            w: UNLIMITED if w is None else min(UNLIMITED, exact(w) // exact(wanted)) for w in set(widths)
        }
        crossings: Indices = self.by_arc([times[width] for width in widths], UNLIMITED)
        return crossings

    def overused(self, arcs: Indices) -> int | None:
        """A path's first arc whose channel it crosses too often."""
        _, channel, times = np.unique(self.channel[arcs], return_inverse=True, return_counts=True)
        excess = arcs[times[channel] > self.crossings[arcs]]
        return int(excess[0]) if len(excess) else None

    @cached_property
    def widths(self) -> tuple[Indices, int]:
        """Each arc's rank among the distinct link bandwidths, narrowest first, and the number of ranks."""
        widths = [math.inf if link.bandwidth is None else link.bandwidth for link in self.network.links]
        rank = {width: number for number, width in enumerate(sorted({*widths, math.inf}))}
        return self.by_arc([rank[width] for width in widths], len(rank) - 1), len(rank)

    def at_least_as_wide(self, rank: int) -> Problem:
        """The problem without the links whose rank in `widths` is below `rank`."""
        return self.problem.only(self.problem.of_arcs(*self.widths) >= rank)

    @cached_property
    def room(self) -> Indices:
        """The bytes that each arc's link has left for outer headers."""
        if (wanted := self.query.constraints.mtu) is None:
            return np.full(len(self.graph.direction), UNLIMITED)
        links = self.network.links
        room: Indices = self.by_arc([min(UNLIMITED, (k.mtu or UNLIMITED) - wanted) for k in links], UNLIMITED)
        return room

    @cached_property
    def open_links(self) -> Mask:
        """The links that the packet may cross at least once, with no outer header."""
        limits = self.query.constraints
        nodes, pairs = set(limits.avoid_nodes), {*limits.avoid_links, *(p[::-1] for p in limits.avoid_links)}
        allowed = [
            not (k.source in nodes or k.target in nodes or (k.source, k.target) in pairs)
            and (k.bandwidth is None or k.bandwidth >= (limits.bandwidth or 0))
            and (k.mtu is None or k.mtu >= (limits.mtu or 0))
            for k in self.network.links
        ]
        return np.array(allowed, bool)

    def switch(self, name: str) -> str:
        end = self.network.endpoint(name)
        return end.at if isinstance(end, Host) else name

    @cached_property
    def problem(self) -> Problem:
        """The query as a problem, without the MTU and the limit on crossings.

        Those are added only if a path breaks them.
        """
        graph, query, network = self.graph, self.query, self.network
        first, last = query.first_stacks(network), query.last_stacks(network)
        starts = np.array(graph.starts(query.source, [stack[-1] for stack in first]), np.int64)
        ends = np.array(graph.ends(query.destination, [stack[-1] for stack in last]), np.int64)
        problem = Problem(self._weighed(), np.arange(len(graph.direction)), starts, ends)
        problem = problem.only(np.append(self.open_links, True)[graph.direction >> 1])
        stops = [network.node_index[name] for name in (self.switch(query.source), *query.constraints.via)]
        problem = products.through(problem, graph.nodes()[problem.graph.head], stops[0], stops[1:])
        for stacks, extend in ((first, products.starting_above), (last, products.ending_above)):
            problem = extend(problem, [network.protocols.index(p) for stack in stacks for p in stack[:-1]])
        return problem

    def lightest(self, problem: Problem) -> Walk | None:
        """The best path of `problem` whose headers leave room for the MTU.

        To keep the graph small, header bytes are counted only up to a ceiling, which rises each time a path
        overflows a link.
        """
        overhead = [self.query.constraints.overhead(protocol) for protocol in self.network.protocols]
        height, relaxed = height_of(self.query.max_stack(self.network)), problem
        while (walk := self._solve(relaxed)) and (ceiling := self._excess(walk)):
            relaxed = products.fitting(
                problem, problem.of_arcs(self.room, UNLIMITED), overhead, ceiling, height
            )
        return walk

    def _excess(self, walk: Walk) -> int:
        """0 if the walk's headers fit every link.

        Otherwise, one byte more than the largest room that they overflow.
        """
        limits, excess = self.query.constraints, 0
        if limits.mtu is None:
            return 0
        outer = [0, *map(limits.overhead, walk.stack[1:])]
        for row, room in zip(
            self.graph.function[walk.arcs].tolist(), self.room[walk.arcs].tolist(), strict=True
        ):
            function = self.graph.functions[row]
            if function.kind is not Kind.ENCAP:
                outer.pop()
            if function.kind is not Kind.DECAP:
                outer.append(limits.overhead(function.gives) if outer else 0)
            if sum(outer) > room:
                excess = max(excess, room + 1)
        return excess

    def _solve(self, problem: Problem) -> Walk | None:
        graph, starts, ends = problem.graph, problem.starts, problem.ends
        if not len(starts) or not len(ends):
            return None
        solution = solve_some(graph, self.query.algorithm, self.query.max_stack(self.network), starts, ends)
        weights = unpack(solution.weights(starts[:, None], ends[None, :]))
        start, end = divmod(int(weights.argmin()), len(ends))
        if (weight := int(weights[start, end])) == solution.scale.infinity:
            return None
        found = solution.arcs(int(starts[start]), int(ends[end]), check_length(solution.scale.hops(weight)))
        return self.walk(problem, found, start)

    def walk(self, problem: Problem, arcs: Indices, start: int) -> Walk:
        """The path that takes these arcs of `problem` from `problem.starts[start]`."""
        arcs = arcs[problem.origin[arcs] != NONE]
        units = sum(problem.graph.scale.units[price] for price in problem.graph.price[arcs].tolist())
        return Walk((units, len(arcs)), problem.origin[arcs], self.query.first_stacks(self.network)[start])

    def _weighed(self) -> Graph:
        """The graph with each arc priced in the query's metric. For `widest`, cost breaks the ties."""
        graph, links = self.graph, (*self.network.links, HOST_LINK)
        values: list[Cost]
        match self.query.metric:
            case "hops":
                values, price = [1], np.zeros_like(graph.price)
            case "adaptations":
                values, price = [0, 1], (graph.kind != Kind.FORWARD).astype(np.int64)
            case "delay" | "reliable" as metric:
                each = [(k.delay or 0) if metric == "delay" else _risk(k.reliability) for k in links]
                number = {value: index for index, value in enumerate(dict.fromkeys(each))}
                values, price = (
                    list(number),
                    np.array([number[value] for value in each])[graph.direction >> 1],
                )
            case _:
                return graph
        scale, price = priced([(value, 0) for value in values], price, graph.tolls, len(self.network.links))
        return replace(graph, scale=scale, price=price)


def _risk(reliability: float | None) -> int:
    """-log(reliability), so that the most reliable path has the lowest sum. A reliability of 0 weighs the most."""
    if reliability is None:
        return 0
    return round(-math.log(reliability) * 2**44) if reliability else 2**80
