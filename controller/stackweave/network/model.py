"""The network as its operator describes it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import IPv4Interface, IPv6Interface
from typing import Any, Final, Literal

from stackweave.errors import InputError, unknown
from stackweave.network.functions import Cost, Function

Address = IPv4Interface | IPv6Interface
MaxStack = int | Literal["unbounded"]

UNBOUNDED: Final = "unbounded"
DEFAULT_MAX_STACK = 5
DEFAULT_MAX_LABELS = 3


@dataclass(frozen=True, slots=True)
class Node:
    """A switch. `accepts` overrides the protocols in which a path may end here."""

    name: str
    functions: tuple[Function, ...] = ()
    accepts: tuple[str, ...] | None = None
    dpid: int | None = None
    max_labels: int = DEFAULT_MAX_LABELS
    max_flows: int | None = None
    position: tuple[float, float] | None = None


@dataclass(frozen=True, slots=True)
class Link:
    """A cable between two nodes. Its `functions`, if any are given, replace the sender's."""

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


@dataclass(frozen=True, slots=True)
class Host:
    """A leaf that sends and receives one protocol, and never relays."""

    name: str
    at: str
    protocol: str = "ipv4"
    address: Address | None = None
    port: int | None = None
    mac: str | None = None

    @property
    def ip_version(self) -> int:
        return 6 if self.protocol == "ipv6" else 4


@dataclass(frozen=True)
class Network:
    """Nodes, links and hosts, checked on construction. Without `protocols`, it has those that are named.

    What the operator left out stays None here; `stackweave.network.addressing` assigns it.
    `notes` holds a reader's warnings, such as what it dropped or renamed.
    """

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    hosts: tuple[Host, ...] = ()
    protocols: tuple[str, ...] = ()
    max_stack: MaxStack = DEFAULT_MAX_STACK
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        from stackweave.network.validation import check_types, plain, validate

        for name in ("nodes", "links", "hosts"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        object.__setattr__(self, "max_stack", plain(self.max_stack))
        try:
            object.__setattr__(self, "protocols", tuple(self.protocols) or self._named_protocols())
            validate(self)
        except AttributeError:  # Only then, since a large network would pay for the check.
            check_types(self)
            raise

    def __repr__(self) -> str:
        return f"<Network of {len(self.nodes)} nodes, {len(self.links)} links and {len(self.hosts)} hosts>"

    @staticmethod
    def from_networkx(graph: Any) -> Network:
        """Convert a networkx graph whose attributes have the names that the network file uses."""
        from stackweave.network.graphs import from_networkx

        return from_networkx(graph)

    @cached_property
    def node_index(self) -> dict[str, int]:
        """Each node's position in `nodes`."""
        return {node.name: index for index, node in enumerate(self.nodes)}

    @cached_property
    def hosts_by_name(self) -> dict[str, Host]:
        return {host.name: host for host in self.hosts}

    def node(self, name: str) -> Node:
        if name not in self.node_index:
            raise InputError(unknown("node", name, self.node_index))
        return self.nodes[self.node_index[name]]

    def endpoint(self, name: str) -> Node | Host:
        """The node or host with this name."""
        if name in self.hosts_by_name:
            return self.hosts_by_name[name]
        if name not in self.node_index:
            raise InputError(unknown("node or host", name, [*self.node_index, *self.hosts_by_name]))
        return self.node(name)

    def functions(self) -> Iterator[Function]:
        """The functions of all nodes and links. A list that several of them share is given once."""
        lists = [node.functions for node in self.nodes]
        lists += [link.functions for link in self.links if link.functions]
        for functions in {id(functions): functions for functions in lists}.values():
            yield from functions

    def accepts(self, name: str) -> tuple[str, ...]:
        """The protocols in which a path may end at this node or host."""
        end = self.endpoint(name)
        if isinstance(end, Host):
            return (end.protocol,)
        allowed = self._taken[name] if end.accepts is None else end.accepts
        return tuple(protocol for protocol in self.protocols if protocol in allowed)

    def sends(self, name: str) -> tuple[str, ...]:
        """The protocols in which a path may start at this node or host."""
        end = self.endpoint(name)
        if isinstance(end, Host):
            return (end.protocol,)
        return tuple(protocol for protocol in self.protocols if protocol in self._taken[name])

    @cached_property
    def _taken(self) -> dict[str, set[str]]:
        taken = {node.name: {function.takes for function in node.functions} for node in self.nodes}
        for link in self.links:
            for function in link.functions or ():
                taken[link.source].add(function.takes)
                if not link.directed:
                    taken[link.target].add(function.takes)
        return taken

    def _named_protocols(self) -> tuple[str, ...]:
        # Sorted, so that the order of a file's lines has no bearing on ties between protocols.
        return tuple(sorted({name for f in self.functions() for name in (f.takes, f.gives)}))
