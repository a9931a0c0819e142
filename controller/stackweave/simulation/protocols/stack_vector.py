"""Stack-Vector: Bellman-Ford over (node, stack), by messages (Mouhoub's thesis, 2.3.2).

A node says with which stack it can reach a destination. Each neighbour upstream undoes its own functions on
that stack, to learn which stacks it can accept in turn.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from stackweave.network.functions import Function, Kind, Stack
from stackweave.network.model import Network
from stackweave.paths.metrics import exact
from stackweave.simulation.process import Parameters, Process
from stackweave.simulation.topology import Topology, unit_of, weight_of


@dataclass(frozen=True)
class Equipment:
    """What one switch knows of itself.

    `outputs[neighbour, protocol]` has the functions that send that protocol there, each with the hop's weight.
    `upstream` has the neighbours whose links lead here.
    """

    accepts: tuple[str, ...]
    outputs: Mapping[tuple[int, str], Mapping[Function, int]]
    upstream: frozenset[int]
    max_stack: int


class Key(NamedTuple):
    """The protocol that is delivered is part of the key, as it is in the central engines."""

    destination: int
    delivered: str
    stack: Stack


class Row(NamedTuple):
    """`via` and `function` are None at the destination."""

    weight: int
    via: int | None
    function: Function | None


class Vector(NamedTuple):
    key: Key
    weight: int


class StackVector(Process):
    def __init__(self, me: int, links: dict[int, int], parameters: Parameters, equipment: Equipment) -> None:
        super().__init__(me, links, parameters)
        self.equipment = equipment
        self.table: dict[Key, Row] = {}
        self._changed: dict[Key, int] = {}

    def start(self) -> None:
        for protocol in self.equipment.accepts:
            self._keep(Key(self.me, protocol, (protocol,)), Row(0, None, None))

    def receive(self, sender: int, message: Vector) -> None:
        (destination, delivered, stack), weight = message
        for function, hop in self.equipment.outputs.get((sender, stack[-1]), {}).items():
            before = _undo(function, stack)
            if before and len(before) <= self.equipment.max_stack:
                key = Key(destination, delivered, before)
                old = self.table.get(key)
                if old is None or weight + hop < old.weight:
                    self._keep(key, Row(weight + hop, sender, function))

    def _keep(self, key: Key, row: Row) -> None:
        self.table[key] = row
        self._changed[key] = row.weight

    def settle(self) -> None:
        upstream = [neighbour for neighbour in self.links if neighbour in self.equipment.upstream]
        for key, weight in self._changed.items():
            self.post(upstream, Vector(key, weight), len(key.stack))
        self._changed.clear()

    def memory(self) -> int:
        return len(self.table)


def _undo(function: Function, stack: Stack) -> Stack | None:
    """The stack that `function` turns into `stack`, whose outermost protocol is the one that it gives."""
    if function.kind is Kind.ENCAP:
        return stack[:-1] if stack[-2:-1] == (function.takes,) else None
    return (*stack, function.takes) if function.kind is Kind.DECAP else (*stack[:-1], function.takes)


def equip(network: Network, topology: Topology, max_stack: int) -> tuple[list[Equipment], Fraction]:
    """Each node's share of the network file, and the unit of its weights."""
    unit = unit_of(map(exact, {part.cost for part in network.links} | {f.cost for f in network.functions()}))
    outputs: list[dict[tuple[int, str], dict[Function, int]]] = [{} for _ in topology.names]
    upstream: list[set[int]] = [set() for _ in topology.names]
    for link in network.links:
        ways = (link.source, link.target), (link.target, link.source)
        for source, target in ways[:1] if link.directed else ways:
            u, v = topology.number[source], topology.number[target]
            upstream[v].add(u)
            for function in network.node(source).functions if link.functions is None else link.functions:
                weight = weight_of(exact(link.cost) + exact(function.cost), unit)
                hops = outputs[u].setdefault((v, function.gives), {})
                hops[function] = min(weight, hops.get(function, weight))
    return [
        Equipment(network.accepts(name), outputs[u], frozenset(upstream[u]), max_stack)
        for u, name in enumerate(topology.names)
    ], unit
