"""GML, as the Topology Zoo, networkx, igraph and yEd write it.

networkx's reader refuses most of the Zoo for its repeated labels and undeclared parallel links.
"""

import html
import re
from collections.abc import Iterator
from typing import Any

from stackweave.errors import InputError
from stackweave.network.formats.attributes import Record
from stackweave.network.formats.draft import Draft
from stackweave.network.formats.limits import check_depth
from stackweave.network.formats.options import Options
from stackweave.network.model import Network

_Entries = list[tuple[str, Any, int]]
"""The keys of one pair of brackets, each with its value and line."""

_START = re.compile(r'^[ \t]*+(?:\w++[ \t]++(?:"[^"\n]*+"|[\d.]++)[ \t]*+){0,4}graph\s*+\[', re.M | re.I)
_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&#?\w{1,12};")


def recognises(head: str) -> bool:
    return _START.search(head) is not None


def read(text: str, options: Options) -> Network:
    entries = _parse(text)
    graphs = [entry for entry in entries if entry[0].lower() == "graph"]
    if not graphs:
        raise InputError("expected 'graph [ ... ]'", line=1)
    if len(graphs) > 1:
        raise InputError("a second graph starts here; a file may hold only one", line=graphs[1][2])
    draft = Draft(graphs[0][2])
    edges = []
    for key, value, line in _block(*graphs[0]):
        if key.lower() == "node":
            record = _record(key, value, line)
            draft.add_node(record.text("id"), record)
        elif key.lower() == "edge":
            edges.append((_record(key, value, line), _arrowheads(value)))
        else:
            draft.graph.put(key, _plain(value), line)
    directed = (draft.graph.text("directed") or "0").lower() in ("1", "true")
    # yEd calls every graph directed, even one that is drawn without an arrowhead.
    is_yed = any(key == "Creator" and value == "yFiles" for key, value, _ in entries)
    for record, arrowheads in edges:
        draft.add_edge(record.text("source"), record.text("target"), directed, record)
        if directed and is_yed and arrowheads:
            draft.follow_arrowheads(*arrowheads)
    return draft.build(draft.named(options.names or "label"))


def _arrowheads(edge: _Entries) -> tuple[bool, bool] | None:
    """Whether yEd draws an arrowhead at the source and at the target, if the edge says how it is drawn."""
    graphics = _plain(edge).get("graphics")
    if not isinstance(graphics, dict):
        return None
    arrow = graphics.get("arrow")
    return (
        graphics.get("sourceArrow", "none") != "none" or arrow in ("first", "both"),
        graphics.get("targetArrow", "none") != "none" or arrow in ("last", "both"),
    )


def _block(key: str, value: Any, line: int) -> _Entries:
    if not isinstance(value, list):
        raise InputError(f"expected '[' after {key!r}, not {value[:40]!r}", line=line)
    return value


def _record(kind: str, block: Any, line: int) -> Record:
    record = Record(line)
    for key, value, at in _block(kind, block, line):
        record.put(key, _plain(value), at)
        if key == "graphics" and kind == "node" and isinstance(value, list):
            for axis, coordinate, _ in value:
                if axis in ("x", "y"):
                    record.put(axis, _plain(coordinate), at)
    return record


def _plain(value: Any) -> Any:
    return {key: _plain(item) for key, item, _ in value} if isinstance(value, list) else value


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line, position = 1, 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", position, match.start())
        position = match.start()
        if match[0] == '"':
            raise InputError("this quotation mark is never closed", line=line)
        if match[0][0] != "#":
            yield match[0], line


def _parse(text: str) -> _Entries:
    blocks: list[_Entries] = [[]]
    tokens = _tokens(text)
    for key, line in tokens:
        if key == "]" and len(blocks) > 1:
            blocks.pop()
            continue
        if not _KEY.fullmatch(key):
            raise InputError(f"expected a key, not {key[:40]!r}", line=line)
        value, _ = next(tokens, ("]", line))
        if value == "]":
            raise InputError(f"the key {key[:40]!r} has no value", line=line)
        if value == "[":
            check_depth(len(blocks), line)
            blocks.append([])
            blocks[-2].append((key, blocks[-1], line))
        else:
            # Replace only complete entities, so that `C&NLMAN` and `R&reg` stay as they are.
            blocks[-1].append(
                (key, _ENTITY.sub(lambda found: html.unescape(found[0]), value.strip('"')), line)
            )
    if len(blocks) > 1:
        key, _, line = blocks[-2][-1]
        raise InputError(f"the '[' of this {key} is never closed; is the file cut short?", line=line)
    return blocks[0]
