"""What a node looks like: its protocols give its colours, and its functions its shape."""

import colorsys
from collections import defaultdict
from dataclasses import dataclass
from itertools import chain, count
from typing import Literal

from stackweave.network.functions import Function, Kind
from stackweave.network.model import Network

Role = Literal["forwards", "tunnels", "converts", "tunnels and converts", "host"]

# Light enough for dark text, and bright enough for a dark page.
_USUAL = {"ipv4": "#6cb2f0", "ipv6": "#f6b042", "mpls": "#4fc79f"}
_OTHERS = ("#e595c8", "#e6dc5c", "#ab9cf2", "#f08a70", "#7fdbe6", "#b4cf72", "#c9a88a")


@dataclass(frozen=True, slots=True)
class Mark:
    protocols: tuple[str, ...]
    role: Role


def colours(network: Network) -> dict[str, str]:
    """A colour for each protocol. IPv4, IPv6 and MPLS have the same in every network."""
    unused = [colour for name, colour in _USUAL.items() if name not in network.protocols]
    spare = chain(unused, _OTHERS, map(_hue, count()))
    return {name: _USUAL.get(name) or next(spare) for name in network.protocols}


def marks(network: Network) -> dict[str, Mark]:
    """The shape and protocols of every node and host. A link's functions count for the nodes that send on it."""
    on_links: dict[str, set[Function]] = defaultdict(set)
    for link in network.links:
        for sender in (link.source,) if link.directed else (link.source, link.target):
            on_links[sender].update(link.functions or ())
    found = {}
    for node in network.nodes:
        functions = [*node.functions, *on_links[node.name]]
        named = {name for function in functions for name in (function.takes, function.gives)}
        protocols = tuple(name for name in network.protocols if name in named)
        found[node.name] = Mark(protocols, _role({function.kind for function in functions}))
    return found | {host.name: Mark((host.protocol,), "host") for host in network.hosts}


def _role(kinds: set[Kind]) -> Role:
    if kinds & {Kind.ENCAP, Kind.DECAP}:
        return "tunnels and converts" if Kind.CONVERT in kinds else "tunnels"
    return "converts" if Kind.CONVERT in kinds else "forwards"


def _hue(number: int) -> str:
    return "#" + bytes(round(255 * part) for part in colorsys.hls_to_rgb(number * 0.382 % 1, 0.7, 0.6)).hex()
