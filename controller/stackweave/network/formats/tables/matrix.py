"""Adjacency matrices, with or without the nodes' names along the top and the side."""

from dataclasses import dataclass

from stackweave.errors import InputError, unknown
from stackweave.network.formats.attributes import Record, placed
from stackweave.network.formats.draft import Draft
from stackweave.network.formats.options import Options, remedy
from stackweave.network.formats.quantities import Numbers, is_number
from stackweave.network.formats.tables.columns import is_header
from stackweave.network.formats.tables.rows import HEAD, Row, favours_point
from stackweave.network.lint import some
from stackweave.network.model import Network

_NO_LINK = ("", "-", "inf", "infinity", "∞", "nan", "na", "no", "false")
_LINK = ("x", "yes", "true")


@dataclass(frozen=True)
class Matrix:
    names: list[str]
    rows: list[tuple[int, str, list[str]]]
    """Each row's line, node and values."""
    line: int
    note: str = ""


def find(rows: list[Row], options: Options) -> Matrix | None:
    """The matrix in these rows, or None.

    Unless the format was given, rows that could be an edge list do not count.
    """
    asked = options.format == "matrix"
    if options.format == "edges" or options.columns is not None:
        return None
    for index, (line, top) in enumerate(rows[:HEAD]):
        if is_header(top) and not asked:
            return None
        # A matrix is about as tall as it is wide, so a long edge list is ruled out at once.
        may_fit = len(top) > 1 and len(rows) - index <= 2 * len(top) + 1
        if may_fit and (
            found := _labelled(top, rows[index + 1 :], line, asked) or _bare(rows[index:], asked)
        ):
            return found
        if len(top) > 1 and any(map(is_number, top)):
            break
    if asked:
        raise InputError("expected a square of numbers, perhaps with names above it and to its left", line=1)
    return None


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in _NO_LINK or cell.lower() in _LINK


def _is_empty(cell: str) -> bool:
    return cell.lower() in _NO_LINK or (cell[0] == "0" and not cell.lower().strip("0.,e+"))


def _labelled(top: list[str], below: list[Row], line: int, asked: bool) -> Matrix | None:
    top, below = _names_first(top, below)
    side = [cells[0] for _, cells in below]
    spelling = {name.casefold(): name for name in side}
    titles = [title if title in side else spelling.get(title.casefold(), title) for title in top]
    # R leaves out the corner cell.
    names = titles if titles[0] in side and len(top) == len(side) else titles[1:]
    grid = [cells[1:] for _, cells in below]
    matrix = Matrix(names, [(at, cells[0], cells[1:]) for at, cells in below], line)
    # Rows of numbers alone could as well be links, or a matrix with no names.
    is_plain = all(map(is_number, top)) or (len(top) < 4 and is_number(top[-1]))
    if 2 * len(set(side) & set(names)) > max(len(names), 2):
        values = [cell for cells in grid for cell in cells]
        if not top[0] or (not is_plain and (asked or 2 * sum(map(_is_value, values)) > len(values))):
            return matrix if len(top) > 2 or len(values) > len(below) or asked else None
    if len(grid) == len(names) > 2 and not is_plain and _is_square(grid) and _is_hollow(grid):
        return matrix  # The row names differ from the column names, which `build` will report.
    if is_number(top[0]) or not _is_square([cells for _, cells in below]) or len(below) != len(top):
        return None
    if asked or (len(top) > 2 and _is_hollow([cells for _, cells in below])):
        return Matrix(top, [(at, name, cells) for name, (at, cells) in zip(top, below, strict=True)], line)
    return None


def _names_first(top: list[str], below: list[Row]) -> tuple[list[str], list[Row]]:
    """Move the column of names to the left, if it stands elsewhere."""
    titles = {title.casefold() for title in top if not _is_value(title)}
    first = below[0][1] if below else []
    at = next((index for index, cell in enumerate(first[: len(top)]) if cell.casefold() in titles), 0)
    if not at or not all(at < len(cells) and cells[at].casefold() in titles for _, cells in below):
        return top, below
    moved = [(line, [cells[at], *cells[:at], *cells[at + 1 :]]) for line, cells in [(0, top), *below]]
    return moved[0][1], moved[1:]


def _is_square(grid: list[list[str]]) -> bool:
    return all(len(cells) == len(grid) and all(map(_is_value, cells)) for cells in grid)


def _is_hollow(grid: list[list[str]]) -> bool:
    """Whether no node has a link to itself."""
    return all(_is_empty(cells[index]) for index, cells in enumerate(grid))


def _bare(rows: list[Row], asked: bool) -> Matrix | None:
    grid = [cells for _, cells in rows]
    if not _is_square(grid):
        return None
    if not asked:
        is_binary = all(cell == "1" or _is_empty(cell) for cells in grid for cell in cells)
        if len(grid) < 3 or not (_is_hollow(grid) or is_binary):
            return None
        if len(grid) == 3 and not is_binary and grid != [list(cells) for cells in zip(*grid, strict=True)]:
            cause = "these rows may be three links or an adjacency matrix; to say which, edges or matrix,"
            raise InputError(f"{cause} {remedy('format', 'matrix')}", line=rows[0][0])
    names = [str(index) for index in range(len(grid))]
    note = "the file is read as an adjacency matrix, with nodes numbered from 0; if its rows are links, "
    named = [(line, name, cells) for name, (line, cells) in zip(names, rows, strict=True)]
    return Matrix(names, named, rows[0][0], "" if asked else note + remedy("format", "edges"))


def build(matrix: Matrix, options: Options, delimiter: str, notes: list[str]) -> Network:
    """A value is the cost from its row's node to its column's. One triangle alone gives two-way links."""
    draft = Draft(matrix.line)
    draft.notes += [*notes, matrix.note] if matrix.note else notes
    named = {name for _, name, _ in matrix.rows}
    remarks = {
        title
        for *_, values in matrix.rows
        for title, value in zip(matrix.names, values, strict=False)
        if title not in named and not _is_value(value)
    }
    if remarks:
        draft.notes.append(f"columns that are dropped: {some(sorted(remarks))}")
    for name in matrix.names:
        if name not in remarks:
            draft.add_node(name, Record(matrix.line))
    cells = {cell for *_, values in matrix.rows for cell in values}
    numbers = Numbers(cells, options.decimal, point_is_likely=favours_point(delimiter))
    order = {name: index for index, name in enumerate(matrix.names)}
    seen, arcs = set(), []
    for line, source, values in matrix.rows:
        if source not in order or source in seen:
            cause = (
                f"{source!r} has two rows"
                if source in seen
                else f"each row of the matrix needs a column of its name: {unknown('column', source, order)}"
            )
            raise InputError(cause, line=line)
        if len(values) > len(order):
            raise InputError(f"expected {len(order)} values, not {len(values)}", line=line)
        seen.add(source)
        for target, value in zip(order, values, strict=False):
            if source != target and target not in remarks and not _is_empty(value):
                try:
                    arcs.append((source, target, line, "1" if value.lower() in _LINK else numbers(value)))
                except InputError as error:
                    raise placed(error, line) from None
    is_triangle = len({order[source] < order[target] for source, target, *_ in arcs}) == 1
    if is_triangle and options.direction is None:
        cause = "only one triangle of the matrix is filled, so its links go both ways; if they do not,"
        draft.notes.append(f"{cause} {remedy('direction', 'one-way')}")
    for source, target, line, cost in arcs:
        draft.add_edge(source, target, not is_triangle, Record.of(line, cost=cost))
    if options.direction != "one-way":
        draft.merge_reverses()
    return draft.build(draft.named("id"))
