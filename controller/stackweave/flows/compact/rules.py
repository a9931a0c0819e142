"""The tables as rules, entry for entry as `stackweave.compact.encoding` counts them."""

from collections.abc import Iterator, Mapping
from enum import IntEnum

import numpy as np

from stackweave.compact.arrays import NONE, Longs, Rows, ints
from stackweave.compact.domains import Destination
from stackweave.compact.encoding import Encoding
from stackweave.compact.folding import Folding
from stackweave.compact.stages import FIRST, LAST, stages_of
from stackweave.flows.compact.exits import ExitRules, Leaving
from stackweave.flows.compact.header import LABEL_BITS, Masked, Plane
from stackweave.flows.edge import TO_CONTROLLER
from stackweave.flows.rules import IPV4, IPV6, DecTtl, Match, Role, Rule, SetField, match

ROUTE = Role.INGRESS

Placed = Iterator[tuple[int, Rule]]


class _Priority(IntEnum):
    """The order of look-ups that `Tables` describes. A narrower block of labels comes before a wider one."""

    PIN = 800
    ATTACHED = 700
    DIRECT = 600
    ROUTER = 550
    SIGNPOST = 500
    APPROACH = 400
    DIRECTORY = 300
    PREFIX = 201
    COLOUR = 200
    DEFAULT = 100


def aged(leaving: Leaving, ageing: bool) -> Leaving:
    return leaving._replace(actions=(DecTtl(), *leaving.actions)) if ageing else leaving


def _bound_for(destination: Destination, header: Masked | None, metadata: int | None = None) -> Match:
    return _packets(destination.address.version, header, int(destination.address), metadata)


def _packets(
    ip_version: int, header: Masked | None, address: int | Masked | None = None, metadata: int | None = None
) -> Match:
    eth_type = IPV6 if ip_version == 6 else IPV4
    return match(metadata=metadata, eth_dst=header, eth_type=eth_type, **{f"ipv{ip_version}_dst": address})


def _attached(destination: Destination, plane: Plane) -> Rule:
    packets, note = _bound_for(destination, plane.anything), f"{destination.name} is attached here"
    return Rule(ROUTE, _Priority.ATTACHED.value, packets, goto=Role.DELIVER, note=note, stage=FIRST)


def pinned_rules(
    encoding: Encoding, exits: ExitRules, planes: Mapping[str, Plane], ageing: bool
) -> Iterator[tuple[str, Rule]]:
    """The rules that start the pinned paths, and those that end them at sites that no table leads to."""
    nodes, pins = encoding.routing.network.nodes, encoding.routing.pins
    for site in encoding.outlying:
        yield from (
            (nodes[site.switch].name, _attached(each, planes[site.protocol])) for each in pins.served[site]
        )
    for (source, target), leg in pins.paths.items():
        leaving = Leaving(goto=Role.DELIVER if leg else None)
        if (step := encoding.exits.of_pin.get((source, target))) is not None:
            leaving = aged(exits.start(step), ageing)
            if source.protocol != target.protocol:
                converted = SetField("eth_dst", planes[target.protocol].blank)
                leaving = leaving._replace(actions=(converted, *leaving.actions))
        for each in pins.served[target]:
            packets = _bound_for(each, None, planes[source.protocol].from_host)
            note = f"pinned: the cheapest path to {each.name}" if leg else f"no feasible path to {each.name}"
            yield (
                nodes[source.switch].name,
                Rule(ROUTE, _Priority.PIN.value, packets, *leaving, note, LAST - 1),
            )


class DomainRules:
    """`leaving` has each arc that is in use. `plane` has the domain's version."""

    def __init__(self, folding: Folding, leaving: Mapping[int, Leaving], plane: Plane) -> None:
        self._folding, self._tables, self._plane = folding, folding.tables, plane
        self._leaving, self._stages = {**leaving, NONE: Leaving(TO_CONTROLLER)}, stages_of(folding)
        domain = self._domain = folding.tables.domain
        self._names = [domain.name(node) for node in range(domain.size)]
        self._ip_version = domain.destinations[0].address.version
        self._bound = [_bound_for(destination, plane.current) for destination in domain.destinations]

    def __iter__(self) -> Iterator[tuple[str, Rule]]:
        kinds = (
            self._direct,
            self._extras,
            self._signposts,
            self._approaches,
            self._directory,
            self._colours,
            self._routers,
        )
        for kind in kinds:
            yield from ((self._names[node], rule) for node, rule in kind())

    def _route(self, priority: int, packets: Match, arc: int, note: str, stage: int) -> Rule:
        return Rule(ROUTE, int(priority), packets, *self._leaving[arc], note, stage)

    def _direct(self) -> Placed:
        tables, direct = self._tables, self._tables.direct
        for address, home in enumerate(self._domain.home.tolist()):
            destination, packets = self._domain.destinations[address], self._bound[address]
            yield home, _attached(destination, self._plane)
            if (row := tables.trees.row[home]) != NONE:
                columns = ints(range(self._domain.size)), tables.trees.toward[row], self._stages.trees[row]
                where = f", on the landmark {self._names[home]}" if len(tables.landmarks) else ""
                note = f"to {destination.name}{where}"
            else:
                span = slice(*direct.start[home : home + 2])
                columns = direct.node[span], direct.arc[span], self._stages.direct[span]
                note = f"ball: to {destination.name}, on {self._names[home]}"
            for node, arc, stage in zip(*(column.tolist() for column in columns), strict=True):
                if node != home:
                    yield node, self._route(_Priority.DIRECT, packets, arc, note, stage)

    def _extras(self) -> Placed:
        notes = [f"shortest path to {destination.name}" for destination in self._domain.destinations]
        for address, node, arc, stage in _entries(self._tables.extras, self._stages.extras):
            yield node, self._route(_Priority.DIRECT, self._bound[address], arc, notes[address], stage)

    def _signposts(self) -> Placed:
        labelled = dict(zip(self._tables.label.tolist(), self._names, strict=True))
        columns = *self._folding.blocks, self._stages.blocks
        for node, label, bits, arc, stage in zip(*(column.tolist() for column in columns), strict=True):
            packets = _packets(self._ip_version, self._plane.labels(label, bits))
            note = f"down the branch to {labelled[label]}" + (f" and {(1 << bits) - 1} more" if bits else "")
            yield node, self._route(_Priority.SIGNPOST + LABEL_BITS - bits, packets, arc, note, stage)

    def _approaches(self) -> Placed:
        number = self._domain.number.tolist()
        for waypoint, node, arc, stage in _entries(self._tables.approaches, self._stages.approaches):
            packets = _packets(self._ip_version, self._plane.toward(number[waypoint]))
            yield (
                node,
                self._route(_Priority.APPROACH, packets, arc, f"toward {self._names[waypoint]}", stage),
            )

    def _directory(self) -> Placed:
        labels, number = self._tables.label[self._domain.home].tolist(), self._domain.number.tolist()
        entries = _entries(self._tables.directory, self._stages.directory)
        for (address, node, arc, stage), waypoint in zip(
            entries, self._tables.waypoint.tolist(), strict=True
        ):
            write = SetField("eth_dst", self._plane.header(number[waypoint], labels[address]))
            note = f"manager of {self._domain.destinations[address].name}: by {self._names[waypoint]}"
            actions, metadata, goto = self._leaving[arc]
            packets, priority = self._bound[address], _Priority.DIRECTORY.value
            yield node, Rule(ROUTE, priority, packets, (write, *actions), metadata, goto, note, stage)

    def _colours(self) -> Placed:
        current, stages = self._plane.current, self._stages.to_manager
        anything, last = _packets(self._ip_version, current), self._stages.default.tolist()
        for node, arc in enumerate(self._folding.default.tolist()):
            if arc != NONE:
                note = "toward the managers of most colours"
                yield node, self._route(_Priority.DEFAULT, anything, arc, note, last[node])
        coloured = [_packets(self._ip_version, current, pattern) for pattern in self._tables.hash.patterns]
        for colour, node in np.argwhere(self._folding.exceptions).tolist():
            arc, stage = int(self._tables.to_manager[colour, node]), int(stages[colour, node])
            note = (
                f"no such host of colour {colour}" if arc == NONE else f"toward a manager of colour {colour}"
            )
            yield node, self._route(_Priority.COLOUR, coloured[colour], arc, note, stage)

    def _routers(self) -> Placed:
        tables, trees = self._tables, self._tables.to_routers
        headers = [self._plane.for_router(number) for number in self._domain.number[trees.roots].tolist()]
        leaving = {**self._leaving, NONE: Leaving(goto=Role.DELIVER)}
        for row, root in enumerate(trees.roots.tolist()):
            packets, note = (
                _packets(self._ip_version, (headers[row], (1 << 48) - 1)),
                f"to a router on {self._names[root]}",
            )
            for node, (arc, stage) in enumerate(
                zip(trees.toward[row].tolist(), self._stages.to_routers[row].tolist(), strict=True)
            ):
                yield node, Rule(ROUTE, _Priority.ROUTER.value, packets, *leaving[arc], note, stage)
        for router, route, colour, pattern in tables.prefixes:
            row, note = (
                trees.row[self._domain.home[router]],
                f"{route.prefix} is behind {self._domain.destinations[router].name}",
            )
            packets = _packets(self._ip_version, self._plane.current, pattern)
            priority = min(_Priority.PREFIX + route.depth, _Priority.DIRECTORY - 1)
            for node in tables.managers(colour).tolist():
                actions, metadata, goto = leaving[trees.toward[row, node]]
                actions, stage = (
                    (SetField("eth_dst", headers[row]), *actions),
                    int(self._stages.to_routers[row, node]),
                )
                yield node, Rule(ROUTE, priority, packets, actions, metadata, goto, note, stage)


def _entries(rows: Rows, stages: Longs) -> Iterator[tuple[int, int, int, int]]:
    return zip(rows.keys().tolist(), rows.node.tolist(), rows.arc.tolist(), stages.tolist(), strict=True)
