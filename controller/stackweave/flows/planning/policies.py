"""Policies as steps: each one's best path that meets its constraints, written as a list of segments."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from stackweave.errors import StackweaveError
from stackweave.flows.planning.detours import Paths
from stackweave.flows.planning.plan import PolicyStart
from stackweave.flows.planning.records import EMPTY
from stackweave.flows.planning.segments import STEERED
from stackweave.flows.planning.steering import steer
from stackweave.flows.planning.steps import Carriage, Steps
from stackweave.flows.policy import Placement, Policy
from stackweave.network.addressing import Wiring
from stackweave.paths.finder import find_in
from stackweave.paths.graph import NONE, StateGraph
from stackweave.paths.keys import mix
from stackweave.paths.path import Path
from stackweave.paths.queries.query import Answer, Query
from stackweave.paths.wide_ints import Indices

_Placed = tuple[Placement, list[PolicyStart]]


class Policies:
    """Remembers where the last plan's policies went, for as long as the topology stays."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._known: dict[str, tuple[object, _Placed]] = {}

    def place(
        self,
        graph: StateGraph,
        wiring: Wiring,
        carriage: Carriage,
        policies: Sequence[Policy],
        away: Collection[str],
    ) -> tuple[dict[str, Placement], list[PolicyStart]]:
        known: dict[str, tuple[object, _Placed]] = {}
        for policy in policies:
            facts = policy, wiring.hosts.get(policy.source), wiring.hosts.get(policy.destination), away
            earlier, placed = self._known.get(policy.name, (None, (Placement(None), [])))
            if earlier != facts or not placed[1]:
                placed = self._place(graph, wiring, carriage, policy, away)
            known[policy.name] = facts, placed
        self._known = known
        placements = {name: placement for name, (_, (placement, _)) in known.items()}
        return placements, [start for _, (_, starts) in known.values() for start in starts]

    def _place(
        self, graph: StateGraph, wiring: Wiring, carriage: Carriage, policy: Policy, away: Collection[str]
    ) -> _Placed:
        try:
            policy.check(graph.network)
        except StackweaveError as error:
            return Placement(None, str(error)), []
        senders, receivers = wiring.by_version(policy.source), wiring.by_version(policy.destination)
        pairs = [(own, receivers[version]) for version, own in senders.items() if version in receivers]
        if not (pairs or carriage.translates):
            return Placement(None, "this wire cannot translate between the two hosts' IP versions"), []
        pairs = pairs or [(wiring.hosts[policy.source], wiring.hosts[policy.destination])]
        placed = [self._route(graph, PolicyStart(policy, *pair), away) for pair in pairs]
        placed.sort(key=lambda each: each[0].path is None)
        return placed[0][0], [start for _, start in placed]

    def _route(
        self, graph: StateGraph, start: PolicyStart, away: Collection[str]
    ) -> tuple[Placement, PolicyStart]:
        """For one IP version. Dual-stack hosts have a path in each."""
        sender, query = start.sender.host, start.policy.query(graph.network)
        try:
            answer = _best(
                graph, replace(query, protocol=sender.protocol, deliver=start.receiver.host.protocol), away
            )
        except StackweaveError as error:
            return Placement(None, str(error), switch=sender.at), start
        if answer.path is None:
            return Placement(
                None, "no feasible path meets the constraints", answer.optimal, switch=sender.at
            ), start
        step, segments = self._pin(_arcs_of(graph, answer.path))
        placement = Placement(answer.path, None, answer.optimal, segments, sender.at)
        return placement, start._replace(step=step, hops=len(answer.path.hops))

    def _pin(self, arcs: Indices) -> tuple[int, tuple[str, ...]]:
        """The first step of a path from host to host, and its segments in words."""
        steps, labels, graph = self._steps, self._steps.labels, self._steps.topology.graph
        path, first = Paths.of(np.array([len(arcs)]), arcs), arcs[:1]
        ends, _ = steer(steps.topology, path, np.ones(1, np.int64), steps.backups.hops)
        label = labels.to_hosts(graph.head[arcs[-1:]], graph.protocol[graph.tail[first]], STEERED)
        # The host's own layer has a label, as on every other path.
        in_tunnel = arcs[-1] in ends.arcs and graph.rise[arcs[-1]] < 0
        segments = steps.listed(ends, STEERED, labels.segments[label] if in_tunnel else np.array([EMPTY]))
        keys = mix(steps.topology.arc_key[first], labels.key[label], labels.lists.key[segments])
        words = tuple(labels.kinds.spelt(each)[1] for each in labels.lists.items(segments.item()))
        return steps.pinned(keys, first, label, segments).item(), words


def _best(graph: StateGraph, query: Query, away: Collection[str]) -> Answer:
    """The best path, which keeps off the switches that are `away` if any path does."""
    answer = find_in(graph, query)
    limits = query.constraints
    needed = {graph.network.hosts_by_name[host].at for host in (query.source, query.destination)} | {
        *limits.via
    }
    if answer.path and (avoided := {*away} - needed) & {*answer.path.nodes}:
        avoiding = replace(
            limits, avoid_nodes=(*limits.avoid_nodes, *sorted(avoided & graph.network.node_index.keys()))
        )
        if (other := find_in(graph, replace(query, constraints=avoiding))).path:
            return other
    return answer


def _arcs_of(graph: StateGraph, path: Path) -> Indices:
    (state,), arcs = graph.starts(path.hops[0].source, path.hops[0].stack), []
    for hop in path.hops[1:]:
        way = NONE if hop.link is None else 2 * hop.link + hop.backwards
        parallel = np.flatnonzero((graph.tail == state) & (graph.way == way)).tolist()
        arcs.append(next(arc for arc in parallel if graph.functions[graph.function[arc]] == hop.function))
        state = graph.head[arcs[-1]]
    return np.array(arcs, np.int64)
