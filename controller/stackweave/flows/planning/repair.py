"""Searches every (node, stack) for backups, visiting only the part of a shortest-path tree that a failure cuts
off.

One pass of Dijkstra's algorithm gives the tree of cheapest paths to a landing. For each need, A* then starts at
the packet, with the tree's distances as its estimate. It stops at the first cell whose path in the tree avoids
the failure.
"""

from typing import NamedTuple

import numpy as np

from stackweave.flows.planning.detours import Hops, Needs, allows
from stackweave.paths.graph import NONE
from stackweave.paths.jit import helper, kernel
from stackweave.paths.wide_ints import Indices

FAR = 2**63 - 1


class Moves(NamedTuple):
    """The arcs at each state in one direction. `shift[frame, move]` is the frame that an arc leads to, or NONE.

    An arc weighs two words, `cost` and then `tie`. Ties differ from arc to arc, so one path is the lightest.
    """

    offsets: Indices
    other: Indices
    arc: Indices
    move: Indices
    cost: Indices
    tie: Indices
    shift: Indices


@helper
def _before(heap: Indices, at: int, cost: int, tie: int) -> bool:
    return bool(heap[at, 0] < cost or (heap[at, 0] == cost and heap[at, 1] <= tie))


@helper
def _put(rows: Indices, at: int, first: int, second: int, third: int) -> None:
    rows[at, 0], rows[at, 1], rows[at, 2] = first, second, third


@helper
def _push(heap: Indices, size: int, cost: int, tie: int, cell: int) -> None:
    while size and not _before(heap, (size - 1) >> 1, cost, tie):
        parent = (size - 1) >> 1
        _put(heap, size, heap[parent, 0], heap[parent, 1], heap[parent, 2])
        size = parent
    _put(heap, size, cost, tie, cell)


@helper
def _pop(heap: Indices, last: int) -> tuple[int, int, int]:
    top = heap[0, 0], heap[0, 1], heap[0, 2]
    cost, tie, cell = heap[last, 0], heap[last, 1], heap[last, 2]
    at, child = 0, 1
    while child < last:
        child += child + 1 < last and _before(heap, child + 1, heap[child, 0], heap[child, 1])
        if not _before(heap, child, cost, tie):
            break
        _put(heap, at, heap[child, 0], heap[child, 1], heap[child, 2])
        at, child = child, 2 * child + 1
    _put(heap, at, cost, tie, cell)
    return top


@helper
def grow_tree(inward: Moves, landing: int, tree: Indices, heap: Indices) -> None:
    """Fill `tree` with each cell's cost and tie, its next cell, and the arc that leads there."""
    states = len(inward.offsets) - 1
    for cell in range(len(tree)):
        tree[cell, 0] = FAR
    _put(tree, landing, 0, 0, NONE)
    _put(heap, 0, 0, 0, landing)
    size = 1
    while size:
        size -= 1
        cost, tie, cell = _pop(heap, size)
        if tie != tree[cell, 1]:
            continue
        frame, state = divmod(cell, states)
        for at in range(inward.offsets[state], inward.offsets[state + 1]):
            other = inward.shift[frame, inward.move[at]] * states + inward.other[at]
            if other >= 0 and not _before(tree, other, cost + inward.cost[at], tie + inward.tie[at]):
                _put(tree, other, cost + inward.cost[at], tie + inward.tie[at], cell)
                tree[other, 3] = inward.arc[at]
                _push(heap, size, tree[other, 0], tree[other, 1], other)
                size += 1


@helper
def _whole(needs: Needs, need: int, hops: Hops, tree: Indices, cut: Indices, start: int) -> bool:
    """Whether the tree's path from `start` meets the need. Cells whose path does not are marked in `cut`."""
    cell = start
    while tree[cell, 2] != NONE and cut[cell] != need and allows(needs, need, hops, tree[cell, 3]):
        cell = tree[cell, 2]
    if tree[cell, 2] == NONE:
        return True
    while start != cell:
        cut[start], start = need, tree[start, 2]
    return False


@helper
def _rejoin(
    outward: Moves,
    needs: Needs,
    need: int,
    hops: Hops,
    tree: Indices,
    seen: Indices,
    cut: Indices,
    heap: Indices,
) -> int:
    """The cell where the backup rejoins the tree, or NONE.

    `seen` records the search in the layout of `tree`: the extra weight over the tree's, and the path back to
    the packet. Its last column holds the need that wrote the row.
    """
    states = len(outward.offsets) - 1
    frame, left, base = 0, needs.carries[need], (outward.shift.shape[1] + 1) // 2
    while left:
        frame, left = outward.shift[frame, left % base], left // base
    start = frame * states + needs.state[need]
    _put(seen, start, 0, 0, NONE)
    seen[start, 4] = need
    _put(heap, 0, 0, 0, start)
    size = 1
    while size:
        size -= 1
        cost, tie, cell = _pop(heap, size)
        if tie != seen[cell, 1]:
            continue
        if _whole(needs, need, hops, tree, cut, cell):
            return cell
        frame, state = divmod(cell, states)
        cost, tie = cost - tree[cell, 0], tie - tree[cell, 1]
        for at in range(outward.offsets[state], outward.offsets[state + 1]):
            other = outward.shift[frame, outward.move[at]] * states + outward.other[at]
            if other < 0 or tree[other, 0] == FAR or not allows(needs, need, hops, outward.arc[at]):
                continue
            more, more_tie = cost + outward.cost[at] + tree[other, 0], tie + outward.tie[at] + tree[other, 1]
            if seen[other, 4] != need or not _before(seen, other, more, more_tie):
                _put(seen, other, more, more_tie, cell)
                seen[other, 3], seen[other, 4] = outward.arc[at], need
                _push(heap, size, more, more_tie, other)
                size += 1
    return NONE


@kernel
def repair(outward: Moves, inward: Moves, hops: Hops, needs: Needs) -> tuple[Indices, Indices]:
    """The length of each need's backup, and all their arcs.

    Sort the needs by landing, so that each tree is built once.
    """
    cells = len(outward.shift) * (len(outward.offsets) - 1)
    tree, seen, cut = np.empty((cells, 4), np.int64), np.full((cells, 5), NONE), np.full(cells, NONE)
    heap = np.empty((len(outward.shift) * len(outward.arc) + 1, 3), np.int64)
    lengths, arcs, count = np.zeros(len(needs.state), np.int64), np.empty(cells, np.int64), 0
    for need in range(len(lengths)):
        if not need or needs.landing[need] != needs.landing[need - 1]:
            grow_tree(inward, needs.landing[need], tree, heap)
        joint = _rejoin(outward, needs, need, hops, tree, seen, cut, heap)
        if joint == NONE:
            continue
        if count + cells > len(arcs):
            arcs = np.concatenate((arcs, arcs))
        first, cell = count, joint
        while seen[cell, 2] != NONE:
            count, cell = count + 1, seen[cell, 2]
        cell = joint
        for at in range(count - 1, first - 1, -1):
            arcs[at], cell = seen[cell, 3], seen[cell, 2]
        while tree[joint, 2] != NONE:
            arcs[count], joint = tree[joint, 3], tree[joint, 2]
            count += 1
        lengths[need] = count - first
    return lengths, arcs[:count]
