"""A network's links as a cabling sheet, in CSV or a workbook. A spreadsheet never runs a name as a formula."""

import csv
import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from stackweave.errors import InputError
from stackweave.network.document import settings
from stackweave.network.formats.attributes import LINK_KEYS
from stackweave.network.functions import Function
from stackweave.network.model import Network

_FORMULA = re.compile(r"'*\s*[-=+@]")
_MAX_ROWS = 2**20
_MAX_TEXT = 32_767
"""What Excel allows in a sheet, and in a cell."""


def write_csv(network: Network, notes: list[str]) -> Iterator[str]:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in _rows(network, notes):
        writer.writerow([_guarded(cell) for cell in row])
    # Without the byte-order mark, Excel reads UTF-8 as the local code page.
    yield ("" if buffer.getvalue().isascii() else "\ufeff") + buffer.getvalue()


def write_xlsx(network: Network, notes: list[str]) -> Iterator[bytes]:
    from openpyxl import Workbook

    if len(network.links) >= _MAX_ROWS:
        raise InputError(f"a sheet holds {_MAX_ROWS - 1:,} links; write CSV instead")
    book = Workbook()
    sheet = book.worksheets[0]
    sheet.title = "links"
    for line, row in enumerate(_rows(network, notes), 1):
        for column, value in enumerate(row, 1):
            if isinstance(value, str) and (len(value) > _MAX_TEXT or re.search("[\ufffe\uffff]", value)):
                raise InputError(f"a workbook cannot hold the text {value[:60]!r}")
            if value != "":
                cell = sheet.cell(line, column, value)
                if isinstance(value, str):
                    cell.data_type, cell.number_format = "s", "@"
    buffer = io.BytesIO()
    book.save(buffer)
    yield buffer.getvalue()


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _rows(network: Network, notes: list[str]) -> Iterator[list[Any]]:
    if lost := _lost(network):
        notes.append(f"a cabling sheet holds only links, so these are left out: {', '.join(lost)}")
    links: list[dict[str, Any]] = [
        {"from": k.source, "to": k.target, "cost": k.cost, "directed": k.directed} | settings(k)
        for k in network.links
    ]
    for link in links:
        link |= zip(("from_port", "to_port"), link.pop("ports", ()), strict=False)
    used = {"from", "to"}.union(*links)
    titles = [key for key in ("from", "from_port", "to", "to_port", *LINK_KEYS) if key in used]
    yield titles
    for link in links:
        values = (link.get(title, "") for title in titles)
        yield [json.dumps(value) if isinstance(value, list | bool) else value for value in values]


def _lost(network: Network) -> list[str]:
    plain = Function.parse("forward ipv4")
    nodes = (replace(node, functions=()) if node.functions == plain else node for node in network.nodes)
    lost = sorted({f"node {key}" for node in nodes for key in settings(node)})
    linked = {name for link in network.links for name in (link.source, link.target)}
    lost += ["nodes with no link"] * (len(linked) < len(network.nodes)) + ["hosts"] * bool(network.hosts)
    return lost + [key for key, value in settings(network).items() if value != ["ipv4"]]
