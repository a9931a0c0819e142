"""Traffic between two hosts that is pinned to a constrained path. These are plain values, and load no kernel."""

from dataclasses import dataclass, field, replace

from stackweave.errors import InputError, unknown
from stackweave.flows.rules import Key
from stackweave.network.model import Network
from stackweave.paths.path import Path
from stackweave.paths.queries.query import Constraints, Query

IP_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17}


@dataclass(frozen=True)
class Policy:
    """One direction only. `ip_protocol` and the destination `port` narrow it, and the narrowest policy wins."""

    name: str
    source: str
    destination: str
    ip_protocol: str | None = None
    port: int | None = None
    metric: str = "cost"
    constraints: Constraints = field(default_factory=Constraints)

    def __post_init__(self) -> None:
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
        """No two policies can have the same."""
        return self.source, self.destination, self.ip_protocol, self.port

    def query(self, network: Network) -> Query:
        """The network's own `max_stack` binds a policy too."""
        heights = [h for h in (self.constraints.max_stack, network.max_stack) if isinstance(h, int)]
        limits = replace(self.constraints, max_stack=min(heights, default=None))
        return Query(self.source, self.destination, metric=self.metric, constraints=limits)

    def check(self, network: Network) -> None:
        """Raise InputError if the policy names something that the network does not have."""
        for key, name in (("source", self.source), ("destination", self.destination)):
            if name not in network.hosts_by_name:
                raise InputError(unknown("host", name, network.hosts_by_name), (key,))
        self.query(network).check(network)


@dataclass(frozen=True)
class Placement:
    """How a policy is carried. With no `path`, `reason` says why, and its traffic is dropped rather than let stray.

    `segments` describes the segment list, first segment first. `rule` is the ingress rule on `switch`, whose
    counters are the policy's; it is None if the policy cannot be installed at all.
    """

    path: Path | None
    reason: str | None = None
    optimal: bool = True
    segments: tuple[str, ...] = ()
    switch: str | None = None
    rule: Key | None = None
