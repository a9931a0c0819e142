"""Balls and landmark trees: Bellman-Ford that stops at nodes with no use for the root (Glacet, 3.5)."""

import zlib
from abc import abstractmethod
from typing import Any, NamedTuple

from stackweave.simulation.parts.phases import Phased
from stackweave.simulation.process import Parameters

LANDMARK = 0
"""The colour of the roots whose trees span the component."""


class Offer(NamedTuple):
    root: int
    distance: int
    colour: int


class Route(NamedTuple):
    distance: int
    via: int
    colour: int


class Direct(NamedTuple):
    """A message that carries `content` over several hops. Every node on the path has a route to its target."""

    to: int
    content: object
    entries: int


def hashed(node: int, classes: int) -> int:
    """The hash function that all nodes share."""
    return zlib.crc32(node.to_bytes(4)) % classes


class Explorer(Phased):
    """`routes` has a shortest path to each member of the ball, and to the root of each spanning tree."""

    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.routes: dict[int, Route] = {}
        self.is_landmark = False
        self._improved: set[int] = set()

    @abstractmethod
    def admit(self, root: int, distance: int, colour: int) -> bool:
        """Whether to keep a route that is better than any known to this root."""

    @abstractmethod
    def deliver(self, content: Any) -> None:
        """Handle a message that another node sent here over several links."""

    def grow(self, colour: int) -> None:
        """Start this node's own tree."""
        self.routes[self.me] = Route(0, self.me, colour)
        self._improved.add(self.me)

    def spanning_roots(self) -> list[int]:
        return [root for root, route in self.routes.items() if route.colour == LANDMARK]

    def handle(self, sender: int, message: Any) -> None:
        if type(message) is Offer:
            root, distance, colour = message
            distance += self.links[sender]
            old = self.routes.get(root)
            if (old is None or distance < old.distance) and self.admit(root, distance, colour):
                self.routes[root] = Route(distance, sender, colour)
                self._improved.add(root)
        else:
            self._carry(message)

    def flush(self) -> None:
        for root in self._improved:
            if route := self.routes.get(root):
                self.broadcast(Offer(root, route.distance, route.colour), but=route.via)
        self._improved.clear()

    def send_direct(self, to: int, content: object, entries: int = 1) -> None:
        self._carry(Direct(to, content, entries))

    def _carry(self, letter: Direct) -> None:
        if letter.to == self.me:
            self.deliver(letter.content)
        else:
            self.send(self.routes[letter.to].via, letter, letter.entries)

    def memory(self) -> int:
        return len(self.routes)
