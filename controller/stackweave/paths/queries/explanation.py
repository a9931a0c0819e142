"""Why there is no path, and what would make one."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from stackweave.network.functions import Cost, Function, Kind, Stack
from stackweave.network.model import UNBOUNDED, Network
from stackweave.paths.engines.stack_states import height_of
from stackweave.paths.finder import find_in, find_path
from stackweave.paths.graph import StateGraph, build
from stackweave.paths.memory import TooLarge, limited
from stackweave.paths.path import Path
from stackweave.paths.queries.query import Query
from stackweave.paths.queries.query_problem import QueryProblem
from stackweave.paths.queries.reach import Reach

MOST_TRIED = 200_000
"""Stop trying candidate functions once the searched networks total this many nodes and links."""
_LEAST_TRIAL = 200
_TRIAL_BUDGET = 100
_MOST_BYTES = 1_000_000_000
_RELAXED: dict[str, Any] = {"avoid_nodes": (), "avoid_links": (), "via": (), "bandwidth": None, "mtu": None}


@dataclass(frozen=True)
class Fix:
    """There is a path if `node` gains `function`."""

    node: str
    function: Function


@dataclass(frozen=True)
class Explanation:
    """Why a query has no path.

    The packet gets as far as the node `reached`, with `stack`. From there the destination is `links_left` links
    away, or None if no links lead to it. `taller_stack` is the lowest max_stack that gives a path, and
    `taller_helps` is None if that is unknown. Dropping any one of `constraints` gives a path. `complete` is
    False if the network was too large to try every remedy.
    """

    reason: str
    reached: str | None = None
    stack: Stack = ()
    links_left: int | None = None
    taller_helps: bool | None = None
    taller_stack: int | None = None
    constraints: tuple[str, ...] = ()
    fixes: tuple[Fix, ...] = ()
    complete: bool = True

    def to_json(self) -> dict[str, Any]:
        reached = {"node": self.reached, "stack": list(self.stack), "links_left": self.links_left}
        return {
            "reason": self.reason,
            "reached": None if self.reached is None else reached,
            "taller_helps": self.taller_helps,
            "taller_stack": self.taller_stack,
            "constraints": list(self.constraints),
            "fixes": [{"node": fix.node, "function": str(fix.function)} for fix in self.fixes],
            "complete": self.complete,
        }


def explain(network: Network, query: Query) -> Explanation | None:
    """Why the query has no path; or None if it has one."""
    answer = find_path(network, query)
    return None if answer.path else _explain(network, query, answer.optimal)


def report(network: Network, query: Query) -> dict[str, Any]:
    """The answer or its explanation, as the command line and the REST API give them in JSON."""
    answer = find_path(network, query)
    if answer.path is None:
        return {"feasible": False, "optimal": answer.optimal} | _explain(
            network, query, answer.optimal
        ).to_json()
    return describe(answer.path, query.metric, answer.value, answer.optimal)


def describe(path: Path, metric: str, value: Cost | None, optimal: bool) -> dict[str, Any]:
    """A path as JSON. JSON has no infinity, so an unlimited bandwidth is null."""
    return path.to_json() | {
        "metric": metric,
        "value": None if value == math.inf else value,
        "optimal": optimal,
    }


def _explain(network: Network, query: Query, proved: bool) -> Explanation:
    if not proved:
        reason = f"none was found within the budget of {query.budget:,} searches, but one may exist"
        return Explanation(reason, complete=False)
    # Whether a path exists depends on neither the metric nor the engine.
    plain = replace(query, metric="hops", algorithm="tc", budget=min(query.budget, _TRIAL_BUDGET))
    with limited(_MOST_BYTES, math.inf):
        return _Inquiry(network, plain).explanation()


@dataclass
class _Inquiry:
    network: Network
    query: Query
    complete: bool = True

    def explanation(self) -> Explanation:
        limits, taller = self.query.constraints, self._taller_stack()
        helps = True if taller else False if self.complete else None
        given = [name for name in _RELAXED if getattr(limits, name)]
        blocking = tuple(name for name in given if self._path(**{name: _RELAXED[name]}))
        farthest, fixes = None, list[Fix]()
        try:
            reach = Reach(QueryProblem(build(self.network, dead_ends=True), self.query))
            farthest = reach.farthest()
            fixes += self._fixes(reach)
            self.complete &= reach.height == height_of(self.query.max_stack(self.network))
        except TooLarge:
            self.complete = False
        node, stack, links = farthest or (None, (), None)
        order = self.network.node_index
        fixes.sort(key=lambda fix: (order[fix.node], fix.function.kind))
        return Explanation(
            self._reason(bool(given)),
            node,
            stack,
            links,
            helps,
            taller,
            blocking,
            tuple(fixes),
            self.complete,
        )

    def _reason(self, constrained: bool) -> str:
        query, network = self.query, self.network
        if not query.first_stacks(network):
            return f"{query.source} cannot send {query.protocol or 'any protocol'}"
        if not query.last_stacks(network):
            return f"{query.destination} does not accept {query.deliver or 'any protocol'}"
        height = query.max_stack(network)
        limit = "any height" if height == UNBOUNDED else f"at most {height}"
        reason = f"no feasible path leads from {query.source} to {query.destination} with a stack of {limit}"
        return reason + " under these constraints" * constrained

    @cached_property
    def _graph(self) -> StateGraph:
        return build(self.network)

    def _path(self, network: Network | None = None, **changes: Any) -> Path | None:
        query = replace(self.query, constraints=replace(self.query.constraints, **changes))
        with suppress(TooLarge):
            answer = find_in(build(network) if network else self._graph, query)
            if answer.path or answer.optimal:
                return answer.path
        self.complete = False
        return None

    def _taller_stack(self) -> int | None:
        height = self.query.max_stack(self.network)
        if height == UNBOUNDED or not (path := self._path(max_stack=UNBOUNDED)):
            return None
        first = max(map(len, self.query.first_stacks(self.network)), default=1)
        low, high = int(height), max(path.height, first)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self._path(max_stack=middle) else (middle, high)
        return high

    def _fixes(self, reach: Reach) -> Iterator[Fix]:
        """The functions that would create a path.

        One that works in a single use needs no search, unless a constraint depends on the whole path.
        """
        network, query, limits = self.network, self.query, self.query.constraints
        if {reach.asked.switch(query.source), reach.asked.switch(query.destination)} & set(
            limits.avoid_nodes
        ):
            return
        simple = not (limits.via or limits.bandwidth or limits.mtu)
        found = {Fix(node, function): sure and simple for node, function, sure in reach.candidates()}
        for takes in reach.arrivals():
            for kind, gives in (
                (k, p) for k in (Kind.CONVERT, Kind.DECAP, Kind.ENCAP) for p in network.protocols
            ):
                swap = Kind.FORWARD if kind is Kind.CONVERT and gives == takes else kind
                found.setdefault(Fix(query.destination, Function(swap, takes, gives)), False)
        trials = MOST_TRIED // max(_LEAST_TRIAL, len(network.nodes) + len(network.links))
        for fix, sure in found.items():
            if fix.function in network.node(fix.node).functions:
                continue
            if not sure and (trials := trials - 1) < 0:
                self.complete = False
            elif sure or self._path(_with(network, fix)):
                yield fix


def _with(network: Network, fix: Fix) -> Network:
    nodes, at = list(network.nodes), network.node_index[fix.node]
    nodes[at] = replace(nodes[at], functions=(*nodes[at].functions, fix.function))
    return replace(network, nodes=tuple(nodes))
