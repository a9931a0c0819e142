"""The thesis's three ways to make a multilayer network."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

from stackweave.errors import InputError
from stackweave.network.bulk import collector_paused
from stackweave.network.functions import protocol_name
from stackweave.network.generators.dealing import PerKind, random_functions, realistic_functions
from stackweave.network.generators.graph import Graph
from stackweave.network.generators.merging import Layers, groups_by_name, merge, random_groups, read_groups
from stackweave.network.model import Network

MAX_PROTOCOLS = 64
_USUAL_PROTOCOLS = ("ipv4", "ipv6", "mpls", "vlan")


def protocol_names(protocols: int | Sequence[str]) -> tuple[str, ...]:
    """The names themselves, or for a number ipv4, ipv6, mpls, vlan, p5, p6 and so on."""
    count = protocols if isinstance(protocols, int) else len(protocols)
    if not 1 <= count <= MAX_PROTOCOLS:
        raise InputError(f"a generated network has from 1 to {MAX_PROTOCOLS} protocols, not {count}")
    if isinstance(protocols, int):
        return (*_USUAL_PROTOCOLS, *(f"p{number}" for number in range(5, count + 1)))[:count]
    names = tuple(map(protocol_name, protocols))
    if len(set(names)) < count:
        raise InputError(f"a protocol is named twice in {', '.join(names)}")
    return names


def mono_random(
    graph: Graph, protocols: int | Sequence[str], probability: PerKind, cost: PerKind = 0, seed: int = 1
) -> Network:
    """Every node has each function on any of the protocols with a probability (algorithms 9 and 10)."""
    names = protocol_names(protocols)
    with collector_paused():
        return graph.equipped(random_functions([names] * len(graph.nodes), probability, cost, seed), names)


def multi_random(
    layers: Layers,
    probability: PerKind,
    shared: Mapping[int, int] | None = None,
    cost: PerKind = 0,
    seed: int = 1,
) -> Network:
    """Merge the layers at random nodes, and give each node random functions on its own protocols (algorithm
    11).

    `shared[j]` nodes are in j layers. By default each shared node is in two layers, and each layer shares about
    a quarter as many nodes as the smallest layer has.
    """
    layers = _checked(layers)
    if shared is None:
        shared = {2: max(1, len(layers) * min(len(graph.nodes) for graph in layers.values()) // 8)}
    with collector_paused():
        graph, spoken = merge(layers, random_groups(layers, shared, seed))
        return graph.equipped(random_functions(spoken, probability, cost, seed), list(layers))


def multi_real(
    layers: Layers,
    shared: str | os.PathLike[str] | None = None,
    cost: PerKind = 0,
    seed: int = 1,
    dual_stack: bool = False,
) -> Network:
    """Merge maps at the nodes that the file `shared` lists, or else at equal names (algorithms 12 and 13).

    In the thesis a shared node does not forward. With `dual_stack` it also forwards each of its protocols.
    """
    layers = _checked(layers)
    groups = groups_by_name(layers) if shared is None else read_groups(os.fspath(shared), layers)
    with collector_paused():
        graph, spoken = merge(layers, groups)
        if all(len(protocols) == 1 for protocols in spoken):
            graph = replace(graph, notes=(*graph.notes, "the maps share no node, so no path joins them"))
        return graph.equipped(realistic_functions(spoken, cost, seed, dual_stack), list(layers))


def _checked(layers: Layers) -> Layers:
    if len(layers) < 2:
        raise InputError("merging needs a graph for each of two or more protocols")
    return dict(zip(protocol_names(list(layers)), layers.values(), strict=True))
