"""DCR7 and DCR, built by messages (Glacet's thesis, 3.4 to 3.9).

Every ball holds each colour, and the nodes of colour 0 are the landmarks. The nodes of colour h(t) manage the
destination t: they store its label in a landmark's tree. A packet goes to its source's nearest manager of t,
and from there along that tree. Each colour has a landmark as its leader, whose tree joins the colour's nodes
(3.11.2), so that the directories do not all pass through one node.
"""

import heapq
import math
from typing import Any, NamedTuple

from stackweave.simulation.parts.balls import LANDMARK, hashed
from stackweave.simulation.parts.labels import Label, Labeller
from stackweave.simulation.parts.phases import Phases
from stackweave.simulation.process import Parameters, Step


class Deal(NamedTuple):
    """The receiver's place in a preorder of the election's tree."""

    place: int


class Seek(NamedTuple):
    """Climbs the tree of the colour's leader, to the first node of that colour."""

    colour: int
    label: Label


class Neighbour(NamedTuple):
    """An edge of a logical tree, as the other end's label in the tree of the colour's leader."""

    label: Label


class Address(NamedTuple):
    destination: int
    label: Label


class Spread(NamedTuple):
    """An address that is being distributed over a logical tree. `sender` is None at the first node."""

    address: Address
    sender: Label | None


class Dcr7(Labeller):
    """Managers store the tree of the destination's nearest landmark, which gives stretch 7."""

    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.colour = self.colour_count = 0
        self.colour_leader = me
        self.managers: dict[int, tuple[int, int]] = {}
        """The distance and the number of the nearest node of each colour."""
        self.rim: tuple[int, int] | None = None
        """The farthest of the managers, once all colours are known. The ball ends there."""
        self.logical: list[Label] = []
        self.directory: dict[int, Address] = {}
        self._farthest_first: list[tuple[int, int]] = []
        self._logical_roots: dict[int, Label] = {}

    def phases(self) -> Phases:
        direct = self.colours, self.balls_and_trees, self.child_counts, self.labels
        return *direct, self.logical_trees, self.directories

    def colours(self) -> None:
        self.colour_count = min(self.parameters.colours or round(math.sqrt(self.size)), self.size)
        if self.elected:
            self._deal(0)

    def _deal(self, place: int) -> None:
        # Colours drawn at random would leave some unused in a small component, and their nodes unreachable.
        self.colour = place % self.colour_count
        self.is_landmark = self.colour == LANDMARK
        for child, size in self.children.items():
            self.send(child, Deal(place + 1))
            place += size

    def balls_and_trees(self) -> None:
        self.admit(self.me, 0, self.colour)
        self.grow(self.colour)

    def admit(self, root: int, distance: int, colour: int) -> bool:
        place = distance, root
        if self.rim and place > self.rim:
            return colour == LANDMARK
        if colour != LANDMARK:
            heapq.heappush(self._farthest_first, (-distance, -root))
        old = self.managers.get(colour)
        if old is None or place < old:
            self.managers[colour] = place
            if old in (None, self.rim) and len(self.managers) == self.colour_count:
                self._shrink(max(self.managers.values()))
        return True

    def _shrink(self, rim: tuple[int, int]) -> None:
        self.rim, heap = rim, self._farthest_first
        while heap and (-heap[0][0], -heap[0][1]) > rim:
            distance, root = (-part for part in heapq.heappop(heap))
            if root in self.routes and self.routes[root].distance == distance:
                del self.routes[root]

    def logical_trees(self) -> None:
        self._farthest_first.clear()
        landmarks = sorted(self.spanning_roots())[: self.parameters.leaders]
        self.colour_leader = landmarks[self.colour % len(landmarks)]
        if self.colour_leader != self.me:
            label = self.label[self.colour_leader]
            self.send(self.routes[label.root].via, Seek(self.colour, label), label.entries)

    def _seek(self, seek: Seek) -> None:
        leader = seek.label.root
        if seek.colour == self.colour:
            other = self.label[leader]
        elif leader == self.me:
            # Among the nodes with no ancestor of their colour, the first to arrive acts as that ancestor.
            other = self._logical_roots.setdefault(seek.colour, seek.label)
        else:
            self.send(self.routes[leader].via, seek, seek.label.entries)
            return
        if other != seek.label:
            self.send_along_tree(seek.label, Neighbour(other), other.entries)
            self.send_along_tree(other, Neighbour(seek.label), seek.label.entries)

    def directories(self) -> None:
        address = self.address(self.managers[LANDMARK][1])
        self.send_direct(self.manager(self.me), Spread(address, None), address.label.entries)

    def address(self, landmark: int) -> Address:
        return Address(self.me, self.label[landmark])

    def manager(self, destination: int) -> int:
        return self.managers[hashed(destination, self.colour_count)][1]

    def handle(self, sender: int, message: Any) -> None:
        if type(message) is Seek:
            self._seek(message)
        elif type(message) is Deal:
            self._deal(message.place)
        else:
            super().handle(sender, message)

    def deliver(self, content: Any) -> None:
        if type(content) is Neighbour:
            self.logical.append(content.label)
            return
        address, sender = content
        self.file(address)
        onward = Spread(address, own := self.label[self.colour_leader])
        for neighbour in self.logical:
            if neighbour != sender:
                self.send_along_tree(neighbour, onward, address.label.entries + own.entries)

    def file(self, address: Address) -> None:
        """Keep the address whose tree gives the shorter route from here."""
        old = self.directory.get(address.destination)
        if old is None or self._length(address) < self._length(old):
            self.directory[address.destination] = address

    def _length(self, address: Address) -> int:
        return self.label[address.label.root].distance_to(address.label)

    def memory(self) -> int:
        tables = self.managers, self.logical, self._logical_roots, self.directory
        return super().memory() + sum(map(len, tables))

    def forward(self, destination: int, header: Label | None) -> Step | None:
        if destination in self.routes:
            return self.routes[destination].via, None
        if header is None and destination in self.directory:
            header = self.directory[destination].label
        if header:
            return self.toward(header), header
        manager = self.manager(destination)
        return None if manager == self.me else (self.routes[manager].via, None)


class Ask(NamedTuple):
    """From a destination to a member of its ball. The label is in the tree of the asker's landmark."""

    destination: int
    label: Label


class Answer(NamedTuple):
    source: int
    landmark: int


class Relay(NamedTuple):
    """The destination's address in the tree of the source's landmark, for the source's manager."""

    address: Address


class Dcr(Dcr7):
    """Section 3.8. A stretch above 5 needs a source in the destination's ball, but not the reverse.

    The destination finds those sources, and gives each one's manager a route through the source's landmark.
    """

    def phases(self) -> Phases:
        return *super().phases(), self.exchange

    def exchange(self) -> None:
        assert self.rim is not None, "every colour has been dealt"
        ask = Ask(self.me, self.label[self.managers[LANDMARK][1]])
        for source, route in self.routes.items():
            if source != self.me and (route.distance, source) <= self.rim:
                self.send_direct(source, ask, ask.label.entries)

    def deliver(self, content: Any) -> None:
        match content:
            case Ask():
                landmark = self.managers[LANDMARK][1]
                if content.destination not in self.routes and landmark != content.label.root:
                    self.send_along_tree(content.label, Answer(self.me, landmark))
            case Answer():
                address = self.address(content.landmark)
                self.send_direct(content.source, Relay(address), address.label.entries)
            case Relay(address):
                self.send_direct(self.manager(address.destination), address, address.label.entries)
            case Address():
                self.file(content)
            case _:
                super().deliver(content)
