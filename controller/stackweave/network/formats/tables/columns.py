"""What the columns of an edge list mean, from their titles."""

import re
from dataclasses import dataclass
from itertools import combinations

from stackweave.errors import InputError, unknown
from stackweave.network.formats.attributes import LINK_KEYS, fold
from stackweave.network.formats.limits import MAX_COLUMNS
from stackweave.network.formats.options import remedy
from stackweave.network.formats.quantities import UNITS, is_number

_DEVICE = "node|router|switch|device|host|vertex"
_THING = f"(?:{_DEVICE}|site|city|endpoint|end|point|pop|asn|as|dpid|datapath|system)"
_NAME = "(?:id|name)?"
_PORT = "(?:port|interface|intrfce|intf|iface|int|if|termination)(?:id|name|no|num|number)?"
_ENDS = {
    "from": ("from|source|src|origin|start|local|left|tail|provider|de|von|quelle|origine", "[a1]"),
    "to": (
        "to|target|destination|dest|dst|tgt|end|remote|right|head|customer|peer|neighbou?r|connectedto|farend"
        "|vers|nach|ziel",
        "[bz2]",
    ),
}


def _end_titles(key: str, words: str, mark: str) -> dict[str, str]:
    side = f"(?:{words}|side{mark}|end{mark}|{mark}side|{mark}end)"
    letter = mark.replace("1", "").replace("2", "")
    return {
        key: f"{_THING}?{side}{_THING}?{_NAME}|{_THING}{_NAME}{mark}|(?:termination)?{letter}(?:{_DEVICE}){_NAME}",
        # In NetBox, `side_a_name` is the name of the interface.
        f"{key}_port": f"(?:{side}|{_THING}?{mark}){_THING}?{_PORT}|{_PORT}(?:{side}|{mark})|side{mark}name",
    }


_TITLES = {
    # A port's titles come first, since some would also pass for a node's.
    **dict.fromkeys(("from_port", "to_port"), ""),
    **_end_titles("from", *_ENDS["from"]),
    **_end_titles("to", *_ENDS["to"]),
    **{
        key: f"(?:link|edge|igp|ospf)?(?:{'|'.join(names)})"
        for key, names in LINK_KEYS.items()
        if key != "ports"
    },
    "relationship": "rel|relationship",
}
_PATTERNS = {key: re.compile(pattern) for key, pattern in _TITLES.items()}
_WITH_UNIT = re.compile(r"(.*?)[\s_(\[]+(?:in )?([^\s_()\[\]]+)[)\]]?")
_ANY_DEVICE = re.compile(f"(?:{_DEVICE}|dpid){_NAME}")
_ANY_PORT = re.compile(_PORT)
_ROW_ID = re.compile(
    r"(?:link|edge|cable|row|circuit)?(?:id|no|nr|num|number|index|idx|key|label)?|unnamed\d+"
)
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


def where(columns: list[Column]) -> dict[str | None, int]:
    """Each key's position in a row."""
    return {column.key: index for index, column in enumerate(columns)}


def _recognised(cells: list[str]) -> list[Column]:
    """Recognise each title's column. The other titles decide which end a plain `Switch` or `Port` belongs to."""
    columns = [titled(cell) for cell in cells]
    keys = {column.key for column in columns}
    devices, ports = (
        [index for index, cell in enumerate(cells) if pattern.fullmatch(fold(cell))]
        for pattern in (_ANY_DEVICE, _ANY_PORT)
    )
    given: dict[int, str] = {}
    if len(devices) == len(ports) == 2 and not {"from", "to"} & keys:  # Device, Port, Device, Port
        given = dict(zip(devices + ports, ("from", "to", "from_port", "to_port"), strict=True))
    elif devices and "to" in keys and "from" not in keys and (len(cells) > 2 or "neighbo" in fold(cells[1])):
        # Switch, Port, Neighbor, Neighbor Port. But `router, peer` alone is as likely to be a link.
        given = {devices[0]: "from"}
    if "from" in keys or given:
        missing = [key for key in ("from_port", "to_port") if key not in keys]
        if len(ports) == len(missing):
            given |= zip(ports, missing, strict=True)
    return [Column(cells[i], given[i]) if i in given else column for i, column in enumerate(columns)]


def is_header(cells: list[str]) -> bool:
    """Whether these cells are titles for both ends of a link, or for both its ports, and none is a number."""
    keys = {column.key for column in _recognised(cells[:256])}
    has_ports = len(cells) > 2 and {"from_port", "to_port"} <= keys
    return ({"from", "to"} <= keys or has_ports) and not any(map(is_number, cells))


def from_header(cells: list[str], body: list[list[str]], notes: list[str]) -> list[Column]:
    """The columns with these titles. If the titles do not identify the links' ends, guess them from `body`."""
    if len(cells) > MAX_COLUMNS:
        raise InputError(f"more columns than the limit of {MAX_COLUMNS:,}")
    columns = _recognised(cells)
    seen = set()
    for column in columns:
        if column.title and (column.title.casefold(), column.key) in seen:
            raise InputError(f"the column {column.title!r} is repeated")
        seen.add((column.title.casefold(), column.key))
    if not {"from", "to"} <= where(columns).keys():
        source, target = _guess_ends(columns, body)
        columns[source], columns[target] = Column(cells[source], "from"), Column(cells[target], "to")
        notes.append(
            f"the columns {cells[source]!r} and {cells[target]!r} are guessed to be the links' ends; "
            f"to choose, {remedy('columns', spelt(columns))}"
        )
    chosen: dict[str | None, Column] = {}
    for column in columns:
        if column.key not in chosen or _rank(column) > _rank(chosen[column.key]):
            chosen[column.key] = column
    return [column if chosen[column.key] is column else Column(column.title, None) for column in columns]


def spelt(columns: list[Column]) -> str:
    """The columns as `--columns` lists them."""
    return ",".join(column.key or "-" for column in columns[:12])


def _rank(column: Column) -> tuple[bool, ...]:
    """Rank titles that map to one key: the key's own name first, then `Device A`, then `Source`, then `Site A`."""
    title = fold(column.title)
    is_end = column.key in _ENDS
    return (
        title == column.key,
        is_end and re.search(_DEVICE, title) is not None,
        not is_end or re.search("site|city|pop|^start$|^end$|dpid", title) is None,
    )


def _guess_ends(columns: list[Column], body: list[list[str]]) -> tuple[int, int]:
    """The first two columns that hold some of the same names, or else the only two that could be the ends."""
    at = where(columns)
    cause = "the header has no column for one end of the links"
    if {"from_port", "to_port"} <= at.keys() and not {"from", "to"} & at.keys():
        raise InputError("no column names a device, only ports; add the columns `Device A` and `Device B`")
    values = {
        index: {cells[index] for cells in body if index < len(cells)} - {""}
        for index, column in enumerate(columns[:12])
        if column.key in ("from", "to") or not (column.key or _ROW_ID.fullmatch(fold(column.title)))
    }
    named = [index for index in values if not all(map(is_number, values[index]))]
    pairs = [(a, b) for a, b in combinations(values, 2) if at.get("from", a) == a and at.get("to", b) == b]
    first = [pair for pair in pairs[:1] if list(pair) == list(values)[:2]]
    of_names = [(a, b) for a, b in pairs if a in named and b in named]
    # Columns of numbers share values by chance, so only the first two of them can be the ends.
    guesses = [(a, b) for a, b in first + of_names if values[a] & values[b]]
    guesses += [pair for pair in first if len(values) == 2 or set(pair).isdisjoint(named)]
    guesses += of_names if len(named) == 2 else []
    if guesses:
        return guesses[0]
    raise InputError(
        f"{cause}; title them `from` and `to`, or list the columns in order: {remedy('columns', '-,from,to')}"
    )


def from_option(text: str) -> list[Column]:
    """Parse the columns that a user lists, such as `from,to,-,delay`. A dash skips a column."""
    columns = [
        Column("", None) if title.strip() == "-" else titled(title.strip()) for title in text.split(",")
    ]
    keys = [column.key for column in columns if column.key]
    for column in columns:
        if column.title and not column.key:
            raise InputError(f"--columns: {unknown('column', column.title, [*KEYS, '-'])}")
    if len(set(keys)) < len(keys) or not {"from", "to"} <= set(keys):
        raise InputError("--columns must list `from` and `to`, and no column twice")
    return columns
