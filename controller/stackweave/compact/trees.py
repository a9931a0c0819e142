"""Shortest-path trees."""

import heapq
from typing import NamedTuple

import numpy as np

from stackweave.compact.arrays import FAR, NONE, Flags, Ints, Longs, in_chunks, inlined, ints
from stackweave.compact.domains import Graph
from stackweave.paths.jit import kernel
from stackweave.paths.memory import reserve


class Trees(NamedTuple):
    """One spanning tree for each of `roots`. `row` is each node's place among them, or NONE.

    In tree r, node u reaches the root over the arc `toward[r, u]`.
    """

    roots: Ints
    row: Ints
    toward: Ints


def grow_trees(graph: Graph, roots: Ints, distance: Longs | None = None) -> Trees:
    """The shortest-path tree of each root. Also fills `distance[u, r]`, if it is given."""
    size = len(graph.first) - 1
    reserve(
        4 * len(roots) * size,
        f"{len(roots):,} trees of {size:,} nodes",
        "choose a scheme with fewer landmarks",
    )
    toward = np.empty((len(roots), size), np.int32)
    everyone = np.ones(size, np.bool_)

    def work(rows: Ints) -> None:
        for row in rows:
            far, toward[row], _ = search(graph, roots[row : row + 1], everyone)
            if distance is not None:
                distance[:, row] = far

    list(in_chunks(work, ints(np.arange(len(roots))), 1 + 500_000 // size))
    place = np.full(size, NONE, np.int32)
    place[roots] = np.arange(len(roots))
    return Trees(roots, place, toward)


def nearest_roots(graph: Graph, roots: Ints) -> tuple[Longs, Ints, Ints]:
    """Each node's distance to the nearest of `roots`, its arc toward it, and that root."""
    distance, toward, order = search(graph, roots, np.ones(len(graph.first) - 1, np.bool_))
    root, parent = list(range(len(order))), parents(graph, toward)
    for node in order[len(roots) :].tolist():
        root[node] = root[parent[node]]
    return distance, toward, ints(root)


def parents(graph: Graph, toward: Ints) -> list[int]:
    """Each node's parent in a forest, or NONE."""
    found: list[int] = np.append(graph.head, NONE)[toward].tolist()
    return found


def preorder(graph: Graph, toward: Ints) -> Ints:
    """The nodes of a forest, in an order where every subtree is one run."""
    children: dict[int, list[int]] = {}
    for node, parent in enumerate(parents(graph, toward)):
        children.setdefault(parent, []).append(node)
    order, stack = [], children[NONE]
    while stack:
        order.append(stack.pop())
        stack += children.get(order[-1], ())
    return ints(order)


@kernel
def search(graph: Graph, roots: Ints, wanted: Flags) -> tuple[Longs, Ints, Ints]:
    """Distances from the nearest of `roots`, arcs toward it, and the nodes reached, nearest first.

    It may stop once it has reached all that are `wanted`.
    """
    distance = np.full(len(wanted), FAR, np.int64)
    toward = np.full(len(wanted), NONE, np.int32)
    order = np.empty(len(wanted), np.int32)
    for root in roots:
        distance[root] = 0
    if graph.uniform:
        reached = _breadth_first(graph, roots, wanted, distance, toward, order)
    else:
        reached = _dijkstra(graph, roots, wanted, distance, toward, order)
    return distance, toward, order[:reached]


@inlined
def _breadth_first(
    graph: Graph, roots: Ints, wanted: Flags, distance: Longs, toward: Ints, order: Ints
) -> int:
    first, head, reached, done, missing = graph.first, graph.head, len(roots), 0, 0
    for flag in wanted:
        missing += flag
    for at, root in enumerate(roots):
        order[at] = root
        missing -= wanted[root]
    while missing and done < reached:
        # Unsigned indices spare the test for negative ones, in the loop where all-pairs work spends its time.
        u = np.uint32(order[done])
        far = distance[u] + graph.weight[0]
        done += 1
        for arc in range(np.uint32(first[u]), np.uint32(first[u + 1])):
            v = np.uint32(head[arc])
            if distance[v] == FAR:
                distance[v], toward[v], order[reached] = far, graph.back[arc], v
                reached += 1
                missing -= wanted[v]
    return reached


@kernel
def _dijkstra(graph: Graph, roots: Ints, wanted: Flags, distance: Longs, toward: Ints, order: Ints) -> int:
    missing, reached = wanted.sum(), 0
    heap = [(distance[root], root) for root in roots]
    heapq.heapify(heap)
    while missing and heap:
        far, u = heapq.heappop(heap)
        if far > distance[u]:
            continue
        order[reached] = u
        reached += 1
        missing -= wanted[u]
        for arc in range(graph.first[u], graph.first[u + 1]):
            v = graph.head[arc]
            if far + graph.weight[arc] < distance[v]:
                distance[v], toward[v] = far + graph.weight[arc], graph.back[arc]
                heapq.heappush(heap, (distance[v], v))
    return reached
