"""Where the links of an edge list start, and what its columns are."""

import re

from stackweave.errors import InputError, nearest
from stackweave.network.formats.columns import KEYS, Column, from_header, from_option, is_header
from stackweave.network.formats.options import Options, remedy
from stackweave.network.formats.quantities import is_number
from stackweave.network.formats.table import HEAD, Row, split
from stackweave.network.lint import some

_RELATIONSHIPS = {"-1": "1", "1": "-1", "0": "0", "2": "2"}
"""CAIDA's codes for customer, provider, peer and sibling, each with what the other end calls it."""


def lay_out(text: str, delimiter: str, options: Options, notes: list[str]) -> tuple[list[Column], list[Row]]:
    """The columns, and the rows that are links."""
    rows = split(text, delimiter)
    header, start = (None, 0) if options.header is False else _find_header(rows, options, notes)
    rows = rows[start:]
    if not rows:
        raise InputError("the file lists no links", line=header[0] if header else 1)
    if options.columns is not None:
        return from_option(options.columns), rows
    if header is None and options.header is None:
        header = _commented_header(text, delimiter, rows)
    try:
        columns = from_header(header[1]) if header else _untitled(rows, delimiter)
    except InputError as error:
        raise InputError(error.cause, line=error.line or (header or rows[0])[0]) from None
    if any(column.key == "relationship" for column in columns):
        notes.append("the AS relationships are dropped: they are not costs")
    if unread := [column.title for column in columns if column.title and not column.key]:
        near = next(
            (f" (did you mean {key!r}?)" for title in unread[:5] if (key := nearest(title, KEYS))), ""
        )
        example = ",".join(column.key or "-" for column in columns[:12])
        notes.append(
            f"columns that are dropped: {some(unread)}{near}; to name them, {remedy('columns', example)}"
        )
    return columns, rows


def _find_header(rows: list[Row], options: Options, notes: list[str]) -> tuple[Row | None, int]:
    """The header, if there is one, and the index of the first row after it and any title."""
    for index, (line, cells) in enumerate(rows[:HEAD]):
        if is_header(cells) and not _are_nodes(cells, rows[:index] + rows[index + 1 :]):
            if any(len(above) >= len(cells) for _, above in rows[:index]):
                notes.append(f"the lines above the header on line {line} are dropped")
            return rows[index], index + 1
    start = next((index for index, (_, cells) in enumerate(rows[:HEAD]) if len(cells) > 1), 0)
    if start:
        notes.append(f"the lines above line {rows[start][0]} are dropped as a title")
    if not rows or options.header:
        return (rows[start] if rows else None), start + 1
    (line, first), rest = rows[start], rows[start + 1 :]
    if not rest or any(map(is_number, first)) or _are_nodes(first, rest):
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


def _are_nodes(cells: list[str], others: list[Row]) -> bool:
    """Whether other rows, that are not this one again, use its first cells as nodes."""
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
