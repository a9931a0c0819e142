"""Where the links of an edge list start, and what its columns are."""

import re

from stackweave.errors import InputError, nearest
from stackweave.network.formats.options import DELIMITERS, Options, remedy
from stackweave.network.formats.quantities import is_number
from stackweave.network.formats.tables.columns import KEYS, Column, from_header, from_option, is_header, spelt
from stackweave.network.formats.tables.rows import HEAD, Row, split
from stackweave.network.lint import some

_SERIAL = re.compile(r"(\D{1,40}?)(?:\d+|[A-Z]|(?<=[\W_])[a-z])")
_ARROW = re.compile(r"<?[-=]+>?|[→↔]")
_GEPHI = {"directed": "true", "undirected": "false"}
_RELATIONSHIPS = {"-1": "1", "1": "-1", "0": "0", "2": "2"}
"""CAIDA's codes for customer, provider, peer and sibling, each with the code of the reverse relationship."""


def split_header(
    rows: list[Row], text: str, delimiter: str, options: Options, notes: list[str]
) -> tuple[list[Column], list[Row]]:
    """The columns, and the rows that are links. `text` is searched for comments; a workbook has none."""
    header, start = (None, 0) if options.header is False else _find_header(rows, options, notes)
    # Exports that are pasted together repeat their header.
    rows = [row for row in rows[start:] if row[1] != header[1]] if header else rows[start:]
    if not rows:
        raise InputError("the file lists no links", line=header[0] if header else 1)
    if delimiter in (",", ";", "\t") and (hidden := _commented_rows(text, delimiter)):
        notes.append(
            f"lines that start with # are dropped as comments: {some(hidden)}; to keep one, quote its first cell"
        )
    if header is None and options.header is None:
        rows = _without_counts(rows, notes)
    if options.columns is not None:
        return from_option(options.columns), rows
    if header is None and options.header is None:
        header = _commented_header(text, delimiter, rows)
    if header is None and options.delimiter is None and text:
        _check_fully_split(rows, delimiter)
    try:
        body = [cells for _, cells in rows[:1000]]
        columns = from_header(header[1], body, notes) if header else _untitled(rows, delimiter)
    except InputError as error:
        raise InputError(error.cause, line=error.line or (header or rows[0])[0]) from None
    if options.direction is None:
        _read_gephi_types(columns, rows)
    if any(column.key == "relationship" for column in columns):
        notes.append("the AS relationships are dropped: they are not costs")
    if unread := [column.title for column in columns if column.title and not column.key]:
        near = next(
            (f" (did you mean {key!r}?)" for title in unread[:5] if (key := nearest(title, KEYS))), ""
        )
        notes.append(
            f"columns that are dropped: {some(unread)}{near}; to name them, {remedy('columns', spelt(columns))}"
        )
    return columns, rows


def _without_counts(rows: list[Row], notes: list[str]) -> list[Row]:
    """Drop a first row such as `5 4` if 5 nodes and 4 links follow.

    If it is unclear whether the row is a count, warn.
    """
    line, first = rows[0]
    if len(first) != 2 or first[1] != str(len(rows) - 1) or not re.fullmatch("[0-9]{1,9}", first[0]):
        return rows
    spare = int(first[0]) - len({name for _, cells in rows[1:] for name in cells[:2]})
    if len(rows) < 3 or spare < 0:
        return rows
    if spare == 0 or all(len(cells) > 2 for _, cells in rows[1:]):
        cause = (
            f"line {line} is taken to count the nodes and links; if it is a link, {remedy('header', False)}"
        )
        notes.append(cause + (f". Nodes with no link are left out: {spare:,}" if spare else ""))
        return rows[1:]
    notes.append(f"line {line} is taken as a link; if it counts the nodes and links, remove it")
    return rows


def _check_fully_split(rows: list[Row], delimiter: str) -> None:
    """Refuse the file if every first cell still looks like a whole row, as when `a,b,1,10|20` is split at `|`."""
    for name, other in DELIMITERS.items():
        if other not in (delimiter, " ") and all(cells[0].count(other) > 1 for _, cells in rows):
            cause = f"the columns may be separated by {other!r} or by {delimiter!r}; to say which,"
            raise InputError(f"{cause} {remedy('delimiter', name)}", line=rows[0][0])


def _commented_rows(text: str, delimiter: str) -> list[str]:
    """The numbers of the comments that look like links. A spreadsheet does not quote a cell such as `#1`."""
    row = re.compile(rf"#[^\s{delimiter}][^{delimiter}]*{delimiter}\S")
    lines = enumerate(text.split("\n"), 1) if "#" in text else ()
    return [str(n) for n, line in lines if row.match(line) and not is_header(line[1:].split(delimiter))]


def _read_gephi_types(columns: list[Column], rows: list[Row]) -> None:
    """Gephi has a column `Type`, of `Directed` and `Undirected`. It becomes the column `directed`."""
    index = next((i for i, c in enumerate(columns) if c.title.lower() == "type" and not c.key), None)
    if index is None or any(column.key == "directed" for column in columns):
        return
    if all(len(cells) > index and cells[index].lower() in _GEPHI for _, cells in rows):
        columns[index] = Column(columns[index].title, "directed")
        for _, cells in rows:
            cells[index] = _GEPHI[cells[index].lower()]


def _find_header(rows: list[Row], options: Options, notes: list[str]) -> tuple[Row | None, int]:
    """The header, if there is one, and the index of the first row after it and any title."""
    for index, (line, cells) in enumerate(rows[:HEAD]):
        if not is_header(cells):
            continue
        if not options.header and _may_be_link(cells, rows[:index] + rows[index + 1 :]):
            notes.append(f"line {line} is taken as a link; if it is a header, {remedy('header', True)}")
            break
        if index + 1 < len(rows) and _is_second_header(cells, rows[index + 1][1]):
            continue
        if any(len(above) >= len(cells) or any(map(is_number, above[1:])) for _, above in rows[:index]):
            notes.append(f"the lines above the header on line {line} are dropped")
        return rows[index], index + 1
    start = next((i for i, (_, cells) in enumerate(rows[:HEAD]) if not _is_title(cells, rows[i + 1 :])), 0)
    if start:
        notes.append(f"the lines above line {rows[start][0]} are dropped as a title")
    if not rows or options.header:
        return (rows[start] if rows else None), start + 1
    (line, first), rest = rows[start], rows[start + 1 :]
    if not rest or any(map(is_number, first)) or is_header(first) or _are_nodes(first, rest):
        return None, start
    below = [cells for _, cells in rest[:HEAD]]
    if any(all(i < len(cells) and is_number(cells[i]) for cells in below) for i in range(len(first))):
        notes.append(f"line {line} is taken as a header; if it is a link, {remedy('header', False)}")
        return rows[start], start + 1
    if len(rest) > 1:
        notes.append(
            f"line {line} is taken as a link, though no other line names its nodes; "
            f"if it is a header, {remedy('header', True)}"
        )
    return None, start


def _is_second_header(cells: list[str], below: list[str]) -> bool:
    """Whether `below` has the titles, and `cells` only group them: `Source` above `Device` and `Port`."""
    return "" in cells and len(below) > 3 and is_header(below) and below != cells


def _is_title(cells: list[str], below: list[Row]) -> bool:
    """Whether the row is a title: it has one cell, or is narrower than the table and names no node."""
    narrow = len(below) > 1 and all(len(other) > len(cells) for _, other in below[:HEAD])
    return len(cells) < 2 or (narrow and not any(map(is_number, cells)) and not _are_nodes(cells, below))


def _may_be_link(cells: list[str], others: list[Row]) -> bool:
    """`router1,router2` is a link if it stands alone, or if other rows name nodes such as `router3`."""
    if len(cells) > 2:
        return False
    if not (serial := _SERIAL.fullmatch(cells[0])):
        return _are_nodes(cells, others)
    names = (_SERIAL.fullmatch(name) for _, other in others if other != cells for name in other[:2])
    return not others or any(name and name[1] == serial[1] for name in names)


def _are_nodes(cells: list[str], others: list[Row]) -> bool:
    """Whether any different row uses this row's first two cells as nodes."""
    ends = set(cells[:2]) - {""}
    return any(not ends.isdisjoint(other[:2]) and other != cells and len(other) > 1 for _, other in others)


def _commented_header(text: str, delimiter: str, rows: list[Row]) -> Row | None:
    """SNAP puts its titles in the last comment before the links."""
    line, first = rows[0]
    above = text.split("\n", line - 1)[: line - 1]
    while above and not above[-1].strip():
        above.pop()
    if above and (comment := re.fullmatch(r'\s*#+([^"]*)', above[-1])):
        for _, cells in split(comment[1], delimiter) + split(comment[1], " "):
            if len(cells) == len(first) and is_header(cells):
                return len(above), cells
    return None


def _untitled(rows: list[Row], delimiter: str) -> list[Column]:
    ends = [Column("", "from"), Column("", "to")]
    if _is_as_rel(rows, delimiter):
        # CAIDA's second series adds how each link was inferred.
        return [*ends, Column("", "relationship"), Column("", None)]
    if all(len(cells) > 2 and _ARROW.fullmatch(cells[1]) for _, cells in rows):
        cause = f"the second column holds {rows[0][1][1]!r}, not a node; to skip it,"
        raise InputError(f"{cause} {remedy('columns', 'from,-,to')}")
    if all(len(cells) == 4 for _, cells in rows) and {c[0] for _, c in rows} & {c[2] for _, c in rows}:
        cause = "four columns need titles; if they are a device and its port at each end,"
        raise InputError(f"{cause} {remedy('columns', 'from,from_port,to,to_port')}")
    return [*ends, Column("", "cost")]


def _is_as_rel(rows: list[Row], delimiter: str) -> bool:
    """CAIDA's files have pipes between AS numbers, or else each link from both ends with opposite codes."""
    if not all(len(c) > 2 and c[2] in _RELATIONSHIPS and c[0].isdigit() and c[1].isdigit() for _, c in rows):
        return False
    codes = {cells[2] for _, cells in rows}
    if delimiter == "|":
        return not codes.isdisjoint(("-1", "0"))
    if "-1" not in codes:
        return False
    said = {(cells[0], cells[1]): cells[2] for _, cells in rows}
    return all(said.get((b, a)) == _RELATIONSHIPS[code] for (a, b), code in said.items())
