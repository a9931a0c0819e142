"""The graph beneath a generated network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from operator import attrgetter

from stackweave.errors import InputError
from stackweave.network.bulk import many
from stackweave.network.functions import Function
from stackweave.network.lint import parts
from stackweave.network.model import Link, Network, Node


@dataclass(frozen=True)
class Graph:
    """Nodes and links that have no functions yet."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    notes: tuple[str, ...] = ()

    @staticmethod
    def of(network: Network) -> Graph:
        """Names, positions, costs, speeds and parallel links stay; functions and hosts do not."""
        notes = list(network.notes)
        if network.hosts or len({str(function) for function in network.functions()}) > 1:
            notes.append("the functions and hosts that the graph came with are dropped")
        return Graph(
            tuple(replace(node, functions=(), accepts=None) for node in network.nodes),
            tuple(
                link if link.functions is None else replace(link, functions=None) for link in network.links
            ),
            tuple(notes),
        )

    def equipped(self, functions: Sequence[tuple[Function, ...]], protocols: Sequence[str]) -> Network:
        """The network in which each node has its entry of `functions`."""
        columns = {field.name: map(attrgetter(field.name), self.nodes) for field in fields(Node)}
        nodes = many(Node, len(self.nodes), **{**columns, "functions": functions})
        return Network(nodes, self.links, protocols=tuple(protocols), notes=self.notes)


def pruned(network: Network) -> Network:
    """Remove the nodes that have no function, and keep the largest connected part."""
    able = {node.name for node in network.nodes if network.sends(node.name)}
    if not able:
        raise InputError("no node has a function, so pruning leaves nothing; raise the probability")
    names = (node.name for node in network.nodes if node.name in able)
    links = (link for link in network.links if link.source in able and link.target in able)
    kept = max(map(set, parts(names, links)), key=len)
    return replace(
        network,
        nodes=tuple(node for node in network.nodes if node.name in kept),
        links=tuple(link for link in network.links if link.source in kept and link.target in kept),
        hosts=tuple(host for host in network.hosts if host.at in kept),
    )
