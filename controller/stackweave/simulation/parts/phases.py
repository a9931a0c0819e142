"""Phases that follow one another, each started by the leader when it detects the end of the one before."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from stackweave.simulation.parts.election import Echo, Rank, Voter, Wave
from stackweave.simulation.process import Parameters

Phases = tuple[Callable[[], None], ...]


class Begin(NamedTuple):
    """Floods every link, so that it arrives before any other message of its phase."""

    phase: int
    size: int
    last_landmark: Rank | None


class Ack(NamedTuple):
    messages: int


class Phased(Voter):
    """A node that works in phases. The end of a phase is detected by the Dijkstra-Scholten algorithm.

    Every message is acknowledged. The message that woke a node is acknowledged only after all the node's own
    messages have been. So when the leader has all its acknowledgements, nothing is in flight. The last phase
    needs no acknowledgements.
    """

    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.size = 0
        """The number of nodes in the component."""
        self.last_landmark: Rank | None = None
        """The leader's decision, in the schemes that rank their landmarks."""
        self._phase = -1
        self._detecting = False
        self._unacknowledged = 0
        self._woken_by: int | None = None
        self._owed: Counter[int] = Counter()

    @abstractmethod
    def phases(self) -> Phases:
        """The method that a node runs at the start of each phase.

        Message counts are reported under the methods' names.
        """

    @abstractmethod
    def handle(self, sender: int, message: Any) -> None: ...

    @abstractmethod
    def flush(self) -> None:
        """Send the messages that result from this tick's input."""

    def post(self, neighbours: Collection[int], message: object, entries: int = 1) -> None:
        self.outbox.append((neighbours, message, entries))
        if self._detecting:
            self._unacknowledged += len(neighbours)

    def receive(self, sender: int, message: Any) -> None:
        kind = type(message)
        if kind is Ack:
            self._unacknowledged -= message.messages
        elif kind is Wave or kind is Echo:
            self.vote(sender, message)
        else:
            if kind is not Begin:
                self.handle(sender, message)
            elif message.phase > self._phase:
                self._begin(message, sender)
            if not self._detecting:
                return
            if self._woken_by is None and not self.elected:
                self._woken_by = sender
            else:
                self._owed[sender] += 1

    def _begin(self, begin: Begin, sender: int | None) -> None:
        self._phase, self.size, self.last_landmark = begin
        phases = self.phases()
        self._detecting = self._phase < len(phases) - 1
        self.stage = phases[self._phase].__name__
        self.broadcast(begin, but=sender)
        phases[self._phase]()

    def settle(self) -> None:
        self.flush()
        if self._woken_by is not None and not self._unacknowledged:
            self._owed[self._woken_by] += 1
            self._woken_by = None
        for neighbour, messages in self._owed.items():
            super().post((neighbour,), Ack(messages))
        self._owed.clear()
        while self.elected and not self._unacknowledged and (self._detecting or self._phase < 0):
            self._begin(Begin(self._phase + 1, 1 + sum(self.children.values()), self.last_landmark), None)
            self.flush()
