"""Drained links and switches, which paths use only where no other path exists.

A path pays a cost penalty, called a toll, for each drained link that it crosses and each time that it enters or
leaves a drained switch. One toll costs more than any path that pays none. A drained switch's own hosts pay the
same toll on every path, so their paths do not change.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from fractions import Fraction
from itertools import chain

from stackweave.errors import InputError
from stackweave.network.functions import Cost
from stackweave.network.model import Network

_CROSSINGS = 100
"""A toll outweighs a path that crosses every link this many times."""


def tolls(network: Network) -> list[int] | None:
    """How many tolls each link costs, or None if nothing is drained."""
    drained = {node.name for node in network.nodes if node.drained}
    if not drained and not any(link.drained for link in network.links):
        return None
    return [link.drained + (link.source in drained) + (link.target in drained) for link in network.links]


def toll_above(dearest_hop: Cost | Fraction, links: int) -> int:
    """The size of one toll in a network of `links` links.

    It is a power of ten, so that adding a link seldom changes it.
    """
    return int(10 ** len(str(_CROSSINGS * (links + 1) * math.ceil(dearest_hop))))


def with_tolls(network: Network) -> Network:
    """The network with its tolls added to the link costs, for routing that looks only at costs."""
    if (counts := tolls(network)) is None:
        return network
    costs = chain((link.cost for link in network.links), (each.cost for each in network.functions()))
    toll = min(toll_above(max(costs, default=0), len(counts)), 10**300)
    links = (
        replace(link, cost=link.cost + count * toll, drained=False)
        for link, count in zip(network.links, counts, strict=True)
    )
    nodes = (replace(node, drained=False) for node in network.nodes)
    return replace(network, nodes=tuple(nodes), links=tuple(links))


def drained_among(network: Network, links: Iterable[int]) -> list[str]:
    """The names of the drained links among `links`, and of the drained switches at their ends."""
    names = []
    for link in (network.links[index] for index in links):
        names += [f"{link.source},{link.target}"] * link.drained
        names += [end for end in (link.source, link.target) if network.node(end).drained]
    return list(dict.fromkeys(names))


def drain_switches(network: Network, names: Collection[str], drained: bool = True) -> Network:
    """The network with these switches drained, or back in service."""
    for name in names:
        network.node(name)
    nodes = (replace(node, drained=drained) if node.name in names else node for node in network.nodes)
    return replace(network, nodes=tuple(nodes))


def drain_links(network: Network, one: str, other: str, drained: bool = True) -> Network:
    """The network with every link between two switches drained, or back in service."""
    ends = {network.node(one).name, network.node(other).name}
    if not any({link.source, link.target} == ends for link in network.links):
        raise InputError(f"the network has no link between {one!r} and {other!r}")
    links = (replace(k, drained=drained) if {k.source, k.target} == ends else k for k in network.links)
    return replace(network, links=tuple(links))
