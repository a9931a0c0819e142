"""The routes that DCR's managers store (Glacet's thesis, 3.8 and 3.11).

The thesis gets stretch 5 by offering a manager the landmarks of the destination and of nearby sources. A
controller sees them all, so the manager takes the best landmark, and then any shortcut that beats it.
"""

import numpy as np

from stackweave.compact.arrays import FAR, NONE, Ints, Longs, Rows, find, in_chunks, inlined, ints
from stackweave.compact.directory import Waypoints
from stackweave.compact.vicinity import Vicinity
from stackweave.paths.jit import kernel


def plan_dcr(around: Vicinity, directory: Rows) -> Waypoints:
    plan = Waypoints(np.empty_like(directory.node), np.empty_like(directory.node))

    def work(addresses: Ints) -> None:
        nearest_first = np.argsort(around.to_landmark[around.home[addresses]], axis=1, kind="stable")
        _plan(around, addresses, nearest_first, directory, plan)

    # Addresses of one colour have the same managers, whose distances then stay in the cache.
    list(in_chunks(work, ints(np.argsort(around.hashed, kind="stable"))))
    return plan


@kernel
def _plan(around: Vicinity, addresses: Ints, nearest_first: Longs, directory: Rows, plan: Waypoints) -> None:
    size, to_landmark = len(around.trees.row), around.to_landmark
    length, entry_of = np.empty(size, np.int64), np.full(size, NONE, np.int64)
    for index, address in enumerate(addresses):
        t, begin, end = around.home[address], directory.start[address], directory.start[address + 1]
        rows = _useful_landmarks(to_landmark, around.trees.roots, t, nearest_first[index])
        for entry in range(begin, end):
            w, best, row = directory.node[entry], FAR, rows[0]
            for other in rows:
                if to_landmark[w, other] + to_landmark[t, other] < best:
                    best, row = to_landmark[w, other] + to_landmark[t, other], other
            plan.origin[entry], entry_of[w] = around.trees.roots[row], entry
            plan.waypoint[entry], length[w] = _cut_across(around, w, t, row)
        # Section 3.11.1: a source in t's ball that does not know t is served by going back through it.
        c, balls = around.hashed[address], around.balls
        for at in range(balls.start[t], balls.start[t + 1]):
            s = balls.member[at]
            w, through = around.managers.node[c, s], around.managers.distance[c, s] + balls.distance[at]
            if begin <= entry_of[w] < end and through < length[w] and find(around.near, t, s) == NONE:
                plan.waypoint[entry_of[w]], plan.origin[entry_of[w]], length[w] = s, s, through


@kernel
def _useful_landmarks(to_landmark: Longs, roots: Ints, t: int, nearest_first: Longs) -> Longs:
    """The landmarks that have no other on a shortest path to t. The rest cannot be strictly better."""
    rows, count = np.empty(len(roots), np.int64), 0
    for row in nearest_first:
        for at in range(count):
            if to_landmark[t, rows[at]] + to_landmark[roots[rows[at]], row] == to_landmark[t, row]:
                break
        else:
            rows[count] = row
            count += 1
    return rows[:count]


@inlined
def _cut_across(around: Vicinity, w: int, t: int, row: int) -> tuple[int, int]:
    """Section 3.11.3: a node y on the path up the tree may have in its ball a node x of the path down.

    Gives the waypoint, which is the best x or else the landmark, and the length of the route from w.
    """
    head, up, far = around.graph.head, around.trees.toward, around.to_landmark
    landmark = around.trees.roots[row]
    waypoint, best = landmark, far[w, row] + far[t, row]
    y = w
    while y != landmark:
        # On a long path up the tree, most nodes are too far from t's branch for their ball to reach it.
        x = t if far[y, row] - far[t, row] <= around.rims.distance[y] else landmark
        while x != landmark:
            at = find(around.near, x, y)
            if at != NONE:
                length = far[w, row] - far[y, row] + around.near_distance[at] + far[t, row] - far[x, row]
                # A node whose ball holds t redirects the packet without help from the header.
                if length < best or (length == best and x == t):
                    waypoint, best = landmark if x == t else x, length
            x = head[up[row, x]]
        y = head[up[row, y]]
    return waypoint, best
