"""Curves links so that they avoid other nodes and parallel links."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from stackweave.drawing.layout import Point
from stackweave.drawing.stress import Points
from stackweave.network.model import Network

_STEP, _CLEAR = 0.3, 0.5
_MOST_WEIGHED = 100_000
"""The largest links x nodes for which links avoid nodes. In a larger network only parallel links are curved."""


def bends(network: Network, places: Mapping[str, Point]) -> list[float]:
    """For each link, how far the control point of its quadratic curve lies to the left of its middle."""
    points = np.array(list(places.values()))
    weighed = len(network.links) * len(places) <= _MOST_WEIGHED
    taken: dict[frozenset[str], set[int]] = defaultdict(set)
    found = []
    for link in network.links:
        used, sign = taken[frozenset((link.source, link.target))], 1 if link.source < link.target else -1
        choices = np.array([k for far in range(len(used) + 7) for k in (far, -far) if k not in used])
        if weighed:
            ends = np.array(places[link.source]), np.array(places[link.target])
            harm = _grazing(*ends, choices * sign * _STEP, points) + 0.03 * np.abs(choices)
            choices = choices[harm.argmin() :]
        used.update(range(choices[0] - 1, choices[0] + 2))
        found.append(round(float(choices[0] * sign * _STEP), 3))
    return found


def curve(start: Points, end: Points, bend: float) -> Points:
    """Points along a link. There is an odd number of them, so that one is its middle."""
    share = np.linspace(0, 1, 17 if bend else 3)[:, None]
    points: Points = start + share * (end - start) + 2 * share * (1 - share) * bend * _left(start, end)
    return points


def _left(start: Points, end: Points) -> Points:
    x, y = end - start
    return np.array([-y, x] / np.maximum(np.hypot(x, y), 1e-9))


def _grazing(start: Points, end: Points, choices: Points, points: Points) -> Points:
    """For each candidate bend, how far the link intrudes on the space around the nodes between its ends."""
    share = (points - start) @ (end - start) / max(float((end - start) @ (end - start)), 1e-9)
    between = (share > 1e-6) & (share < 1 - 1e-6)
    share, aside = share[between], (points[between] - start) @ _left(start, end)
    distance = np.abs(aside - 2 * share * (1 - share) * choices[:, None])
    depth: Points = np.maximum(1 - distance / _CLEAR, 0).sum(axis=1)
    return depth
