"""The link-state database, and the routes computed from it."""

from typing import Any, NamedTuple

from stackweave.simulation.parts.shortest import Links, search
from stackweave.simulation.process import Parameters, Process, Step


class Advert(NamedTuple):
    origin: int
    sequence: int
    links: Links


class Summary(NamedTuple):
    """The origin and sequence number of each advert that the sender holds.

    It is sent first when a link comes back.
    """

    held: tuple[tuple[int, int], ...]


class Missed(NamedTuple):
    """An advert that a summary lacked.

    If it is new to the receiver it is flooded, since a partition may have healed.
    """

    advert: Advert


class Mapper(Process):
    """Keeps each origin's newest advert.

    Adverts of unreachable nodes stay, and do no harm, because no current advert has a link to those nodes.
    """

    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.adverts: dict[int, Advert] = {}
        self.mapped_links = 0
        self._first_hops: dict[int, int] | None = None

    def store(self, advert: Advert) -> bool:
        """Store the advert, and return whether it is newer than the one held."""
        old = self.adverts.get(advert.origin)
        if old and old.sequence >= advert.sequence:
            return False
        self.adverts[advert.origin] = advert
        self.mapped_links += len(advert.links) - (len(old.links) if old else 0)
        return True

    def advertise(self, links: Links) -> None:
        old = self.adverts.get(self.me)
        if links != (old.links if old else ()):
            self.store(Advert(self.me, old.sequence + 1 if old else 0, links))
            self.flood(self.adverts[self.me])

    def flood(self, advert: Advert, but: int | None = None) -> None:
        self.broadcast(advert, len(advert.links) or 1, but)

    def links_up(self, neighbours: list[int]) -> None:
        held = tuple((origin, advert.sequence) for origin, advert in self.adverts.items())
        self.post(neighbours, Summary(held), len(held) or 1)
        self.start()

    def synchronise(self, sender: int, message: Summary | Missed) -> None:
        if isinstance(message, Missed):
            if self.store(message.advert):
                self.flood(message.advert, but=sender)
            return
        held = dict(message.held)
        for origin, advert in self.adverts.items():
            if advert.sequence > held.get(origin, -1):
                self.send(sender, Missed(advert), len(advert.links) or 1)

    def settle(self) -> None:
        self._first_hops = None

    def forward(self, destination: int, header: Any) -> Step | None:
        # Computing routes sends nothing, so it can wait for the first packet.
        if self._first_hops is None:
            known = {origin: advert.links for origin, advert in self.adverts.items()}
            known[self.me] = tuple(self.links.items())
            _, self._first_hops = search(self.me, lambda node: known.get(node, ()))
        return (self._first_hops[destination], None) if destination in self._first_hops else None
