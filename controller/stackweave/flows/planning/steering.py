"""Encodes a given path as the shortest list of segments."""

import numpy as np

from stackweave.flows.planning.detours import Hops, Needs, Paths, allows
from stackweave.flows.planning.topology import Topology
from stackweave.paths.graph import NONE
from stackweave.paths.jit import helper, kernel
from stackweave.paths.next_hops import Columns, advance
from stackweave.paths.routes import MAX_HOPS
from stackweave.paths.wide_ints import Indices


def steer(
    topology: Topology, paths: Paths, heights: Indices, hops: Hops, needs: Needs | None = None
) -> tuple[Paths, Indices]:
    """The segments that steer a packet along each path after its first arc: their ends, and their positions in
    the path.

    `heights` has each packet's initial stack height. A segment can replace a piece of the path if the cheapest
    path between the piece's ends is that piece, or another that the path's need allows. A segment stops just
    before its position.
    """
    graph = topology.graph
    before = paths.heights(graph.rise)
    before += np.repeat(heights, paths.lengths) if np.ptp(heights) else heights[0]
    last = paths.offsets[1:] - 1
    topology.hops.prepare(before, graph.tail[paths.arcs])
    topology.hops.prepare(before[last] + graph.rise[paths.arcs[last]], graph.head[paths.arcs[last]])
    wishes = needs or Needs(*[heights[:0]] * len(Needs._fields))
    counts, ends, stops = _steer(
        topology.hops.columns, graph.rise, topology.first_sink, paths, before, hops, wishes
    )
    return Paths.of(counts, ends), stops


def narrowest(
    topology: Topology, most: Indices, states: Indices, heights: Indices, targets: Indices
) -> Indices:
    """The minimum of `most` over the states on the cheapest path from each state to its target."""
    topology.hops.prepare(heights, targets)
    return _narrowest(topology.hops.columns, most, states, heights, targets)


@kernel
def _narrowest(known: Columns, most: Indices, states: Indices, heights: Indices, targets: Indices) -> Indices:
    least, open_ = most[states], np.empty(MAX_HOPS, np.int64)
    for number in range(len(states)):
        state, depth = states[number], 0
        while depth or state != targets[number]:
            arc, depth = advance(known, state, heights[number], targets[number], open_, depth)
            state = known.head[arc]
            least[number] = min(least[number], most[state])
    return least


@helper
def _will_do(
    known: Columns, piece: Indices, height: int, hops: Hops, needs: Needs, need: int, open_: Indices
) -> bool:
    state, target, depth = known.tail[piece[0]], known.head[piece[-1]], 0
    same, allowed, count = True, len(needs.state) > 0, 0
    while (same or allowed) and (depth or state != target):
        arc, depth = advance(known, state, height, target, open_, depth)
        same = same and count < len(piece) and piece[count] == arc
        allowed = allowed and allows(needs, need, hops, arc)
        state, count = known.head[arc], count + 1
    return allowed or (same and count == len(piece))


@kernel
def _steer(
    known: Columns, rise: Indices, first_sink: int, paths: Paths, before: Indices, hops: Hops, needs: Needs
) -> tuple[Indices, Indices, Indices]:
    """Search breadth first, longest segment first.

    At each new position, first try to finish the path with one segment.
    """
    offsets, all_arcs = paths
    counts = np.zeros(len(offsets) - 1, np.int64)
    ends, stops, total = np.empty_like(all_arcs), np.empty_like(all_arcs), 0
    longest = 1 + (offsets[1:] - offsets[:-1]).max()
    came_from, reach, queue = np.empty((3, longest), np.int64)
    open_ = np.empty(MAX_HOPS, np.int64)
    for path in range(len(counts)):
        arcs, heights = all_arcs[offsets[path] : offsets[path + 1]], before[offsets[path] : offsets[path + 1]]
        size, last, last_end = len(arcs), arcs[-1], NONE
        if size == 1:
            continue
        came_from[: size + 1] = NONE
        start = parent = queue[0] = 1
        front, back, stop = 0, 1, NONE
        while True:
            reach[start] = start  # The furthest position before the stack is first lower than at the start.
            while reach[start] + 1 < size and heights[reach[start] + 1] >= heights[start]:
                reach[start] += 1
            height = heights[start]
            if reach[start] == size - 1:
                to_hosts = known.head[last] >= first_sink and heights[-1] + rise[last] == height
                if to_hosts and _will_do(known, arcs[start:], height, hops, needs, path, open_):
                    last_end = len(known.tail) + known.head[last]
                elif heights[-1] == height and (
                    start == size - 1 or _will_do(known, arcs[start:-1], height, hops, needs, path, open_)
                ):
                    last_end = last
            if last_end != NONE:
                break
            while True:
                if stop < parent:
                    parent, front = queue[front], front + 1
                    stop = min(reach[parent], size - 2)
                stop -= 1
                piece, height = arcs[parent : stop + 1], heights[parent]
                if heights[stop + 1] != height or came_from[stop + 2] != NONE or stop + 1 < parent:
                    continue
                if not len(piece) or _will_do(known, piece, height, hops, needs, path, open_):
                    break
            start = queue[back] = stop + 2
            came_from[start], back = parent, back + 1
        count, position = 1, start
        while position != 1:
            count, position = count + 1, came_from[position]
        counts[path], total = count, total + count
        ends[total - 1], stops[total - 1] = last_end, size
        for at in range(total - 2, total - count - 1, -1):
            ends[at], stops[at], start = arcs[start - 1], start, came_from[start]
    return counts, ends[:total], stops[:total]
