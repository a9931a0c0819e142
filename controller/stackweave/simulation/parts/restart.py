"""Handles failures for protocols designed for a fixed network, by restarting every node."""

from collections.abc import Callable
from typing import Any, NamedTuple

from stackweave.simulation.process import Parameters, Process

Maker = Callable[[int, dict[int, int], Parameters], Process]


class Restart(NamedTuple):
    epoch: int


class Restarting(Process):
    """A node that loses or regains a link opens a new epoch, which floods its component and wipes every table.

    Links are FIFO, so a message belongs to the last epoch that its sender announced, and needs no stamp.
    """

    def __init__(self, me: int, links: dict[int, int], parameters: Parameters, make: Maker) -> None:
        super().__init__(me, links, parameters)
        self._make = make
        self._epoch = 0
        self._epochs = dict.fromkeys(links, 0)
        self.current = self._fresh()

    def _fresh(self) -> Process:
        process = self._make(self.me, self.links, self.parameters)
        process.outbox = self.outbox
        return process

    def _enter(self, epoch: int) -> None:
        self._epoch = epoch
        self.broadcast(Restart(epoch))
        self.current = self._fresh()
        self.current.start()

    def start(self) -> None:
        self.current.start()

    def links_down(self, neighbours: list[int]) -> None:
        self._enter(self._epoch + 1)

    def links_up(self, neighbours: list[int]) -> None:
        self._enter(self._epoch + 1)

    def receive(self, sender: int, message: Any) -> None:
        if type(message) is Restart:
            self._epochs[sender] = message.epoch
            if message.epoch > self._epoch:
                self._enter(message.epoch)
        elif self._epochs[sender] == self._epoch:
            self.current.receive(sender, message)

    def settle(self) -> None:
        self.current.settle()
        self.stage = self.current.stage

    def memory(self) -> int:
        return self.current.memory()
