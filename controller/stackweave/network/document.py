"""Between a Network and the plain mappings and lists of a network file."""

from dataclasses import MISSING, fields
from ipaddress import ip_interface
from typing import Any

from pydantic import ValidationError

from stackweave.errors import InputError, Location, unknown
from stackweave.network.functions import Cost, Function
from stackweave.network.model import Host, Link, Network, Node
from stackweave.network.schema import VERSION, FunctionEntry, HostEntry, NetworkFile

_EXPECTED = {
    "model_type": "a mapping of keys to values",
    "dict_type": "a mapping of names to settings",
    "list_type": "a list",
    "string_type": "text",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "float_parsing": "a number",
    "float_type": "a number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
}


def from_document(document: Any) -> Network:
    """Build a Network from parsed YAML or JSON. An InputError has the location of what is wrong."""
    try:
        file = NetworkFile.model_validate(document)
    except ValidationError as error:
        raise first_error(error) from None
    read = _FunctionReader(file.protocols)
    plain: tuple[Function, ...] = ()
    if not any(n.functions for n in file.nodes.values()) and not any(k.functions for k in file.links):
        plain = tuple(f for name in file.protocols or ["ipv4"] for f in Function.parse(f"forward {name}"))
    nodes = tuple(
        Node(
            name,
            read(entry.functions, ("nodes", name)) or plain,
            None if entry.accepts is None else tuple(entry.accepts),
            entry.dpid,
            entry.max_labels,
            entry.max_flows,
            entry.position,
        )
        for name, entry in file.nodes.items()
    )
    links = tuple(
        Link(**{**vars(entry), "functions": read(entry.functions, ("links", index))})
        for index, entry in enumerate(file.links)
    )
    protocols = file.protocols or sorted(read.protocols) or ["ipv4"]
    hosts = tuple(_host(name, entry, protocols) for name, entry in file.hosts.items())
    return Network(nodes, links, hosts, tuple(protocols), file.max_stack)


def first_error(failure: ValidationError) -> InputError:
    """The first of pydantic's complaints, in our words."""
    error = failure.errors()[0]
    location: Location = tuple(error["loc"])
    if isinstance(ours := error.get("ctx", {}).get("error"), InputError):
        return InputError(ours.cause, location + ours.location)
    if error["type"] == "missing":
        return InputError(f"the key {location[-1]!r} is missing", location[:-1])
    expected = _EXPECTED.get(error["type"]) or error["msg"].replace("Input should be", "a value", 1)
    found = {dict: "a mapping", list: "a list", type(None): "nothing"}.get(type(error["input"]))
    return InputError(f"expected {expected}, not {found or repr(error['input'])[:80]}", location)


class _FunctionReader:
    """Parses lists of functions. Equal lists become one tuple, which the path engines then prepare once."""

    def __init__(self, declared: list[str] | None) -> None:
        self.protocols: set[str] = set()
        self._declared = declared
        self._seen: dict[tuple[tuple[str, Cost], ...], tuple[Function, ...]] = {}

    def __call__(self, entries: list[FunctionEntry] | None, owner: Location) -> tuple[Function, ...] | None:
        if entries is None:
            return None
        key = tuple((entry.do, entry.cost) for entry in entries)
        if key not in self._seen:
            parsed = (self._parse(entry, (*owner, "functions", i)) for i, entry in enumerate(entries))
            self._seen[key] = tuple(dict.fromkeys(f for functions in parsed for f in functions))
        return self._seen[key]

    def _parse(self, entry: FunctionEntry, location: Location) -> tuple[Function, ...]:
        try:
            functions = Function.parse(entry.do, entry.cost)
        except InputError as error:
            raise InputError(error.cause, location) from None
        for name in (functions[0].takes, functions[0].gives):
            if self._declared and name not in self._declared:
                raise InputError(unknown("protocol", name, self._declared), location)
            self.protocols.add(name)
        return functions


def _host(name: str, entry: HostEntry, protocols: list[str]) -> Host:
    address = ip_interface(entry.address) if entry.address else None
    protocol = entry.protocol
    if protocol is None:
        if address and address.version == 6:
            protocol = "ipv6"
        elif "ipv4" in protocols:
            protocol = "ipv4"
        elif len(protocols) == 1:
            protocol = protocols[0]
        else:
            raise InputError(f"give this host a protocol: one of {', '.join(protocols)}", ("hosts", name))
    return Host(name, entry.at, protocol, address, entry.port, entry.mac)


def to_document(network: Network) -> dict[str, Any]:
    """The network in the file's form, without the values that are defaults. `from_document` inverts it."""
    return {
        "version": VERSION,
        "protocols": list(network.protocols),
        "max_stack": network.max_stack,
        "nodes": {node.name: _settings(node) for node in network.nodes},
        "links": [{"from": link.source, "to": link.target, **_settings(link)} for link in network.links],
        "hosts": {h.name: {"at": h.at, "protocol": h.protocol, **_settings(h)} for h in network.hosts},
    }


def _settings(item: Node | Link | Host) -> dict[str, Any]:
    settings = {}
    for field in fields(item):
        value = getattr(item, field.name)
        if field.default is MISSING or value == field.default:
            continue
        if field.name == "functions":
            value = [{"do": str(f), "cost": f.cost} if f.cost else str(f) for f in value]
        elif field.name == "address":
            value = str(value)
        settings[field.name] = list(value) if isinstance(value, tuple) else value
    return settings
