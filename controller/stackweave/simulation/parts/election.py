"""Elects the node of highest degree in each component, by the echo algorithm with extinction."""

from typing import NamedTuple

from stackweave.simulation.process import Parameters, Process

Rank = tuple[int, int]
"""What nodes are ordered by, least first. It ends with the node's number."""


class Wave(NamedTuple):
    candidate: Rank


class Echo(NamedTuple):
    candidate: Rank
    size: int


class Voter(Process):
    """Takes part in the election.

    Only the best candidate's wave completes, and it builds and counts a spanning tree.
    """

    stage = "election"

    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.candidate: Rank = (-len(links), me)
        self.parent: int | None = None
        self.children: dict[int, int] = {}
        """The size of each child's subtree."""
        self.elected = False
        self._awaited = 0

    @property
    def leader(self) -> int:
        return self.candidate[1]

    def start(self) -> None:
        self._join(self.candidate, None)

    def vote(self, sender: int, message: Wave | Echo) -> None:
        if message.candidate < self.candidate:
            self._join(message.candidate, sender)
        elif message.candidate == self.candidate:
            if isinstance(message, Echo):
                self.children[sender] = message.size
            self._awaited -= 1
            self._echo_if_complete()

    def _join(self, candidate: Rank, parent: int | None) -> None:
        self.candidate, self.parent, self.children = candidate, parent, {}
        self._awaited = len(self.links) - (parent is not None)
        self.broadcast(Wave(candidate), but=parent)
        self._echo_if_complete()

    def _echo_if_complete(self) -> None:
        if self._awaited:
            return
        if self.parent is None:
            self.elected = True
        else:
            self.send(self.parent, Echo(self.candidate, 1 + sum(self.children.values())))
