"""LO: random landmarks know every destination, and other nodes send unknown ones to a landmark (Glacet, 4.3.2)."""

from stackweave.simulation.parts.election import Rank
from stackweave.simulation.parts.labels import Label
from stackweave.simulation.parts.landmarks import Ranked
from stackweave.simulation.parts.phases import Phases
from stackweave.simulation.process import Parameters, Step


class Lo(Ranked):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.directory: dict[int, Label] = {}

    def phases(self) -> Phases:
        return self.ranking, self.trees, self.balls, self.child_counts, self.labels, self.directories

    def rank(self) -> Rank:
        return 0, self.me  # Node numbers are random, so this picks random landmarks.

    def directories(self) -> None:
        for landmark, label in self.label.items():
            self.send_direct(landmark, (self.me, label), label.entries)

    def deliver(self, content: tuple[int, Label]) -> None:
        destination, label = content
        self.directory[destination] = label

    def memory(self) -> int:
        return super().memory() + len(self.directory)

    def forward(self, destination: int, header: Label | None) -> Step | None:
        if destination in self.routes:
            return self.routes[destination].via, None
        if label := header or self.directory.get(destination):
            return self.toward(label), label
        return None if self.is_landmark else (self.routes[self.nearest].via, None)
