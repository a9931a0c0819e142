"""Between a Network and the plain mappings and lists of a network file."""

from dataclasses import MISSING, fields
from typing import Any

from stackweave.network.assembly import checked as checked
from stackweave.network.assembly import document_parts
from stackweave.network.assembly import first_error as first_error
from stackweave.network.functions import Cost
from stackweave.network.model import Host, Link, Network, Node
from stackweave.network.schema import VERSION

_DEFAULTS: dict[type, list[tuple[str, Any]]] = {
    kind: [(field.name, field.default) for field in fields(kind) if field.default is not MISSING]
    for kind in (Node, Link, Host)
}
_DEFAULTS[Network] = [
    (field.name, field.default)
    for field in fields(Network)
    if field.name not in ("nodes", "links", "hosts", "notes")
]
_EXACT_IN_JSON = 2**53
"""JavaScript and jq round larger numbers, so such a dpid is written as text."""


def from_document(document: Any) -> Network:
    """Build a Network from parsed YAML or JSON. An InputError has the location of what is wrong."""
    return Network.from_parts(document_parts(document))


def to_document(network: Network) -> dict[str, Any]:
    """The network in the file's form, without the values that are defaults. `from_document` inverts it."""
    return {
        "version": VERSION,
        "protocols": list(network.protocols),
        "max_stack": network.max_stack,
        **settings(network),
        "nodes": {node.name: settings(node) for node in network.nodes},
        "links": [{"from": link.source, "to": link.target, **settings(link)} for link in network.links],
        "hosts": host_entries(network),
    }


def settings(item: Node | Link | Host | Network) -> dict[str, Any]:
    """The optional keys that differ from their defaults, in the file's form. Every writer takes them from here."""
    found = {}
    for key, default in _DEFAULTS[Network if isinstance(item, Network) else type(item)]:
        value = getattr(item, key)
        if value == default or key == "more_addresses":
            continue
        if key == "functions":
            value = [function_entry(str(f), f.cost) for f in value]
        elif key == "address" and isinstance(item, Host):
            value = [*map(str, item.addresses)] if item.more_addresses else str(value)
        elif key == "profile":
            value = value.to_json()
        elif key == "routes":
            value = [*map(str, value)]
        elif key == "dpid" and value >= _EXACT_IN_JSON:
            value = f"{value:#018x}"
        found[key] = list(value) if isinstance(value, tuple) else value
    return found


def function_entry(spelling: str, cost: Cost) -> str | dict[str, Any]:
    return {"do": spelling, "cost": cost} if cost else spelling


def host_entries(network: Network) -> dict[str, dict[str, Any]]:
    return {h.name: {"at": h.at, "protocol": h.protocol, **settings(h)} for h in network.hosts}
