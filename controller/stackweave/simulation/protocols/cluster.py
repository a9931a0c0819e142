"""CLUSTER: the nodes nearest to the leader share the directory, and use its tree alone (Glacet, 4.3.4)."""

from typing import Any, NamedTuple

from stackweave.simulation.parts.balls import LANDMARK, Route, hashed
from stackweave.simulation.parts.election import Rank
from stackweave.simulation.parts.labels import Label
from stackweave.simulation.parts.landmarks import Ranked
from stackweave.simulation.parts.phases import Phases
from stackweave.simulation.process import Parameters, Step


class Join(NamedTuple):
    """A landmark asks the leader for a colour."""

    label: Label


class Paint(NamedTuple):
    """The leader's answer to `Join`. Each node that relays it records which child leads to that colour."""

    label: Label
    colour: int


class Nearest(NamedTuple):
    distance: int
    landmark: int


class Address(NamedTuple):
    destination: int
    label: Label


class Cluster(Ranked):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.below: dict[int, int] = {}
        """For the colour of each landmark in this node's subtree, the child that leads there, or itself."""
        self.directory: dict[int, Label] = {}
        self._nearest: Nearest | None = None
        self._nearest_via = me

    def phases(self) -> Phases:
        labelled_tree = self.trees, self.child_counts, self.labels
        return *labelled_tree, self.ranking, self.cluster, self.balls, self.directories

    def trees(self) -> None:
        if self.elected:
            self.grow(LANDMARK)

    def rank(self) -> Rank:
        return self.routes[self.leader].distance, self.me

    def cluster(self) -> None:
        self.take_role()
        if self.is_landmark:
            self.send_direct(self.leader, Join(self.label[self.leader]), self.label[self.leader].entries)
            self._approach(Nearest(0, self.me), self.me)

    def nearest_landmark(self) -> int:
        assert self._nearest is not None, "the leader is a landmark, and its offer reaches everyone"
        distance, landmark = self._nearest
        self.routes.setdefault(landmark, Route(distance, self._nearest_via, LANDMARK))
        return landmark

    def directories(self) -> None:
        self._register(Address(self.me, self.label[self.leader]))

    def handle(self, sender: int, message: Any) -> None:
        match message:
            case Nearest():
                self._approach(Nearest(message.distance + self.links[sender], message.landmark), sender)
            case Paint():
                self._paint(message)
            case Address():
                self._register(message)
            case _:
                super().handle(sender, message)

    def deliver(self, content: Join) -> None:
        self._paint(Paint(content.label, len(self.below)))

    def _approach(self, offer: Nearest, via: int) -> None:
        if self._nearest is None or offer < self._nearest:
            self._nearest, self._nearest_via = offer, via
            self.broadcast(offer, but=via)

    def _paint(self, paint: Paint) -> None:
        if paint.label == self.label[self.leader]:
            self.below[paint.colour] = self.me
        else:
            self.below[paint.colour] = self.toward(paint.label)
            self.send(self.below[paint.colour], paint, paint.label.entries)

    def _register(self, address: Address) -> None:
        via = self._toward_manager(address.destination)
        if via == self.me:
            self.directory[address.destination] = address.label
        else:
            self.send(via, address, address.label.entries)

    def _toward_manager(self, destination: int) -> int:
        if not self.is_landmark:
            return self.routes[self.nearest].via
        return self.below.get(hashed(destination, self.landmark_count), self.routes[self.leader].via)

    def memory(self) -> int:
        return super().memory() + len(self.below) + len(self.directory)

    def forward(self, destination: int, header: Label | None) -> Step | None:
        if destination in self.routes:
            return self.routes[destination].via, None
        if label := header or self.directory.get(destination):
            return self.toward(label), label
        via = self._toward_manager(destination)
        return None if via == self.me else (via, None)
