"""One feasible path: its hops, and the tunnels and segments that they form."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from stackweave.network.functions import Cost, Function, Kind, Stack


@dataclass(frozen=True, slots=True)
class Hop:
    """`source` applies `function` and sends to `target`. `stack` is the stack on the link between them.

    `link` indexes the network's links, and is None between a host and its switch. `backwards` says that the
    hop runs from that link's target to its source.
    """

    source: str
    target: str
    function: Function
    stack: Stack
    link: int | None = None
    backwards: bool = False


@dataclass(frozen=True, slots=True)
class Tunnel:
    """`source` encapsulates `inner` at hop `first_hop`, and `target` decapsulates it at hop `last_hop`.

    `outer` is the protocol that is added, which later nodes may convert. `height` is the stack's height inside
    the tunnel.
    """

    source: str
    target: str
    inner: str
    outer: str
    height: int
    first_hop: int
    last_hop: int


@dataclass(frozen=True, slots=True)
class Segment:
    """A part of a path that one label can stand for. A Path has one for each hop or outermost tunnel."""

    source: str
    target: str
    first_hop: int
    last_hop: int


@dataclass(frozen=True)
class Path:
    cost: Cost
    hops: tuple[Hop, ...]

    @property
    def nodes(self) -> tuple[str, ...]:
        """The nodes and hosts in the order that the packet meets them, repeats included."""
        return (self.hops[0].source, *(hop.target for hop in self.hops)) if self.hops else ()

    @property
    def height(self) -> int:
        return max((len(hop.stack) for hop in self.hops), default=1)

    @cached_property
    def tunnels(self) -> tuple[Tunnel, ...]:
        """The path's tunnels, in the order that the packet enters them."""
        found, opened = [], []
        for index, hop in enumerate(self.hops):
            if hop.function.kind is Kind.ENCAP:
                opened.append(index)
            elif hop.function.kind is Kind.DECAP and opened:
                entry = self.hops[first := opened.pop()]
                inner, outer = entry.stack[-2:]
                found.append(Tunnel(entry.source, hop.source, inner, outer, len(entry.stack), first, index))
        return tuple(sorted(found, key=lambda tunnel: tunnel.first_hop))

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        last_of = {tunnel.first_hop: tunnel.last_hop for tunnel in self.tunnels}
        found, first = [], 0
        while first < len(self.hops):
            last = last_of.get(first, first)
            found.append(Segment(self.hops[first].source, self.hops[last].target, first, last))
            first = last + 1
        return tuple(found)

    def to_json(self) -> dict[str, Any]:
        return {
            "feasible": True,
            "cost": self.cost,
            "hops": [
                {**_ends(hop), "function": str(hop.function), "stack": list(hop.stack)} for hop in self.hops
            ],
            "tunnels": [
                {**_ends(t), "inner": t.inner, "outer": t.outer, "height": t.height, **_span(t)}
                for t in self.tunnels
            ],
            "segments": [{**_ends(segment), **_span(segment)} for segment in self.segments],
        }


def _ends(piece: Hop | Tunnel | Segment) -> dict[str, str]:
    return {"from": piece.source, "to": piece.target}


def _span(piece: Tunnel | Segment) -> dict[str, int]:
    return {"first_hop": piece.first_hop, "last_hop": piece.last_hop}
