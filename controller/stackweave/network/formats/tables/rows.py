"""Delimited text as rows of cells."""

import csv
import re
from itertools import islice

from stackweave.errors import InputError
from stackweave.network.formats.options import DELIMITERS, remedy
from stackweave.network.formats.quantities import is_number
from stackweave.network.formats.tables.columns import is_header, titled

Row = tuple[int, list[str]]
"""A line's number, and its cells without the spaces around them or the empty ones at the end."""


class Unusable(str):
    """A workbook's cell whose value is not what was typed. The text says what the cell holds."""


HEAD = 30
"""How many rows from the top may hold a header."""

_COMMENT = re.compile(r'^[ \t]*+(?:#|%(?![^\s%])|"?sep=.?"?$|(?=[-=|+: \t]*+$).*?(?:---|===)).*', re.M)
"""A comment, Excel's line that names the delimiter, or a rule such as Markdown's `|---|---|`."""
_EXCEL_DELIMITER = re.compile(r'"?sep=(.)"?\n')
_GUARDED = re.compile(r"'++\s*+[-=+@]")
_END = "\0"


def split(text: str, delimiter: str) -> list[Row]:
    """The rows that hold something. A space as the delimiter stands for any run of white space."""
    lines = _COMMENT.sub("", text).split("\n")
    if delimiter == " " and "#" in text:
        lines = [line if '"' in line else re.split(r"\s#", line, maxsplit=1)[0] for line in lines]
    if '"' in text:
        rows = _quoted(lines, delimiter)
    elif delimiter == " ":
        rows = list(enumerate(map(str.split, lines), 1))
    else:
        rows = [(n, list(map(str.strip, line.split(delimiter)))) for n, line in enumerate(lines, 1)]
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    return [row for row in rows if row[1]]


def favours_point(delimiter: str) -> bool:
    """Whether `1.234` is likely to be a fraction. Between semicolons or as a workbook's text, it may be 1234."""
    return delimiter not in (";", "")


def unguarded(rows: list[Row], text: str) -> list[Row]:
    """Drop the apostrophe that keeps a spreadsheet from running a cell such as `=a` as a formula."""
    for _, cells in rows if "'" in text else ():
        cells[:] = [cell[1:] if _GUARDED.match(cell) else cell for cell in cells]
    return rows


def _quoted(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    # The sentinel `_END` becomes a row of its own, unless an unclosed quotation mark swallows it.
    reader = csv.reader((f"{line}\n" for line in (*lines, _END)), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append((line, list(map(str.strip, cells))))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError("a cell here is too long; is a quotation mark never closed?", line=line) from None
    if rows[-1][1] != [_END]:
        raise InputError("a quotation mark here is never closed", line=rows[-1][0])
    return rows[:-1]


def find_delimiter(text: str) -> str:
    """The delimiter under which the first rows look most like links."""
    if declared := _EXCEL_DELIMITER.match(text):
        return declared[1] if declared[1] != '"' else ","
    lines = (match[0] for match in re.finditer(r"[^\n]+", text))
    sample = "\n".join(
        islice((line[:4096] for line in lines if line.strip() and not _COMMENT.match(line)), 200)
    )
    # Ignore delimiters inside quotation marks.
    sample = re.sub(r'"[^"]*"', lambda cell: re.sub(r"[\s,;|#%]", ".", cell[0]), sample).replace('"', "")
    scores = {delimiter: _score(sample, delimiter) for delimiter in DELIMITERS.values()}
    best = max(scores, key=scores.__getitem__)
    # `Site 1,Site 2` and `a b 1,5` can each be read as two names, or as two names and a cost.
    if best == "," and scores[","] == scores[" "] == (0, True, True, False, True):
        raise InputError(
            "the columns may be separated by commas or by spaces; "
            f"to say which, comma or space, {remedy('delimiter', 'comma')}",
            line=split(text, ",")[0][0],
        )
    return best


def _header_score(rows: list[list[str]], delimiter: str) -> int:
    """0 without a header, 1 if the first row has some known title, and more if a row titles both ends."""
    # A cell that contains another delimiter is not a title, even if it would match one without its punctuation.
    titles = [["" if re.search("[\t;|,]", cell) else cell for cell in cells] for cells in rows[:HEAD]]
    if any(map(is_header, titles)) and len(rows) > 1:
        return 2 if delimiter == " " else 3
    is_wide = delimiter != " " and len(rows) > 1 and len(rows[0]) > 2
    return int(
        is_wide and not any(map(is_number, rows[0])) and any(titled(cell).key for cell in titles[0][:256])
    )


def _score(sample: str, delimiter: str) -> tuple[int, ...]:
    """Score a delimiter.

    Most important first: a header, two cells per row, no stray delimiter, links that share nodes, and numeric
    costs.
    """
    rows = [cells for _, cells in split(sample, delimiter)]
    body = [cells for cells in rows if len(cells) > 1]
    if not body:
        return ()
    stray = "\t;|," if delimiter == " " else "\t;|"
    # The first rows may be a title or an unrecognised header, so judge by the later rows.
    late = body[len(body) // 3 :]
    clean = not any(cell[0] in stray or cell[-1] in stray for cells in late for cell in cells if cell)
    if delimiter in ", ":
        clean &= not all(re.search("[\t;|]", "".join(cells)) for cells in late)
    return (
        _header_score(body, delimiter),
        2 * len(body) > len(rows) or len(rows[-1]) > 1,
        clean,
        not {cells[0] for cells in body}.isdisjoint(cells[1] for cells in body if cells[0] != cells[1]),
        all(is_number(cells[2]) for cells in late if len(cells) > 2),
    )
