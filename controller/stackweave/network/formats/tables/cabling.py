"""What cabling sheets add to an edge list: interface names, datapath ids and NetBox's kinds of termination."""

import re

from stackweave.errors import InputError
from stackweave.network.assembly import checked
from stackweave.network.formats.attributes import fold
from stackweave.network.formats.interfaces import USUAL_NAME, port_numbers
from stackweave.network.formats.options import Options, remedy
from stackweave.network.formats.tables.columns import Column, spelt, where
from stackweave.network.formats.tables.rows import Row
from stackweave.network.lint import some
from stackweave.network.schema import NodeEntry

_ENDS = ("from", "to")
_JOINED = re.compile(rf"([^:]++):\s*+([A-Za-z][\w ./-]*[0-9])|(.+?)[ -]({USUAL_NAME})")
_NOT_DATA = re.compile(r"dcim\.(?:console|power)\w+|circuits\.\w+|power", re.I)
_PANEL = re.compile(r"dcim\.(?:front|rear)port", re.I)


def tidy(columns: list[Column], rows: list[Row], options: Options, notes: list[str]) -> list[Row]:
    """The rows that are data cables, with a number for each port."""
    width = len(columns)
    for _, cells in rows:
        if len(cells) < width:
            cells += [""] * (width - len(cells))
    at = where(columns)
    rows = _without_spare_ports(at, _data_cables(columns, rows, notes), notes)
    if options.columns is None and not {"from_port", "to_port"} & at.keys():
        _split_joined_ends(columns, rows, notes)
    at = where(columns)
    sides = [(at[end], at[f"{end}_port"]) for end in _ENDS if f"{end}_port" in at]
    plugs = [
        (cells, node, port) for _, cells in (rows if sides else ()) for node, port in sides if cells[port]
    ]
    ports = port_numbers(((cells[node], cells[port]) for cells, node, port in plugs), notes)
    for cells, node, port in plugs:
        cells[port] = ports[cells[node], cells[port]]
    return rows


def with_dpids(columns: list[Column], nodes: dict[str, NodeEntry]) -> dict[str, NodeEntry]:
    """If the ends' columns are titled as datapath ids, each node has the dpid that names it."""
    if not all(re.search("dpid|datapath", fold(column.title)) for column in columns if column.key in _ENDS):
        return nodes
    try:
        return {name: checked(NodeEntry, {"dpid": name}) for name in nodes}
    except InputError:
        return nodes  # The values are not datapath ids, so treat them as names.


def _data_cables(columns: list[Column], rows: list[Row], notes: list[str]) -> list[Row]:
    kinds = [i for i, column in enumerate(columns) if not column.key and fold(column.title).endswith("type")]
    if not kinds or "from_port" not in where(columns):
        return rows
    others = {line for line, cells in rows if any(_NOT_DATA.fullmatch(cells[i]) for i in kinds)}
    if len(others) == len(rows):
        raise InputError("the file lists only power, console and circuit cables", line=rows[0][0])
    if others:
        notes.append(
            f"power, console and circuit cables are dropped, on lines {some([*map(str, sorted(others))])}"
        )
    if panels := [str(line) for line, cells in rows if any(_PANEL.fullmatch(cells[i]) for i in kinds)]:
        notes.append(
            f"cables are not traced through patch panels, which become nodes, on lines {some(panels)}"
        )
    return [row for row in rows if row[0] not in others]


def _without_spare_ports(at: dict[str | None, int], rows: list[Row], notes: list[str]) -> list[Row]:
    """A sheet that lists all of a device's ports has nothing at the far end of those with no cable."""
    if not {"from_port", "to_port"} <= at.keys():
        return rows
    near, far = (at["from"], at["from_port"]), (at["to"], at["to_port"])
    spare = {line for line, c in rows if all(c[i] for i in near) and not any(c[i] for i in far)}
    if not 0 < len(spare) < len(rows):
        return rows
    notes.append(
        f"ports with nothing at the far end are dropped, on lines {some([*map(str, sorted(spare))])}"
    )
    return [row for row in rows if row[0] not in spare]


def _split_joined_ends(columns: list[Column], rows: list[Row], notes: list[str]) -> None:
    """If every end is like `sw1:eth1`, `s1-eth1` or `sw1 Gi0/1`, give the interfaces columns of their own."""
    ends = [where(columns)[end] for end in _ENDS]
    if not all(len(c) == len(columns) and all(_parts(c[index]) for index in ends) for _, c in rows):
        return
    if all(len({_parts(cells[index])[0] for index in ends}) == 1 for _, cells in rows):
        return  # `Hall E1,Hall E2` joins two halls, not a device to itself.
    peers: dict[str, str] = {}
    for line, cells in rows:
        for near, far in (ends, ends[::-1]):
            if peers.setdefault(cells[near], cells[far]) != cells[far]:
                notes.append(
                    f"line {line} gives {cells[near]!r} a second neighbour, so the ends are read as whole names, "
                    "not as a device and an interface"
                )
                return
    notes.append(
        f"ends such as {rows[0][1][ends[0]]!r} are read as a device and an interface; "
        f"if they are whole names, {remedy('columns', spelt(columns))}"
    )
    columns += [Column("", f"{end}_port") for end in _ENDS]
    for _, cells in rows:
        for index in ends:
            cells[index], interface = _parts(cells[index])
            cells.append(interface)


def _parts(cell: str) -> list[str]:
    """The device and the interface that the cell names, or nothing."""
    match = _JOINED.fullmatch(cell) if len(cell) < 200 else None
    return [part.strip() for part in match.groups() if part] if match else []
