"""One packet's route, with the reason for each hop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stackweave.compact.arrays import NONE, ints
from stackweave.compact.fabric import forward_cost, sending_cost
from stackweave.compact.routing import CompactRouting
from stackweave.compact.tables import Tables
from stackweave.compact.trees import search
from stackweave.errors import StackweaveError
from stackweave.network.functions import Cost, Function, Kind
from stackweave.network.model import Host, Network
from stackweave.paths.path import Hop, Path


@dataclass(frozen=True, slots=True)
class Why:
    """`reason` is one of host, ball, manager, landmark tree, shortcut and full table."""

    reason: str
    detail: str


@dataclass(frozen=True)
class Route(Path):
    """`why` has an item for each hop. `least` is the cost of a shortest path."""

    why: tuple[Why, ...]
    least: Cost

    def to_json(self) -> dict[str, Any]:
        answer = super().to_json()
        for hop, why in zip(answer["hops"], self.why, strict=True):
            hop.update(reason=why.reason, why=why.detail)
        stretch = self.cost / self.least if self.least else None if self.cost else 1.0
        return answer | {"shortest_cost": self.least, "stretch": stretch}


class NoRoute(StackweaveError):
    """The tables hold no route between two ends. The message says why."""


def trace(routing: CompactRouting, source: str, destination: str) -> Route:
    """Follow the tables from a host or a switch to a destination of its protocol. Raises NoRoute."""
    network = routing.network
    start, end = network.endpoint(source), network.endpoint(destination)
    tables, address, node = _ends(routing, source, destination)
    if source == destination:
        return Route(0, (), (), 0)
    protocol, home = tables.domain.protocol, int(tables.domain.home[address])
    walker = _Walker(network, tables, address)
    steps = walker.walk(node)
    hops, why = [_hop(network, tables, arc) for arc, _ in steps], [why for _, why in steps]

    _, toward, _ = search(tables.domain.graph, ints([home]), np.arange(tables.domain.size) == node)
    best = []
    while node != home:
        best.append(_hop(network, tables, toward[node]))
        node = int(tables.domain.graph.head[toward[node]])

    if isinstance(start, Host):
        hops.insert(0, Hop(source, start.at, Function(Kind.FORWARD, protocol, protocol), (protocol,)))
        why.insert(0, Why("host", f"{source} sends to its switch"))
    if isinstance(end, Host):
        cost = forward_cost(network.node(end.at).functions, protocol) or 0
        hops.append(Hop(end.at, destination, Function(Kind.FORWARD, protocol, protocol, cost), (protocol,)))
        why.append(Why("host", f"{destination} is attached here"))
        best.append(hops[-1])
    return Route(_cost(network, hops), tuple(hops), tuple(why), _cost(network, best))


def _ends(routing: CompactRouting, source: str, destination: str) -> tuple[Tables, int, int]:
    """The tables that serve the destination, its address there, and the node where the packet enters."""
    network = routing.network
    start, end = network.endpoint(source), network.endpoint(destination)
    if destination not in routing.places:
        if isinstance(end, Host):
            raise NoRoute(f"{destination} is on {end.at}, which does not forward {end.protocol}")
        raise NoRoute(f"{destination} does not forward {routing.parts[0].domain.protocol}")
    tables, address = routing.places[destination]
    protocol = tables.domain.protocol
    entry = start.at if isinstance(start, Host) else source
    nodes = np.flatnonzero(tables.domain.switch == network.node_index[entry])
    if not len(nodes):
        raise NoRoute(f"no chain of switches that forward {protocol} joins {entry} to {destination}")
    return tables, address, int(nodes[0])


def _hop(network: Network, tables: Tables, arc: int) -> Hop:
    domain, protocol = tables.domain, tables.domain.protocol
    source, target = (
        network.nodes[domain.switch[ends[arc]]].name for ends in (domain.tail, domain.graph.head)
    )
    link = network.links[domain.link[arc]]
    function = Function(Kind.FORWARD, protocol, protocol, sending_cost(network, link, source, protocol) or 0)
    return Hop(source, target, function, (protocol,), int(domain.link[arc]), link.source != source)


def _cost(network: Network, hops: list[Hop]) -> Cost:
    return sum(hop.function.cost + (0 if hop.link is None else network.links[hop.link].cost) for hop in hops)


class _Walker:
    """A packet on its way to one address. The header is its `waypoint`, once a manager has written one."""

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
