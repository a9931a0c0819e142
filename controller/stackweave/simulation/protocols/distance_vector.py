"""Distance vector toward one root, as in RIP without split horizon: the baseline for DECO.

Nodes that lose the root take one another's old routes, and count upward until they reach `infinity` hops.
"""

from random import Random
from typing import Any, NamedTuple

from stackweave.simulation.process import Parameters, Process, Step
from stackweave.simulation.topology import HOP_BITS

_HOPS = (1 << HOP_BITS) - 1


class Distance(NamedTuple):
    weight: int | None


class DistanceVector(Process):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.heard: dict[int, int] = {}
        self.parent: int | None = None
        self.distance: int | None = 0 if me == parameters.root else None

    def start(self) -> None:
        if self.parameters.scramble is not None and self.links:
            random = Random(f"{self.parameters.scramble} {self.me}")
            self.distance = 0 if self.me == self.parameters.root else random.choice([*self.links.values()])
        if self.distance is not None:
            self.broadcast(Distance(self.distance))

    def receive(self, sender: int, message: Distance) -> None:
        if message.weight is None or (message.weight & _HOPS) + 1 >= self.parameters.infinity:
            self.heard.pop(sender, None)
        else:
            self.heard[sender] = message.weight + self.links[sender]

    def links_down(self, neighbours: list[int]) -> None:
        for neighbour in neighbours:
            self.heard.pop(neighbour, None)

    def links_up(self, neighbours: list[int]) -> None:
        if self.distance is not None:
            self.post(neighbours, Distance(self.distance))

    def settle(self) -> None:
        if self.me == self.parameters.root:
            return
        self.parent = min(self.heard, key=self.heard.__getitem__, default=None)
        distance = None if self.parent is None else self.heard[self.parent]
        if distance != self.distance:
            self.distance = distance
            self.broadcast(Distance(distance))

    def memory(self) -> int:
        return 1 + len(self.heard)

    def forward(self, destination: int, header: Any) -> Step | None:
        return None if self.parent is None else (self.parent, None)
