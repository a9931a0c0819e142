"""States with whole stacks, for the algorithms that list every stack.

A frame is the part of a stack beneath the outermost protocol. A frame and a state together identify a node and
a whole stack, and are called a cell. A table has one word per cell, at `frame * states + state`. Frame 0 is the
empty frame.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stackweave.network.functions import Kind
from stackweave.network.model import UNBOUNDED, MaxStack
from stackweave.paths.graph import NONE, Arcs, Graph, members
from stackweave.paths.jit import kernel
from stackweave.paths.wide_ints import (
    LANES,
    Indices,
    Words,
    blocks,
    finite,
    finite_bits,
    less,
    load,
    plus,
    store,
    uninitialised,
    unreached,
    zero,
)

Mask = NDArray[np.bool_]

NO_LIMIT = 2**62
"""The height that stands for `unbounded`."""

_COUNTED_DEPTHS = 1000


def height_of(max_stack: MaxStack) -> int:
    return NO_LIMIT if max_stack == UNBOUNDED else min(int(max_stack), NO_LIMIT)


@dataclass(frozen=True)
class Frames:
    """Frames in order of depth. `after[frame, move]` is where a move leads, and `before` where it came from.

    Move 0 keeps the height, move 1 + x encapsulates protocol x, and move 1 + protocols + x uncovers x.
    """

    after: Indices
    before: Indices
    depth: Indices

    def __len__(self) -> int:
        return len(self.depth)


@dataclass(frozen=True)
class Nesting:
    """Which protocols a tunnel can carry, and `above[x, y]`: whether y can be carried directly above x."""

    carried: Mask
    above: Mask

    @staticmethod
    def of(graph: Graph) -> "Nesting":
        def joined(kind: Kind) -> Mask:
            arcs, pairs = graph.kind == kind, np.zeros((graph.protocols, graph.protocols), bool)
            pairs[graph.protocol[graph.tail[arcs]], graph.protocol[graph.head[arcs]]] = True
            return pairs

        outer, converts = joined(Kind.ENCAP), joined(Kind.CONVERT)
        while ((wider := outer | outer @ converts) != outer).any():
            outer = wider
        carried = np.asarray((outer & joined(Kind.DECAP).T).any(axis=1))
        return Nesting(carried, outer & carried)

    def count(self, height: int) -> int:
        """Count the frames without building them. A huge result is only a lower bound."""
        layer, total, above = self.carried.astype(float), 1.0, self.above.astype(float)
        for _ in range(1, min(height, _COUNTED_DEPTHS)):
            if not layer.any() or total > 1e100:
                return int(total)
            total, layer = total + layer.sum(), layer @ above
        return int(total + layer.sum() * max(0, height - _COUNTED_DEPTHS))

    def frames(self, height: int) -> Frames:
        count, protocols = self.count(height), len(self.carried)
        up, down = np.full((2, count, protocols), NONE)
        depth = np.zeros(count, np.int64)
        first, end, allowed = 0, 1, self.carried[None, :]
        while end < count:
            parent, protocol = np.nonzero(allowed)
            children = end + np.arange(len(parent))
            up[first + parent, protocol], down[children, protocol] = children, first + parent
            depth[children] = depth[first] + 1
            first, end, allowed = end, end + len(children), self.above[protocol]
        stay = np.arange(count)[:, None]
        return Frames(np.hstack([stay, up, down]), np.hstack([stay, down, up]), depth)


@dataclass(frozen=True)
class Steps:
    """The arcs between cells in one direction, computed on demand.

    `shift[frame, move[arc]]` is an arc's next frame.
    """

    arcs: Arcs
    move: Indices
    shift: Indices

    @staticmethod
    def of(graph: Graph, frames: Frames, weight: Words | None = None, *, backwards: bool = False) -> "Steps":
        """Without a `weight` for each arc, every arc weighs nothing."""
        near, far = (graph.head, graph.tail) if backwards else (graph.tail, graph.head)
        weight = np.zeros(len(near), np.uint8) if weight is None else weight
        arcs = Arcs.of(np.arange(len(near)), near, graph.size, far, weight)
        covers, uncovers = 1 + graph.protocol[graph.tail], 1 + graph.protocols + graph.protocol[graph.head]
        move = np.where(graph.rise > 0, covers, np.where(graph.rise < 0, uncovers, 0))
        return Steps(arcs, move[arcs.arc], frames.before if backwards else frames.after)

    def leaving(self, cells: Indices) -> tuple[Indices, Indices, Indices]:
        """For each arc that leaves `cells`: the position in `cells`, the position in `arcs`, and the next cell."""
        states = len(self.arcs.offsets) - 1
        owner, at = members(self.arcs.offsets, cells % states)
        frame = self.shift[(cells // states)[owner], self.move[at]]
        owner, at, frame = (array[frame != NONE] for array in (owner, at, frame))
        return owner, at, frame * states + self.arcs.other[at]

    def flood(self, seeds: Indices, loose: int = NO_LIMIT) -> tuple[Words, Words]:
        """The least weight from any cell in `seeds` to each cell, and the bits for `Scale.check`.

        In frames numbered `loose` or higher, any arc may also be taken without changing the frame.
        """
        cells, dtype = len(self.shift) * (len(self.arcs.offsets) - 1), self.arcs.weight.dtype
        table, seen = unreached(blocks(cells) * LANES, dtype), uninitialised(1, dtype)
        _flood(self.arcs, self.move, self.shift, loose, seeds, table, seen)
        return table[:cells], seen

    def reach(self, seeds: Indices) -> Mask:
        """Which cells the seeds lead to, by frame and state."""
        return finite(self.flood(seeds)[0]).reshape(len(self.shift), len(self.arcs.offsets) - 1)


@kernel
def _flood(
    arcs: Arcs, move: Indices, shift: Indices, loose: int, seeds: Indices, table: Words, seen: Words
) -> None:
    """Bellman-Ford from a queue of cells."""
    offsets, others, weights, _ = arcs
    states, room = len(offsets) - 1, len(table) + 1
    queue = np.empty(room, np.int64)
    waiting = np.zeros(room, np.bool_)
    front = back = 0
    for cell in seeds:
        store(table, cell, zero(table))
        queue[back] = cell
        back += not waiting[cell]
        waiting[cell] = True
    while front != back:
        cell = queue[front]
        front = front + 1 if front + 1 < room else 0
        waiting[cell] = False
        frame, distance = cell // states, load(table, cell)
        state = cell - frame * states
        for stay in range(1 + (frame >= loose)):
            for arc in range(offsets[state], offsets[state + 1]):
                to = frame if stay else shift[frame, move[arc]]
                other, weight = to * states + others[arc], plus(distance, load(weights, arc))
                if to >= 0 and less(weight, load(table, other)):
                    store(table, other, weight)
                    if not waiting[other]:
                        waiting[other] = True
                        queue[back] = other
                        back = back + 1 if back + 1 < room else 0
    store(seen, 0, finite_bits(table, 0, len(table) // LANES))
