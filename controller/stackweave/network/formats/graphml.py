"""GraphML, in and out."""

import json
import re
from collections.abc import Iterator
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from stackweave.errors import InputError, unknown
from stackweave.network.document import host_entries, settings
from stackweave.network.formats import markup
from stackweave.network.formats.attributes import GRAPH_KEYS, LINK_KEYS, NODE_KEYS, Record, fold
from stackweave.network.formats.draft import Draft
from stackweave.network.formats.limits import MAX_COLUMNS
from stackweave.network.formats.options import Options
from stackweave.network.model import Network

_START = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml)")
_KEYS = {"graph": list(GRAPH_KEYS), "node": [*NODE_KEYS, "x", "y"], "edge": list(LINK_KEYS)}
_TYPES = (
    dict.fromkeys(("x", "y", "cost", "bandwidth", "delay", "reliability"), "double")
    | dict.fromkeys(("max_labels", "max_flows", "mtu", "sid"), "long")
    | dict.fromkeys(("directed", "drained", "probe"), "boolean")
)
"""Any other key is a string, which holds JSON if its value is not text."""


def recognises(head: str) -> bool:
    return _START.match(head) is not None


def read(text: str, options: Options) -> Network:
    reader = _Reader()
    reader.parse(text)
    draft = reader.draft
    if reader.hyperedges:
        draft.notes.append(f"hyperedges are dropped, since a link joins two nodes: {reader.hyperedges}")
    return draft.build(draft.named(options.names))


class _Reader(markup.Reader):
    def __init__(self) -> None:
        super().__init__()
        self.draft = Draft()
        self._keys: dict[str, str] = {}
        self._defaults: dict[str, tuple[str, str, str, int]] = {}
        self._records: list[Record] = []
        self._directed: list[bool] = []
        self._graphs = 0
        self.hyperedges = 0

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        if not self.open and tag != "graphml":
            raise InputError(f"this XML is not GraphML: it starts with <{tag}>", line=line)
        if tag in ("data", "default", "NodeLabel"):
            self.text.clear()
        elif tag == "key":
            id_ = attributes.get("id", "")
            if id_ in self._keys:
                raise InputError(f"the key {id_!r} is repeated", line=line)
            if len(self._keys) == MAX_COLUMNS:
                raise InputError(f"more keys than the limit of {MAX_COLUMNS:,}", line=line)
            self._keys[id_] = attributes.get("attr.name") or attributes.get("yfiles.type") or id_
        elif tag == "graph":
            self._start_graph(attributes, line)
        elif tag in ("node", "edge", "hyperedge"):
            self._start_item(tag, attributes, Record(line))
        elif tag == "Geometry" and self._records and not self._records[-1].has("x"):  # yEd
            for axis in "xy":
                self._records[-1].put(axis, attributes.get(axis), line)
        elif tag == "Arrows" and self._directed[-1:] == [True] and self._in_edge_of_unstated_direction():
            # yEd calls every graph directed, even one that is drawn without an arrowhead.
            self.draft.follow_arrowheads(
                *(attributes.get(end, "none") != "none" for end in ("source", "target"))
            )

    def _in_edge_of_unstated_direction(self) -> bool:
        return any(tag == "edge" and "directed" not in attributes for tag, attributes, _ in self.open)

    def _start_graph(self, attributes: dict[str, str], line: int) -> None:
        self._graphs += not self._directed
        if self._graphs > 1:
            raise InputError("a second graph starts here; a file may hold only one", line=line)
        if self._directed and not self.draft.notes:
            self.draft.notes.append("nested graphs are flattened")
        self._records.append(Record(line) if self._directed else self.draft.graph)
        self._directed.append(attributes.get("edgedefault") == "directed")

    def _start_item(self, tag: str, attributes: dict[str, str], record: Record) -> None:
        self._records.append(record)
        if tag == "node":
            self.draft.add_node(attributes.get("id"), record)
        elif tag == "edge":
            usual = "true" if self._directed[-1:] == [True] else "false"
            directed = attributes.get("directed", usual) in ("true", "1")
            self.draft.add_edge(attributes.get("source"), attributes.get("target"), directed, record)
        else:
            self.hyperedges += 1

    def end(self, tag: str, attributes: dict[str, str], line: int) -> None:
        if tag == "data" and self._records:
            key = attributes.get("key", "")
            if key not in self._keys:
                raise InputError(unknown("key", key, self._keys), line=line)
            self._records[-1].put(self._keys[key], "".join(self.text).strip(), line)
        elif tag == "default" and self.open[-1][0] == "key":
            owner = self.open[-1][1]
            name = self._keys[owner.get("id", "")]
            if value := "".join(self.text).strip():
                self._defaults[owner.get("id", "")] = owner.get("for", "all"), name, value, line
        elif tag == "NodeLabel" and self._records and not self._records[-1].has("label"):  # yEd
            self._records[-1].put("label", "".join(self.text).strip() or None, line)
        elif tag in ("graph", "node", "edge", "hyperedge"):
            record = self._records.pop()
            for scope, name, value, at in self._defaults.values():
                if scope in (tag, "all") and not record.has(fold(name)):
                    record.put(name, value, at)
            if tag == "graph":
                self._directed.pop()


def write(network: Network, notes: list[str]) -> Iterator[str]:
    """Lists and hosts are JSON text. In a mixed graph, which networkx refuses, direction is an attribute."""
    for name in (*network.node_index, *network.hosts_by_name):
        if re.search("[\ufffe\uffff]", name):
            raise InputError(f"XML cannot hold the name {name!r}")
    directed = bool(network.links) and all(link.directed for link in network.links)
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for scope, names in _KEYS.items():
        for name in names:
            kind = _TYPES.get(name, "string")
            yield f'  <key id="{scope}_{name}" for="{scope}" attr.name="{name}" attr.type="{kind}"/>\n'
    yield f'  <graph edgedefault="{"directed" if directed else "undirected"}">\n'
    whole = {"max_stack": network.max_stack, **settings(network), "hosts": host_entries(network)}
    yield f"    {_data('graph', {key: value for key, value in whole.items() if value})}\n"
    for node in network.nodes:
        values = settings(node)
        values |= zip("xy", values.pop("position", ()), strict=False)
        yield f"    <node id={quoteattr(node.name)}>{_data('node', values)}</node>\n"
    for link in network.links:
        ends = f"source={quoteattr(link.source)} target={quoteattr(link.target)}"
        yield f"    <edge {ends}>{_data('edge', {'cost': link.cost} | settings(link))}</edge>\n"
    yield "  </graph>\n</graphml>\n"


def _data(scope: str, values: dict[str, Any]) -> str:
    texts = {key: value if isinstance(value, str) else json.dumps(value) for key, value in values.items()}
    return "".join(f'<data key="{scope}_{key}">{escape(text)}</data>' for key, text in texts.items())
