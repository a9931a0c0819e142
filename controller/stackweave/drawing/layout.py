"""Where each node and host goes, in a picture and on the web page alike."""

import math
from collections import defaultdict
from itertools import product

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from stackweave.drawing.stress import Points, embed, sum_by
from stackweave.network.model import Network

Point = tuple[float, float]

GAP = 0.8
"""The least distance between nodes and hosts. The layout may miss it, since the number of nudges is limited."""
_LINK = 1.4
_NUDGES = 150
_MOST_NUDGED = 1_000_000
"""The limit on nudges x nodes."""
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def layout(network: Network) -> dict[str, Point]:
    """A point for every node and host, with y upward and neighbours about 1 apart. It is the same each time.

    Nodes keep their coordinates, apart from a nudge where they would overlap. One without coordinates goes
    among its neighbours, and a part of the network with none at all is laid out by its links.
    """
    if not network.nodes:
        return {}
    index = network.node_index
    graph = nx.Graph()
    graph.add_nodes_from(index.values())
    graph.add_edges_from((index[link.source], index[link.target]) for link in network.links)
    given = {index[node.name]: node.position for node in network.nodes if node.position}
    if len(set(given.values())) < 2:
        given = {}

    mapped: list[int] = []
    parts = []
    for members in map(sorted, nx.connected_components(graph)):
        if any(member in given for member in members):
            mapped += members
        else:
            parts.append((members, _roomy(embed(_part(graph, members)))))
    if mapped:
        parts.append((mapped, _around(graph, given)[mapped]))
    points = _apart(_pack(parts, len(graph)))
    points = _apart(np.concatenate([points, _hosts(network, graph, points)]))
    names = [*index, *network.hosts_by_name]
    return {name: (x, y) for name, (x, y) in zip(names, points.round(3).tolist(), strict=True)}


def _part(graph: nx.Graph, members: list[int]) -> nx.Graph:
    """Unlike `subgraph`, this keeps the members' order."""
    part = nx.Graph()
    part.add_nodes_from(members)
    part.add_edges_from(graph.edges(members))
    return part


def _roomy(points: Points) -> Points:
    """Scale the layout.

    A graph with a small diameter would be too crowded, so its nodes are spread over an oval.
    """
    radii = np.maximum(np.linalg.norm(points, axis=1), 1e-9)
    if len(points) < 30 or _LINK * radii.mean() > 0.45 * math.sqrt(len(points)):
        return points * _LINK
    even = 0.5 * np.sqrt(radii.argsort(kind="stable").argsort() + 0.5)
    return _apart(points * (even / radii)[:, None] * (1.25, 0.8)) * 1.6


def _project(points: Points) -> Points:
    """Scale coordinates to the layout's units.

    If they look like degrees, a map that spans longitude 180 is not split.
    """
    if (np.abs(points) <= (180, 90)).all() and np.ptp(points[:, 0] % 360) < 180 < np.ptp(points[:, 0]):
        points = np.stack([points[:, 0] % 360, points[:, 1]], axis=1)
    points = points / (np.abs(points).max() or 1)
    points -= points.min(axis=0)
    points /= points.max() or 1

    distinct = np.unique(points, axis=0)
    distances = np.stack(
        [np.linalg.norm(distinct - p, axis=1) for p in distinct[:: len(distinct) // 200 + 1]]
    )
    usual = float(np.median(np.where(distances > 0, distances, 1).min(axis=1)))
    # Without a limit, a few crowded cities would shrink a whole continent's nodes to dots.
    return points * min(1.15 / usual, 6 * math.sqrt(len(points)))


def _around(graph: nx.Graph, given: dict[int, Point]) -> Points:
    """Place the nodes that have coordinates, and then each node connected to them beside its neighbours."""
    points = np.zeros((len(graph), 2))
    points[list(given)] = _project(np.array(list(given.values()), dtype=float))
    placed = set(given)
    for layer in list(nx.bfs_layers(graph, list(given)))[1:]:
        for node in sorted(layer):
            near = [other for other in graph[node] if other in placed]
            points[node] = points[near].mean(axis=0) + _heading(node * _GOLDEN_ANGLE) * (len(near) == 1)
            placed.add(node)
    return points


def _heading(angle: float) -> Points:
    return np.array([math.cos(angle), math.sin(angle)])


def _pack(parts: list[tuple[list[int], Points]], size: int) -> Points:
    """The parts side by side in rows, the largest first."""
    parts = sorted(parts, key=lambda part: -len(part[0]))
    boxes = np.array([np.ptp(own, axis=0) + 2 for _, own in parts])
    width = max(boxes[:, 0].max(), math.sqrt(1.6 * boxes.prod(axis=1).sum()))
    points, x, top, bottom = np.zeros((size, 2)), 0.0, 0.0, 0.0
    for (members, own), (wide, high) in zip(parts, boxes, strict=True):
        if x + wide > width:
            x, top = 0, bottom
        points[members] = own - (own[:, 0].min() - x, own[:, 1].max() - top)
        x, bottom = x + wide, min(bottom, top - high)
    return points


def _hosts(network: Network, graph: nx.Graph, points: Points) -> Points:
    """Each host beside its switch, on the side that is farthest from links, nodes and other hosts."""
    ring = np.array([_heading(math.pi / 2 + step * math.pi / 8) for step in range(16)])
    siblings: dict[int, list[Points]] = defaultdict(list)
    placed = []
    for host in network.hosts:
        at = network.node_index[host.at]
        offsets = points - points[at]
        links = offsets[list(graph[at])]
        links /= np.maximum(np.linalg.norm(links, axis=1), 1e-9)[:, None]
        # The switch's own name is written beneath it.
        taken = np.vstack([offsets[np.abs(offsets).max(axis=1) < 3], links, [(0, -1)], *siblings[at]])
        spots = ring * max(1, 0.4 * math.sqrt(len(siblings[at])))
        crowding = (1 / (((spots[:, None] - taken) ** 2).sum(axis=2) + 1e-3)).sum(axis=1)
        siblings[at].append(spots[crowding.round(3).argmin()])
        placed.append(points[at] + siblings[at][-1])
    return np.array(placed).reshape(-1, 2)


def _apart(points: Points) -> Points:
    """Nudge the points that are nearer than GAP away from one another."""
    _, spot, sharing = np.unique(points.round(2), axis=0, return_inverse=True, return_counts=True)
    points = points.copy()
    for shared in np.flatnonzero(sharing > 1):
        for turn, member in enumerate(np.flatnonzero(spot.ravel() == shared)):
            points[member] += 0.55 * GAP * math.sqrt(turn) * _heading(turn * _GOLDEN_ANGLE)
    for _ in range(min(_NUDGES, _MOST_NUDGED // len(points))):
        first, second = _near_pairs(points)
        along = points[first] - points[second]
        distance = np.maximum(np.linalg.norm(along, axis=1), 1e-9)
        if distance.min(initial=GAP) >= GAP:
            break
        overlap = np.maximum(1.05 * GAP - distance, 0)
        points += sum_by(first, along * (0.5 * overlap / distance)[:, None], len(points))
    return points


def _near_pairs(points: Points) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The ordered pairs of points that lie in the same or adjacent squares of a grid."""
    column, row = ((points - points.min(axis=0)) // GAP).astype(np.intp).T
    rows = row.max() + 2
    square = column * rows + row
    order = square.argsort(kind="stable")
    firsts, seconds = [], []
    for right, up in product((-1, 0, 1), repeat=2):
        wanted = square + right * rows + up
        start = square[order].searchsorted(wanted)
        count = square[order].searchsorted(wanted, "right") - start
        firsts.append(np.repeat(np.arange(len(points)), count))
        seconds.append(order[np.arange(count.sum()) + np.repeat(start - count.cumsum() + count, count)])
    first, second = np.concatenate(firsts), np.concatenate(seconds)
    return first[first != second], second[first != second]
