"""A network as the schemes see it: one graph, with its addresses, for each protocol and component."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

import numpy as np

from stackweave.compact.anchors import Anchors
from stackweave.compact.arrays import FAR, Flags, Floats, Ints, Longs, ints
from stackweave.compact.fabric import (
    Edge,
    Fabric,
    OneWayLink,
    fabric_of,
    forward_cost,
    forwarders,
    routed_protocols,
    sending_cost,
)
from stackweave.compact.options import Options
from stackweave.compact.overlay import Leg, Overlay, Site, changes_protocol
from stackweave.errors import InputError
from stackweave.network.addressing import Route, assign_wiring
from stackweave.network.functions import Function, Kind
from stackweave.network.lint import some
from stackweave.network.model import Network
from stackweave.paths.path import Hop

IP = IPv4Address | IPv6Address


class Graph(NamedTuple):
    """A connected graph. Node u's arcs are `first[u]:first[u + 1]`, in order of weight and then of head.

    A weight is the cost in fixed point, shifted left by `shift`, plus one. Sums are therefore exact, and of
    two paths of one cost the one with fewer hops is shorter, so that costs of zero cannot make a loop.
    """

    first: Ints
    head: Ints
    back: Ints
    weight: Longs
    shift: int
    uniform: bool


@dataclass(frozen=True, slots=True)
class Destination:
    """An address of a host, or of a node if there are no hosts. `switch` is a position in the network's nodes."""

    name: str
    address: IP
    switch: int
    routes: tuple[Route, ...] = ()
    """The prefixes behind it, if it is a router."""


@dataclass(frozen=True, eq=False)
class Domain:
    """One component of the switches that forward one protocol, or with an `overlay`, of its relays.

    Nodes are numbered by falling degree, or as the `anchors` have them, and that one order breaks every tie.
    `switch` maps nodes, and `link` arcs, to positions in the network's lists. `number` is each node's place in
    the anchors. `destinations` are in order of `home`, their node.
    """

    network: Network
    protocol: str
    graph: Graph
    switch: Ints
    number: Ints
    link: Ints
    destinations: tuple[Destination, ...]
    home: Ints
    overlay: Overlay | None
    anchors: Anchors | None
    drained: frozenset[str]

    @property
    def size(self) -> int:
        return len(self.switch)

    @cached_property
    def tail(self) -> Ints:
        """The node that each arc leaves."""
        return self.graph.head[self.graph.back]

    @cached_property
    def first_address(self) -> Longs:
        """Node u has the destinations `first_address[u]:first_address[u + 1]`."""
        return np.searchsorted(self.home, np.arange(self.size + 1))

    @cached_property
    def addresses(self) -> Longs:
        """How many destinations each node has."""
        return np.diff(self.first_address)

    @cached_property
    def least(self) -> Floats:
        """With an overlay: at [t, u], the cheapest feasible path from node u to the destinations of node t."""
        if self.overlay is None:
            return np.zeros((0, 0))
        homes, least = np.flatnonzero(self.addresses), np.full((self.size, self.size), np.inf)
        sites = [self.overlay.place[self.site(node)] for node in homes.tolist()]
        least[np.ix_(homes, homes)] = self.overlay.least[np.ix_(sites, sites)].T
        return least

    def site(self, node: int) -> Site:
        return Site(int(self.switch[node]), self.protocol)

    def name(self, node: int) -> str:
        return self.network.nodes[int(self.switch[node])].name

    def leg(self, arc: int) -> Leg:
        """The links that an arc crosses."""
        tail, head, protocol = self.tail[arc], self.graph.head[arc], self.protocol
        if self.overlay:
            leg = self.overlay.leg(self.site(tail), self.site(head))
            assert leg is not None
            return leg
        source, link = self.name(tail), self.network.links[self.link[arc]]
        cost = sending_cost(self.network, link, source, protocol) or 0
        function = Function(Kind.FORWARD, protocol, protocol, cost)
        hop = Hop(source, self.name(head), function, (protocol,), int(self.link[arc]), link.source != source)
        return Leg((hop,), None)


class Terrain(NamedTuple):
    """The domains that hold a destination, the largest of each protocol first, and warnings.

    `served` has the destinations of each site, even of those that are in no domain.
    """

    domains: tuple[Domain, ...]
    served: dict[Site, list[Destination]]
    overlay: Overlay | None
    notes: tuple[str, ...]


def split(
    network: Network, options: Options, anchors: Sequence[Anchors] = (), drained: frozenset[str] = frozenset()
) -> Terrain:
    """Split the network into domains. The `drained` switches are the last to become landmarks or managers."""
    lots = np.random.default_rng(options.seed).random(len(network.nodes))
    last = np.array([node.name in drained for node in network.nodes], np.bool_)
    plain = {name: _plain_fabric(network, name) for name in routed_protocols(network, options.protocol)}
    tunnelled = tuple(name for name, fabric in plain.items() if fabric is None)
    if not (tunnelled and network.hosts) and not any(forwarders(network, name) for name in plain):
        wanted = " or ".join(f"`forward {name}`" for name in plain)
        raise InputError(f"no node has {wanted}, so there is nothing to route")
    notes: list[str] = []
    served = {site: own for name in plain for site, own in _destinations(network, name, notes).items()}
    overlay = Overlay(network, tunnelled, tuple(served)) if tunnelled else None
    domains: list[Domain] = []
    for protocol, fabric in plain.items():
        own = {site.switch: found for site, found in served.items() if site.protocol == protocol}
        if fabric is None:
            assert overlay is not None
            fabric = overlay.fabric(protocol)
        elif network.hosts:
            own = _without_stranded(network, protocol, own, notes)
        notes += fabric.notes
        for nodes, edges in _components(fabric):
            if count := sum(len(own.get(node, ())) for node in nodes):
                names = [network.nodes[node].name for node in nodes]
                kept = next(
                    (a for a in anchors if a.suit(protocol, names, count, 2 * len(edges), drained)), None
                )
                graph, switch, number, link = _graph(
                    nodes, edges, lots, last, [kept.number[n] for n in names] if kept else None, notes
                )
                homed = [
                    (node, found) for node, at in enumerate(switch.tolist()) for found in own.get(at, ())
                ]
                ends = tuple(found for _, found in homed), ints([node for node, _ in homed])
                legs = overlay if protocol in tunnelled else None
                domains.append(
                    Domain(network, protocol, graph, switch, number, link, *ends, legs, kept, drained)
                )
    return Terrain(tuple(domains), served, overlay, tuple(dict.fromkeys(notes)))


def _plain_fabric(network: Network, protocol: str) -> Fabric | None:
    """The protocol's fabric, or None if the protocol needs an overlay."""
    try:
        return None if changes_protocol(network, protocol) else fabric_of(network, protocol)
    except OneWayLink:
        return None


def _destinations(network: Network, protocol: str, notes: list[str]) -> dict[Site, list[Destination]]:
    if not network.hosts:
        nodes = sorted(forwarders(network, protocol))
        if idle := len(network.nodes) - len(nodes):
            notes.append(
                f"{idle} of {len(network.nodes)} nodes do not forward {protocol}, and get no address"
            )
        base: IP = IPv6Address("fd00::1") if protocol == "ipv6" else IPv4Address("10.0.0.1")
        return {
            Site(n, protocol): [Destination(network.nodes[n].name, base + i, n)] for i, n in enumerate(nodes)
        }
    served: dict[Site, list[Destination]] = {}
    for attachment in assign_wiring(network).attachments:
        if attachment.host.protocol == protocol:
            name, switch = attachment.host.name, network.node_index[attachment.host.at]
            served.setdefault(Site(switch, protocol), []).append(
                Destination(name, attachment.address.ip, switch, attachment.routes)
            )
    return served


def _without_stranded(
    network: Network, protocol: str, served: dict[int, list[Destination]], notes: list[str]
) -> dict[int, list[Destination]]:
    kept = {
        n: own for n, own in served.items() if forward_cost(network.nodes[n].functions, protocol) is not None
    }
    if stranded := [found.name for n, own in served.items() if n not in kept for found in own]:
        notes.append(f"hosts on a switch that does not forward {protocol} are left out: {some(stranded)}")
    return kept


def _components(fabric: Fabric) -> list[tuple[list[int], list[Edge]]]:
    leader = {node: node for node in fabric.nodes}

    def top(node: int) -> int:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    for edge in fabric.edges:
        leader[top(edge.ends[1])] = top(edge.ends[0])
    parts: dict[int, tuple[list[int], list[Edge]]] = {}
    for node in fabric.nodes:
        parts.setdefault(top(node), ([], []))[0].append(node)
    for edge in fabric.edges:
        parts[top(edge.ends[0])][1].append(edge)
    return sorted(parts.values(), key=lambda part: -len(part[0]))


def _graph(
    nodes: list[int],
    edges: list[Edge],
    lots: Floats,
    last: Flags,
    numbers: list[int] | None,
    notes: list[str],
) -> tuple[Graph, Ints, Ints, Ints]:
    """The graph, with each node's switch and number and each arc's link. Nodes keep the order of `numbers`."""
    # Arcs 2i and 2i + 1 are the two directions of edge i, until they are sorted.
    tail = np.searchsorted(nodes, [end for edge in edges for end in edge.ends])
    degree = np.bincount(tail, minlength=len(nodes))
    # Break ties in degree at random. File order would put all of a grid's landmarks in one corner.
    ranked = np.argsort(numbers) if numbers else np.lexsort((lots[nodes], -degree, last[nodes]))
    tail = np.argsort(ranked)[tail]
    opposite = np.arange(len(tail)) ^ 1
    shift = (8 * len(nodes)).bit_length()
    weight = np.repeat(_weights([edge.cost for edge in edges], len(nodes), shift, notes), 2)
    order = np.lexsort((tail[opposite], weight, tail))
    graph = Graph(
        first=ints(np.concatenate(([0], np.cumsum(degree[ranked])))),
        head=ints(tail[opposite][order]),
        back=ints(np.argsort(order)[opposite[order]]),
        weight=weight[order],
        shift=shift,
        uniform=bool((weight == weight[:1]).all()),
    )
    link = ints([link for edge in edges for link in edge.links])[order]
    return graph, ints(nodes)[ranked], ints(sorted(numbers or range(len(nodes)))), link


def _weights(costs: list[float], size: int, shift: int, notes: list[str]) -> Longs:
    """Costs in the finest binary fixed point that leaves room for eight times the longest path."""
    exact = np.ldexp(np.array(costs), -math.frexp(max(costs, default=0))[1])
    longest = np.sort(exact)[::-1][:size].sum()
    exact = np.ldexp(exact, FAR.bit_length() - 5 - shift - math.frexp(longest)[1])
    units = np.where(np.array(costs) > 0, np.maximum(np.rint(exact), 1), 0)
    if (np.abs(units - exact) > exact / 1000).any():
        notes.append("costs span too many orders of magnitude: the smallest are rounded by more than 0.1%")
    weights: Longs = (units.astype(np.int64) << shift) + 1
    return weights
