"""The nodes, links and hosts that a network is made of. `model` offers these names too."""

from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import IPv4Interface, IPv4Network, IPv6Interface, IPv6Network
from typing import Final, Literal

from stackweave.network.functions import Cost, Function
from stackweave.network.profiles import Profile

Address = IPv4Interface | IPv6Interface
Prefix = IPv4Network | IPv6Network
MaxStack = int | Literal["unbounded"]

UNBOUNDED: Final = "unbounded"
DEFAULT_MAX_STACK = 5
DEFAULT_MAX_LABELS = 3


@dataclass(frozen=True, slots=True)
class Node:
    """A switch. `accepts` overrides the protocols in which a path may end here.

    `sid` is its index in the network's `srgb`. Paths pass through a `drained` switch only if they must.
    """

    name: str
    functions: tuple[Function, ...] = ()
    accepts: tuple[str, ...] | None = None
    dpid: int | None = None
    max_labels: int = DEFAULT_MAX_LABELS
    max_flows: int | None = None
    position: tuple[float, float] | None = None
    sid: int | None = None
    drained: bool = False
    profile: Profile | None = None


@dataclass(frozen=True, slots=True)
class Link:
    """A cable between two nodes. Its `functions`, if any are given, replace the sender's.

    Paths cross a `drained` link only if they must. If `probe` is false, the controller relies on port state alone.
    """

    source: str
    target: str
    cost: Cost = 1
    directed: bool = False
    functions: tuple[Function, ...] | None = None
    ports: tuple[int, int] | None = None
    bandwidth: float | None = None
    delay: float | None = None
    reliability: float | None = None
    mtu: int | None = None
    drained: bool = False
    probe: bool = True


@dataclass(frozen=True, slots=True)
class Host:
    """A leaf of the network, which never relays between switches.

    `protocol` is that of its first `address`. `routes` are the prefixes behind it, if it is a router.
    """

    name: str
    at: str
    protocol: str = "ipv4"
    address: Address | None = None
    port: int | None = None
    mac: str | None = None
    more_addresses: tuple[Address, ...] = ()
    vlan: int | None = None
    routes: tuple[Prefix, ...] = ()

    @property
    def ip_version(self) -> int:
        return 6 if self.protocol == "ipv6" else 4

    @property
    def addresses(self) -> tuple[Address, ...]:
        """The addresses that the network file gives."""
        return (self.address, *self.more_addresses) if self.address else ()

    @property
    def protocols(self) -> tuple[str, ...]:
        """The host's protocols: two if it is dual-stack, and otherwise one."""
        return tuple(dict.fromkeys([self.protocol, *map(self.protocol_of, self.more_addresses)]))

    def protocol_of(self, address: Address) -> str:
        return self.protocol if address.version == self.ip_version else f"ipv{address.version}"


@dataclass(frozen=True)
class Parts:
    """The contents of a network, not yet checked against each other. `Network` checks them."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    hosts: tuple[Host, ...] = ()
    protocols: tuple[str, ...] = ()
    max_stack: MaxStack = DEFAULT_MAX_STACK
    notes: tuple[str, ...] = field(default=(), compare=False)
    srgb: tuple[int, int] | None = None
    """The first and the last label of the segment routing global block."""

    @cached_property
    def node_index(self) -> dict[str, int]:
        """Each node's position in `nodes`."""
        return {node.name: index for index, node in enumerate(self.nodes)}

    @cached_property
    def hosts_by_name(self) -> dict[str, Host]:
        return {host.name: host for host in self.hosts}
