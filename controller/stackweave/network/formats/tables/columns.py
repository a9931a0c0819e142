"""What the columns of an edge list mean, from their titles."""

import re
from dataclasses import dataclass

from stackweave.errors import InputError, unknown
from stackweave.network.formats.attributes import LINK_KEYS, fold
from stackweave.network.formats.limits import MAX_COLUMNS
from stackweave.network.formats.options import remedy
from stackweave.network.formats.quantities import UNITS, is_number

_THING = "(?:node|router|switch|device|site|city|host|vertex|endpoint|end|point|pop|asn|as)"
_ENDS = {
    "from": ("from|source|src|origin|start|local|left|tail|provider|de|von|quelle|origine", "a1"),
    "to": (
        "to|target|destination|dest|dst|tgt|end|remote|right|head|customer|peer|neighbou?r|vers|nach|ziel",
        "bz2",
    ),
}
_TITLES = {
    **{
        key: f"{_THING}?(?:{words}){_THING}?(?:id|name)?|{_THING}(?:id)?[{marks}]|[{marks}](?:end|side){_THING}?"
        for key, (words, marks) in _ENDS.items()
    },
    **{f"{key}_port": f"(?:{words})port|port(?:{words}|[{marks}])" for key, (words, marks) in _ENDS.items()},
    **{
        key: f"(?:link|edge|igp|ospf)?(?:{'|'.join(names)})"
        for key, names in LINK_KEYS.items()
        if key != "ports"
    },
    "relationship": "rel|relationship",
}
_PATTERNS = {key: re.compile(pattern) for key, pattern in _TITLES.items()}
_WITH_UNIT = re.compile(r"(.*?)[\s_(\[]+(?:in )?([^\s_()\[\]]+)[)\]]?")
KEYS = tuple(_TITLES)


@dataclass(frozen=True, slots=True)
class Column:
    """`key` is None for a column that is not read."""

    title: str
    key: str | None
    unit: str = ""


def titled(title: str) -> Column:
    """The column with a title such as `Source`, `Node B` or `Bandwidth (Gbit/s)`."""
    if len(title) > 80:
        return Column(title, None)
    if key := _key(title):
        return Column(title, key, "%" if "%" in title and "%" in UNITS.get(key, ()) else "")
    if (match := _WITH_UNIT.fullmatch(title)) and (key := _key(match[1])):
        if match[2].lower() in UNITS.get(key, ()):
            return Column(title, key, match[2])
        if key not in UNITS and title.endswith((")", "]")):
            return Column(title, key)
    return Column(title, None)


def _key(title: str) -> str | None:
    return next((key for key, pattern in _PATTERNS.items() if pattern.fullmatch(fold(title))), None)


def is_header(cells: list[str]) -> bool:
    """Whether these cells are titles for both ends of a link, and none is a number."""
    keys = {titled(cell).key for cell in cells[:256]}
    return {"from", "to"} <= keys and not any(map(is_number, cells))


def from_header(cells: list[str]) -> list[Column]:
    """Of two titles for one key, such as `weight` and `cost`, the key's own name wins, or else the first."""
    if len(cells) > MAX_COLUMNS:
        raise InputError(f"more columns than the limit of {MAX_COLUMNS:,}")
    seen = set()
    for cell in filter(None, cells):
        if cell.casefold() in seen:
            raise InputError(f"the column {cell!r} is repeated")
        seen.add(cell.casefold())
    columns = [titled(cell) for cell in cells]
    if not {"from", "to"} <= {column.key for column in columns}:
        if len(cells) < 2 or columns[0].key not in (None, "from") or columns[1].key not in (None, "to"):
            cause = "the header has no column for one end of the links; title them `from` and `to`, or"
            raise InputError(f"{cause} {remedy('columns', 'from,to')}")
        columns[:2] = Column(cells[0], "from"), Column(cells[1], "to")
    chosen: dict[str | None, Column] = {}
    for column in columns:
        if column.key not in chosen or fold(column.title) == column.key:
            chosen[column.key] = column
    return [column if chosen[column.key] is column else Column(column.title, None) for column in columns]


def from_option(text: str) -> list[Column]:
    """The columns that a user lists, such as `from,to,-,delay`. A dash passes over one."""
    columns = [
        Column("", None) if title.strip() == "-" else titled(title.strip()) for title in text.split(",")
    ]
    keys = [column.key for column in columns if column.key]
    for column in columns:
        if column.title and not column.key:
            raise InputError(f"--columns: {unknown('column', column.title, [*KEYS, '-'])}")
    if len(set(keys)) < len(keys) or not {"from", "to"} <= set(keys):
        raise InputError("--columns lists `from` and `to`, and no column twice")
    return columns
