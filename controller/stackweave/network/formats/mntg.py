"""The files of MNTG, the generator of Mouhoub's thesis, in and out.

MNTG numbers its nodes and protocols, and knows only functions and link costs. Whatever else a network has
is written after the links, beyond the counts in the header, so that reading the file back loses nothing.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from stackweave.errors import InputError, unknown
from stackweave.network.document import host_entries, settings
from stackweave.network.formats import tree
from stackweave.network.formats.attributes import Record
from stackweave.network.formats.draft import Draft
from stackweave.network.formats.options import Options
from stackweave.network.functions import Kind
from stackweave.network.model import Network

_START = re.compile(r"^[ \t]*+MULTILAYER[ \t]++NETWORK[ \t]*+\(", re.M | re.I)
_HEADING = re.compile(r"(MULTILAYER\s++NETWORK|NODES|LINKS|STACKWEAVE)\s*+\(.*\)", re.I)
_COUNTS = re.compile(r"(\d{1,9})\s+(\d{1,9})\s+(\d{1,3})", re.ASCII)
_NODE = re.compile(r"([^\s\[]++)\s*+\[([^\[\]]*+)\]\s*+\[((?:\s*+\([^()]*+\))*+)\s*+\]")
_CODES = {Kind.FORWARD: "RT", Kind.CONVERT: "CV", Kind.ENCAP: "EC", Kind.DECAP: "DC"}
_SPELLINGS = {
    "RT": "forward {0}",
    "CV": "convert {0} to {1}",
    "EC": "encap {0} in {1}",
    "DC": "decap {1} from {0}",
}

_Rows = list[tuple[int, str]]


def recognises(head: str) -> bool:
    return _START.search(head) is not None


def read(text: str, options: Options | None = None) -> Network:
    """In `DC from to`, `from` is the outer protocol, as in the thesis's benchmark files."""
    sections = _sections(text)
    line, row = next(iter(sections["MULTILAYER"]), (1, ""))
    counts = _COUNTS.fullmatch(row)
    if counts is None or len(sections["MULTILAYER"]) > 1:
        raise InputError("expected the numbers of nodes, links and protocols, and then NODES", line=line)
    found = len(sections["NODES"]), len(sections["LINKS"])
    if found != (int(counts[1]), int(counts[2])):
        cause = f"the header promises {counts[1]} nodes and {counts[2]} links, but the file has "
        raise InputError(f"{cause}{found[0]} and {found[1]}; is it cut short?", line=line)
    draft = Draft(line)
    extras = _extras(sections["STACKWEAVE"])
    _extend(draft.graph, extras.pop(("network", "0"), None))
    names = draft.graph.take("protocols") or [str(index) for index in range(int(counts[3]))]
    if not isinstance(names, list) or len(names) != int(counts[3]):
        raise InputError(f"expected the names of {counts[3]} protocols", line=line)
    draft.graph.put("protocols", names)
    protocols = {str(index): name for index, name in enumerate(names)}
    for line, row in sections["NODES"]:
        id_, record = _node(row, line, protocols)
        draft.add_node(id_, _extend(record, extras.pop(("node", id_), None)))
    for index, (line, row) in enumerate(sections["LINKS"]):
        words, record = row.split(), Record(line)
        if len(words) != 3:
            raise InputError(f"expected 'source destination cost', not {row[:60]!r}", line=line)
        record.put("cost", words[2])
        draft.add_edge(words[0], words[1], False, _extend(record, extras.pop(("link", str(index)), None)))
    for (kind, id_), (line, _) in extras.items():
        raise InputError(f"the file has no {kind} {id_}", line=line)
    return draft.build({id_: record.text("name") or id_ for id_, record in draft.nodes.items()})


def _sections(text: str) -> dict[str, _Rows]:
    sections: dict[str, _Rows] = {name: [] for name in ("MULTILAYER", "NODES", "LINKS", "STACKWEAVE")}
    rows: _Rows = []  # A title above the first heading belongs to no section.
    for line, row in enumerate(map(str.strip, text.split("\n")), 1):
        if heading := _HEADING.fullmatch(row):
            rows = sections[heading[1].split()[0].upper()]
        elif row and not row.startswith(("#", "//")):
            rows.append((line, row))
    return sections


def _node(row: str, line: int, protocols: dict[str, str]) -> tuple[str, Record]:
    match = _NODE.fullmatch(row)
    if match is None:
        raise InputError(
            f"expected 'id [ protocols ] [ (CV from to cost) ... ]', not {row[:60]!r}", line=line
        )
    functions = []
    for function in re.findall(r"\(([^()]*)\)", match[3]):
        words = function.upper().split()
        if len(words) != 4 or words[0] not in _SPELLINGS or (words[0] == "RT" and words[1] != words[2]):
            cause = f"expected (RT x x cost) or (CV|EC|DC from to cost), not ({function[:40]})"
            raise InputError(cause, line=line)
        for protocol in words[1:3]:
            if protocol not in protocols:
                raise InputError(unknown("protocol", protocol, protocols), line=line)
        spelling = _SPELLINGS[words[0]].format(protocols[words[1]], protocols[words[2]])
        functions.append(spelling if words[3] == "0" else {"do": spelling, "cost": words[3]})
    record = Record(line)
    record.put("functions", functions)
    return match[1], record


def _extras(rows: _Rows) -> dict[tuple[str, str], tuple[int, dict[str, Any]]]:
    extras = {}
    for line, row in rows:
        match = re.fullmatch(r"(network|node|link)\s+(\S+)\s+(\{.*\})", row)
        try:
            values = tree.parse(match[3]) if match else None
        except InputError as error:
            raise InputError(error.cause, line=line) from None
        if match is None or not isinstance(values, dict):
            raise InputError("expected 'network', 'node' or 'link', an id, and a JSON object", line=line)
        if (match[1], match[2]) in extras:
            raise InputError(f"{match[1]} {match[2]} is repeated", line=line)
        extras[match[1], match[2]] = line, values
    return extras


def _extend(record: Record, extra: tuple[int, dict[str, Any]] | None) -> Record:
    line, values = extra or (0, {})
    for key, value in values.items():
        record.put(key, value, line)
    return record


def write(network: Network, notes: list[str]) -> Iterator[str]:
    protocols = {name: index for index, name in enumerate(network.protocols)}
    yield "MULTILAYER NETWORK (nb_of_nodes nb_of_links nb_of_protocols)\n"
    yield f"{len(network.nodes)} {len(network.links)} {len(protocols)}\n"
    yield "\nNODES (id [protocols] [adaptation_functions])\n"
    for index, node in enumerate(network.nodes):
        own = [(_CODES[f.kind], protocols[f.takes], protocols[f.gives], f.cost) for f in node.functions]
        spoken = "".join(f"{p} " for p in sorted({p for function in own for p in function[1:3]}))
        functions = "".join("({} {} {} {}) ".format(*function) for function in own)
        yield f"{index} [ {spoken}] [ {functions}]\n"
    yield "\nLINKS (source destination cost)\n"
    for link in network.links:
        yield f"{network.node_index[link.source]} {network.node_index[link.target]} {link.cost}\n"
    keys: dict[str, None] = {}
    for kind, index, values in _beyond(network):
        if values:
            yield "" if keys else "\nSTACKWEAVE (kind id settings)\n"
            yield f"{kind} {index} {json.dumps(values)}\n"
            keys |= dict.fromkeys(f"{kind} {key}" for key in values)
    if keys:
        notes.append(f"MNTG has no place for these, so only Stackweave will read them: {', '.join(keys)}")


def _beyond(network: Network) -> Iterator[tuple[str, int, dict[str, Any]]]:
    numbered = network.protocols == tuple(map(str, range(len(network.protocols))))
    whole = settings(network) | {"hosts": host_entries(network)} | ({"protocols": None} if numbered else {})
    yield "network", 0, {key: value for key, value in whole.items() if value}
    for index, node in enumerate(network.nodes):
        name = {} if node.name == str(index) else {"name": node.name}
        yield "node", index, name | settings(replace(node, functions=()))
    for index, link in enumerate(network.links):
        yield "link", index, {key: value for key, value in settings(link).items() if key != "cost"}
