"""What `stack-vector` and `transitive-closure` share: a node's functions, and rows that are keyed by a stack."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from stackweave.network.functions import Function, Kind, Stack
from stackweave.network.model import Network
from stackweave.paths.metrics import exact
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

    def hops_to(self, neighbour: int, stack: Stack) -> Iterator[tuple[Stack, Function, int]]:
        """Each function that can send `stack` to the neighbour, with the stack that it needs here and the hop's
        weight.
        """
        for function, weight in self.outputs.get((neighbour, stack[-1]), {}).items():
            before = _undo(function, stack)
            if before and len(before) <= self.max_stack:
                yield before, function, weight

    @property
    def handles(self) -> list[str]:
        """The protocols in which a packet can end here, or go on from here."""
        return sorted({*self.accepts, *(f.takes for hops in self.outputs.values() for f in hops)})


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


class StackTable(dict[Key, Row]):
    """The lightest row for each key. `compared` counts the paths offered, and `explored` those that were kept."""

    def __init__(self) -> None:
        self.changed: dict[Key, int] = {}
        self.compared = self.explored = 0

    def keep(self, key: Key, row: Row) -> None:
        self[key] = row
        self.changed[key] = row.weight

    def learn(self, equipment: Equipment, sender: int, vector: Vector) -> None:
        """Undo each of this node's functions on the stack that a neighbour asks for."""
        (destination, delivered, stack), weight = vector
        for before, function, hop in equipment.hops_to(sender, stack):
            key = Key(destination, delivered, before)
            old = self.get(key)
            self.compared += 1
            if old is None or weight + hop < old.weight:
                self.explored += 1
                self.keep(key, Row(weight + hop, sender, function))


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
