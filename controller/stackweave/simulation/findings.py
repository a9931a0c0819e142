"""Measurements and checks for single protocols. Each returns its figures, and a fault or None."""

from collections.abc import Sequence

import networkx as nx

from stackweave.simulation.parts.balls import Explorer
from stackweave.simulation.protocols.dcr import Dcr7
from stackweave.simulation.protocols.deco import Deco, Status
from stackweave.simulation.protocols.olsr import Olsr
from stackweave.simulation.protocols.reactive import Reactive
from stackweave.simulation.protocols.stack_vector import StackVector
from stackweave.simulation.protocols.transitive_closure import TransitiveClosure
from stackweave.simulation.topology import Topology

Findings = tuple[dict[str, int], str | None]


def _graph(topology: Topology) -> nx.Graph:
    return nx.Graph({node: list(links) for node, links in enumerate(topology.links)})


def of_olsr(nodes: Sequence[Olsr], topology: Topology) -> Findings:
    members, graph = {node.me for node in nodes if node.dominates}, _graph(topology)
    figures = {
        "relays": sum(any(node.chosen_by.values()) for node in nodes),
        "advertised_links": sum(sum(node.chosen_by.values()) for node in nodes),
        "dominating_set": len(members),
    }
    pieces = nx.number_connected_components(graph.subgraph(members))
    sound = nx.is_dominating_set(graph, members) and pieces == nx.number_connected_components(graph)
    return figures, None if sound else "the relays do not give a connected dominating set"


def of_deco(nodes: Sequence[Deco], topology: Topology) -> Findings:
    joined = nx.node_connected_component(_graph(topology), nodes[0].parameters.root)
    figures = {"isolated": sum(node.state.status is Status.ISOLATED for node in nodes)}
    for node in nodes:
        due = Status.CORRECT if node.me in joined else Status.ISOLATED
        if node.state.status is not due:
            name, status = topology.names[node.me], node.state.status.value
            return figures, f"{name} has the status {status}, not {due.value}"
    return figures, None


def of_landmarks(nodes: Sequence[Explorer], topology: Topology) -> Findings:
    return {"landmarks": sum(node.is_landmark for node in nodes)}, None


def of_dcr(nodes: Sequence[Dcr7], topology: Topology) -> Findings:
    figures = {"colours": max(node.colour_count for node in nodes), **of_landmarks(nodes, topology)[0]}
    return figures | {"leaders": len({node.colour_leader for node in nodes})}, None


def of_stacks(nodes: Sequence[StackVector | TransitiveClosure], topology: Topology) -> Findings:
    explored, compared = map(sum, zip(*(node.paths_seen() for node in nodes), strict=True))
    return {"paths_explored": explored, "paths_compared": compared}, None


def of_reactive(nodes: Sequence[Reactive], topology: Topology) -> Findings:
    return {"searches": sum(n.searches for n in nodes), "floods": sum(n.floods for n in nodes)}, None
