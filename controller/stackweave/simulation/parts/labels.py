"""Labels that route between any two nodes of a spanning tree (Glacet, 3.6).

A label lists the steps from the root that do not lead to the largest subtree, and there are at most log2(n).
A node stores its heavy child and no other, so a hub needs no more memory than a leaf.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from stackweave.simulation.parts.balls import Explorer
from stackweave.simulation.process import Parameters


class Turn(NamedTuple):
    """A step to a light child at `depth`, from a parent that is `fork` away from the root."""

    depth: int
    child: int
    fork: int


class Label(NamedTuple):
    root: int
    depth: int
    distance: int
    turns: tuple[Turn, ...]

    @property
    def entries(self) -> int:
        return 1 + len(self.turns)

    def distance_to(self, other: "Label") -> int:
        """The distance along the two labels' tree, through their lowest common ancestor."""
        shared = len(set(self.turns) & set(other.turns))
        fork = min(
            end.turns[shared].fork if shared < len(end.turns) else end.distance for end in (self, other)
        )
        return self.distance + other.distance - 2 * fork


class Child(NamedTuple):
    root: int


class Subtree(NamedTuple):
    root: int
    size: int


class Labelled(NamedTuple):
    """A parent's label, from which each child works out its own."""

    label: Label
    heavy: int


class AlongTree(NamedTuple):
    to: Label
    content: object
    entries: int


@dataclass(slots=True)
class _Branch:
    """A node's place in one tree, while it is being worked out."""

    awaited: int = 0
    size: int = 1
    heavy: int = -1
    heavy_size: int = 0


class Labeller(Explorer):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.label: dict[int, Label] = {}
        """This node's label in each root's tree."""
        self._branches: dict[int, _Branch] = {}

    def child_counts(self) -> None:
        for root in self.spanning_roots():
            self._branches[root] = _Branch()
            if root != self.me:
                self.send(self.routes[root].via, Child(root))

    def labels(self) -> None:
        for root in self._branches:
            self._report_if_complete(root)

    def handle(self, sender: int, message: Any) -> None:
        kind = type(message)
        if kind is AlongTree:
            self._climb(message)
        elif kind is Labelled:
            (root, depth, distance, turns), heavy = message
            if self.routes[root].via == sender:
                light = () if heavy == self.me else (Turn(depth + 1, self.me, distance),)
                self._take(Label(root, depth + 1, self.routes[root].distance, turns + light))
        elif kind is Child:
            self._branches[message.root].awaited += 1
        elif kind is Subtree:
            branch = self._branches[message.root]
            branch.awaited -= 1
            branch.size += message.size
            if message.size > branch.heavy_size:
                branch.heavy, branch.heavy_size = sender, message.size
            self._report_if_complete(message.root)
        else:
            super().handle(sender, message)

    def _report_if_complete(self, root: int) -> None:
        if self._branches[root].awaited:
            return
        if root == self.me:
            self._take(Label(root, 0, 0, ()))
        else:
            self.send(self.routes[root].via, Subtree(root, self._branches[root].size))

    def _take(self, label: Label) -> None:
        self.label[label.root] = label
        branch = self._branches[label.root]
        if branch.heavy_size:
            self.broadcast(Labelled(label, branch.heavy), label.entries, but=self.routes[label.root].via)

    def toward(self, target: Label) -> int:
        """The next hop in the target's tree, from any other node."""
        _, depth, _, turns = self.label[target.root]
        shared = len(turns)
        turn_depth, child = target.turns[shared][:2] if shared < len(target.turns) else (target.depth + 1, -1)
        if depth >= target.depth or turn_depth <= depth or target.turns[:shared] != turns:
            return self.routes[target.root].via
        return child if turn_depth == depth + 1 else self._branches[target.root].heavy

    def send_along_tree(self, to: Label, content: object, entries: int = 1) -> None:
        self._climb(AlongTree(to, content, entries + to.entries))

    def _climb(self, letter: AlongTree) -> None:
        if letter.to == self.label[letter.to.root]:
            self.deliver(letter.content)
        else:
            self.send(self.toward(letter.to), letter, letter.entries)

    def memory(self) -> int:
        return super().memory() + len(self._branches)
