"""Edge lists, with one link per row: SNAP, CAIDA's as-rel, Rocketfuel, networkx's edge lists, CSV and TSV."""

import ast
import re
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from stackweave.errors import InputError
from stackweave.network.assembly import assemble, checked
from stackweave.network.formats.attributes import Record, listed
from stackweave.network.formats.direction import Arc, redirected, reverses
from stackweave.network.formats.draft import Draft
from stackweave.network.formats.options import Options, remedy
from stackweave.network.formats.quantities import Numbers, measure
from stackweave.network.formats.tables import cabling
from stackweave.network.formats.tables.columns import Column, where
from stackweave.network.formats.tables.header import split_header
from stackweave.network.formats.tables.rows import Row, Unusable, favours_point
from stackweave.network.lint import some
from stackweave.network.model import Network
from stackweave.network.schema import LinkEntry, NodeEntry

_Link = tuple[str, str, LinkEntry]
_WITH_DATA = re.compile(r"(\S++)[ \t]++(\S++)[ \t]++(\{.*\})")
_NUMERIC = ("cost", "bandwidth", "delay", "reliability", "mtu")


def is_networkx(text: str) -> bool:
    """Whether the last line is like `a b {'weight': 2}`, as `networkx.write_edgelist` writes by default."""
    return _WITH_DATA.fullmatch(text.rstrip().rpartition("\n")[2]) is not None


def build(rows: list[Row], text: str, delimiter: str, options: Options, notes: list[str]) -> Network:
    """The network of these rows, which come from `text` or else from a workbook."""
    columns, rows = split_header(rows, text, delimiter, options, notes)
    if options.direction is not None:
        columns = [Column(column.title, None) if column.key == "directed" else column for column in columns]
    for line, cells in () if text else rows:
        for column, cell in zip(columns, cells, strict=False):
            if column.key and isinstance(cell, Unusable):
                raise InputError(f"the column {column.title or column.key!r} holds {cell}", line=line)
    rows = cabling.tidy(columns, rows, options, notes)
    try:
        links = _links(rows, columns, delimiter, options)
    except InputError as error:
        if error.line == rows[0][0] and options.format is None and not any(c.title for c in columns):
            error.cause += ". The file is read as an edge list because it is in no other known format"
        raise
    plain = NodeEntry()
    nodes = cabling.with_dpids(columns, {name: plain for link in links for name in link[:2]})
    lines = [line for line, _ in rows]
    if loops := [source for source, target, _ in links if source == target]:
        notes.append(f"rows that join a node to itself are dropped: {some(loops)}")
    kept = {index: link for index, link in enumerate(links) if link[0] != link[1]}
    if options.direction in (None, "paired") and not any(column.key == "directed" for column in columns):
        _pair(kept, notes)
    try:
        return Network.from_parts(assemble(nodes, list(kept.values()), notes=notes))
    except InputError as error:
        if error.location[0] == "links":
            index = list(kept)[int(error.location[1])]
        elif len(error.location) > 1:  # Two names spell one dpid.
            index = next(i for i, link in enumerate(links) if error.location[1] in link[:2])
        else:  # A name holds a control character.
            index = next(
                i for i, link in enumerate(links) if re.search("[\0-\x1f\x7f-\x9f]", link[0] + link[1])
            )
        raise InputError(error.cause, line=lines[index]) from None


def _links(rows: list[Row], columns: list[Column], delimiter: str, options: Options) -> list[_Link]:
    """Each row's ends and settings. Rows with equal settings share one entry, which is checked once."""
    at = where(columns)
    ends = itemgetter(at["from"], at["to"])
    read = [column for column in columns if column.key not in (None, "from", "to", "relationship")]
    places = [at[column.key] for column in read]
    numeric = [at[key] for key in _NUMERIC if key in at]
    numbers = Numbers(
        {cells[index] for index in numeric for _, cells in rows},
        options.decimal,
        point_is_likely=favours_point(delimiter),
    )
    entries: dict[tuple[str, ...], LinkEntry] = {}
    links = []
    width = len(columns)
    for line, cells in rows:
        if len(cells) > width and options.columns is None:
            raise InputError(_too_wide(len(cells), columns, delimiter), line=line)
        source, target = ends(cells)
        if not (source and target):
            cause = f"a link has two nodes, but this row has nothing for `{'to' if source else 'from'}`"
            if sum(map(bool, cells)) == 1:
                cause += f"; if its delimiter is misread, {remedy('delimiter', 'semicolon')}"
            raise InputError(cause, line=line)
        values = tuple([cells[index] for index in places]) if places else ()
        if values not in entries:
            try:
                entries[values] = _entry(read, values, numbers, options.direction == "one-way")
            except InputError as error:
                cause = error.cause
                if error.location and not any(column.title for column in columns):
                    cause += f"; if the third column is not a cost, {remedy('columns', 'from,to,-')}"
                raise InputError(cause, error.location, line=line) from None
        links.append((source, target, entries[values]))
    return links


def _too_wide(count: int, columns: list[Column], delimiter: str) -> str:
    expected = f"{len(columns)} columns" if columns[0].title else "two nodes and perhaps a cost"
    quote = "a name that holds a space" if delimiter == " " else f"a cell that holds {delimiter!r}"
    example = ",".join([*(column.key or "-" for column in columns), "-"])
    advice = f"quote {quote}" if delimiter else "give each column a title"
    return f"expected {expected}, not {count} cells; {advice}, or {remedy('columns', example)}"


def _entry(
    columns: list[Column], cells: tuple[str, ...], numbers: Callable[[str], str], directed: bool
) -> LinkEntry:
    settings: dict[str, Any] = {"from": "", "to": "", "directed": directed}
    for column, cell in zip(columns, cells, strict=True):
        if column.key == "bandwidth":
            cell = _ethernet_rate(cell)
        if cell and column.key in _NUMERIC:
            settings[column.key] = measure(column.key, numbers(cell), column.unit)
        elif cell and column.key:
            settings[column.key] = listed(cell) if column.key == "functions" else cell
    ports = [settings.pop(key) for key in ("from_port", "to_port") if key in settings]
    if len(ports) == 1:
        raise InputError("give the ports at both ends of a link, or neither")
    return checked(LinkEntry, settings | {"ports": ports or None})


def _ethernet_rate(cell: str) -> str:
    """A port's speed may be a kind of Ethernet, such as `10GBASE-SR`, or `auto`, which gives no figure."""
    if match := re.fullmatch(r"([0-9.]{1,6})(G?)BASE\b.*", cell, re.I):
        return f"{match[1]} {match[2] or 'M'}bps"
    return "" if cell.lower() == "auto" else cell


def _pair(links: dict[int, _Link], notes: list[str]) -> None:
    """Merge each row with its reverse into one link. If their settings differ, keep two one-way links."""
    pairs = {link[:2] for link in links.values()}
    meanings: dict[int, str] = {}
    arcs: dict[int, Arc] = {}
    for index, (source, target, entry) in links.items():
        if (target, source) in pairs:
            if id(entry) not in meanings:
                meanings[id(entry)] = repr(
                    entry.model_copy(update={"ports": None, "cost": float(entry.cost)})
                )
            arcs[index] = source, target, entry.ports or (), meanings[id(entry)]
    repeats, differing = reverses(arcs)
    for index in repeats:
        del links[index]
    one_way = []
    for index in differing:
        source, target, entry = links[index]
        links[index] = source, target, entry.model_copy(update={"directed": True})
        one_way.append(f"{source} to {target}")
    two_way = f"to make every row a link of its own, {remedy('direction', 'two-way')}"
    if merged := len(repeats):
        notes.append(f"rows that repeat a link from its other end are merged with it: {merged:,}; {two_way}")
    if one_way:
        notes.append(f"rows that differ from their reverse go one way: {some(one_way)}; {two_way}")


def read_networkx(text: str, options: Options) -> Network:
    draft = Draft()
    for line, row in enumerate(map(str.strip, text.split("\n")), 1):
        if not row or row.startswith("#"):
            continue
        match = _WITH_DATA.fullmatch(row)
        try:
            data = ast.literal_eval(match[3]) if match and len(row) < 10_000 else None
        except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
            data = None
        if match is None or not isinstance(data, dict):
            raise InputError("expected two nodes and a Python dictionary, as on the last line", line=line)
        record = Record(line)
        for key, value in data.items():
            record.put(str(key), value)
        for name in (match[1], match[2]):
            draft.nodes.setdefault(name, Record(line))
        draft.add_edge(match[1], match[2], options.direction == "paired", record)
    return redirected(draft.build(draft.named("id")), options.direction)
