"""What LO, HDLBR and CLUSTER share: landmarks chosen by rank, and balls that end at the nearest one."""

import heapq
import math
from abc import abstractmethod
from typing import Any, NamedTuple

from stackweave.simulation.parts.balls import LANDMARK
from stackweave.simulation.parts.election import Rank
from stackweave.simulation.parts.labels import Labeller
from stackweave.simulation.process import Parameters

_ORDINARY = 1


class Shortlist(NamedTuple):
    """The best ranks of a subtree of the election's tree."""

    ranks: tuple[Rank, ...]


class Ranked(Labeller):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.nearest = me
        """The nearest landmark, once `balls` has begun."""
        self._shortlist: list[Rank] = []
        self._lists_awaited = 0

    @abstractmethod
    def rank(self) -> Rank:
        """The nodes of least rank become landmarks."""

    @property
    def landmark_count(self) -> int:
        return min(self.parameters.landmarks or math.ceil(math.sqrt(self.size)), self.size)

    def ranking(self) -> None:
        self._lists_awaited = len(self.children) + 1
        self._merge((self.rank(),))

    def _merge(self, ranks: tuple[Rank, ...]) -> None:
        self._shortlist = heapq.nsmallest(self.landmark_count, [*self._shortlist, *ranks])
        self._lists_awaited -= 1
        if self._lists_awaited:
            return
        if self.parent is None:
            self.last_landmark = self._shortlist[-1]
        else:
            self.send(self.parent, Shortlist(tuple(self._shortlist)), len(self._shortlist))
        self._shortlist = []

    def take_role(self) -> None:
        """Decide whether this node is a landmark.

        Call it after the `ranking` phase, when the leader's decision is known.
        """
        self.is_landmark = self.last_landmark is not None and self.rank() <= self.last_landmark

    def trees(self) -> None:
        self.take_role()
        if self.is_landmark:
            self.grow(LANDMARK)

    def nearest_landmark(self) -> int:
        return min(self.spanning_roots(), key=lambda root: (self.routes[root].distance, root))

    def balls(self) -> None:
        self.nearest = self.nearest_landmark()
        if not self.is_landmark:
            self.grow(_ORDINARY)

    def admit(self, root: int, distance: int, colour: int) -> bool:
        return colour == LANDMARK or distance < self.routes[self.nearest].distance

    def handle(self, sender: int, message: Any) -> None:
        if type(message) is Shortlist:
            self._merge(message.ranks)
        else:
            super().handle(sender, message)

    def memory(self) -> int:
        return super().memory() + len(self._shortlist)
