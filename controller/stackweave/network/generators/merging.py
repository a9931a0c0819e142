"""Merges one graph per protocol into a single graph, by joining nodes of different layers into one."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields
from operator import attrgetter
from random import Random

from stackweave.errors import InputError, unknown
from stackweave.network.bulk import many
from stackweave.network.formats.tables.rows import find_delimiter, split
from stackweave.network.formats.text import read_text
from stackweave.network.generators.graph import Graph
from stackweave.network.lint import some
from stackweave.network.model import Link, Node

Layers = Mapping[str, Graph]
"""Each protocol's graph."""
Group = dict[str, str]
"""The nodes that become one: the name of each, by the protocol of its layer."""

_SETTINGS = [field.name for field in fields(Link) if field.name not in ("source", "target", "ports")]


def random_groups(layers: Layers, shared: Mapping[int, int], seed: int) -> list[Group]:
    """`shared[j]` groups of j nodes, each from another layer (the thesis's algorithm 11)."""
    random = Random(f"merging {seed}")
    free = {
        p: random.sample([node.name for node in graph.nodes], len(graph.nodes)) for p, graph in layers.items()
    }
    for size, count in shared.items():
        if not 2 <= size <= len(layers) or count < 0:
            raise InputError(f"cannot share {count} nodes among {size} of {len(layers)} protocols")
    groups = []
    for size, count in sorted(shared.items(), reverse=True):
        for _ in range(count):
            # Drawing from the fullest layers succeeds whenever any way of drawing does.
            chosen = sorted(free, key=lambda protocol: (-len(free[protocol]), random.random()))[:size]
            if not free[chosen[-1]]:
                raise InputError(f"the graphs have too few nodes to share {count:,} among {size} protocols")
            groups.append({protocol: free[protocol].pop() for protocol in chosen})
    return groups


def groups_by_name(layers: Layers) -> list[Group]:
    groups: dict[str, Group] = {}
    for protocol, graph in layers.items():
        for node in graph.nodes:
            groups.setdefault(node.name, {})[protocol] = node.name
    return [group for group in groups.values() if len(group) > 1]


def read_groups(path: str, layers: Layers) -> list[Group]:
    """Read the file of shared nodes: one row per node and one column per layer.

    A `-` or an empty cell means that the node is not in that layer. The columns are in the order of the layers,
    unless the first row names their protocols.
    """
    try:
        text, _ = read_text(path)
        rows = split(text, find_delimiter(text))
        order = list(layers)
        for index, (_, cells) in enumerate(rows[:10]):
            if sorted(cell.lower() for cell in cells) == sorted(layers):
                order, rows = [cell.lower() for cell in cells], rows[index + 1 :]
                break
        names = {protocol: dict.fromkeys(node.name for node in layers[protocol].nodes) for protocol in order}
        lines: dict[tuple[str, str], int] = {}
        groups = []
        for line, cells in rows:
            if len(cells) > len(order):
                raise InputError(f"expected one column for each of {', '.join(order)}", line=line)
            group = {
                protocol: cell for protocol, cell in zip(order, cells, strict=False) if cell not in ("", "-")
            }
            for protocol, name in group.items():
                if name not in names[protocol]:
                    raise InputError(unknown(f"{protocol} node", name, names[protocol]), line=line)
                if (first := lines.setdefault((protocol, name), line)) != line:
                    raise InputError(f"the {protocol} node {name!r} is also on line {first}", line=line)
            groups.append(group)
    except InputError as error:
        error.source = path
        raise
    return groups


def merge(layers: Layers, groups: Sequence[Group]) -> tuple[Graph, list[tuple[str, ...]]]:
    """The merged graph, and the protocols of each of its nodes.

    A shared node has the name and position that it has in its first layer. Different nodes with the same name
    get their protocol as a prefix. Datapath ids and ports are left to be assigned.
    """
    group_of = {member: group for group in groups for member in group.items()}
    places: dict[str, dict[str, int]] = {protocol: {} for protocol in layers}
    firsts: list[Node] = []
    spoken: list[tuple[str, ...]] = []
    for protocol, graph in layers.items():
        for node in graph.nodes:
            if node.name not in places[protocol]:
                group = group_of.get((protocol, node.name)) or {protocol: node.name}
                for layer, name in group.items():
                    places[layer][name] = len(firsts)
                firsts.append(node)
                spoken.append(tuple(layer for layer in layers if layer in group))
    names = _distinct_names(firsts, spoken)
    notes = [note for graph in layers.values() for note in graph.notes]
    if renamed := [name for name, node in zip(names, firsts, strict=True) if name != node.name]:
        notes.append(f"different nodes with one name now start with their protocol: {some(renamed)}")
    kept = {key: map(attrgetter(key), firsts) for key in ("max_labels", "max_flows", "position")}
    nodes = many(Node, len(names), name=names, **kept)
    return Graph(nodes, _links(layers, places, names, spoken), tuple(notes)), spoken


def _distinct_names(firsts: list[Node], spoken: list[tuple[str, ...]]) -> list[str]:
    uses = Counter(node.name for node in firsts)
    taken = {name for name, count in uses.items() if count == 1}
    names = []
    for node, protocols in zip(firsts, spoken, strict=True):
        name = node.name
        if uses[name] > 1:
            while (name := f"{protocols[0]}-{name}") in taken:
                pass
            taken.add(name)
        names.append(name)
    return names


def _links(
    layers: Layers, places: dict[str, dict[str, int]], names: list[str], spoken: list[tuple[str, ...]]
) -> tuple[Link, ...]:
    """The links of all layers. A link that an earlier layer also has, with the same settings, is kept only once."""
    settings = attrgetter(*_SETTINGS)
    earlier: Counter[object] = Counter()
    links, sources, targets = [], [], []
    for protocol, graph in layers.items():
        place, here = places[protocol], Counter[object]()
        for link in graph.links:
            a, b = place[link.source], place[link.target]
            if len(spoken[a]) > 1 and len(spoken[b]) > 1:
                key = (a, b) if link.directed or a < b else (b, a), settings(link)
                here[key] += 1
                if here[key] <= earlier[key]:
                    continue
            links.append(link)
            sources.append(names[a])
            targets.append(names[b])
        earlier |= here
    columns = {key: map(attrgetter(key), links) for key in _SETTINGS}
    return many(Link, len(links), source=sources, target=targets, **columns)
