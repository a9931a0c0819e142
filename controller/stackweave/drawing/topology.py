"""The network as a map, with a path on it."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import Any, get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from stackweave.drawing import pen
from stackweave.drawing.bends import bends, curve
from stackweave.drawing.layout import layout
from stackweave.drawing.marks import Mark, Role, colours, marks
from stackweave.drawing.stress import Points
from stackweave.network.model import Network
from stackweave.paths.path import Path

_ARC = np.linspace(np.pi, 0, 17)
# The upper edge of each shape, from left to right. The lower edge mirrors it.
_EDGES: dict[Role, Any] = {
    "forwards": (np.cos(_ARC), np.sin(_ARC)),
    "tunnels": ((-0.92, 0.92), (0.92, 0.92)),
    "converts": ((-1.25, 0, 1.25), (0, 1.25, 0)),
    "tunnels and converts": ((-1.15, -0.58, 0.58, 1.15), (0, 1, 1, 0)),
    "host": ((-0.75, 0.75), (0.45, 0.45)),
}
_MARGIN = 0.55
_LEGEND_ROW = 0.26
_ALL_NAMED = 150
"""In a larger network only the path, and the nodes with most links, are named."""
_HUBS = 25


class Map:
    """The drawing of the topology. `height` is its height in inches at the given width, including the legend."""

    def __init__(self, network: Network, width: float) -> None:
        self._network, self._marks, self._colours = network, marks(network), colours(network)
        places = layout(network)
        self._bends, self._width = bends(network, places), width
        points = np.array(list(places.values()) or [(0.0, 0.0)])
        extent = np.maximum(np.ptp(points, axis=0), 1e-3)
        self._unit = float(min(0.95, (width - 2 * _MARGIN) / extent[0], 0.55 * width / extent[1]))
        self._legend = list(self._keys(width))
        foot = _LEGEND_ROW * (1 + max((row for _, row, _, _ in self._legend), default=0))
        self.height = float(extent[1] * self._unit + foot + 0.8)
        origin = ((width - extent[0] * self._unit) / 2, foot + 0.5)
        self._at = dict(zip(places, (points - points.min(axis=0)) * self._unit + origin, strict=False))
        self._radius = min(0.17, 0.33 * self._unit)

    def draw(
        self, axes: Axes, path: Path | None, ends: Sequence[str], avoided: Collection[frozenset[str]]
    ) -> None:
        """Draw the map. `avoided` holds the nodes and links that the path had to avoid, each as a set of names."""
        self._links(axes, avoided)
        if path:
            self._path(axes, path)
        chosen = list(dict.fromkeys([*ends, *(path.nodes if path else ())]))
        stressed = dict.fromkeys(chosen, pen.INK) | {min(one): pen.ALARM for one in avoided if len(one) == 1}
        # Draw the path on top of the nodes that it does not visit.
        rest = [(self._at[name], mark, None) for name, mark in self._marks.items() if name not in stressed]
        self._shapes(axes, rest, self._radius, 1.5)
        own = [(self._at[name], self._marks[name], ink) for name, ink in stressed.items()]
        self._shapes(axes, own, max(self._radius, 0.07), 3)
        self._names(axes, chosen)
        keys = []
        for x, row, text, mark in self._legend:
            y = self._legend[-1][1] * _LEGEND_ROW + 0.17 - row * _LEGEND_ROW
            keys.append((np.array([x, y]), mark, None))
            pen.write(axes, x + 0.15, y, text, 8.5, ha="left", color=pen.FAINT)
        self._shapes(axes, keys, 0.075, 1)

    def _keys(self, width: float) -> Iterator[tuple[float, int, str, Mark]]:
        roles = {mark.role for mark in self._marks.values()}
        keys = [(pen.shortened(name, 8.5, 2), Mark((name,), "forwards")) for name in self._colours]
        keys += [(role, Mark((), role)) for role in get_args(Role) if role in roles]
        x, row = 0.42, 0
        for text, mark in keys:
            if x + pen.width_of(text, 8.5) > width - 0.4:
                x, row = 0.42, row + 1
            yield x, row, text, mark
            x += pen.width_of(text, 8.5) + 0.42

    def _line(self, index: int) -> Points:
        link = self._network.links[index]
        return curve(self._at[link.source], self._at[link.target], self._bends[index] * self._unit)

    def _links(self, axes: Axes, avoided: Collection[frozenset[str]]) -> None:
        """A directed link has an arrowhead."""
        plain, shunned, heads = list[Any](), list[Points](), []
        for index, link in enumerate(self._network.links):
            line = self._line(index)
            (shunned if frozenset((link.source, link.target)) in avoided else plain).append(line)
            if link.directed:
                x, y = (line[-1] - line[0]) / max(float(np.linalg.norm(line[-1] - line[0])), 1e-9)
                head = np.array([(0.4, 0), (-0.3, 0.3), (-0.3, -0.3)]) @ [(x, y), (-y, x)]
                heads.append(line[len(line) // 2] + self._radius * head)
        plain += [[self._at[host.name], self._at[host.at]] for host in self._network.hosts]
        width = float(np.clip(7 * self._radius, 0.25, 1))
        axes.add_collection(LineCollection(plain, colors=pen.LINE, linewidths=width, zorder=1))
        axes.add_collection(LineCollection(shunned, colors=pen.ALARM, linestyles="--", zorder=1))
        axes.add_collection(PolyCollection(heads, facecolors=pen.FAINT, zorder=1))

    def _path(self, axes: Axes, path: Path) -> None:
        """Draw the path, with each outer header as a wider line around the inner ones."""
        step = min(max(2.2, 27 * self._radius), max(8, 110 * self._radius) / path.height)
        layers = sorted(
            ((level, hop, name) for hop in path.hops for level, name in enumerate(hop.stack, 1)),
            key=lambda layer: -layer[0],
        )
        lines = [
            np.array([self._at[hop.source], self._at[hop.target]])
            if hop.link is None
            else self._line(hop.link)
            for _, hop, _ in layers
        ]
        widths = [level * step for level, _, _ in layers]
        inks = [self._colours[name] for _, _, name in layers]
        axes.add_collection(
            LineCollection(lines, colors=pen.INK, linewidths=[w + 1.2 for w in widths], zorder=2)
        )
        axes.add_collection(LineCollection(lines, colors=inks, linewidths=widths, zorder=2))

    def _shapes(
        self, axes: Axes, nodes: Sequence[tuple[Points, Mark, str | None]], radius: float, depth: float
    ) -> None:
        """Draw each node with one vertical stripe per protocol, and with an outline if it has an outline colour."""
        stripes, fills, outlines = [], [], []
        for centre, mark, _ in nodes:
            xs = _EDGES[mark.role][0]
            inks = [self._colours[name] for name in mark.protocols] or [pen.BLANK]
            cuts = pairwise(np.linspace(xs[0], xs[-1], len(inks) + 1))
            stripes += [centre + radius * _slice(mark.role, left, right) for left, right in cuts]
            fills += inks
            outlines.append(centre + radius * _slice(mark.role, xs[0], xs[-1]))
        thin = min(0.7, 6 * radius)
        axes.add_collection(PolyCollection(stripes, facecolors=fills, linewidths=0, zorder=depth))
        axes.add_collection(
            PolyCollection(
                outlines,
                facecolors="none",
                edgecolors=[ink or pen.FAINT for _, _, ink in nodes],
                linewidths=[1.5 if ink else thin for _, _, ink in nodes],
                zorder=depth,
            )
        )

    def _names(self, axes: Axes, chosen: list[str]) -> None:
        """Label the nodes, `chosen` first.

        A name goes inside its node or on a free side, or is left out if neither fits.
        """
        others = list(self._at) if len(self._at) <= _ALL_NAMED else _hubs(self._network)
        size = float(np.clip(60 * self._radius, 6.5, 9))
        reach = np.array([max(self._radius, 0.07)] * 2)
        inside = all(pen.width_of(name, size) <= 1.7 * self._radius for name in self._network.node_index)
        boxes = [np.r_[self._at[name], 0.6 * reach] for name in (*chosen, *others)]
        for name in dict.fromkeys([*chosen, *others]):
            weight, host = "bold" if name in chosen else "normal", self._marks[name].role == "host"
            if inside and not host:
                x, y = self._at[name]
                pen.write(axes, x, y, name, size, weight=weight, va="center_baseline", zorder=5)
                continue
            text = pen.shortened(name, size, 1.5)
            half = np.array([pen.width_of(text, size) / 2, size / 130])
            away = reach * (0.8, 0.6) if host else 1.15 * reach
            sides = [self._at[name] + (away + half + 0.02) * side for side in self._sides(name)]
            for at in sides:
                at[0] = np.clip(at[0], half[0], self._width - half[0])
            taken = np.array(boxes).reshape(-1, 4)
            free = [
                at for at in sides if not (np.abs(taken[:, :2] - at) < taken[:, 2:] + half).all(axis=1).any()
            ]
            if free or name in chosen:
                x, y = (free or sides)[0]
                boxes.append(np.r_[x, y, half])
                backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6}
                pen.write(axes, x, y, text, size, weight=weight, bbox=backing, zorder=5)

    def _sides(self, name: str) -> list[tuple[int, int]]:
        host = self._network.hosts_by_name.get(name)
        up = 1 if host and self._at[name][1] > self._at[host.at][1] else -1
        return [(0, up), (0, -up), (1, 0), (-1, 0)]


def _slice(role: Role, left: float, right: float) -> Points:
    xs, ys = _EDGES[role]
    upper = np.array([(x, np.interp(x, xs, ys)) for x in (left, *(x for x in xs if left < x < right), right)])
    return np.concatenate([upper, upper[::-1] * (1, -1)])


def _hubs(network: Network) -> list[str]:
    degrees = Counter(end for link in network.links for end in (link.source, link.target))
    return [name for name, _ in degrees.most_common(_HUBS)]
