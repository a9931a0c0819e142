"""Placing all of a network's policies, one after the other."""

from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import TypeVar

import numpy as np

from stackweave.errors import InputError, StackweaveError
from stackweave.flows.planning.plan import PolicyStart
from stackweave.flows.planning.policies import fragments
from stackweave.flows.planning.policies.bandwidth import Reservations
from stackweave.flows.planning.policies.pinning import Pinned, Pins
from stackweave.flows.planning.policies.routing import NoRoute, Route, Router
from stackweave.flows.planning.policies.search import Searches
from stackweave.flows.planning.steps import Carriage, Steps
from stackweave.flows.policy import GRANDFATHERED, Placement, Policy
from stackweave.network.addressing import Wiring
from stackweave.paths.graph import NONE, StateGraph

_Routed = tuple[PolicyStart, Route | NoRoute]
Value = TypeVar("Value")


class _Recent(dict[Hashable, Value]):
    """A cache that keeps what this plan and the previous plan have used, and forgets the rest."""

    _before: Mapping[Hashable, Value] = MappingProxyType({})

    def renewed(self) -> "_Recent[Value]":
        new = _Recent[Value]()
        new._before = dict(self)
        return new

    def recall(self, key: Hashable) -> Value | None:
        if (value := self.get(key) or self._before.get(key)) is not None:
            self[key] = value
        return value


class Policies:
    """Places policies.

    It caches routes while the topology stays the same, and after a change keeps the searches that remain valid.
    """

    def __init__(self, steps: Steps, carriage: Carriage, earlier: "Policies | None") -> None:
        most = np.array(carriage.most_labels)[steps.topology.switch[steps.topology.graph.tail]]
        self._searches: Searches = Searches(steps.topology, most, earlier._searches if earlier else None)
        self._pins, self._translates = Pins(steps, self._searches, carriage.most_labels), carriage.translates
        self._routers = _Recent[Router]()
        self._pinned = _Recent[Pinned]()

    def place(
        self, graph: StateGraph, wiring: Wiring, policies: Sequence[Policy]
    ) -> tuple[dict[str, Placement], list[PolicyStart]]:
        """`graph` is the topology's, with the present hosts. Dual-stack hosts have a route in each IP version."""
        self._routers, self._pinned = self._routers.renewed(), self._pinned.renewed()
        placements, reservations = {}, Reservations(graph)
        routed: list[_Routed] = []
        for policy in sorted(policies, key=lambda policy: policy.serial):
            taken = Reservations(graph) if policy.serial == GRANDFATHERED else reservations
            try:
                own = [self._route(graph, start, taken) for start in self._ends(graph, wiring, policy)]
            except StackweaveError as error:
                placements[policy.name] = Placement(None, str(error))
                continue
            reservations.reserve(policy, [route.arcs for _, route in own if isinstance(route, Route)])
            routed += sorted(own, key=lambda each: isinstance(each[1], NoRoute))
        starts, in_use = self._pin(routed), {}
        for start, (_, route) in zip(starts, routed, strict=True):
            if start.policy.name not in placements:
                placements[start.policy.name] = self._placement(route, start.sender.host.at)
            if isinstance(route, Route):
                in_use[start.policy.name, start.step] = route.candidate

        for protocol, rivals in list(fragments.rivals(starts)):
            start = next((each for each in rivals if each.step == NONE), rivals[0])
            if start.step != NONE and any(each.step != start.step for each in rivals):
                candidates = [each.policy.in_full[in_use[each.policy.name, each.step]] for each in rivals]
                strictest = fragments.strictest([each.policy for each in rivals], candidates)
                unrouted = PolicyStart(strictest, start.sender, start.receiver)
                (start,) = self._pin([self._route(graph, unrouted, Reservations(graph))])
            starts.append(start._replace(fragments=protocol))
        return {policy.name: placements[policy.name] for policy in policies}, starts

    def _ends(self, graph: StateGraph, wiring: Wiring, policy: Policy) -> list[PolicyStart]:
        """Raises InputError if the policy cannot be installed at all."""
        policy.check_installable(graph.network)
        senders, receivers = wiring.by_version(policy.source), wiring.by_version(policy.destination)
        pairs = [(own, receivers[version]) for version, own in senders.items() if version in receivers]
        if not (pairs or self._translates):
            raise InputError("this wire cannot translate between the two hosts' IP versions")
        pairs = pairs or [(wiring.hosts[policy.source], wiring.hosts[policy.destination])]
        return [PolicyStart(policy, *pair) for pair in pairs]

    def _route(self, graph: StateGraph, start: PolicyStart, reservations: Reservations) -> _Routed:
        asked = start.policy, start.sender.host, start.receiver.host
        if (router := self._routers.recall(key := (*asked, graph.network.srgb))) is None:
            router = self._routers[key] = Router(self._searches, graph, *asked)
        return start, router.route(reservations)

    def _pin(self, routed: Sequence[_Routed]) -> list[PolicyStart]:
        new = [route for _, route in routed if isinstance(route, Route) and not self._pinned.recall(route)]
        self._pinned.update(zip(new, self._pins.pin(new), strict=True))
        return [
            start._replace(
                step=self._pinned[route].step, hops=len(route.arcs) + 1, nodes=self._pinned[route].nodes
            )
            if isinstance(route, Route)
            else start
            for start, route in routed
        ]

    def _placement(self, route: Route | NoRoute, switch: str) -> Placement:
        if isinstance(route, NoRoute):
            return Placement(None, route.reason, route.optimal, switch=switch, refused=route.refused)
        pinned = self._pinned[route]
        bare = tuple(position + 1 for position in pinned.unprotected)  # The first hop is the host's.
        return Placement(route.path, None, route.optimal, pinned.words, switch, None, route.candidate, bare)
