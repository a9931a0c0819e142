"""Link state, as in OSPF: every node floods its links, and computes shortest paths on the whole map."""

from stackweave.simulation.parts.database import Advert, Mapper, Missed, Summary


class LinkState(Mapper):
    def start(self) -> None:
        self.advertise(tuple(self.links.items()))

    def links_down(self, neighbours: list[int]) -> None:
        self.start()

    def receive(self, sender: int, message: Advert | Summary | Missed) -> None:
        if not isinstance(message, Advert):
            self.synchronise(sender, message)
        elif self.store(message):
            self.flood(message, but=sender)

    def memory(self) -> int:
        return self.mapped_links
