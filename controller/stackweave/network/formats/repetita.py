"""REPETITA's .graph files: a table of nodes, then a table of one-way edges between their positions in it."""

import re

from stackweave.errors import InputError
from stackweave.network.formats.attributes import Record
from stackweave.network.formats.draft import Draft
from stackweave.network.formats.options import Options
from stackweave.network.model import Network

_START = re.compile(r"^[ \t]*+NODES[ \t]++\d++\s*+\blabel[ \t]++x[ \t]++y\b", re.M | re.I)
_COLUMNS = {"NODES": "label x y", "EDGES": "label src dest weight bw delay"}

_Row = tuple[int, list[str]]


def recognises(head: str) -> bool:
    return _START.search(head) is not None


def read(text: str, options: Options) -> Network:
    """Bandwidths are in kbit/s and delays in microseconds. An edge and its equal reverse are one link."""
    rows = [(line, row.split()) for line, row in enumerate(text.split("\n"), 1)]
    rows = [(line, words) for line, words in rows if words and not words[0].startswith("#")]
    nodes = _table("NODES", rows)
    edges = _table("EDGES", rows[len(nodes) + 2 :])
    if rest := rows[len(nodes) + len(edges) + 4 :]:
        raise InputError(f"the file promises {len(edges)} edges, but goes on", line=rest[0][0])
    draft = Draft()
    # A map without coordinates has 0.0 for them all.
    is_placed = len({tuple(words[1:]) for _, words in nodes}) > 1
    for index, (line, (label, *position)) in enumerate(nodes):
        draft.add_node(str(index), Record.of(line, label=label, position=position if is_placed else None))
    for line, (_, source, target, weight, bandwidth, delay) in edges:
        record = Record.of(line, cost=weight, bandwidth=f"{bandwidth} kbit/s", delay=f"{delay} us")
        draft.add_edge(source, target, True, record)
    if options.direction != "one-way":
        draft.merge_reverses()
    return draft.build(draft.named(options.names or "label"))


def _table(name: str, rows: list[_Row]) -> list[_Row]:
    """The rows of the table that `rows` start with."""
    line, words = rows[0] if rows else (None, [])
    count = re.fullmatch(f"{name} ([0-9]{{1,9}})", " ".join(words).upper())
    if not count or len(rows) < 2 or " ".join(rows[1][1]).lower() != _COLUMNS[name]:
        raise InputError(f"expected '{name}' and their number, then the line '{_COLUMNS[name]}'", line=line)
    table = rows[2 : 2 + int(count[1])]
    for at, words in table:
        if len(words) != len(rows[1][1]):
            raise InputError(f"expected '{_COLUMNS[name]}', not {' '.join(words)[:60]!r}", line=at)
    if len(table) < int(count[1]):
        cause = f"the file promises {count[1]} {name.lower()}, but has {len(table)}; is it cut short?"
        raise InputError(cause, line=line)
    return table
