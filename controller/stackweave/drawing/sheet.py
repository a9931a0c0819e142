"""A whole picture: a heading, the map, and the stack profile beneath it."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from stackweave.drawing import pen
from stackweave.drawing.marks import colours
from stackweave.drawing.profile import Profile
from stackweave.drawing.topology import Map
from stackweave.network.model import Network
from stackweave.paths.path import Path
from stackweave.paths.queries.query import Query

WIDTH = 10.0
"""In inches."""


@dataclass(frozen=True)
class Sheet:
    """`path` answers `query`, and `labels` holds what each of its hops carries on the wire, if that is known."""

    network: Network
    title: str = ""
    query: Query | None = None
    path: Path | None = None
    labels: Sequence[Sequence[int]] = ()

    def draw(self, figure: Figure, topology: bool = True, profile: bool = True) -> None:
        """Draw the chosen parts, and resize the figure to fit them."""
        lines = textwrap.wrap(self.title, 95)
        head = 0.15 + 0.25 * len(lines)
        upper = Map(self.network, WIDTH) if topology else None
        lower = None
        if profile and self.path and self.path.hops:
            lower = Profile(self.path, colours(self.network), self.labels, WIDTH)
        below = head + (upper.height if upper else 0)
        figure.set_layout_engine("none")
        figure.set_size_inches(WIDTH, below + (lower.height if lower else 0) + 0.1)
        pen.write(pen.panel(figure, 0, head), 0.33, head - 0.18, "\n".join(lines), 12, ha="left", va="top")
        if upper:
            ends, avoided = [], set()
            if query := self.query:
                ends = [query.source, query.destination]
                avoided = set(map(frozenset, query.constraints.avoid_links))
                avoided |= {frozenset([name]) for name in query.constraints.avoid_nodes}
            upper.draw(pen.panel(figure, head, upper.height), self.path, ends, avoided)
        if lower:
            lower.draw(pen.panel(figure, below, lower.height))
