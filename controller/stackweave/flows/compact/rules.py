"""One domain's tables as rules, entry for entry as `stackweave.compact.encoding` counts them."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from stackweave.compact.arrays import NONE, Rows
from stackweave.compact.encoding import Encoding
from stackweave.flows.compact.header import Masked, Plane
from stackweave.flows.edge import ORDINARY
from stackweave.flows.rules import (
    IN_PORT,
    IPV4,
    IPV6,
    Action,
    DecTtl,
    Match,
    Output,
    Role,
    Rule,
    SetField,
    match,
)
from stackweave.network.addressing import Wiring
from stackweave.network.model import Network

ROUTE, TURN = Role.INGRESS, Role.TRANSIT

Placed = Iterator[tuple[int, Rule]]


class _Priority(IntEnum):
    """The order of look-ups that `Tables` describes."""

    DIRECT = 600
    SIGNPOST = 500
    APPROACH = 400
    DIRECTORY = 300
    COLOUR = 200
    DEFAULT = 100


class DomainRules:
    """With `ageing`, every hop lowers the TTL."""

    def __init__(
        self, network: Network, wiring: Wiring, encoding: Encoding, plane: Plane, ageing: bool
    ) -> None:
        self._encoding, self._tables, self._plane = encoding, encoding.tables, plane
        domain = self._domain = encoding.tables.domain
        self._names = [network.nodes[switch].name for switch in domain.switch.tolist()]
        self._ports = [
            wiring.plugs(link, network.links[link].source != self._names[tail])[0].port
            for link, tail in zip(domain.link.tolist(), domain.tail.tolist(), strict=True)
        ]
        self._age: tuple[Action, ...] = (DecTtl(),) if ageing else ()
        self._sending = [(*self._age, Output(port)) for port in self._ports]
        self._version = domain.destinations[0].address.version
        self._eth_type = IPV6 if self._version == 6 else IPV4
        self._bound = [self._to(int(destination.address)) for destination in domain.destinations]

    def __iter__(self) -> Iterator[tuple[str, Rule]]:
        for part in (
            self._direct,
            self._signposts,
            self._approaches,
            self._directory,
            self._colours,
            self._turns,
        ):
            yield from ((self._names[node], rule) for node, rule in part())

    def _to(self, address: int | Masked | None) -> Match:
        return match(
            eth_dst=self._plane.anything, eth_type=self._eth_type, **{f"ipv{self._version}_dst": address}
        )

    def _route(self, priority: _Priority, packets: Match, arc: int, note: str) -> Rule:
        return Rule(ROUTE, priority.value, packets, () if arc == NONE else self._sending[arc], note=note)

    def _direct(self) -> Placed:
        tables, direct = self._tables, self._tables.direct
        for address, home in enumerate(self._domain.home.tolist()):
            name, packets = self._domain.destinations[address].name, self._bound[address]
            yield (
                home,
                Rule(
                    ROUTE, _Priority.DIRECT.value, packets, goto=Role.DELIVER, note=f"{name} is attached here"
                ),
            )
            if (row := tables.trees.row[home]) != NONE:
                holders = list(enumerate(tables.trees.toward[row].tolist()))
                note = f"to {name}" + (
                    f", on the landmark {self._names[home]}" if len(tables.landmarks) else ""
                )
            else:
                span = slice(*direct.start[home : home + 2])
                holders = list(zip(direct.node[span].tolist(), direct.arc[span].tolist(), strict=True))
                note = f"ball: to {name}, on {self._names[home]}"
            for node, arc in holders:
                if node != home:
                    yield node, self._route(_Priority.DIRECT, packets, arc, note)

    def _signposts(self) -> Placed:
        labelled = {label: self._names[node] for node, label in enumerate(self._encoding.label.tolist())}
        for node, label, bits, arc in zip(
            *(column.tolist() for column in self._encoding.blocks), strict=True
        ):
            packets = match(eth_dst=self._plane.labels(label, bits), eth_type=self._eth_type)
            note = f"down the branch to {labelled[label]}" + (f" and {(1 << bits) - 1} more" if bits else "")
            yield node, self._route(_Priority.SIGNPOST, packets, arc, note)

    def _approaches(self) -> Placed:
        for waypoint, node, arc in _entries(self._tables.approaches):
            packets = match(eth_dst=self._plane.toward(waypoint), eth_type=self._eth_type)
            yield node, self._route(_Priority.APPROACH, packets, arc, f"toward {self._names[waypoint]}")

    def _directory(self) -> Placed:
        labels, priority = self._encoding.label[self._domain.home].tolist(), _Priority.DIRECTORY.value
        entries = zip(_entries(self._tables.directory), self._tables.waypoint.tolist(), strict=True)
        for (address, node, arc), waypoint in entries:
            packets, write = (
                self._bound[address],
                SetField("eth_dst", self._plane.header(waypoint, labels[address])),
            )
            note = f"manager of {self._domain.destinations[address].name}: by {self._names[waypoint]}"
            if self._encoding.turns[arc]:
                yield node, Rule(ROUTE, priority, packets, (write, *self._age), self._exit(arc), TURN, note)
            else:
                yield node, Rule(ROUTE, priority, packets, (write, *self._sending[arc]), note=note)

    def _colours(self) -> Placed:
        for node, arc in enumerate(self._encoding.default.tolist()):
            if arc != NONE:
                yield (
                    node,
                    self._route(
                        _Priority.DEFAULT, self._to(None), arc, "toward the managers of most colours"
                    ),
                )
        for colour, node in np.argwhere(self._encoding.exceptions).tolist():
            arc = int(self._tables.to_manager[colour, node])
            note = (
                f"no such host of colour {colour}" if arc == NONE else f"toward a manager of colour {colour}"
            )
            yield node, self._route(_Priority.COLOUR, self._to(self._tables.hash.patterns[colour]), arc, note)

    def _turns(self) -> Placed:
        for arc in np.flatnonzero(self._encoding.turns).tolist():
            node, port, leaving = int(self._domain.tail[arc]), self._ports[arc], self._exit(arc)
            neighbour = self._names[self._domain.graph.head[arc]]
            back = match(in_port=port, metadata=leaving)
            yield node, Rule(TURN, ORDINARY + 1, back, (Output(IN_PORT),), note=f"back to {neighbour}")
            yield (
                node,
                Rule(TURN, ORDINARY, match(metadata=leaving), (Output(port),), note=f"on to {neighbour}"),
            )

    def _exit(self, arc: int) -> int:
        """The metadata that names the port to leave by."""
        return self._plane.number << 32 | self._ports[arc]


def _entries(rows: Rows) -> Iterator[tuple[int, int, int]]:
    return zip(rows.keys().tolist(), rows.node.tolist(), rows.arc.tolist(), strict=True)
