"""A path's stack profile: one column per link, with the outermost header on top, and one band per tunnel."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import FancyBboxPatch

from stackweave.drawing import pen
from stackweave.network.functions import Kind
from stackweave.paths.path import Path

_MARGIN, _LEVEL, _HEADER, _LINE = 0.65, 0.5, 0.26, 0.15
_NARROWEST, _WIDEST = 0.7, 1.5


class Profile:
    """A path that is too long for the width wraps into more rows.

    `labels` has each hop's labels, outermost last.
    """

    def __init__(
        self, path: Path, colours: Mapping[str, str], labels: Sequence[Sequence[int]], width: float
    ) -> None:
        self._path, self._colours, self._labels = path, colours, labels
        room, hops = width - 2 * _MARGIN, len(path.hops)
        rows = -(-hops // int(room / _NARROWEST))
        each = -(-hops // rows)
        self._rows = [range(first, min(first + each, hops)) for first in range(0, hops, each)]
        self._column = min(_WIDEST, room / each)
        self._left = (width - each * self._column) / 2
        self._foot = 0.55 + (0.1 + _LINE * max(map(len, labels)) if any(labels) else 0)
        self.height = sum(self._levels(row) * _LEVEL + self._foot for row in self._rows)

    def draw(self, axes: Axes) -> None:
        top = self.height
        for row in self._rows:
            base = top - self._levels(row) * _LEVEL
            self._bands(axes, row, base)
            self._headers(axes, row, base)
            self._nodes(axes, row, base)
            top = base - self._foot

    def _levels(self, row: range) -> int:
        return max(len(self._path.hops[hop].stack) for hop in row)

    def _x(self, row: range, hop: float) -> float:
        return self._left + (hop - row.start) * self._column

    def _bands(self, axes: Axes, row: range, base: float) -> None:
        for tunnel in self._path.tunnels:
            # The hop that decapsulates no longer carries the header.
            first, end = max(tunnel.first_hop, row.start), min(tunnel.last_hop, row.stop)
            if first < end:
                x, y = self._x(row, first), base + (tunnel.height - 1) * _LEVEL - 0.16
                wide, ink = (end - first) * self._column, self._colours[tunnel.outer]
                _box(axes, x, y, wide, _LEVEL - 0.04, facecolor=to_rgba(ink, 0.2), edgecolor=ink)
                caption = f"{tunnel.inner} in {tunnel.outer}"
                if pen.width_of(whole := f"{caption}, {tunnel.source} to {tunnel.target}", 7.5) < wide:
                    caption = whole
                pen.write(axes, x + wide / 2, y + 0.085, pen.shortened(caption, 7, wide + 0.1), 7.5)

    def _headers(self, axes: Axes, row: range, base: float) -> None:
        for hop in row:
            x, middle = self._x(row, hop), self._x(row, hop + 0.5)
            for level, name in enumerate(self._path.hops[hop].stack):
                y = base + level * _LEVEL + 0.01
                _box(axes, x + 0.04, y, self._column - 0.08, _HEADER, facecolor=self._colours[name])
                pen.write(axes, middle, y + _HEADER / 2, pen.shortened(name, 8.5, self._column - 0.1), 8.5)
            for line, label in enumerate(reversed(self._labels[hop]) if self._labels else ()):
                pen.write(axes, middle, base - 0.6 - line * _LINE, str(label), 7.5, family="monospace")
        if any(self._labels):
            pen.write(axes, self._left - 0.05, base - 0.6, "labels", 7.5, ha="right", color=pen.FAINT)

    def _nodes(self, axes: Axes, row: range, base: float) -> None:
        places = range(row.start, row.stop + 1)
        xs = [self._x(row, place) for place in places]
        axes.plot(xs, [base - 0.09] * len(xs), "o-", color=pen.FAINT, linewidth=0.8, markersize=3.5)
        for x, place in zip(xs, places, strict=True):
            name = pen.shortened(self._path.nodes[place], 8, self._column)
            pen.write(axes, x, base - 0.24, name, 8, weight="bold")
            if place < row.stop and (kind := self._path.hops[place].function.kind) is not Kind.FORWARD:
                pen.write(axes, x, base - 0.39, kind.name.lower(), 7.5, color=pen.FAINT)


def _box(
    axes: Axes, x: float, y: float, wide: float, high: float, facecolor: object, edgecolor: str = "none"
) -> None:
    box = FancyBboxPatch((x, y), wide, high, "round,pad=0,rounding_size=0.04", linewidth=0.8)
    box.set(facecolor=facecolor, edgecolor=edgecolor)
    axes.add_artist(box)
