"""OLSR: multipoint relays, relay flooding, and routes over the advertised links (Viennot, 3.2, 3.3, 4.2.1).

Nothing is periodic: a node sends only when something changes, so the protocol falls silent and its cost is finite.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from stackweave.simulation.parts.database import Advert, Mapper, Missed, Summary
from stackweave.simulation.parts.shortest import Links
from stackweave.simulation.process import Parameters


class Hello(NamedTuple):
    links: Links


class Choice(NamedTuple):
    """Whether the sender has the receiver as a relay."""

    chosen: bool


def choose_relays(me: int, links: Mapping[int, int], hellos: Mapping[int, Links]) -> set[int]:
    """Neighbours that give a lightest two-hop path to each node for which that beats a direct link.

    With equal weights those are the nodes two hops away. A node's only possible relay is taken first, and
    then greedily the neighbour that covers most of the rest.
    """
    lightest = {me: 0, **links}
    for neighbour, weight in links.items():
        for node, onward in hellos[neighbour]:
            lightest[node] = min(weight + onward, lightest.get(node, weight + onward))
    covers = {
        neighbour: {node for node, onward in hellos[neighbour] if weight + onward == lightest[node]}
        for neighbour, weight in links.items()
    }
    ways = Counter(node for covered in covers.values() for node in covered)
    relays = {neighbour for neighbour, covered in covers.items() if any(ways[node] == 1 for node in covered)}
    left = set(ways).difference(*(covers[relay] for relay in relays))
    while left:
        best = max(covers, key=lambda neighbour: (len(covers[neighbour] & left), -neighbour))
        relays.add(best)
        left -= covers[best]
    return relays


class Olsr(Mapper):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.hellos: dict[int, Links] = {}
        self._told: dict[int, bool] = {}
        """What each neighbour last heard: whether it is a relay of this node."""
        self.chosen_by: dict[int, bool] = {}
        self._unrelayed: dict[int, Advert] = {}
        self._two_hop_links = 0
        self._new_neighbourhood = self._new_selectors = False

    def start(self) -> None:
        self.broadcast(Hello(tuple(self.links.items())), len(self.links))
        self._new_neighbourhood = True

    def links_down(self, neighbours: list[int]) -> None:
        for neighbour in neighbours:
            self._two_hop_links -= len(self.hellos.pop(neighbour, ()))
            self.chosen_by.pop(neighbour, None)
            self._told.pop(neighbour, None)
        self._new_selectors = True
        self.start()

    def receive(self, sender: int, message: Hello | Choice | Advert | Summary | Missed) -> None:
        match message:
            case Advert():
                if self.store(message):
                    self._unrelayed[message.origin] = message
                # Any copy from a selector counts, not only the first: unlike radio, links differ in delay.
                if self.chosen_by.get(sender) and message.origin in self._unrelayed:
                    self.flood(self._unrelayed.pop(message.origin), but=sender)
            case Hello():
                self._two_hop_links += len(message.links) - len(self.hellos.get(sender, ()))
                self.hellos[sender] = message.links
                self._new_neighbourhood = True
            case Choice():
                self.chosen_by[sender] = message.chosen
                self._new_selectors = True
                # There are no periodic adverts, so relay now the ones that the new selector sent earlier.
                while message.chosen and self._unrelayed:
                    self.flood(self._unrelayed.popitem()[1])
            case _:
                self.synchronise(sender, message)

    def settle(self) -> None:
        super().settle()
        if self._new_neighbourhood and len(self.hellos) == len(self.links):
            self._new_neighbourhood = False
            relays = choose_relays(self.me, self.links, self.hellos)
            for neighbour in self.links:
                if self._told.get(neighbour) != (chosen := neighbour in relays):
                    self._told[neighbour] = chosen
                    self.send(neighbour, Choice(chosen))
        if self._new_selectors and len(self.chosen_by) == len(self.links):
            self._new_selectors = False
            self.advertise(tuple(link for link in self.links.items() if self.chosen_by[link[0]]))

    def memory(self) -> int:
        return self.mapped_links + self._two_hop_links

    @property
    def dominates(self) -> bool:
        """Whether this node is in the dominating set: it has a lower number than all its neighbours, or is a
        relay of the lowest.
        """
        smallest = min(self.links, default=self.me)
        return self.me <= smallest or self.chosen_by.get(smallest, False)
