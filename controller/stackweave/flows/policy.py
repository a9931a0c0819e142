"""Traffic between two hosts that is pinned to a constrained path. These are plain values, and load no kernel."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from stackweave.errors import InputError, unknown
from stackweave.flows.rules import Key
from stackweave.network.model import Network
from stackweave.paths.metrics import METRICS
from stackweave.paths.path import Path
from stackweave.paths.queries.query import Constraints, Query

IP_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17}
IPV6_FRAGMENT = 44
"""The IP protocol that a switch sees in an IPv6 fragment after the first."""
GRANDFATHERED = -1
"""The `serial` of a policy that was stored before bandwidth was reserved. It reserves, but never gives way."""


Waypoint = str | tuple[str, str]
"""An entry of a segment list: a switch to reach, or an adjacency, which is a link to cross from one to another."""


def _waypoints(entries: Iterable[Waypoint]) -> tuple[Waypoint, ...]:
    listed = (entries,) if isinstance(entries, str) else tuple(entries)
    for index, entry in enumerate(listed):
        if not isinstance(entry, str) and not (isinstance(entry, list | tuple) and len(entry) == 2):
            cause = f"a segment is a node, or an adjacency as a pair of nodes, not {entry!r}"
            raise InputError(cause, ("segment_list", index))
    return tuple(entry if isinstance(entry, str) else (entry[0], entry[1]) for entry in listed)


@dataclass(frozen=True)
class Candidate:
    """One of a policy's possible paths.

    Its avoided nodes and links add to the policy's, and its `metric` replaces the policy's.
    """

    via: tuple[str, ...] = ()
    segment_list: tuple[Waypoint, ...] = ()
    avoid_nodes: tuple[str, ...] = ()
    avoid_links: tuple[tuple[str, str], ...] = ()
    metric: str | None = None

    def __post_init__(self) -> None:
        limits = Constraints(self.avoid_nodes, self.avoid_links, self.via)
        for name in ("via", "avoid_nodes", "avoid_links"):
            object.__setattr__(self, name, getattr(limits, name))
        object.__setattr__(self, "segment_list", _waypoints(self.segment_list))
        if self.via and self.segment_list:
            raise InputError("give `via` or `segment_list`, not both", ("segment_list",))
        if self.metric is not None and self.metric not in METRICS:
            raise InputError(unknown("metric", self.metric, METRICS), ("metric",))

    @property
    def waypoints(self) -> tuple[Waypoint, ...]:
        return self.segment_list or self.via

    def check(self, network: Network, query: Query) -> None:
        """Raise InputError if the candidate names something that the network does not have."""
        replace(query, constraints=Constraints(self.avoid_nodes, self.avoid_links, self.via)).check(network)
        for index, entry in enumerate(self.segment_list):
            limits = Constraints(via=entry, avoid_links=() if isinstance(entry, str) else (entry,))  # type: ignore[arg-type]
            try:
                replace(query, constraints=limits).check(network)
            except InputError as error:
                hint = '; write an adjacency as a pair, such as ["a", "b"]' if ">" in entry else ""
                raise InputError(error.cause + hint, ("segment_list", index)) from None


@dataclass(frozen=True)
class Policy:
    """Pins one direction of traffic. `ip_protocol` and the destination `port` narrow it, and the narrowest
    policy wins.

    It follows its `segment_list`, or the first of its `candidates` that has a path. Bandwidth is reserved for
    policies by rising `serial`, and then in the order in which they are given.
    """

    name: str
    source: str
    destination: str
    ip_protocol: str | None = None
    port: int | None = None
    metric: str = "cost"
    constraints: Constraints = field(default_factory=Constraints)
    segment_list: tuple[Waypoint, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    serial: int = field(default=0, compare=False)

    def __post_init__(self) -> None:
        own = Candidate(self.constraints.via, self.segment_list)
        object.__setattr__(self, "segment_list", own.segment_list)
        object.__setattr__(self, "candidates", tuple(self.candidates))
        if self.candidates and own.waypoints:
            key = "via" if own.via else "segment_list"
            raise InputError(f"with `candidates`, each of them has its own `{key}`", (key,))
        if self.ip_protocol is not None and self.ip_protocol not in IP_PROTOCOLS:
            raise InputError(unknown("protocol", self.ip_protocol, IP_PROTOCOLS), ("protocol",))
        if self.port is not None and self.ip_protocol not in ("tcp", "udp"):
            raise InputError("a port needs the protocol tcp or udp", ("port",))
        if self.port is not None and not 0 < self.port < 65536:
            raise InputError(f"a port is a number from 1 to 65535, not {self.port}", ("port",))
        if self.source == self.destination:
            raise InputError("a policy joins two different hosts", ("destination",))

    @property
    def traffic(self) -> tuple[str, str, str | None, int | None]:
        """The traffic that the policy matches. No two policies may match the same traffic."""
        return self.source, self.destination, self.ip_protocol, self.port

    @property
    def in_full(self) -> tuple[Candidate, ...]:
        """The candidates, each combined with the policy's constraints and metric.

        With none, the policy itself is the candidate.
        """
        own = self.constraints
        return tuple(
            replace(
                each,
                avoid_nodes=own.avoid_nodes + each.avoid_nodes,
                avoid_links=own.avoid_links + each.avoid_links,
                metric=each.metric or self.metric,
            )
            for each in self.candidates or [Candidate(own.via, self.segment_list)]
        )

    def query(self, network: Network) -> Query:
        """The policy as a path query, within the network's own `max_stack`."""
        heights = [h for h in (self.constraints.max_stack, network.max_stack) if isinstance(h, int)]
        limits = replace(self.constraints, max_stack=min(heights, default=None))
        return Query(self.source, self.destination, metric=self.metric, constraints=limits)

    def check(self, network: Network) -> None:
        """Raise InputError if the policy names something that the network does not have."""
        self.check_installable(network)
        Candidate(segment_list=self.segment_list).check(network, query := self.query(network))
        for index, candidate in enumerate(self.candidates):
            try:
                candidate.check(network, query)
            except InputError as error:
                raise InputError(error.cause, ("candidates", index, *error.location)) from None

    def check_installable(self, network: Network) -> None:
        """Like `check`, but ignores the segment list and candidates.

        If they name a missing node, they merely have no path.
        """
        for key, name in (("source", self.source), ("destination", self.destination)):
            if name not in network.hosts_by_name:
                raise InputError(unknown("host", name, network.hosts_by_name), (key,))
        self.query(network).check(network)


@dataclass(frozen=True)
class Placement:
    """How a policy is carried. With no `path`, `reason` says why, and its traffic is dropped, never sent on
    another path.

    `segments` describes the segment list, first segment first. `rule` is the ingress rule on `switch`, whose
    counters are the policy's; it is None if the policy cannot be installed at all.

    `candidate` is the position of the one in use. `unprotected` are the positions of the hops that have no
    backup. A policy is `refused` if it would have a path, but for the bandwidth that others have reserved.
    """

    path: Path | None
    reason: str | None = None
    optimal: bool = True
    segments: tuple[str, ...] = ()
    switch: str | None = None
    rule: Key | None = None
    candidate: int | None = None
    unprotected: tuple[int, ...] = ()
    refused: bool = False
