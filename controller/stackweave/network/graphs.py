"""Networks from networkx graphs."""

from collections.abc import Mapping
from typing import Any

from stackweave.errors import InputError
from stackweave.network.assembly import document_parts
from stackweave.network.functions import Function
from stackweave.network.parts import Parts
from stackweave.network.schema import LinkEntry, NodeEntry


def graph_parts(graph: Any) -> Parts:
    """Read the attributes that have a network file's names, and ignore the others.

    Nodes are named by `str`. An edge's `weight` stands in for `cost`, and a node's `pos` for `position`.
    `protocols`, `max_stack`, `srgb` and `hosts` are attributes of the graph itself.
    """
    nodes = {}
    for node, data in graph.nodes(data=True):
        if str(node) in nodes:
            raise InputError(f"two nodes are named {str(node)!r}", ("nodes",))
        nodes[str(node)] = _pick(data, NodeEntry.keys())
        position = data.get("pos")
        if hasattr(position, "__len__") and len(position) == 2:
            nodes[str(node)].setdefault("position", list(position))
    link_keys = LinkEntry.keys()
    links = [
        {"cost": data.get("weight"), "directed": graph.is_directed()}
        | _pick(data, link_keys)
        | {"from": str(source), "to": str(target)}
        for source, target, data in graph.edges(data=True)
    ]
    settings = _pick(graph.graph, ["protocols", "max_stack", "srgb", "hosts"])
    return document_parts({**settings, "nodes": nodes, "links": links})


def _pick(attributes: Mapping[str, Any], keys: list[str]) -> dict[str, Any]:
    picked = {key: attributes[key] for key in keys if key in attributes}
    if isinstance(picked.get("functions"), list | tuple):
        picked["functions"] = [
            {"do": str(f), "cost": f.cost} if isinstance(f, Function) else f for f in picked["functions"]
        ]
    return picked
