"""A node of the simulation. It holds no reference to the simulator, the graph or another node."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

Step = tuple[int, Hashable]
"""The neighbour that a packet goes to, and its header on that link."""


@dataclass(frozen=True, slots=True)
class Parameters:
    """What every node is configured with. Counts that are None follow from the size of its component."""

    root: int = 0
    infinity: int = 16
    colours: int | None = None
    landmarks: int | None = None
    scramble: int | None = None
    """The seed of a random initial state."""
    leaders: int | None = None
    max_delay: int = 1
    max_hops: int = 255
    """An upper bound on the hops of a loop-free path."""


class Process(ABC):
    """`links` has the weight of the link to each live neighbour.

    In each tick, the simulator delivers a node's messages, calls `settle`, and takes the
    `outbox`. Messages are immutable: named tuples, which are quicker to make than frozen dataclasses.
    """

    stage = "routes"
    """The heading under which the messages now in the outbox are counted."""

    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        self.me = me
        self.links = links
        self.parameters = parameters
        self.outbox: list[tuple[Collection[int], object, int]] = []
        self.timers: list[tuple[int, Hashable]] = []
        """Collected with the outbox. After the given number of ticks, `timer_expired` is called with the value."""

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def receive(self, sender: int, message: Any) -> None: ...

    @abstractmethod
    def settle(self) -> None:
        """Act on this tick's messages together, so that superseded updates are never sent."""

    @abstractmethod
    def memory(self) -> int:
        """How many rows the node's tables hold, in constant time."""

    def links_down(self, neighbours: list[int]) -> None:
        """These neighbours have just left `links`. A protocol that cannot cope runs inside `Restarting`."""
        raise NotImplementedError

    def links_up(self, neighbours: list[int]) -> None:
        """These neighbours have just returned to `links`."""
        raise NotImplementedError

    def timer_expired(self, timer: Any) -> None:
        raise NotImplementedError

    def route_wanted(self, destination: int) -> None:
        """This node has traffic for the destination. Only a protocol that routes on demand is told."""
        raise NotImplementedError

    def flow_stopped(self, destination: int) -> None:
        raise NotImplementedError

    def forward(self, destination: int, header: Any) -> Step | None:
        """Where a packet goes from here, or None to drop it. Its source gives it the header None."""
        raise NotImplementedError

    def post(self, neighbours: Collection[int], message: object, entries: int = 1) -> None:
        self.outbox.append((neighbours, message, entries))

    def send(self, neighbour: int, message: object, entries: int = 1) -> None:
        self.post((neighbour,), message, entries)

    def broadcast(self, message: object, entries: int = 1, but: int | None = None) -> None:
        self.post([neighbour for neighbour in self.links if neighbour != but], message, entries)
