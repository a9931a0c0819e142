"""Limits on input files. Each is far above real use, and a reader stops as soon as one is exceeded."""

from stackweave.errors import InputError

MAX_BYTES = 256 * 2**20
"""A file's size, both before and after decompression."""
MAX_LINES = 10_000_000
MAX_DEPTH = 32
MAX_ALIASED = 5_000_000
"""How many values a YAML file's aliases may expand to in total."""
MAX_IMPLIED_NODES = 2_000_000
"""How many nodes a file may declare by a count alone."""
MAX_CELLS = 50_000_000
"""The cells of a sheet, including empty cells that come before filled ones."""
MAX_TOPO_PARTS = 250_000
"""How many nodes and links a Mininet topology may add in all."""
MAX_COLUMNS = 1_000
"""The columns of a table, and the keys of a GraphML file. Each costs time on every row or node."""


def check_depth(depth: int, line: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"nested more than {MAX_DEPTH} levels deep", line=line)
