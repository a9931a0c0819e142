"""Node-link JSON, as networkx, topohub and d3 write it."""

from typing import Any

from stackweave.errors import InputError, Location
from stackweave.network.formats.attributes import Record
from stackweave.network.formats.draft import Draft
from stackweave.network.formats.options import Options
from stackweave.network.model import Network


def recognises(document: Any) -> bool:
    """Whether this is node-link JSON. Its nodes are a list of mappings, which a network file's never are."""
    nodes = document.get("nodes") if isinstance(document, dict) else None
    if not (isinstance(nodes, list) and nodes and isinstance(nodes[0], dict)):
        return False
    links = document.get("links") or document.get("edges")
    if isinstance(links, list):
        return isinstance(links[0], dict) and "source" in links[0]
    return "id" in nodes[0]


def build(document: Any, options: Options) -> Network:
    """Links name nodes by `id`. Where nodes have none, as in d3, they use a position in the list or a name."""
    if not isinstance(document, dict):
        raise InputError("expected a mapping with the keys 'nodes' and 'links'")
    if "links" in document and "edges" in document:
        raise InputError("the file has both 'links' and 'edges'; keep one", ("edges",))
    if "links" not in document and "edges" not in document:
        raise InputError("the key 'links' or 'edges' is missing")
    draft = Draft(())
    if isinstance(document.get("graph"), dict):
        draft.graph = _record(document["graph"], ("graph",))
    nodes = _records(document, "nodes")
    numbered = not any(record.has("id") for record in nodes)
    positions = {}
    for index, record in enumerate(nodes):
        draft.add_node(str(index) if numbered else _id(record.take("id")), record)
        if numbered:
            positions[_id(document["nodes"][index].get("name"))] = str(index)
    directed = document.get("directed") in (True, "true", "1")
    for record in _records(document, "links" if "links" in document else "edges"):
        ends = [_id(record.take(key)) for key in ("source", "target")]
        source, target = (
            end if end is None or end in draft.nodes else positions.get(end, end) for end in ends
        )
        draft.add_edge(source, target, directed, record)
    return draft.build(draft.named(options.names))


def _records(document: dict[str, Any], key: str) -> list[Record]:
    if not isinstance(document.get(key), list):
        raise InputError("expected a list", (key,))
    return [_record(item, (key, index)) for index, item in enumerate(document[key])]


def _record(item: Any, location: Location) -> Record:
    if not isinstance(item, dict):
        raise InputError("expected a mapping of keys to values", location)
    record = Record(location)
    for key, value in item.items():
        record.put(key, value, (*location, key))
    return record


def _id(value: Any) -> str | None:
    """networkx writes a tuple as a list, and d3 writes a link's end as the whole node."""
    if isinstance(value, dict):
        return _id(value.get("id", value.get("index")))
    if isinstance(value, list):
        return f"({', '.join(map(str, value))})"
    return None if value is None else str(value)
