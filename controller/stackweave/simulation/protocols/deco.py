"""DECO: a self-stabilising shortest-path tree that detects disconnection (Glacet's thesis, 5.5).

The thesis lets a node read its neighbours' variables. Here it sends its state, and makes no further move until
all have acknowledged it. A node in error has then heard from every child before it decides that it has none.
"""

from enum import Enum
from random import Random
from typing import Any, NamedTuple

from stackweave.simulation.process import Parameters, Process, Step


class Status(Enum):
    CORRECT = "correct"
    ERROR = "error"
    ISOLATED = "isolated"


class State(NamedTuple):
    status: Status
    distance: int
    parent: int | None


class Seen(NamedTuple):
    """Acknowledges a state."""


class Deco(Process):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.state = State(Status.ISOLATED, 0, None)
        self.around: dict[int, State] = {}
        self._awaited: set[int] = set()
        if me == parameters.root:
            self.state = State(Status.CORRECT, 0, None)
        elif parameters.scramble is not None:
            random = Random(f"{parameters.scramble} {me}")
            distance = random.randrange(8) * random.choice([*links.values()] or [1])
            self.state = State(random.choice(list(Status)), distance, random.choice([*links, me, None]))

    def start(self) -> None:
        self._enter(self.state)

    def receive(self, sender: int, message: State | Seen) -> None:
        if isinstance(message, State):
            self.around[sender] = message
            self.send(sender, Seen())
        else:
            self._awaited.remove(sender)

    def links_down(self, neighbours: list[int]) -> None:
        for neighbour in neighbours:
            self.around.pop(neighbour, None)
            self._awaited.discard(neighbour)

    def links_up(self, neighbours: list[int]) -> None:
        self._awaited.update(neighbours)
        self.post(neighbours, self.state)

    def settle(self) -> None:
        while self.me != self.parameters.root and not self._awaited and (state := self._move()):
            self._enter(state)

    def _enter(self, state: State) -> None:
        self.state = state
        self._awaited = set(self.links)
        self.broadcast(state)

    def _move(self) -> State | None:
        """The next state, if one of DECO's rules applies.

        The thesis adds 1 per link; this adds the link's weight.
        """
        status, distance, parent = self.state
        offers = {
            neighbour: state.distance + self.links[neighbour]
            for neighbour, state in self.around.items()
            if state.status is Status.CORRECT
        }
        childless = not any(
            state.parent == self.me and state.distance >= distance + self.links[neighbour]
            for neighbour, state in self.around.items()
        )
        if offers:
            best = min(offers, key=offers.__getitem__)
            sound = status is Status.CORRECT and parent in offers and offers[parent] == distance
            create = status is not Status.CORRECT and childless
            improve = offers[best] < distance
            mend = offers[best] == distance and not sound
            if create or improve or mend:
                return State(Status.CORRECT, offers[best], best)
            if sound:
                return None
        if status is Status.CORRECT:
            return State(Status.ERROR, distance, parent)
        if childless and (status, parent) != (Status.ISOLATED, None):
            return State(Status.ISOLATED, distance, None)
        return None

    def memory(self) -> int:
        return 1 + len(self.around)

    def forward(self, destination: int, header: Any) -> Step | None:
        return None if self.state.parent is None else (self.state.parent, None)
