"""Pajek's .net files: `*Vertices N`, optional vertex lines, then arcs and edges as pairs, lists or a matrix."""

import re

from stackweave.errors import InputError, unknown
from stackweave.network.formats.attributes import Record
from stackweave.network.formats.draft import Draft
from stackweave.network.formats.limits import MAX_IMPLIED_NODES
from stackweave.network.formats.options import Options
from stackweave.network.formats.quantities import Numbers, is_number
from stackweave.network.model import Network
from stackweave.network.schema import number

_START = re.compile(r"^[ \t]*+\*vertices\b", re.M | re.I)
_WORD = re.compile(r'"[^"]*"|\S+')
_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_OTHERS = ("*network", "*partition", "*vector", "*permutation", "*cluster", "*hierarchy")

_Row = tuple[int, list[str]]


def recognises(head: str) -> bool:
    return _START.search(head) is not None


def read(text: str, options: Options) -> Network:
    """A line's value is its cost. Arcs go one way, and edges both."""
    start = _START.search(text)
    if start is None:
        raise InputError("expected '*Vertices N'", line=1)
    first = text.count("\n", 0, start.start()) + 1
    rows = [(line, _WORD.findall(row)) for line, row in enumerate(text[start.start() :].split("\n"), first)]
    rows = [(line, words) for line, words in rows if words and not words[0].startswith(("%", "#"))]
    reader = _Reader(rows, options)
    for line, words in rows[1:]:
        try:
            if words[0].lower() in _OTHERS:
                reader.draft.notes.append(f"everything from {words[0]} on line {line} is dropped")
                break
            reader.read(line, words)
        except InputError as error:
            raise InputError(error.cause, line=error.line or line) from None
    draft = reader.finish()
    return draft.build(draft.named(options.names or "label"))


class _Reader:
    def __init__(self, rows: list[_Row], options: Options) -> None:
        self._first, words = rows[0]
        if len(words) < 2 or not re.fullmatch(r"[0-9]{1,18}", words[1]):
            raise InputError("expected the number of vertices after *Vertices", line=self._first)
        self._count = int(words[1])
        if self._count > MAX_IMPLIED_NODES:
            raise InputError(f"more vertices than the limit of {MAX_IMPLIED_NODES:,}", line=self._first)
        self.draft = Draft(self._first)
        self._numbers = Numbers({word for _, words in rows for word in words[2:]}, options.decimal)
        self._section = "*vertices"
        self._section_line = self._first
        self._matrix_rows = 0

    def read(self, line: int, words: list[str]) -> None:
        if words[0].startswith("*"):
            self._end_section()
            self._section, self._section_line, self._matrix_rows = words[0].lower(), line, 0
            if self._section not in _LINKS:
                raise InputError(unknown("section", self._section, _LINKS))
        elif self._section == "*vertices":
            self._vertex(Record(line), words)
        elif self._section == "*matrix":
            self._matrix_row(line, words)
        elif self._section.endswith("list"):
            for target in words[1:]:
                self._link(line, words[0], target, [])
        else:
            # In a network with several relations, a line may start with its relation's number.
            words = words[1:] if words[0].endswith(":") else words
            if len(words) < 2:
                raise InputError("expected two vertex numbers, and perhaps a value")
            self._link(line, words[0], words[1], words[2:])

    def finish(self) -> Draft:
        self._end_section()
        listed, unlisted = self.draft.nodes, Record(self._first)
        self.draft.nodes = {id_: listed.get(id_, unlisted) for id_ in map(str, range(1, self._count + 1))}
        return self.draft

    def _end_section(self) -> None:
        if self._section == "*matrix" and self._matrix_rows != self._count:
            cause = f"the matrix has {self._matrix_rows} rows, for {self._count} vertices"
            raise InputError(cause, line=self._section_line)

    def _id(self, word: str) -> str:
        if not (word.isdecimal() and len(word) < 19 and 1 <= int(word) <= self._count):
            raise InputError(f"expected a vertex number from 1 to {self._count}, not {word[:40]!r}")
        return str(int(word))

    def _vertex(self, record: Record, words: list[str]) -> None:
        if len(words) > 1:
            if words[1].startswith('"') and not words[1][1:].endswith('"'):
                raise InputError("this quotation mark is never closed")
            record.put("label", words[1].strip('"'))
        rest = words[2:]
        if len(rest) > 1 and is_number(rest[0]) and is_number(rest[1]):
            # Coordinates lie between 0 and 1, so a comma in one is a decimal comma.
            record.put("position", [word.replace(",", ".") for word in rest[:2]])
            rest = rest[3:] if len(rest) > 2 and is_number(rest[2]) else rest[2:]
        record.put("shapes and colours", rest or None)
        self.draft.add_node(self._id(words[0]), record)

    def _matrix_row(self, line: int, words: list[str]) -> None:
        self._matrix_rows += 1
        if len(words) != self._count:
            raise InputError(f"a row of the matrix has {self._count} values, not {len(words)}")
        for column, word in enumerate(words, 1):
            if word != "0" and number(self._numbers(word)):
                self._link(line, str(self._matrix_rows), str(column), [word])

    def _link(self, line: int, source: str, target: str, rest: list[str]) -> None:
        record = Record(line)
        # Drawing hints are pairs of a keyword and a value, so a single word must be a malformed cost.
        if rest and (is_number(rest[0]) or len(rest) == 1):
            record.put("cost", self._numbers(rest[0]))
            rest = rest[1:]
        record.put("drawing hints", rest or None)
        self.draft.add_edge(self._id(source), self._id(target), "edges" not in self._section, record)
