"""A network as the schemes see it: one graph, with its addresses, for each protocol and component."""

import math
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stackweave.compact.arrays import FAR, Ints, Longs, ints
from stackweave.compact.fabric import Edge, Fabric, fabric_of, forward_cost, routed_protocols
from stackweave.compact.options import Options
from stackweave.errors import InputError
from stackweave.network.addressing import assign_wiring
from stackweave.network.model import Network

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
    """A host, or a node of a network that has no hosts. `switch` is a position in the network's nodes."""

    name: str
    address: IP
    switch: int


@dataclass(frozen=True, eq=False)
class Domain:
    """One component of the switches that forward one protocol.

    Nodes are numbered by falling degree, and that one order breaks every tie. `switch` maps nodes, and
    `link` arcs, to positions in the network's lists. `destinations` are in order of `home`, their node.
    """

    protocol: str
    graph: Graph
    switch: Ints
    link: Ints
    destinations: tuple[Destination, ...]
    home: Ints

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


def split(network: Network, options: Options) -> tuple[tuple[Domain, ...], tuple[str, ...]]:
    """The domains that hold a destination, the largest of each protocol first, and warnings."""
    lots = np.random.default_rng(options.seed).random(len(network.nodes))
    domains: list[Domain] = []
    notes: list[str] = []
    fabrics = [fabric_of(network, protocol) for protocol in routed_protocols(network, options.protocol)]
    if not any(fabric.nodes for fabric in fabrics):
        wanted = " or ".join(f"`forward {fabric.protocol}`" for fabric in fabrics)
        raise InputError(f"no node has {wanted}, and compact routing uses no other function")
    for fabric in fabrics:
        notes += fabric.notes
        served = _destinations(network, fabric, notes)
        for nodes, edges in _components(fabric):
            if any(node in served for node in nodes):
                domains.append(_domain(fabric.protocol, nodes, edges, served, lots, notes))
    return tuple(domains), tuple(dict.fromkeys(notes))


def _destinations(network: Network, fabric: Fabric, notes: list[str]) -> dict[int, list[Destination]]:
    protocol = fabric.protocol
    if not network.hosts:
        if idle := len(network.nodes) - len(fabric.nodes):
            notes.append(f"{idle} of {len(network.nodes)} nodes do not forward {protocol}, and are left out")
        base: IP = IPv6Address("fd00::1") if protocol == "ipv6" else IPv4Address("10.0.0.1")
        return {n: [Destination(network.nodes[n].name, base + i, n)] for i, n in enumerate(fabric.nodes)}
    served: dict[int, list[Destination]] = {}
    stranded = []
    for name, attachment in assign_wiring(network).hosts.items():
        if attachment.host.protocol == protocol:
            switch = network.node_index[attachment.host.at]
            if forward_cost(network.nodes[switch].functions, protocol) is None:
                stranded.append(name)
            else:
                served.setdefault(switch, []).append(Destination(name, attachment.address.ip, switch))
    if stranded:
        names = ", ".join(stranded[:5]) + (f" and {len(stranded) - 5} more" if len(stranded) > 5 else "")
        notes.append(f"hosts on a switch that does not forward {protocol} are left out: {names}")
    return served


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


def _domain(
    protocol: str,
    nodes: list[int],
    edges: list[Edge],
    served: dict[int, list[Destination]],
    lots: NDArray[np.float64],
    notes: list[str],
) -> Domain:
    # Arcs 2i and 2i + 1 are the two directions of edge i, until they are sorted.
    tail = np.searchsorted(nodes, [end for edge in edges for end in edge.ends])
    degree = np.bincount(tail, minlength=len(nodes))
    # Equal degrees are ordered by lot: file order would put a grid's landmarks all in one corner.
    ranked = np.lexsort((lots[nodes], -degree))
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
    switch = ints(nodes)[ranked]
    homed = [(node, found) for node, at in enumerate(switch.tolist()) for found in served.get(at, ())]
    link = ints([link for edge in edges for link in edge.links])[order]
    return Domain(protocol, graph, switch, link, tuple(d for _, d in homed), ints([n for n, _ in homed]))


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
