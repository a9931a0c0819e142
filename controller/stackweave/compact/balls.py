"""Balls: the nodes nearest to each node.

A ball is a prefix of the nodes in order of (distance, number). That makes balls monotone: if v is in u's
ball, it is in the ball of every node on a shortest path from u to v.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stackweave.compact.arrays import FAR, NONE, Flags, Ints, Longs, Rows, group, inlined, ints, joined
from stackweave.compact.domains import Graph
from stackweave.paths.jit import kernel


class Rims(NamedTuple):
    """The farthest member of each ball. A node is in the ball unless it sorts after that member."""

    distance: Longs
    member: Ints


class Balls(NamedTuple):
    """Node u's ball is `member[start[u]:start[u + 1]]`, from u itself outward, with the first arc to each."""

    start: Longs
    member: Ints
    distance: Longs
    arc: Ints

    def rims(self) -> Rims:
        return Rims(self.distance[self.start[1:] - 1], self.member[self.start[1:] - 1])

    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self.start) - 1, dtype=np.int32), np.diff(self.start))


class Managers(NamedTuple):
    """At [c, u]: the nearest node of colour c to u, how far it is, and the arc toward it."""

    node: Ints
    distance: Longs
    arc: Ints


def colourful_balls(graph: Graph, colour: Ints, is_landmark: Flags) -> Balls:
    """The smallest balls that hold every colour and a landmark."""
    return _balls(graph, colour, int(colour.max()) + 1, is_landmark, np.full(len(colour), FAR))


def open_balls(graph: Graph, radius: Longs) -> Balls:
    """For each node, the ball of nodes that are strictly nearer than its `radius`."""
    size = len(radius)
    return _balls(graph, np.zeros(size, np.int32), 1, np.zeros(size, np.bool_), radius)


def _balls(graph: Graph, colour: Ints, colours: int, is_landmark: Flags, radius: Longs) -> Balls:
    sizes, member, distance, arc = joined(
        lambda owners: _grow(graph, owners, colour, colours, is_landmark, radius), len(colour)
    )
    return Balls(np.concatenate(([0], np.cumsum(sizes))), member, distance, arc)


@kernel
def _grow(
    graph: Graph, owners: Ints, colour: Ints, colours: int, is_landmark: Flags, radius: Longs
) -> tuple[Longs, Ints, Longs, Ints]:
    size = len(colour)
    holder, seen_by = np.full(size, NONE, np.int32), np.full(colours, NONE, np.int32)
    heap = np.empty((size, 4), np.int64)
    sizes, used = np.zeros(len(owners), np.int64), 0
    member, distance, arc = np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0, np.int32)
    for index, u in enumerate(owners):
        if len(member) < used + size:
            member, arc = _longer(member, used, size), _longer(arc, used, size)
            distance = _longer(distance, used, size)
        ball = member[used:], distance[used:], arc[used:]
        sizes[index] = _grow_one(graph, u, radius[u], colour, is_landmark, ball, heap, holder, seen_by)
        used += sizes[index]
    return sizes, member[:used], distance[:used], arc[:used]


@kernel
def _longer(values: NDArray[Any], used: int, room: int) -> NDArray[Any]:
    longer = np.empty(2 * (used + room), values.dtype)
    for at in range(used):
        longer[at] = values[at]
    return longer


@inlined
def _grow_one(
    graph: Graph,
    u: int,
    radius: int,
    colour: Ints,
    is_landmark: Flags,
    ball: tuple[Ints, Longs, Ints],
    heap: Longs,
    holder: Ints,
    seen_by: Ints,
) -> int:
    """Dijkstra with one candidate in the heap for each member, so that a hub's arcs are not all read.

    A candidate is a distance, a node, the place of the member that offers it, and the arc between them.
    """
    member, distance, first_arc = ball
    count, waiting, missing, has_landmark = 0, 0, len(seen_by), False
    far, v, parent, arc = 0, u, NONE, NONE
    while True:
        if holder[v] != u:
            holder[v], member[count], distance[count] = u, v, far
            first_arc[count] = arc if parent <= 0 else first_arc[parent]
            missing -= seen_by[colour[v]] != u
            seen_by[colour[v]], has_landmark = u, has_landmark or is_landmark[v]
            if has_landmark and not missing:
                return count + 1
            waiting = _offer(graph, heap, waiting, holder, v, far, count, graph.first[v])
            count += 1
        if parent != NONE:
            waiting = _offer(graph, heap, waiting, holder, member[parent], distance[parent], parent, arc + 1)
        if not waiting or heap[0, 0] >= radius:
            return count
        far, v, parent, arc = heap[0, 0], heap[0, 1], heap[0, 2], heap[0, 3]
        waiting = _pop(heap, waiting)


@inlined
def _offer(
    graph: Graph, heap: Longs, size: int, holder: Ints, node: int, far: int, place: int, arc: int
) -> int:
    """Push the first neighbour of `node`, from `arc` on, that is not in the ball yet."""
    while arc < graph.first[node + 1] and holder[graph.head[arc]] == holder[node]:
        arc += 1
    if arc == graph.first[node + 1]:
        return size
    at, far, v = size, far + graph.weight[arc], graph.head[arc]
    while at and _before(far, v, heap, (at - 1) >> 1):
        _move(heap, (at - 1) >> 1, at)
        at = (at - 1) >> 1
    heap[at, 0], heap[at, 1], heap[at, 2], heap[at, 3] = far, v, place, arc
    return size + 1


@inlined
def _pop(heap: Longs, size: int) -> int:
    """Drop the top of the heap. `heapq` on a list of tuples makes balls nearly twice as slow."""
    at, last = 0, size - 1
    while 2 * at + 1 < last:
        child = 2 * at + 1
        if child + 1 < last:
            child += _before(heap[child + 1, 0], heap[child + 1, 1], heap, child)
        if _before(heap[last, 0], heap[last, 1], heap, child):
            break
        _move(heap, child, at)
        at = child
    _move(heap, last, at)
    return last


@inlined
def _before(far: int, node: int, heap: Longs, at: int) -> bool:
    return bool((far < heap[at, 0]) | ((far == heap[at, 0]) & (node < heap[at, 1])))


@inlined
def _move(heap: Longs, source: int, target: int) -> None:
    for field in range(4):
        heap[target, field] = heap[source, field]


def by_member(balls: Balls) -> tuple[Rows, Longs]:
    """The balls as table entries, with each entry's distance. A node's entry for itself has no arc."""
    start, order = group(balls.member, len(balls.start) - 1)
    return Rows(start, balls.owners()[order], balls.arc[order]), balls.distance[order]


def nearest_managers(balls: Balls, colour: Ints) -> Managers:
    shape = (int(colour.max()) + 1, len(colour))
    managers = Managers(np.empty(shape, np.int32), np.empty(shape, np.int64), np.empty(shape, np.int32))
    _first_of_each_colour(balls, colour, managers)
    return managers


@kernel
def _first_of_each_colour(balls: Balls, colour: Ints, managers: Managers) -> None:
    for u in range(len(colour)):
        for at in range(balls.start[u + 1] - 1, balls.start[u] - 1, -1):
            c = colour[balls.member[at]]
            managers.node[c, u], managers.distance[c, u] = balls.member[at], balls.distance[at]
            managers.arc[c, u] = balls.arc[at]


def cover(balls: Balls, preference: Ints, count: int) -> Ints:
    """The first `count` nodes of `preference`, and the most preferred of each ball that still has none."""
    rank = np.argsort(preference)
    chosen = rank < count
    for u in np.flatnonzero(~np.logical_or.reduceat(chosen[balls.member], balls.start[:-1])):
        ball = balls.member[balls.start[u] : balls.start[u + 1]]
        if not chosen[ball].any():
            chosen[ball[np.argmin(rank[ball])]] = True
    return ints(np.flatnonzero(chosen))
