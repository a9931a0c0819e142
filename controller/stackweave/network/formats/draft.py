"""A graph that is being imported from another tool's file, with the position of each part in that file."""

import re
from typing import Any, TypeVar

from stackweave.errors import InputError, unknown
from stackweave.network.assembly import assemble, checked
from stackweave.network.formats.attributes import GRAPH_KEYS, LINK_KEYS, NODE_KEYS, Place, Record, placed
from stackweave.network.formats.direction import reverses
from stackweave.network.formats.naming import unique_names
from stackweave.network.lint import some
from stackweave.network.model import Network
from stackweave.network.schema import Entry, LinkEntry, NetworkFile, NodeEntry

_Entry = TypeVar("_Entry", bound=Entry)
_COUNTER = re.compile(r"n?\d+(::n\d+)*")


class Draft:
    """Readers add nodes and edges in any order, then call `build`."""

    def __init__(self, place: Place = 1) -> None:
        self.graph = Record(place)
        self.notes: list[str] = []
        self.nodes: dict[str, Record] = {}
        self.hosts: dict[str, Record] = {}
        """Used only for error positions. The hosts themselves are an attribute of the graph."""
        self.edges: list[tuple[str, str, bool, Record]] = []
        self._entries: dict[tuple[type, str], Any] = {}

    def add_node(self, id_: str | None, record: Record) -> None:
        if id_ is None:
            raise placed(InputError("this node has no id"), record.place)
        if id_ in self.nodes:
            first = self.nodes[id_].place
            also = f"; the first is on line {first}" if isinstance(first, int) else ""
            raise placed(InputError(f"two nodes have the id {id_!r}{also}"), record.place)
        self.nodes[id_] = record

    def add_edge(self, source: str | None, target: str | None, directed: bool, record: Record) -> None:
        if source is None or target is None:
            raise placed(InputError("an edge needs a source and a target"), record.place)
        self.edges.append((source, target, directed, record))

    def merge_reverses(self) -> None:
        """Make one two-way edge of each one-way edge and its reverse, if their attributes are equal."""
        arcs = {
            i: (a, b, (), record.values()) for i, (a, b, one_way, record) in enumerate(self.edges) if one_way
        }
        repeats, _ = reverses(arcs)
        for index in repeats.values():
            source, target, _, record = self.edges[index]
            self.edges[index] = source, target, False, record
        self.edges = [edge for index, edge in enumerate(self.edges) if index not in repeats]

    def follow_arrowheads(self, at_source: bool, at_target: bool) -> None:
        """Make the last edge go as it is drawn: one way if it has one arrowhead, and both ways otherwise."""
        source, target, _, record = self.edges[-1]
        if at_source and not at_target:
            source, target = target, source
        self.edges[-1] = source, target, at_source != at_target, record

    def named(self, names: str | None) -> dict[str, str]:
        """Each node's name, by `label` or by `id`.

        By default labels are used if the ids are only serial numbers.
        """
        by_label = names == "label" or (names is None and all(map(_COUNTER.fullmatch, self.nodes)))
        labels = {
            id_: record.text("label" if record.has("label") else "name") if by_label else None
            for id_, record in self.nodes.items()
        }
        return unique_names(labels, self.notes)

    def build(self, named: dict[str, str]) -> Network:
        nodes = {}
        for id_, record in self.nodes.items():
            if named[id_] in nodes:
                raise placed(InputError(f"two nodes are named {named[id_]!r}"), record.place)
            nodes[named[id_]] = self._node(record)
        links = []
        for source, target, directed, record in self.edges:
            for key, end in (("source", source), ("target", target)):
                if end not in named:
                    error = InputError(unknown("node id", end, named))
                    raise placed(error, record.places.get(key, record.place))
            links.append((named[source], named[target], self._link(record, directed)))
        file = self._checked(
            NetworkFile, {"nodes": {}, "links": []} | self.graph.settings(GRAPH_KEYS), self.graph
        )
        self._note_dropped()
        try:
            return Network.from_parts(assemble(nodes, links, file, self.notes))
        except InputError as error:
            raise placed(error, self._place(error, named)) from None

    def _node(self, record: Record) -> NodeEntry:
        return self._checked(NodeEntry, record.settings(NODE_KEYS) | {"position": record.position()}, record)

    def _link(self, record: Record, directed: bool) -> LinkEntry:
        settings = {"from": "", "to": "", "directed": directed} | record.settings(LINK_KEYS)
        if "bandwidth" not in settings:
            settings["bandwidth"] = record.zoo_speed()
        return self._checked(LinkEntry, settings, record)

    def _checked(self, model: type[_Entry], settings: dict[str, Any], record: Record) -> _Entry:
        key = model, repr(settings)
        if key not in self._entries:
            try:
                self._entries[key] = checked(model, settings)
            except InputError as error:
                raise placed(error, record.places.get(str(error.location[0]), record.place)) from None
        entry: _Entry = self._entries[key]
        return entry

    def _note_dropped(self) -> None:
        # Do not warn about the graph's own attributes (title, date, source), or about an edge's id or key.
        of_nodes = {name for record in self.nodes.values() for name in record.left()} - {"id"}
        of_links = {name for *_, record in self.edges for name in record.left()} - {"id", "key"}
        for what, names in (("node", of_nodes), ("link", of_links)):
            if names:
                self.notes.append(f"{what} attributes that are dropped: {some(sorted(names), 12)}")

    def _place(self, error: InputError, named: dict[str, str]) -> Place:
        match error.location:
            case ("nodes", name, *rest):
                record = next(self.nodes[id_] for id_ in named if named[id_] == name)
            case ("links", int(index), *rest):
                record = self.edges[index][3]
            case ("hosts", str(name), *rest) if name in self.hosts:
                record = self.hosts[name]
            case _:
                record, rest = self.graph, list(error.location)
        return record.places.get(str(rest[0]), record.place) if rest else record.place
