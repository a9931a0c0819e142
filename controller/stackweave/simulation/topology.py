"""A network as numbered nodes and weighted neighbours."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from random import Random

from stackweave.compact.fabric import fabric_of, routed_protocols
from stackweave.errors import InputError
from stackweave.network.model import Network
from stackweave.paths.metrics import exact

HOP_BITS = 32
"""A weight is a cost in whole units, shifted by this, plus one for each hop.

Sums are then exact, and links that cost nothing cannot make a loop.
"""


@dataclass(frozen=True)
class Topology:
    """`links[u]` has the weight to each of u's neighbours.

    Nodes are numbered at random, because numbers break ties and elect leaders, and the file's order would bias
    them.
    """

    names: tuple[str, ...]
    links: tuple[dict[int, int], ...]
    notes: tuple[str, ...] = ()

    @cached_property
    def number(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The two ends of each link, once."""
        return [(u, v) for u, links in enumerate(self.links) for v in links if u < v]

    def joins(self, source: str, target: str) -> bool:
        return source in self.number and self.number.get(target) in self.links[self.number[source]]

    def components(self) -> list[tuple[int, int]]:
        """The number of nodes and of links in each."""
        sizes, seen = [], set()
        for first in range(len(self.links)):
            if first not in seen:
                members = [first]
                seen.add(first)
                for node in members:
                    members += (found := self.links[node].keys() - seen)
                    seen |= found
                sizes.append((len(members), sum(len(self.links[node]) for node in members) // 2))
        return sizes

    def without(self, pairs: Iterable[tuple[int, int]]) -> "Topology":
        links = list(self.links)
        for a, b in pairs:
            for u, gone in ((a, b), (b, a)):
                links[u] = {v: weight for v, weight in links[u].items() if v != gone}
        return replace(self, links=tuple(links))


def unit_of(costs: Iterable[int | Fraction]) -> Fraction:
    """A unit in which all these costs are whole."""
    return Fraction(1, math.lcm(*(cost.denominator for cost in costs)))


def weight_of(cost: int | Fraction, unit: Fraction) -> int:
    return int(cost / unit) << HOP_BITS | 1


def whole(network: Network, seed: int) -> Topology:
    """Every node, and a neighbour wherever a link joins two, whichever way it goes. Weights count hops."""
    edges = ((link.source, link.target, 1) for link in network.links)
    return _numbered([node.name for node in network.nodes], edges, seed)


def layer(network: Network, protocol: str | None, seed: int) -> Topology:
    """The graph that compact routing uses: the nodes that forward one protocol, by default the commonest."""
    if not network.protocols:
        raise InputError("no node has a function, so none forwards")
    (protocol,) = routed_protocols(replace(network, hosts=()) if network.hosts else network, protocol)
    try:
        fabric = fabric_of(network, protocol)
    except InputError as error:
        raise InputError(
            f"this runs on the same graph as compact routing: {error.cause}", error.location
        ) from None
    if not fabric.nodes:
        raise InputError(f"no node has `forward {protocol}`, and only the multilayer protocols use others")
    names = [node.name for node in network.nodes]
    costs = {cost: exact(cost) for cost in {edge.cost for edge in fabric.edges}}
    unit = unit_of(costs.values())
    weights = {cost: weight_of(value, unit) for cost, value in costs.items()}
    edges = ((names[edge.ends[0]], names[edge.ends[1]], weights[edge.cost]) for edge in fabric.edges)
    notes = list(fabric.notes)
    if idle := len(names) - len(fabric.nodes):
        notes.append(f"{idle} of {len(names)} nodes do not forward {protocol}, and are not in that layer")
    return replace(_numbered([names[node] for node in fabric.nodes], edges, seed), notes=tuple(notes))


def _numbered(names: list[str], edges: Iterable[tuple[str, str, int]], seed: int) -> Topology:
    Random(f"numbers {seed}").shuffle(names)
    topology = Topology(tuple(names), tuple({} for _ in names))
    for source, target, weight in edges:
        u, v = topology.number[source], topology.number[target]
        topology.links[u][v] = topology.links[v][u] = weight
    return topology
