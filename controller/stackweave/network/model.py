"""The network as its operator describes it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from stackweave.errors import InputError, unknown
from stackweave.network.functions import Function
from stackweave.network.parts import (
    DEFAULT_MAX_LABELS,
    DEFAULT_MAX_STACK,
    UNBOUNDED,
    Address,
    Host,
    Link,
    MaxStack,
    Node,
    Parts,
)
from stackweave.network.validation import check_types, plain, validate

__all__ = [
    "DEFAULT_MAX_LABELS",
    "DEFAULT_MAX_STACK",
    "UNBOUNDED",
    "Address",
    "Host",
    "Link",
    "MaxStack",
    "Network",
    "Node",
]


@dataclass(frozen=True)
class Network(Parts):
    """Nodes, links and hosts, checked on construction. If `protocols` is omitted, it is taken from the functions.

    What the operator left out stays None here; `stackweave.network.addressing` assigns it.
    `notes` holds a reader's warnings, such as what it dropped or renamed.
    """

    def __post_init__(self) -> None:
        for name in ("nodes", "links", "hosts"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if self.srgb is not None:
            object.__setattr__(self, "srgb", tuple(map(plain, self.srgb)))
        object.__setattr__(self, "max_stack", plain(self.max_stack))
        try:
            object.__setattr__(self, "protocols", tuple(self.protocols) or self._named_protocols())
            validate(self)
        # Check types only after a failure, because the check is slow on a large network.
        except AttributeError:
            check_types(self)
            raise

    def __repr__(self) -> str:
        return f"<Network of {len(self.nodes)} nodes, {len(self.links)} links and {len(self.hosts)} hosts>"

    @staticmethod
    def from_networkx(graph: Any) -> Network:
        """Convert a networkx graph whose attributes have the names that the network file uses."""
        from stackweave.network.graphs import graph_parts  # Loads pydantic, which most callers never need.

        return Network.from_parts(graph_parts(graph))

    @staticmethod
    def from_parts(parts: Parts) -> Network:
        return Network(*(getattr(parts, field.name) for field in fields(Parts)))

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
            return end.protocols
        allowed = self._taken[name] if end.accepts is None else end.accepts
        return tuple(protocol for protocol in self.protocols if protocol in allowed)

    def sends(self, name: str) -> tuple[str, ...]:
        """The protocols in which a path may start at this node or host."""
        end = self.endpoint(name)
        if isinstance(end, Host):
            return end.protocols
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
