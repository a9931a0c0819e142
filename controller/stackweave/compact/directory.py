"""What managers know, and the signposts and approaches that let switches follow the headers they write."""

from typing import NamedTuple

import numpy as np

from stackweave.compact.arrays import NONE, Ints, Longs, Rows, find, group, ints, joined, rows_of
from stackweave.compact.domains import Domain, Graph
from stackweave.compact.trees import Trees, search
from stackweave.paths.jit import kernel


class Waypoints(NamedTuple):
    """For each directory entry: go to `waypoint`, which is on the branch from `origin` to the destination.

    The origin is a landmark, or is in the destination's ball.
    """

    waypoint: Ints
    origin: Ints


def blank_directory(domain: Domain, colour: Ints, hashed: Ints, trees: Trees, direct: Rows) -> Rows:
    """An entry, with no arc yet, for each address at each node of its colour that does not know it."""
    start, order = group(ints(colour + 1), int(colour.max()) + 2)
    coloured = Rows(start[1:], ints(order), ints([]))
    sizes, node = joined(
        lambda addresses: _strangers(addresses, domain.home, hashed, coloured, trees.row, direct), len(hashed)
    )
    return Rows(np.concatenate(([0], np.cumsum(sizes))), node, np.full(len(node), NONE, np.int32))


@kernel
def _strangers(
    addresses: Ints, home: Ints, hashed: Ints, coloured: Rows, tree_row: Ints, direct: Rows
) -> tuple[Longs, Ints]:
    knows = np.full(len(tree_row), NONE, np.int32)
    sizes = np.zeros(len(addresses), np.int64)
    found = [home[0]][:0]
    for index, address in enumerate(addresses):
        t, c = home[address], hashed[address]
        if tree_row[t] != NONE:
            continue
        for node in direct.node[direct.start[t] : direct.start[t + 1]]:
            knows[node] = t
        for manager in coloured.node[coloured.start[c] : coloured.start[c + 1]]:
            if knows[manager] != t:
                found.append(manager)
                sizes[index] += 1
    return sizes, np.array(found)


def lay_routes(
    domain: Domain, directory: Rows, plan: Waypoints, trees: Trees, direct: Rows
) -> tuple[Rows, Rows, Rows]:
    """The directory with its arcs, the signposts and the approaches. Only paths in use get entries.

    `trees` has the landmarks' trees. Every signpost leads nearer to its destination, and every approach
    nearer to its waypoint, so a packet that turns off early still arrives, and its route is no longer.
    """
    graph, size = domain.graph, domain.size
    directory = directory._replace(arc=directory.arc.copy())
    bounds = directory.start[domain.first_address]
    keys, nodes, arcs = joined(
        lambda targets: _signposts(graph, targets, bounds, directory, plan.origin, trees, direct), size
    )
    signposts = rows_of(keys, nodes, arcs, size)

    # Entries that already have their arc are sorted last, under no waypoint.
    start, order = group(ints(np.where(directory.arc == NONE, plan.waypoint, size)), size + 1)
    keys, nodes, arcs = joined(lambda points: _approaches(graph, points, start, order, directory), size)
    return directory, signposts, rows_of(keys, nodes, arcs, size)


@kernel
def _signposts(
    graph: Graph, targets: Ints, bounds: Longs, directory: Rows, origin: Ints, trees: Trees, direct: Rows
) -> tuple[Ints, Ints, Ints]:
    """Add a signpost at each node between a target and its origins. Managers on that path get their arc."""
    size = len(trees.row)
    climbed, posted = np.full(size, NONE, np.int32), np.full(size, NONE, np.int32)
    down = np.empty(size, np.int32)
    keys, nodes, arcs = [targets[0]][:0], [targets[0]][:0], [targets[0]][:0]
    for t in targets:
        for top in origin[bounds[t] : bounds[t + 1]]:
            if climbed[top] == t:
                continue
            climbed[top], u = t, t
            while u != top:
                row = trees.row[top]
                up = trees.toward[row, u] if row != NONE else direct.arc[find(direct, top, u)]
                u = graph.head[up]
                if posted[u] != t and find(direct, t, u) == NONE:
                    posted[u], down[u] = t, graph.back[up]
                    keys.append(t)
                    nodes.append(u)
                    arcs.append(down[u])
        for entry in range(bounds[t], bounds[t + 1]):
            if posted[directory.node[entry]] == t:
                directory.arc[entry] = down[directory.node[entry]]
    return np.array(keys), np.array(nodes), np.array(arcs)


@kernel
def _approaches(
    graph: Graph, waypoints: Ints, start: Longs, order: Longs, directory: Rows
) -> tuple[Ints, Ints, Ints]:
    """Give each manager its arc toward the waypoint, and the nodes after it an entry."""
    size = len(graph.first) - 1
    posted = np.full(size, NONE, np.int32)
    keys, nodes, arcs = [waypoints[0]][:0], [waypoints[0]][:0], [waypoints[0]][:0]
    for index, point in enumerate(waypoints):
        entries = order[start[point] : start[point + 1]]
        if len(entries) == 0:
            continue
        wanted = np.zeros(size, np.bool_)
        for entry in entries:
            wanted[directory.node[entry]] = True
        _, toward, _ = search(graph, waypoints[index : index + 1], wanted)
        for entry in entries:
            directory.arc[entry] = toward[directory.node[entry]]
            u = graph.head[directory.arc[entry]]
            while u != point and posted[u] != point:
                posted[u] = point
                keys.append(point)
                nodes.append(u)
                arcs.append(toward[u])
                u = graph.head[toward[u]]
    return np.array(keys), np.array(nodes), np.array(arcs)
