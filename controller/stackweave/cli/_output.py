"""Results on standard output, warnings on standard error. Users' text is never read as markup."""

import csv
import json
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any


def complain(message: str) -> None:
    print(f"stackweave: {message}", file=sys.stderr, flush=True)


def warn(message: str) -> None:
    complain(f"warning: {message}")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], indent: int = 0) -> None:
    """Aligned columns that are never wrapped or cut, so that `grep` and `awk` work on them."""
    from rich.cells import cell_len

    lines = [[str(cell) for cell in row] for row in (header, *rows) if row]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        print(" " * indent + "  ".join(cells).rstrip())


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print CSV. A cell that a spreadsheet would run as a formula is prefixed with an apostrophe."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(header)
    text = cache(lambda cell: f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell)
    writer.writerows([text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
