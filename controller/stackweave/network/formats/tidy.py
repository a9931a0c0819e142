"""A Network as a network file that a person would write: one line for each node, link and host.

Lines are made one at a time from pieces that are spelt once, so a large network needs no second copy in
memory. PyYAML's emitter would need the whole document.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from operator import attrgetter
from typing import Any

from stackweave.network.document import function_entry, host_entries, settings
from stackweave.network.functions import Function, Kind
from stackweave.network.model import Link, Network, Node
from stackweave.network.schema import VERSION

_PLAIN = re.compile(r"[^\W\d_][\w./#-]*+(?: \w[\w./-]*+)*+")
# Stackweave reads these as text, but other YAML readers would not.
_RESERVED = frozenset(("y", "n", "yes", "no", "on", "off", "true", "false", "null"))
_LONGEST_KEY = 200
"""YAML needs a `?` before a key of over 1,024 bytes."""

_NODE_REST = attrgetter(*(field.name for field in fields(Node)[2:]))
_LINK_REST = attrgetter(*(field.name for field in fields(Link)[2:]))


def write_yaml(network: Network, notes: list[str]) -> Iterator[str]:
    speller = _Speller(_yaml)
    for key, value in _head(network).items():
        yield f"{key}: {_yaml(value)}\n"
    yield "nodes:\n"
    for name, entry in speller.nodes(network):
        yield _yaml_item(name, entry)
    yield "links:\n" if network.links else "links: []\n"
    for entry in speller.links(network):
        yield f"  - {entry}\n"
    yield "hosts:\n" if network.hosts else ""
    for name, values in host_entries(network).items():
        yield _yaml_item(_yaml(name), _yaml(values))


def write_json(network: Network, notes: list[str]) -> Iterator[str]:
    speller = _Speller(_json)
    yield "{\n"
    for key, value in _head(network).items():
        yield f'  "{key}": {_json(value)},\n'
    yield '  "nodes": {'
    yield from _json_items(f"{name}: {entry}" for name, entry in speller.nodes(network))
    yield '},\n  "links": ['
    yield from _json_items(speller.links(network, short=False))
    yield '],\n  "hosts": {'
    yield from _json_items(f"{_json(name)}: {_json(host)}" for name, host in host_entries(network).items())
    yield "}\n}\n"


def _head(network: Network) -> dict[str, Any]:
    return {"version": VERSION, "protocols": list(network.protocols), **settings(network)}


def _yaml_item(key: str, entry: str) -> str:
    return f"  {key}: {entry}\n" if len(key) < _LONGEST_KEY else f"  ? {key}\n  : {entry}\n"


def _json_items(items: Iterable[str]) -> Iterator[str]:
    separator = ""
    for item in items:
        yield f"{separator}\n    {item}"
        separator = ","
    yield "\n  " if separator else ""


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _yaml(value: Any) -> str:
    if isinstance(value, str):
        if _PLAIN.fullmatch(value) and value.lower() not in _RESERVED:
            return value
        text = _json(value)
        return (
            text
            if text.isprintable()
            else "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(item)}" for key, item in value.items()) + "}"
    # To YAML 1.1, `1e-07` is text and `1.0e-07` a number.
    return re.sub(r"^(-?\d+)e", r"\1.0e", _json(value))


class _Speller:
    """Spells nodes and links on one line each, in YAML's flow style or in JSON."""

    def __init__(self, spell: Callable[[Any], str]) -> None:
        self._spell = spell
        self._names: dict[str, str] = {}
        self._functions: dict[int, tuple[str, int, int, str]] = {}
        self._tunnels: dict[Function, int] = {}

    def nodes(self, network: Network) -> Iterator[tuple[str, str]]:
        key, usual = self._spell("functions"), _NODE_REST(Node(""))
        for node in network.nodes:
            parts = [f"{key}: [{self._list(node.functions)}]"] if node.functions else []
            if (rest := _NODE_REST(node)) != usual:
                parts.append(self._spell(settings(Node("", (), *rest)))[1:-1])
            name = self._names[node.name] = self._spell(node.name)
            yield name, f"{{{', '.join(parts)}}}"

    def links(self, network: Network, *, short: bool = True) -> Iterator[str]:
        names, start, end = self._names, self._spell("from"), self._spell("to")
        previous, text = None, ""
        for link in network.links:
            if (rest := _LINK_REST(link)) != previous:
                previous, text = rest, self._spell(settings(link))[1:-1]
            if short and not text:
                yield f"[{names[link.source]}, {names[link.target]}]"
            else:
                yield f"{{{start}: {names[link.source]}, {end}: {names[link.target]}{text and ', '}{text}}}"

    def _list(self, functions: tuple[Function, ...]) -> str:
        """An encapsulation and the matching decapsulation, if it comes next, are spelt as one tunnel."""
        parts: list[str] = []
        known, opened = self._functions, 0
        for function in functions:
            text, opens, closes, tunnel = known.get(id(function)) or self._learn(function)
            if closes == opened:
                parts[-1] = tunnel
            else:
                parts.append(text)
            opened = opens
        return ", ".join(parts)

    def _learn(self, f: Function) -> tuple[str, int, int, str]:
        """Cache and return a function's text, the numbers of the tunnels that it opens and closes, and the
        closed tunnel's text.
        """
        encap = Function(Kind.ENCAP, f.gives, f.takes, f.cost) if f.kind is Kind.DECAP else f
        number = self._tunnels.setdefault(encap, len(self._tunnels) + 1)
        self._functions[id(f)] = (
            self._spell(function_entry(str(f), f.cost)),
            number if f.kind is Kind.ENCAP else 0,
            number if f.kind is Kind.DECAP else -1,
            self._spell(function_entry(f"tunnel {f.gives} in {f.takes}", f.cost)),
        )
        return self._functions[id(f)]
