"""Link directions: merges a link with its reverse, and applies `--direction`."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

from stackweave.network.model import Network

Arc = tuple[str, str, tuple[object, ...], Hashable]
"""A source, a target, their ports, and all else that the link's reverse must have in common with it."""


def reverses(arcs: Mapping[int, Arc]) -> tuple[dict[int, int], list[int]]:
    """Match arcs with their reverses.

    Returns each later arc's earlier reverse, and the arcs whose reverse differs.
    """
    repeats = {}
    waiting: dict[Arc, list[int]] = {}
    for index, (source, target, ports, rest) in arcs.items():
        if partners := waiting.get((target, source, ports[::-1], rest)):
            repeats[index] = partners.pop()
        else:
            waiting.setdefault((source, target, ports, rest), []).append(index)
    # Two links with ports of their own are two cables, whatever their settings.
    lone = {index: arc[:2] for arc, indices in waiting.items() for index in indices if not arc[2]}
    ends = set(lone.values())
    return repeats, sorted(index for index, (a, b) in lone.items() if a != b and (b, a) in ends)


def redirected(network: Network, direction: str | None) -> Network:
    """The network with its links `one-way`, `two-way` or `paired`, whatever its file said of them."""
    if direction is None:
        return network
    links = dict(enumerate(network.links))
    one_way = set(links) if direction == "one-way" else set()
    if direction == "paired":
        repeats, differing = reverses(
            {
                index: (k.source, k.target, k.ports or (), replace(k, source="", target="", ports=None))
                for index, k in links.items()
                if k.directed
            }
        )
        links = {index: link for index, link in links.items() if index not in repeats}
        one_way = set(differing)
    return replace(network, links=tuple(replace(k, directed=index in one_way) for index, k in links.items()))
