"""Tells an edge list from an adjacency matrix, in text or in a workbook, and hands it to its reader."""

import unicodedata

from stackweave.network.formats.direction import redirected
from stackweave.network.formats.options import Options
from stackweave.network.formats.tables import edgelist, matrix, workbook
from stackweave.network.formats.tables.rows import Row, find_delimiter, split, unguarded
from stackweave.network.model import Network


def read(text: str, options: Options) -> Network:
    # A table names a node by mentioning it, so two Unicode spellings of a name would be two nodes.
    text = unicodedata.normalize("NFC", text)
    if options.delimiter is None and edgelist.is_networkx(text):
        return edgelist.read_networkx(text, options)
    delimiter = options.delimiter or find_delimiter(text)
    return _build(unguarded(split(text, delimiter), text), text, delimiter, options, [])


def read_workbook(data: bytes, options: Options) -> Network:
    notes: list[str] = []
    return _build(workbook.read_rows(data, options, notes), "", "", options, notes)


def _build(rows: list[Row], text: str, delimiter: str, options: Options, notes: list[str]) -> Network:
    if found := matrix.find(rows, options):
        return redirected(matrix.build(found, options, delimiter, notes), options.direction)
    return edgelist.build(rows, text, delimiter, options, notes)
