"""Routing on demand, by flooding with an expanding ring (Viennot's habilitation, 4.3).

A source with traffic and no route floods a request, ever further, until the destination replies. The route is
the sequence of nodes that relayed the request, and packets carry it. When one of its links fails, the source is
told and searches again. Nothing else causes a message.
"""

from collections import defaultdict
from typing import NamedTuple

from stackweave.simulation.process import Parameters, Process, Step

Route = tuple[int, ...]
"""Nodes, from the source on."""

RINGS = (1, 3, 5)
"""The hops that the first floods may make, as in AODV. The last flood has no limit."""


class Request(NamedTuple):
    destination: int
    number: int
    hops: int
    route: Route


class Reply(NamedTuple):
    route: Route


class Broken(NamedTuple):
    route: Route


class Search(NamedTuple):
    """A flood that awaits its reply. It is also the timer that gives up on it."""

    destination: int
    number: int
    ring: int


class Reactive(Process):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters) -> None:
        super().__init__(me, links, parameters)
        self.routes: dict[int, Route] = {}
        self.floods = self.searches = 0
        self._wanted: set[int] = set()
        self._searching: dict[int, Search] = {}
        self._newest_request: dict[tuple[int, int], int] = {}
        self._leaving_by: defaultdict[int, set[Route]] = defaultdict(set)
        """The routes that leave by each neighbour. Their sources must be told if that link fails."""

    def start(self) -> None:
        """Nothing is sent until there is traffic."""

    def links_up(self, neighbours: list[int]) -> None:
        """Routes that work are kept, even if the link would shorten them."""

    def settle(self) -> None:
        """Every message is answered as it arrives."""

    def route_wanted(self, destination: int) -> None:
        self._wanted.add(destination)
        if destination not in self.routes and destination not in self._searching:
            self.searches += 1
            self._flood(destination, 0)

    def flow_stopped(self, destination: int) -> None:
        self._wanted.discard(destination)

    def _flood(self, destination: int, ring: int) -> None:
        self.floods += 1
        hops = RINGS[ring] if ring < len(RINGS) else self.parameters.max_hops
        search = self._searching[destination] = Search(destination, self.floods, ring)
        self._newest_request[self.me, destination] = search.number
        self.broadcast(Request(destination, search.number, hops, (self.me,)))
        self.timers.append((2 * hops * self.parameters.max_delay + 1, search))

    def timer_expired(self, timer: Search) -> None:
        if self._searching.get(timer.destination) == timer:
            del self._searching[timer.destination]
            if timer.ring < len(RINGS) and timer.destination in self._wanted:
                self._flood(timer.destination, timer.ring + 1)

    def receive(self, sender: int, message: Request | Reply | Broken) -> None:
        if isinstance(message, Request):
            self._relay(sender, message)
        elif isinstance(message, Reply):
            self._leaving_by[sender].add(message.route)
            self._toward_source(message)
        else:
            self._leaving_by[sender].discard(message.route)
            self._toward_source(message)

    def links_down(self, neighbours: list[int]) -> None:
        for neighbour in neighbours:
            for route in sorted(self._leaving_by.pop(neighbour, ())):
                self._toward_source(Broken(route))

    def _relay(self, sender: int, request: Request) -> None:
        """Only the first copy counts, so the route is the quickest one and not always the cheapest."""
        pair, route = (request.route[0], request.destination), (*request.route, self.me)
        if request.number <= self._newest_request.get(pair, 0):
            return
        self._newest_request[pair] = request.number
        if request.destination == self.me:
            self._toward_source(Reply(route))
        elif len(route) <= request.hops:
            self.broadcast(request._replace(route=route), len(route), but=sender)

    def _toward_source(self, message: Reply | Broken) -> None:
        route, destination = message.route, message.route[-1]
        if place := route.index(self.me):
            # If this link has failed, its other end has reported the route already, or never saw the reply.
            if route[place - 1] in self.links:
                self.send(route[place - 1], message, len(route))
        elif isinstance(message, Reply):
            self.routes.setdefault(destination, route)
            self._searching.pop(destination, None)
        elif self.routes.get(destination) == route:
            del self.routes[destination]
            if destination in self._wanted:
                self.route_wanted(destination)

    def memory(self) -> int:
        return len(self.routes) + len(self._newest_request) + sum(map(len, self._leaving_by.values()))

    def forward(self, destination: int, header: Route | None) -> Step | None:
        route = header or self.routes.get(destination)
        return (route[1], route[1:]) if route else None
