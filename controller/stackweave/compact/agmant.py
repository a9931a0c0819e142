"""The routes that AGMaNT's managers store (Abraham, Gavoille, Malkhi, Nisan and Thorup).

Manager u reaches t through t's landmark, or through a node w that has u in its ball, if w's ball and t's
together cover a shortest path from w to t. It keeps the shorter of the two, which gives stretch 3.
"""

from typing import Any

import numpy as np

from stackweave.compact.arrays import NONE, Ints, Longs, Rows, in_chunks, inlined, ints
from stackweave.compact.balls import Rims
from stackweave.compact.directory import Waypoints
from stackweave.compact.domains import Graph
from stackweave.compact.trees import search
from stackweave.compact.vicinity import Vicinity
from stackweave.paths.jit import kernel


def plan_agmant(around: Vicinity, directory: Rows) -> Waypoints:
    waypoint = np.empty_like(directory.node)
    nearest = np.argmin(around.to_landmark, axis=1)
    by_colour = ints(np.argsort(around.hashed, kind="stable"))
    list(in_chunks(lambda addresses: _plan(around, addresses, nearest, directory, waypoint), by_colour))
    return Waypoints(waypoint, waypoint)


@kernel
def _plan(around: Vicinity, addresses: Ints, nearest: Longs, directory: Rows, chosen: Ints) -> None:
    near, near_distance, landmarks = around.near, around.near_distance, around.trees.roots
    rims, everyone = around.rims, np.ones(len(nearest), np.bool_)
    outside, turn = np.empty(len(nearest), np.int32), np.empty(len(nearest), np.int32)
    for address in addresses:
        if directory.start[address] == directory.start[address + 1]:
            continue
        t = around.home[address]
        distance, toward, order = search(around.graph, around.home[address : address + 1], everyone)
        _enter_ball(around.graph, rims, len(landmarks), distance, toward, order, outside, turn)
        for entry in range(directory.start[address], directory.start[address + 1]):
            u, chosen[entry] = directory.node[entry], landmarks[nearest[t]]
            best = around.to_landmark[u, nearest[t]] + around.to_landmark[t, nearest[t]]
            for at in range(np.uint64(near.start[u]), np.uint64(near.start[u + 1])):
                w = np.uint32(near.node[at])
                if near_distance[at] + distance[w] < best:
                    x = outside[w]
                    if x == NONE or _holds(rims, w, x, distance[w] - distance[x]):
                        best, chosen[entry] = near_distance[at] + distance[w], turn[w]


@inlined
def _enter_ball(
    graph: Graph,
    rims: Rims,
    hubs: int,
    distance: Longs,
    toward: Ints,
    order: Ints,
    outside: Ints,
    turn: Ints,
) -> None:
    """For each node's path to the root: its last node outside the root's ball, and a waypoint inside.

    The waypoint is the last of the first `hubs` nodes, if the path has one there: a hub serves many
    destinations, so it needs the fewest approaches.
    """
    t = order[0]
    outside[t], turn[t] = NONE, t
    for at in range(1, len(order)):
        w = order[at]
        parent = graph.head[toward[w]]
        if _holds(rims, t, w, distance[w]):
            outside[w], turn[w] = NONE, turn[parent] if turn[parent] < hubs and parent != t else w
        else:
            outside[w], turn[w] = w if outside[parent] == NONE else outside[parent], turn[parent]


@inlined
def _holds(rims: Rims, owner: Any, node: int, distance: int) -> bool:
    return bool(
        distance < rims.distance[owner] or (distance == rims.distance[owner] and node <= rims.member[owner])
    )
