"""HDLBR: the nodes of highest degree share the directory, and balls are known both ways (Glacet, 4.3.3)."""

from typing import Any, NamedTuple

from stackweave.simulation.parts.balls import LANDMARK, hashed
from stackweave.simulation.parts.election import Rank
from stackweave.simulation.parts.landmarks import Ranked
from stackweave.simulation.parts.phases import Phases
from stackweave.simulation.process import Parameters, Step


class Trail(NamedTuple):
    """Travels from `owner` to a member of its ball. Each node on the path records the next hop back to `owner`."""

    owner: int
    member: int


class Hdlbr(Ranked):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.inverse: dict[int, int] = {}
        """The next hop toward each node that has this one in its ball."""
        self.directory: dict[int, int] = {}
        """The nearest landmark of each destination that hashes to this one."""
        self._managers: list[int] = []

    def phases(self) -> Phases:
        return self.ranking, self.trees, self.balls, self.inverse_balls, self.directories

    def rank(self) -> Rank:
        return -len(self.links), self.me

    def inverse_balls(self) -> None:
        for member, route in self.routes.items():
            if member != self.me and (route.colour != LANDMARK or member == self.nearest):
                self.send(route.via, Trail(self.me, member))

    def directories(self) -> None:
        self._managers = sorted(self.spanning_roots())
        self.send_direct(self._manager(self.me), (self.me, self.nearest))

    def _manager(self, destination: int) -> int:
        return self._managers[hashed(destination, len(self._managers))]

    def handle(self, sender: int, message: Any) -> None:
        if type(message) is not Trail:
            super().handle(sender, message)
            return
        self.inverse[message.owner] = sender
        if message.member != self.me:
            self.send(self.routes[message.member].via, message)

    def deliver(self, content: tuple[int, int]) -> None:
        destination, landmark = content
        self.directory[destination] = landmark

    def memory(self) -> int:
        return super().memory() + len(self.inverse) + len(self.directory)

    def forward(self, destination: int, header: int | None) -> Step | None:
        if destination in self.routes:
            return self.routes[destination].via, None
        if destination in self.inverse:
            return self.inverse[destination], None
        landmark = self.directory.get(destination) if header is None else header
        goal = self._manager(destination) if landmark is None else landmark
        return None if goal == self.me else (self.routes[goal].via, landmark)
