"""The graph that a scheme runs on where packets need tunnels, conversions or one-way links.

Its nodes are the *relays* of a protocol: the switches where a packet can arrive, be looked up, and go on. An
arc is a *leg*: the cheapest feasible path between two relays, from the `tc` engine, however many tunnels it
nests. The schemes need equal distances both ways, so an edge costs the mean of its two legs. An edge that is
no shorter than a path through a third relay is left out.

A switch applies one function to a packet. A *border* is a relay that can still end one tunnel and begin the
next, because it has a single function with the combined effect. For example, decapsulating and encapsulating
again equals forwarding the outer protocol. At any other relay a leg ends with the packet's arrival in its own
protocol.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stackweave.compact.arrays import NONE, Flags, Floats, Ints, Longs, ints
from stackweave.compact.fabric import Edge, Fabric, forward_cost, forwarders
from stackweave.network.functions import Function, Kind, Stack
from stackweave.network.model import Host, Network, Node
from stackweave.paths.jit import kernel
from stackweave.paths.memory import reserve
from stackweave.paths.path import Hop
from stackweave.paths.routes import Routes, check_length, hops_along
from stackweave.paths.solver import solve
from stackweave.paths.wide_ints import unpack

_BYTES_A_PAIR = 48
TOLERANCE = 1 + 1e-12
"""Costs within this factor of each other differ only by rounding."""


class Site(NamedTuple):
    """The destinations of one protocol on one switch, which is a position in the network's nodes."""

    switch: int
    protocol: str


class Leg(NamedTuple):
    """`arrival` is the function that the last switch still has to apply, to get the packet's own protocol."""

    hops: tuple[Hop, ...]
    arrival: Function | None


class Border(NamedTuple):
    """Besides forwarding, legs end here by `arrival` and begin by `departure`. `through` does both."""

    arrival: Function
    departure: Function | None
    through: Function | None


@dataclass(frozen=True, eq=False)
class Overlay:
    """For the protocols in `tunnelled`, between the `sites`. In a network with no hosts, paths end at nodes."""

    network: Network
    tunnelled: tuple[str, ...]
    sites: tuple[Site, ...]

    @cached_property
    def borders(self) -> dict[Site, Border]:
        network = self.network
        special = {end for k in network.links if k.functions is not None for end in (k.source, k.target)}
        return {
            Site(switch, protocol): border
            for protocol in (self.tunnelled if network.hosts else ())
            for switch, node in enumerate(network.nodes)
            if node.name not in special and (border := _border(node, protocol))
        }

    def relays(self, protocol: str) -> list[int]:
        """The relays of a protocol.

        A switch is left out if it cannot deliver an arrived packet to its own hosts.
        """
        found = forwarders(self.network, protocol)
        for switch, spoken in self.sites if self.network.hosts else ():
            if spoken == protocol and self.forwarding_cost(Site(switch, protocol)) is None:
                found.discard(switch)
        return sorted(found | {site.switch for site in self.borders if site.protocol == protocol})

    def forwarding_cost(self, site: Site) -> float | None:
        return forward_cost(self.network.nodes[site.switch].functions, site.protocol)

    def fabric(self, protocol: str) -> Fabric:
        relays = [Site(switch, protocol) for switch in self.relays(protocol)]
        cost, hops = self.distances(relays)
        mean = np.maximum(cost / 2 + cost.T / 2, 0)
        wanted = _undominated(mean, hops + hops.T)
        edges = (
            Edge((relays[u].switch, relays[v].switch), (NONE, NONE), float(mean[u, v]))
            for u, v in np.argwhere(np.triu(wanted & wanted.T)).tolist()
        )
        return Fabric(protocol, tuple(site.switch for site in relays), tuple(edges), ())

    def distances(self, relays: Sequence[Site]) -> tuple[Floats, Ints]:
        """The cost and the links of the leg from each relay to each other.

        A border's `arrival` takes the place of its forwarding, which the next leg or the delivery charges.
        """
        cost, hops = self._matrix(relays, [self._end(site, False) for site in relays])
        cost -= [(self.forwarding_cost(site) or 0) * (site in self.borders) for site in relays]
        hops -= ints([site in self.borders for site in relays])
        np.fill_diagonal(cost, 0)
        return cost, hops

    @cached_property
    def place(self) -> dict[Site, int]:
        return {site: index for index, site in enumerate(self.sites)}

    @cached_property
    def least(self) -> Floats:
        """The cost of the cheapest feasible path from each site to each, or infinity."""
        return self._matrix(self.sites, [self._end(site, True) for site in self.sites])[0]

    def leg(self, source: Site, target: Site, to_host: bool = False) -> Leg | None:
        """The cheapest path to a relay, or `to_host`, to the hosts of a site. None if there is none."""
        if (key := (source, target, end := self._end(target, to_host))) not in self._legs:
            self._legs[key] = self._leg(source, target, end)
        return self._legs[key]

    @cached_property
    def _legs(self) -> dict[tuple[Site, Site, int], Leg | None]:
        return {}

    def _leg(self, source: Site, target: Site, end: int) -> Leg | None:
        graph, solution, start = self._routes.graph, self._routes.solution, self._state(source)
        if start == NONE:
            return None
        (weight,) = unpack(solution.weights(np.array([start]), np.array([end]))).tolist()
        if weight == solution.scale.infinity:
            return None
        arcs = solution.arcs(start, end, check_length(solution.scale.hops(weight)))
        last = (
            graph.functions[graph.function[arcs[-1]]]
            if len(arcs) and graph.direction[arcs[-1]] == NONE
            else None
        )
        first, final = (self.network.nodes[site.switch].name for site in (source, target))
        hops = hops_along(graph, arcs[:-1] if last else arcs, first, final, (source.protocol,))
        return Leg(hops, None if last is None or last.kind is Kind.FORWARD else last)

    @cached_property
    def _routes(self) -> Routes:
        """The engine ends a path with a function only at a host, so each site and border gets one."""
        network, taken = self.network, self.network.node_index
        ends = dict.fromkeys((*self.sites, *self.borders) if network.hosts else ())
        names = (name for name in (f"end-{n}" for n in range(len(ends) + len(taken))) if name not in taken)
        hosts = [Host(next(names), network.nodes[switch].name, protocol) for switch, protocol in ends]
        relays = {switch for protocol in self.tunnelled for switch in self.relays(protocol)}
        reserve(
            _BYTES_A_PAIR * max(len(relays), len(self.sites)) ** 2,
            f"the tunnels between {len(relays):,} switches",
            "use the multilayer mode, or remove the functions other than `forward`",
        )
        nodes = tuple(replace(node, accepts=None) for node in network.nodes)
        targets = [*(host.name for host in hosts), *(nodes[switch].name for switch in sorted(relays))]
        return solve(replace(network, nodes=nodes, hosts=tuple(hosts)), "tc", destinations=targets)

    def _state(self, site: Site) -> int:
        return int(self._routes.graph.state[site.switch, self.network.protocols.index(site.protocol)])

    def _end(self, site: Site, to_host: bool) -> int:
        if site in self.borders or (to_host and self.network.hosts):
            return self._routes.graph.sinks[self.network.nodes[site.switch].name, site.protocol]
        return self._state(site)

    def _matrix(self, sources: Sequence[Site], ends: list[int]) -> tuple[Floats, Ints]:
        solution, scale = self._routes.solution, self._routes.solution.scale
        cost, hops = np.full((len(sources), len(ends)), np.inf), np.zeros((len(sources), len(ends)), np.int32)
        columns = np.array(ends, np.int64)
        for row, start in enumerate(map(self._state, sources)):
            if start != NONE:
                weights = unpack(solution.weights(np.full(len(ends), start), columns))
                found = weights != scale.infinity
                cost[row, found] = (weights[found] >> scale.hop_bits).astype(float) * float(scale.unit)
                hops[row, found] = np.minimum(scale.hops(weights[found]).astype(float), 1 << 29)
        return cost, hops

    def join(self, site: Site, legs: Iterable[Leg]) -> tuple[list[Hop], Function | None]:
        """Successive legs from a site as one feasible path, and the function that is left for its last switch."""
        hops: list[Hop] = []
        pending = None
        for leg in legs:
            own = list(leg.hops)
            if pending and own:
                border = self.borders[Site(self.network.node_index[own[0].source], site.protocol)]
                both = pending if own[0].function.kind is Kind.FORWARD else border.through
                assert both is not None
                own[0] = replace(own[0], function=both)
            hops += own
            pending = leg.arrival
        return hops, pending


def changes_protocol(network: Network, protocol: str) -> bool:
    """Whether any function converts or encapsulates this protocol."""
    return any(f.takes == protocol and f.kind in (Kind.CONVERT, Kind.ENCAP) for f in network.functions())


def _border(node: Node, protocol: str) -> Border | None:
    own = [f for f in node.functions if f.kind is not Kind.FORWARD]
    arrivals = [f for f in own if f.gives == protocol and f.kind is not Kind.ENCAP]
    departures = [f for f in own if f.takes == protocol and f.kind is not Kind.DECAP]
    if len(arrivals) != 1 or len(departures) > 1:
        return None
    (arrival,) = arrivals
    if not departures:
        return Border(arrival, None, None)
    before: Stack = (protocol, arrival.takes) if arrival.kind is Kind.DECAP else (arrival.takes,)
    after = departures[0].apply((protocol,))
    both = (f for f in node.functions if f.apply(before) == after)
    through = min(both, key=lambda function: function.cost, default=None)
    return Border(arrival, departures[0], through) if through else None


def _undominated(cost: Floats, hops: Ints) -> Flags:
    return _first_edges(cost, hops, np.lexsort((hops, cost), axis=1))


@kernel
def _first_edges(cost: Floats, hops: Ints, nearest_first: Longs) -> Flags:
    """For each node, the nodes that it cannot reach as cheaply through a nearer one."""
    kept, near = np.zeros(cost.shape, np.bool_), np.empty(len(cost), np.int64)
    for u in range(len(cost)):
        count = 0
        for v in nearest_first[u]:
            if v == u or cost[u, v] == np.inf:
                continue
            for z in near[:count]:
                # Both parts have fewer hops than the whole, so no two edges are dropped for each other.
                if (
                    hops[u, z] + hops[v, z] <= hops[u, v]
                    and cost[u, z] + cost[v, z] <= cost[u, v] * TOLERANCE
                ):
                    break
            else:
                kept[u, v], near[count] = True, v
                count += 1
    return kept
