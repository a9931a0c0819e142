"""One packet's route, with the reason for each hop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stackweave.compact.arrays import NONE, ints
from stackweave.compact.fabric import forward_cost
from stackweave.compact.overlay import Leg, Site
from stackweave.compact.routing import CompactRouting
from stackweave.compact.tables import Tables
from stackweave.compact.trees import search
from stackweave.errors import StackweaveError
from stackweave.network.functions import Cost, Function, Kind
from stackweave.network.model import Host, Network, Node
from stackweave.paths.path import Hop, Path


@dataclass(frozen=True, slots=True)
class Why:
    """`reason` is one of host, ball, manager, landmark tree, shortcut, full table, own entry, pinned and tunnel."""

    reason: str
    detail: str


@dataclass(frozen=True)
class Route(Path):
    """`why` has an item for each hop. `least` is the cost of the cheapest feasible path."""

    why: tuple[Why, ...]
    least: Cost

    def to_json(self) -> dict[str, Any]:
        answer = super().to_json()
        for hop, why in zip(answer["hops"], self.why, strict=True):
            hop.update(reason=why.reason, why=why.detail)
        stretch = self.cost / self.least if self.least else None if self.cost else 1.0
        sent = self.hops[0].function.takes if self.hops else None
        return answer | {"protocol": sent, "shortest_cost": self.least, "stretch": stretch}


class NoRoute(StackweaveError):
    """The tables hold no route between two ends. The message says why."""


def trace(
    routing: CompactRouting,
    source: str,
    destination: str,
    sent: str | None = None,
    delivered: str | None = None,
) -> Route:
    """Follow the tables from a host or a switch to a destination. Raises NoRoute.

    `sent` and `delivered` choose among the protocols of dual-stack hosts.
    """
    network, overlay = routing.network, routing.terrain.overlay
    start, end = network.endpoint(source), network.endpoint(destination)
    protocol = delivered or (end.protocol if isinstance(end, Host) else routing.parts[0].domain.protocol)
    first = Site(
        network.node_index[_switch(start)], sent or (start.protocol if isinstance(start, Host) else protocol)
    )
    last = Site(network.node_index[_switch(end)], protocol)
    if source == destination and any(each.name == source for each in routing.terrain.served.get(last, ())):
        return Route(0, (), (), 0)
    if pinned := routing.pins.paths.get((first, last)):
        steps = [(pinned, Why("pinned", f"{_switch(start)} has the cheapest path to {destination}"))]
        best = [pinned]
    else:
        tables, address, node = _ends(routing, first, last, source, destination)
        domain = tables.domain
        steps = [(domain.leg(arc), why) for arc, why in _Walker(network, tables, address).walk(node)]
        cheapest = domain.overlay and domain.overlay.leg(first, last, to_host=True)
        best = [cheapest] if cheapest else _shortest(tables, node, int(domain.home[address]))

    def whole(legs: list[Leg]) -> list[Hop]:
        hops, arrival = overlay.join(first, legs) if overlay else ([leg.hops[0] for leg in legs], None)
        if isinstance(start, Host):
            own = first.protocol
            hops.insert(0, Hop(source, start.at, Function(Kind.FORWARD, own, own), (own,)))
        if isinstance(end, Host):
            cost = forward_cost(network.node(end.at).functions, protocol) or 0
            function = arrival or Function(Kind.FORWARD, protocol, protocol, cost)
            hops.append(Hop(end.at, destination, function, (protocol,)))
        return hops

    why = [Why("host", f"{source} sends to its switch")] * isinstance(start, Host)
    for leg, reason in steps:
        inside = [Why("tunnel", f"by its label, as far as {hop.target}") for hop in leg.hops[-1:]]
        why += [reason, *inside * len(leg.hops)][: len(leg.hops)]
    why += [Why("host", f"{destination} is attached here")] * isinstance(end, Host)
    hops = whole([leg for leg, _ in steps])
    return Route(_cost(network, hops), tuple(hops), tuple(why), _cost(network, whole(best)))


def _switch(end: Host | Node) -> str:
    return end.at if isinstance(end, Host) else end.name


def _ends(
    routing: CompactRouting, first: Site, last: Site, source: str, destination: str
) -> tuple[Tables, int, int]:
    """The tables that serve the destination, its address there, and the node where the packet enters."""
    network, overlay = routing.network, routing.terrain.overlay
    if (
        (destination, last.protocol) in routing.addresses
        and first.protocol == last.protocol
        and (first, last) not in routing.pins.paths
    ):
        tables, address = routing.addresses[destination, last.protocol]
        if len(nodes := np.flatnonzero(tables.domain.switch == first.switch)):
            return tables, address, int(nodes[0])
    entry, home = (network.nodes[site.switch].name for site in (first, last))
    if overlay and first in overlay.place and last in overlay.place:
        there, back = (overlay.leg(*sites, to_host=True) for sites in ((first, last), (last, first)))
        if not there:
            raise NoRoute(f"no feasible path leads from {source} to {destination}")
        if not back:
            raise NoRoute(
                f"a feasible path leads from {source} to {destination}, but none back, so there is no route"
            )
    if first.protocol != last.protocol:
        raise NoRoute(cannot_convert(first.protocol, last.protocol))
    if (destination, last.protocol) not in routing.addresses:
        where = destination if destination == home else f"{destination} is on {home}, which"
        raise NoRoute(f"{where} does not forward {last.protocol}")
    raise NoRoute(f"no chain of switches that forward {last.protocol} joins {entry} to {destination}")


def cannot_convert(sent: str, delivered: str) -> str:
    return (
        f"the route would join {sent} to {delivered}, and compact routing converts nothing on delivery, "
        "except between hosts of one IP version"
    )


def _shortest(tables: Tables, node: int, home: int) -> list[Leg]:
    domain, legs = tables.domain, []
    _, toward, _ = search(domain.graph, ints([home]), np.arange(domain.size) == node)
    while node != home:
        legs.append(domain.leg(toward[node]))
        node = int(domain.graph.head[toward[node]])
    return legs


def _cost(network: Network, hops: list[Hop]) -> Cost:
    return sum(hop.function.cost + (0 if hop.link is None else network.links[hop.link].cost) for hop in hops)


class _Walker:
    """Follows one packet to an address. The header is its `waypoint`, once a manager has written one."""

    def __init__(self, network: Network, tables: Tables, address: int) -> None:
        self.network, self.tables, self.address = network, tables, address
        self.home = int(tables.domain.home[address])
        self.waypoint: int | None = None

    def walk(self, node: int) -> list[tuple[int, Why]]:
        steps: list[tuple[int, Why]] = []
        while node != self.home:
            steps.append(self._by_address(node) or self._by_header(node) or self._by_manager(node))
            if steps[-1][0] == NONE or len(steps) > 3 * self.tables.domain.size:
                raise NoRoute(f"the tables lose the packet at {self._name(node)}")
            node = int(self.tables.domain.graph.head[steps[-1][0]])
        return steps

    def _name(self, node: int) -> str:
        return self.network.nodes[int(self.tables.domain.switch[node])].name

    def _by_address(self, node: int) -> tuple[int, Why] | None:
        tables, home, here = self.tables, self._name(self.home), self._name(node)
        if (at := tables.extras.entry(self.address, node)) is not None:
            name = tables.domain.destinations[self.address].name
            managed = tables.colour[node] == tables.hash.colour[self.address]
            detail = f"{here} manages {name}" if managed else f"{here} has an entry for {name}"
            return int(tables.extras.arc[at]), Why("own entry", f"{detail}: by a shortest path")
        if tables.balls.entry(self.home, node) is not None:
            why = Why("ball", f"{home} is in the ball of {here}")
        elif tables.trees.row[self.home] == NONE:
            why = Why("ball", f"{here} is in the ball of {home}")
        elif len(tables.landmarks):
            why = Why("landmark tree", f"{home} is a landmark: up its tree")
        else:
            why = Why("full table", f"{here} knows every destination")
        if (row := tables.trees.row[self.home]) != NONE:
            return int(tables.trees.toward[row, node]), why
        at = tables.direct.entry(self.home, node)
        return None if at is None else (int(tables.direct.arc[at]), why)

    def _by_header(self, node: int) -> tuple[int, Why] | None:
        if self.waypoint is None:
            return None
        if (at := self.tables.signposts.entry(self.home, node)) is not None:
            return int(self.tables.signposts.arc[at]), self._on_header(down=True)
        if (at := self.tables.approaches.entry(self.waypoint, node)) is not None:
            return int(self.tables.approaches.arc[at]), self._on_header(down=False)
        return None

    def _on_header(self, down: bool) -> Why:
        assert self.waypoint is not None
        waypoint, home = self._name(self.waypoint), self._name(self.home)
        if self.waypoint in self.tables.landmarks:
            return Why(
                "landmark tree", f"down the branch to {home}" if down else f"up the tree of {waypoint}"
            )
        return Why(
            "shortcut", f"down the branch to {home}" if down else f"toward {waypoint}, which is near {home}"
        )

    def _by_manager(self, node: int) -> tuple[int, Why]:
        tables, name = self.tables, self.tables.domain.destinations[self.address].name
        if (at := tables.directory.entry(self.address, node)) is not None:
            self.waypoint = int(tables.waypoint[at])
            down = self.waypoint == node or tables.signposts.entry(self.home, node) is not None
            why = self._on_header(down)
            detail = f"{self._name(node)} manages {name} and writes the header: {why.detail}"
            return int(tables.directory.arc[at]), Why(why.reason, detail)
        colour = tables.hash.colour[self.address]
        arcs, manager = tables.to_manager[colour], node
        while arcs[manager] != NONE:
            manager = int(tables.domain.graph.head[arcs[manager]])
        return int(arcs[node]), Why("manager", f"{name} has colour {colour}: toward {self._name(manager)}")
