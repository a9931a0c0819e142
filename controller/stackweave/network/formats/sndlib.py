"""SNDlib's networks, in its native text and in XML."""

import re
from typing import Any

from stackweave.errors import InputError
from stackweave.network.formats import markup
from stackweave.network.formats.attributes import Record
from stackweave.network.formats.draft import Draft
from stackweave.network.formats.options import Options
from stackweave.network.model import Network

_START = re.compile(r"^[ \t]*+\?SNDlib native format", re.M | re.I)
_SECTION = re.compile(r"([A-Z_]++)\s*+\(")
_NODE = re.compile(r"([^\s()]++)(?:\s*+\(\s*+([^\s(),]++)[\s,]++([^\s()]++)\s*+\))?")
_LINK = re.compile(
    r"[^\s()]++\s*+\(\s*+(\S++)\s++([^\s)]++)\s*+\)\s*+(\S++)\s++\S++\s++(\S++)\s++[^\s(]++\s*+\(.*\)"
)
_ZERO = re.compile(r"0+\.?0*")
_UNITS = {"KBITPERSEC": "kbit/s", "MBITPERSEC": "Mbit/s", "GBITPERSEC": "Gbit/s"}


def recognises(head: str) -> bool:
    return _START.search(head) is not None or (markup.root(head) == "network" and "networkStructure" in head)


def read(text: str, options: Options) -> Network:
    """A link's bandwidth is its installed capacity, and its cost the routing cost, unless those are all 0."""
    reader = _Reader()
    if markup.root(text):
        reader.parse(text)
    else:
        reader.parse_native(text)
    draft = reader.draft
    unit = _UNITS.get(reader.unit.upper(), "Mbit/s")
    has_costs = not all(_ZERO.fullmatch(cost) for *_, cost in reader.links)
    for line, source, target, capacity, cost in reader.links:
        bandwidth = None if _ZERO.fullmatch(capacity) else f"{capacity} {unit}"
        draft.add_edge(
            source, target, False, Record.of(line, bandwidth=bandwidth, cost=cost if has_costs else None)
        )
    draft.notes.append("SNDlib's demands, setup costs and modules that could be added are dropped")
    return draft.build(draft.named("id"))


class _Reader(markup.Reader):
    def __init__(self) -> None:
        super().__init__()
        self.draft = Draft()
        self.unit = ""
        self.links: list[tuple[int, Any, Any, str, str]] = []
        """Each link's line, ends, installed capacity and routing cost."""
        self._values: dict[str, str] = {}

    def parse_native(self, text: str) -> None:
        section, opened, depth = "", 0, 0
        for line, row in enumerate((row.partition("#")[0].strip() for row in text.split("\n")), 1):
            if not depth and (match := _SECTION.fullmatch(row)):
                section, opened = match[1], line
            elif not depth:
                if row and section:  # A title may stand above the first section.
                    raise InputError(f"expected a section such as 'LINKS (', not {row[:60]!r}", line=line)
                continue
            elif row not in ("", ")") and section in ("NODES", "LINKS"):
                self._native_row(section, row, line)
            elif section == "META" and row.startswith("unit"):
                self.unit = row.partition("=")[2].strip()
            depth += row.count("(") - row.count(")")
        if depth:
            raise InputError(f"the '(' of {section} is never closed; is the file cut short?", line=opened)

    def _native_row(self, section: str, row: str, line: int) -> None:
        if section == "NODES" and (match := _NODE.fullmatch(row)):
            self.draft.add_node(match[1], Record.of(line, x=match[2], y=match[3]))
        elif section == "LINKS" and (match := _LINK.fullmatch(row)):
            self.links.append((line, match[1], match[2], match[3], match[4]))
        else:
            shape = "name ( x y )" if section == "NODES" else "id ( source target ) four numbers ( modules )"
            raise InputError(f"expected '{shape}', not {row[:60]!r}", line=line)

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self.text.clear()
        if tag in ("node", "link"):
            self._values = {}

    def end(self, tag: str, attributes: dict[str, str], line: int) -> None:
        parent, get = self.open[-1][0] if self.open else "", self._values.get
        if (parent, tag) == ("nodes", "node"):
            self.draft.add_node(attributes.get("id"), Record.of(line, x=get("x"), y=get("y")))
        elif (parent, tag) == ("links", "link"):
            self.links.append(
                (line, get("source"), get("target"), get("capacity", "0"), get("routingCost", "0"))
            )
        elif (parent, tag) == ("meta", "unit"):
            self.unit = "".join(self.text).strip()
        elif parent != "addModule":
            self._values[tag] = "".join(self.text).strip()
