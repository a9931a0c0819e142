"""Requests for paths, and their answers. These are plain values, and load no kernel."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from stackweave.errors import InputError, unknown
from stackweave.network.functions import Cost, Stack, protocol_name
from stackweave.network.model import MaxStack, Network
from stackweave.network.validation import check_max_stack, plain
from stackweave.paths.metrics import METRICS
from stackweave.paths.path import Path

OVERHEADS: Mapping[str, int] = MappingProxyType(
    {"ipv4": 24, "ipv6": 44, "mpls": 4, "vlan": 4, "ethernet": 22}
)
"""The bytes that each protocol adds as an outer layer: GRE for IP, and an NSH shim for Ethernet."""
LABEL_BYTES = 4
"""The overhead of any other protocol."""
DEFAULT_BUDGET = 500
DISJOINT = ("links", "nodes")


@dataclass(frozen=True)
class Constraints:
    """What a path must respect. A link that does not state its bandwidth or MTU has no such limit."""

    avoid_nodes: tuple[str, ...] = ()
    avoid_links: tuple[tuple[str, str], ...] = ()
    """Each pair of nodes names every link between them, in both directions."""
    via: tuple[str, ...] = ()
    """Nodes to pass through, in this order."""
    max_stack: MaxStack | None = None
    """The stack height limit. By default, the network's."""
    bandwidth: float | None = None
    """Mbit/s, needed on a link once for each time that the path crosses it."""
    duplex: bool = False
    """Whether each direction of a link has the link's bandwidth to itself."""
    mtu: int | None = None
    """Bytes that must be left on every link for the innermost packet."""
    overheads: Mapping[str, int] = field(default_factory=dict, hash=False)
    """Bytes by protocol, in place of those in OVERHEADS."""

    def __post_init__(self) -> None:
        for name in ("avoid_nodes", "via"):
            names = getattr(self, name)
            object.__setattr__(self, name, (names,) if isinstance(names, str) else tuple(names))
        for name in ("max_stack", "bandwidth", "mtu"):
            object.__setattr__(self, name, plain(getattr(self, name)))
        for pair in (pairs := tuple(self.avoid_links)):
            if isinstance(pair, str) or len(pair) != 2:
                raise InputError(f"a link is a pair of nodes, not {pair!r}", ("avoid_links",))
        object.__setattr__(self, "avoid_links", tuple(map(tuple, pairs)))
        object.__setattr__(self, "overheads", {protocol_name(p): size for p, size in self.overheads.items()})
        if self.max_stack is not None:
            check_max_stack(self.max_stack, ("max_stack",))
        if self.bandwidth is not None and not (_is_number(self.bandwidth) and 0 <= self.bandwidth < math.inf):
            raise InputError(
                f"expected a finite number, zero or more, not {self.bandwidth!r}", ("bandwidth",)
            )
        if self.mtu is not None:
            _check_whole(self.mtu, 1, "mtu")
        for size in self.overheads.values():
            _check_whole(size, 0, "overheads")

    def overhead(self, protocol: str) -> int:
        return self.overheads.get(protocol, OVERHEADS.get(protocol, LABEL_BYTES))


@dataclass(frozen=True)
class Query:
    """One path between two nodes or hosts.

    `protocol` and `deliver` are the stack at each end, such as `ipv4` or `ipv4/ipv6` (outermost last); if one
    is omitted, the best single protocol is used. `budget` limits the extra searches that a bandwidth, or a
    request for several paths, may cause.
    """

    source: str
    destination: str
    protocol: str | None = None
    deliver: str | None = None
    metric: str = "cost"
    constraints: Constraints = field(default_factory=Constraints)
    algorithm: str = "tc"
    budget: int = DEFAULT_BUDGET

    def __post_init__(self) -> None:
        if self.metric not in METRICS:
            raise InputError(unknown("metric", self.metric, METRICS))
        _check_whole(self.budget, 1, "budget")

    def max_stack(self, network: Network) -> MaxStack:
        return self.constraints.max_stack or network.max_stack

    def first_stacks(self, network: Network) -> list[Stack]:
        """The stacks that the packet may start with."""
        return _stacks(network, self.source, network.sends(self.source), self.protocol)

    def last_stacks(self, network: Network) -> list[Stack]:
        """The stacks that the packet may arrive with."""
        return _stacks(network, self.destination, network.accepts(self.destination), self.deliver)

    def check(self, network: Network) -> None:
        """Raise InputError if the query names something that the network does not have."""
        self.first_stacks(network)
        self.last_stacks(network)
        limits = self.constraints
        named = {
            "avoid": [*limits.avoid_nodes, *(n for pair in limits.avoid_links for n in pair)],
            "via": limits.via,
        }
        for place, name in ((place, name) for place, names in named.items() for name in names):
            if name in network.hosts_by_name:
                at = network.hosts_by_name[name].at
                raise InputError(f"{name!r} is a host, and hosts never relay; its switch is {at!r}", (place,))
            if name not in network.node_index:
                raise InputError(unknown("node", name, network.node_index), (place,))
        linked = {frozenset((k.source, k.target)) for k in network.links} if limits.avoid_links else set()
        for a, b in limits.avoid_links:
            if frozenset((a, b)) not in linked:
                raise InputError(f"no link joins {a!r} and {b!r}", ("avoid",))
        for protocol in limits.overheads:
            if protocol not in network.protocols and protocol not in OVERHEADS:
                raise InputError(unknown("protocol", protocol, network.protocols), ("overheads",))


@dataclass(frozen=True)
class Answer:
    """The best path found, if any, and its `value` in the query's metric.

    `optimal` says that no better path exists, or with no path that none exists. It is False only when the
    search for a bandwidth ran out of budget.
    """

    path: Path | None
    optimal: bool = True
    value: Cost | None = None


@dataclass(frozen=True)
class Answers:
    """Several paths, best first. `optimal` is False if the search ran out of budget.

    A list may then lack some paths, a disjoint pair may not be the best, and with no pair one may still exist.
    """

    answers: tuple[Answer, ...]
    optimal: bool = True

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(answer.path for answer in self.answers if answer.path)


@dataclass(frozen=True)
class Several:
    """A request for the `count` best paths or, with `disjoint`, for two that share no links or no nodes."""

    count: int | None = None
    disjoint: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None:
            _check_whole(self.count, 1, "paths")
        if self.disjoint is not None and self.disjoint not in DISJOINT:
            raise InputError(f"expected links or nodes, not {self.disjoint!r}", ("disjoint",))
        if self.disjoint and self.count not in (None, 2):
            raise InputError(f"disjoint paths come as a pair, so there cannot be {self.count}", ("paths",))

    def __bool__(self) -> bool:
        return self.count is not None or self.disjoint is not None


def read_links(network: Network, texts: Iterable[str]) -> tuple[tuple[str, str], ...]:
    """Parse links written `A,B`. A name may contain a comma, so split where both sides name nodes."""
    pairs = []
    for text in texts:
        cuts = [(text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == ","]
        if not cuts:
            raise InputError(f"write a link as two nodes with a comma between them, not {text!r}", ("avoid",))
        cuts += [(a.strip(), b.strip()) for a, b in cuts]
        pairs.append(max(cuts, key=lambda cut: sum(name in network.node_index for name in cut)))
    return tuple(pairs)


def read_overheads(texts: Iterable[str]) -> dict[str, int]:
    """Overheads written `PROTOCOL=BYTES`."""
    sizes = {}
    for text in texts:
        protocol, _, size = (part.strip() for part in text.rpartition("="))
        if not (protocol and size.isdecimal() and len(size) < 10):
            raise InputError(
                f"write an overhead as PROTOCOL=BYTES, such as ipv6=40, not {text!r}", ("overheads",)
            )
        sizes[protocol] = int(size)
    return sizes


def read_stacks(network: Network, text: str | None) -> list[Stack]:
    """Parse a stack written `ipv4/ipv6`, outermost last. With no text, returns every stack of one protocol."""
    if text is None:
        return [(protocol,) for protocol in network.protocols]
    layers = [text] if text.strip().lower() in network.protocols else text.split("/")
    stack = tuple(map(protocol_name, layers))
    for protocol in stack:
        if protocol not in network.protocols:
            raise InputError(unknown("protocol", protocol, network.protocols))
    return [stack]


def _stacks(network: Network, end: str, outermost: tuple[str, ...], text: str | None) -> list[Stack]:
    stacks = read_stacks(network, text)
    return [s for s in stacks if s[-1] in outermost and (len(s) == 1 or end in network.node_index)]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _check_whole(value: Any, least: int, place: str) -> None:
    if not (_is_number(value) and isinstance(value, int) and least <= value < 2**31):
        raise InputError(f"expected a whole number from {least} to {2**31 - 1:,}, not {value!r}", (place,))
