"""From the mappings and lists of a network file to nodes, links and hosts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from ipaddress import ip_interface, ip_network
from operator import attrgetter, itemgetter
from typing import Any, TypeVar

from pydantic import ValidationError

from stackweave.errors import InputError, Location, unknown
from stackweave.network.bulk import many
from stackweave.network.functions import Cost, Function
from stackweave.network.parts import Host, Link, Node, Parts
from stackweave.network.profiles import Profile
from stackweave.network.schema import (
    Entry,
    FunctionEntry,
    HostEntry,
    LinkEntry,
    NetworkFile,
    NodeEntry,
)

_Entry = TypeVar("_Entry", bound=Entry)
_LINK_KEYS = [field.name for field in fields(Link) if field.name not in ("source", "target", "functions")]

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


def document_parts(document: Any) -> Parts:
    """Read parsed YAML or JSON. An InputError has the location of what is wrong."""
    file = checked(NetworkFile, document)
    return assemble(file.nodes, [(link.source, link.target, link) for link in file.links], file)


def checked(model: type[_Entry], value: Any) -> _Entry:
    """One part of a network file, checked against its schema."""
    try:
        return model.model_validate(value)
    except ValidationError as error:
        raise first_error(error) from None


def assemble(
    nodes: Mapping[str, NodeEntry],
    links: Sequence[tuple[str, str, LinkEntry]],
    file: NetworkFile | None = None,
    notes: Iterable[str] = (),
) -> Parts:
    """Build nodes and links from validated entries, with the protocols, stack height and hosts of `file`.

    Many nodes or links may share one entry, so each link's ends are passed beside its entry.
    """
    file = file or NetworkFile(nodes={}, links=[])
    read = _FunctionReader(file.protocols)
    plain: tuple[Function, ...] = ()
    if not any(n.functions for n in nodes.values()) and not any(k.functions for _, _, k in links):
        plain = tuple(f for name in file.protocols or ["ipv4"] for f in Function.parse(f"forward {name}"))
    built = tuple(
        Node(
            name,
            read(entry.functions, ("nodes", name)) or plain,
            None if entry.accepts is None else tuple(entry.accepts),
            entry.dpid,
            entry.max_labels,
            entry.max_flows,
            entry.position,
            entry.sid,
            entry.drained,
            Profile.of(entry.profile) if entry.profile else None,
        )
        for name, entry in nodes.items()
    )
    entries = [entry for _, _, entry in links]
    cables = many(
        Link,
        len(links),
        source=map(itemgetter(0), links),
        target=map(itemgetter(1), links),
        functions=[
            None if entry.functions is None else read(entry.functions, ("links", index))
            for index, entry in enumerate(entries)
        ],
        **{key: map(attrgetter(key), entries) for key in _LINK_KEYS},
    )
    protocols = file.protocols or sorted(read.protocols) or ["ipv4"]
    hosts = tuple(_host(name, entry, protocols) for name, entry in file.hosts.items())
    return Parts(built, cables, hosts, tuple(protocols), file.max_stack, tuple(notes), file.srgb)


def first_error(failure: ValidationError) -> InputError:
    """Pydantic's first validation error, as an InputError."""
    error = failure.errors()[0]
    location: Location = tuple(error["loc"])
    if isinstance(ours := error.get("ctx", {}).get("error"), InputError):
        return InputError(ours.cause, location + ours.location)
    if error["type"] == "missing":
        return InputError(f"the key {location[-1]!r} is missing", location[:-1])
    expected = _EXPECTED.get(error["type"]) or error["msg"].removeprefix("Input should be ")
    if expected.startswith(("greater", "less")):
        expected = f"a value {expected}"
    found = {dict: "a mapping", list: "a list", type(None): "nothing"}.get(type(error["input"]))
    return InputError(f"expected {expected}, not {found or repr(error['input'])[:80]}", location)


class _FunctionReader:
    """Parses lists of functions. Equal lists become one tuple, which the path engines then prepare once."""

    def __init__(self, declared: list[str] | None) -> None:
        self.protocols: set[str] = set()
        self._declared = dict.fromkeys(declared or ())
        self._functions: dict[Function, Function] = {}
        self._parsed: dict[tuple[str, Cost], tuple[Function, ...]] = {}
        self._seen: dict[tuple[tuple[str, Cost], ...], tuple[Function, ...]] = {}

    def __call__(self, entries: list[FunctionEntry] | None, owner: Location) -> tuple[Function, ...] | None:
        if entries is None:
            return None
        key = tuple((entry.do, entry.cost) for entry in entries)
        if key not in self._seen:
            for index, spelling in enumerate(key):
                if spelling not in self._parsed:
                    self._parsed[spelling] = self._parse(entries[index], (*owner, "functions", index))
            # Equal functions are one object, so identity finds those that are listed twice.
            self._seen[key] = tuple({id(f): f for spelling in key for f in self._parsed[spelling]}.values())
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
        return tuple(self._functions.setdefault(function, function) for function in functions)


def _host(name: str, entry: HostEntry, protocols: list[str]) -> Host:
    given = [entry.address] if isinstance(entry.address, str) else entry.address or []
    addresses = tuple(map(ip_interface, given))
    address = addresses[0] if addresses else None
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
    routes = tuple(map(ip_network, entry.routes))
    return Host(name, entry.at, protocol, address, entry.port, entry.mac, addresses[1:], entry.vlan, routes)
