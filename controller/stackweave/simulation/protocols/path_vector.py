"""Path vector, as in BGP without policies: Bellman-Ford on routes that carry their whole path."""

from typing import Any, NamedTuple

from stackweave.simulation.process import Parameters, Process, Step


class Update(NamedTuple):
    """`path` runs from the sender to the destination. An empty one withdraws the route."""

    destination: int
    weight: int
    path: tuple[int, ...]


class PathVector(Process):
    """Each neighbour's last offer is kept, to fall back on when the best route goes."""

    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.offers: dict[int, dict[int, Update]] = {neighbour: {} for neighbour in links}
        self.best: dict[int, Update] = {}
        self._offers_held = 0
        self._changed: set[int] = set()

    def start(self) -> None:
        self.best[self.me] = Update(self.me, 0, (self.me,))
        self._changed.add(self.me)

    def receive(self, sender: int, message: Update) -> None:
        destination, weight, path = message
        offers = self.offers[sender]
        self._offers_held -= len(offers)
        usable = path and self.me not in path
        if usable:
            offers[destination] = message
        else:
            offers.pop(destination, None)
        self._offers_held += len(offers)
        best = self.best.get(destination)
        if usable and (best is None or weight + self.links[sender] < best.weight):
            self._adopt(message)
        elif best and destination != self.me and best.path[1] == sender:
            self._choose_again(destination)

    def links_down(self, neighbours: list[int]) -> None:
        self._offers_held -= sum(len(self.offers.pop(neighbour)) for neighbour in neighbours)
        for destination, best in list(self.best.items()):
            if destination != self.me and best.path[1] not in self.links:
                self._choose_again(destination)

    def links_up(self, neighbours: list[int]) -> None:
        self.offers |= {neighbour: {} for neighbour in neighbours}
        for update in self.best.values():
            self.post(neighbours, update, len(update.path))

    def _adopt(self, offer: Update) -> None:
        weight = offer.weight + self.links[offer.path[0]]
        self.best[offer.destination] = Update(offer.destination, weight, (self.me, *offer.path))
        self._changed.add(offer.destination)

    def _choose_again(self, destination: int) -> None:
        offers = [offers[destination] for offers in self.offers.values() if destination in offers]
        if offers:
            self._adopt(min(offers, key=lambda offer: offer.weight + self.links[offer.path[0]]))
        else:
            del self.best[destination]
            self._changed.add(destination)

    def settle(self) -> None:
        neighbours = tuple(self.links)
        for destination in self._changed:
            update = self.best.get(destination) or Update(destination, 0, ())
            self.post(neighbours, update, len(update.path) or 1)
        self._changed.clear()

    def memory(self) -> int:
        return len(self.best) + self._offers_held

    def forward(self, destination: int, header: Any) -> Step | None:
        best = self.best.get(destination)
        return (best.path[1], None) if best else None
