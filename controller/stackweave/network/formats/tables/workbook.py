"""The rows of an Excel workbook (xlsx)."""

import io
import unicodedata
import warnings
import zipfile
from datetime import date, time, timedelta
from typing import Any

from stackweave.errors import InputError, unknown
from stackweave.network.formats import limits, markup
from stackweave.network.formats.options import Options, remedy
from stackweave.network.formats.tables import matrix
from stackweave.network.formats.tables.columns import is_header
from stackweave.network.formats.tables.rows import HEAD, Row, Unusable
from stackweave.network.lint import some

MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""How a zip archive starts, and an xls or encrypted workbook."""
_NOT_XLSX = (
    "this is an archive or a workbook, but no readable xlsx; save the sheet as CSV or xlsx, or unpack it"
)


def read_rows(data: bytes, options: Options, notes: list[str]) -> list[Row]:
    """The rows of the sheet that is asked for, or else of the first visible one that looks like a network."""
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it does not keep.
            sheets = _sheets(data, options.sheet)
    except InputError:
        raise
    except Exception:  # A damaged archive can make zipfile and openpyxl raise nearly anything.
        raise InputError(_NOT_XLSX) from None
    if not sheets:
        raise InputError("the sheet is empty" if options.sheet else "the workbook is empty")
    chosen = next((name for name, rows in sheets.items() if _is_network(rows)), None)
    if len(sheets) > 1:
        if chosen is None:
            first = next(iter(sheets))
            cause = f"no sheet has titles such as `from` and `to`; to choose one of {some([*sheets], 12)},"
            raise InputError(f"{cause} {remedy('sheet', first)}")
        others = [name for name in sheets if name != chosen]
        notes.append(
            f"the sheet {chosen!r} is read, and not {some(others)}; for another, {remedy('sheet', others[0])}"
        )
    return sheets[chosen or next(iter(sheets))]


def _is_network(rows: list[Row]) -> bool:
    return any(is_header(cells) for _, cells in rows[:HEAD]) or matrix.find(rows, Options()) is not None


def _sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile reads no more of a member than the size that it declares.
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_BYTES:
            raise InputError(
                f"once unpacked, the workbook is larger than the limit of {limits.MAX_BYTES >> 20} MiB"
            )
        surveys = {name: _Survey(name, archive.read(name)) for name in archive.namelist()}
    sheets: list[Any] = load_workbook(
        io.BytesIO(data), read_only=True, data_only=True, keep_links=False
    ).worksheets
    titles = [sheet.title for sheet in sheets]
    if wanted is not None and wanted not in titles:
        raise InputError(unknown("sheet", wanted, titles))
    return {
        sheet.title: rows
        for sheet in sheets
        if (sheet.sheet_state == "visible" if wanted is None else sheet.title == wanted)
        and (rows := _rows(sheet, surveys[sheet._worksheet_path]))
    }


class _Survey(markup.Reader):
    """Checks one part of the workbook against the limits, and collects what openpyxl's streaming reader omits."""

    def __init__(self, name: str, content: bytes) -> None:
        super().__init__()
        self.merged: list[str] = []
        self.uncomputed: list[str] = []
        self._is_formula = False
        try:
            # A drawing's VML is often not well-formed, and openpyxl does not read it.
            if content.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] == b"<" and not name.endswith(".vml"):
                self.parse(content)
        except InputError as error:
            raise InputError(f"in the workbook's {name}: {error.cause}") from None

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self.text.clear()
        if tag == "mergeCell":
            self.merged.append(attributes["ref"])

    def end(self, tag: str, attributes: dict[str, str], line: int) -> None:
        if tag == "f" and self.open[-1][0] == "c":
            self._is_formula = True
        elif tag == "v" and (self.text or self.open[-1][1].get("t") == "str"):
            self._is_formula = False
        elif tag == "c" and self._is_formula:
            self._is_formula = False
            self.uncomputed.append(attributes["r"])


def _rows(sheet: Any, survey: _Survey) -> list[Row]:
    from openpyxl.utils.cell import coordinate_to_tuple

    sheet.reset_dimensions()  # Some programs declare a wrong size.
    grid: dict[int, dict[int, str]] = {}
    size = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if (size := size + max(len(cells), 1)) > limits.MAX_CELLS:
            raise InputError(f"the sheet has more cells than the limit of {limits.MAX_CELLS:,}", line=line)
        if texts := {column: text for column, cell in enumerate(cells, 1) if (text := _text(cell))}:
            grid[line] = texts
    for line, column in map(coordinate_to_tuple, survey.uncomputed):
        grid.setdefault(line, {})[column] = Unusable(
            "a formula with no saved result; open and save the workbook"
        )
    # A cell that is merged down several rows, such as a device beside its ports, counts for each of them.
    for first, _, last in (span.partition(":") for span in survey.merged):
        (top, column), (bottom, _) = coordinate_to_tuple(first), coordinate_to_tuple(last or first)
        if (size := size + bottom - top) > limits.MAX_CELLS:
            raise InputError(f"the sheet has more cells than the limit of {limits.MAX_CELLS:,}", line=top)
        for line in range(top + 1, bottom + 1):
            if line in grid and column in grid.get(top, ()):
                grid[line][column] = grid[top][column]
    left = min(map(min, grid.values()), default=1)
    for line, texts in grid.items():
        if max(texts) - left >= limits.MAX_COLUMNS:
            raise InputError(f"more columns than the limit of {limits.MAX_COLUMNS:,}", line=line)
    return [
        (line, [texts.get(c, "") for c in range(left, max(texts) + 1)])
        for line, texts in sorted(grid.items())
    ]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unusable(f"the error {value}")
    if isinstance(value, date | time | timedelta):
        return Unusable(f"the date or time {value}; Excel makes one of 1/2 unless the cell's format is Text")
    if isinstance(value, str | bool):
        return unicodedata.normalize("NFC", str(value).strip())
    if "%" in cell.number_format:
        return f"{value * 100:.12f}%"
    text = str(int(value)) if value == int(value) else repr(value)
    # Add a zero, so that 1.234 cannot be read as a number with a thousands separator.
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
