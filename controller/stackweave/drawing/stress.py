"""Places for the nodes of a graph that has no coordinates.

networkx's layouts either need SciPy or compare every pair of nodes in each step. Here a node is compared only
with its neighbours and a few pivots, so the time grows in proportion to the size of the graph.
"""

import networkx as nx
import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]

_PIVOTS = 120
_STEPS = 120
_MOST_TERMS = 200_000_000
"""Steps times nodes times pivots. A huge graph gets fewer steps."""


def embed(graph: nx.Graph) -> Points:
    """A point for each node of a connected graph, in its order, with linked nodes about 1 apart.

    Classical scaling of the hop counts to the pivots gives a first picture, and stress majorisation refines it.
    """
    size = len(graph)
    if size < 3:
        return np.array([(float(x), 0.0) for x in range(size)])
    graph = nx.convert_node_labels_to_integers(graph)
    pivots, hops = _pivots(graph)
    points = _scaling(hops)
    edges = np.array(graph.edges)
    tails, heads = np.concatenate([edges, edges[:, ::-1]]).T
    points /= np.linalg.norm(points[tails] - points[heads], axis=1).mean()
    # Nodes with equal hop counts start at the same point, and only this noise separates them.
    points += np.random.default_rng(0).normal(0, 0.001, points.shape)

    # A distant pivot stands for the nodes around it. Neighbours have terms of their own.
    weights = np.where(hops > 1, np.minimum(size / len(pivots), hops) / np.maximum(hops, 1) ** 2, 0)
    total = weights.sum(axis=1) + np.bincount(tails, minlength=size)
    reach = weights * hops
    for _ in range(min(_STEPS, _MOST_TERMS // hops.size)):
        anchors = points[pivots]
        squares = (points**2).sum(axis=1)[:, None] + (anchors**2).sum(axis=1) - 2 * points @ anchors.T
        push = reach / np.sqrt(np.maximum(squares, 1e-9))
        wanted = (weights - push) @ anchors + push.sum(axis=1)[:, None] * points
        along = points[tails] - points[heads]
        along /= np.maximum(np.linalg.norm(along, axis=1), 1e-9)[:, None]
        wanted += sum_by(tails, points[heads] + along, size)
        points += 0.8 * (wanted / total[:, None] - points)
    return _level(points)


def sum_by(index: NDArray[np.intp], vectors: Points, size: int) -> Points:
    """For each number below `size`, the sum of the vectors that have it as their index."""
    return np.stack([np.bincount(index, axis, size) for axis in vectors.T], axis=1).astype(float)


def _pivots(graph: nx.Graph) -> tuple[NDArray[np.intp], Points]:
    """A random sample of the nodes, and every node's hop counts to them."""
    pivots = np.random.default_rng(0).permutation(len(graph))[:_PIVOTS]
    hops = np.zeros((len(graph), len(pivots)))
    for pivot, column in zip(pivots.tolist(), hops.T, strict=True):
        lengths = nx.single_source_shortest_path_length(graph, pivot)
        column[list(lengths)] = list(lengths.values())
    return pivots, hops


def _scaling(hops: Points) -> Points:
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1)[:, None]
    points: Points = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    return points


def _level(points: Points) -> Points:
    """Rotate the layout so that its long axis is horizontal, with the first node at the upper left."""
    points = points - points.mean(axis=0)
    level: Points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    level *= np.where(level[0] > 0, (-1, 1), (1, -1))
    return level
