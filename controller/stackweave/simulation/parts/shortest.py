"""Dijkstra's algorithm, for a node that has a map."""

import heapq
from collections.abc import Callable, Iterable

Links = tuple[tuple[int, int], ...]
"""Neighbours, each with its weight."""


def search(
    source: int, links_of: Callable[[int], Iterable[tuple[int, int]]]
) -> tuple[dict[int, int], dict[int, int]]:
    """The distance to each node that `source` reaches, and the first hop toward each but itself."""
    distance = {source: 0}
    first: dict[int, int] = {}
    heap = [(0, source)]
    while heap:
        far, node = heapq.heappop(heap)
        if far > distance[node]:
            continue
        for neighbour, weight in links_of(node):
            if neighbour not in distance or far + weight < distance[neighbour]:
                distance[neighbour] = far + weight
                first[neighbour] = neighbour if node == source else first[node]
                heapq.heappush(heap, (far + weight, neighbour))
    return distance, first
