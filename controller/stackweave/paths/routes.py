"""An engine's solution, looked up by the names of nodes, hosts and protocols."""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from stackweave.errors import InputError, unknown
from stackweave.network.functions import Cost, Function, Kind, Stack, protocol_name
from stackweave.network.model import UNBOUNDED, Host, MaxStack
from stackweave.paths.graph import NONE, StateGraph
from stackweave.paths.memory import TooLarge, reserve
from stackweave.paths.path import Hop, Path
from stackweave.paths.weights import Scale
from stackweave.paths.wide_ints import Indices, Words, unpack

MAX_HOPS = 1_000_000
_BYTES_A_LAYER = 100
"""The memory for one protocol in a hop's stack, including its JSON."""
_SHORTER = "lower the greatest stack height, or ask only for its cost, as `routes` does"


class Solution(Protocol):
    """What an engine returns, in terms of a StateGraph's states and arcs."""

    @property
    def scale(self) -> Scale: ...

    def weights(self, starts: Indices, ends: Indices) -> Words:
        """The least weight from each start to its end, broadcast as NumPy does; all ones where there is none."""

    def arcs(self, start: int, end: int, hops: int) -> Indices:
        """The arcs of a lightest path.

        Ties are broken so that paths which meet at one height, toward one exit, stay together.
        """

    def shapes(self, starts: Indices, end: int, longest: int) -> Indices:
        """The stack height and number of `Path.segments` of each path, which has at most `longest` hops."""


class Tabled(Solution, Protocol):
    """A solution from every state, which can therefore be followed hop by hop."""

    def first_hops(self, ends: Indices, arcs: NDArray[np.int32], exits: NDArray[np.int32]) -> None:
        """Fill `arcs[i, state]` with the first arc of the path that `arcs()` gives from that state to `ends[i]`.

        Where that arc encapsulates, `exits` gets the decapsulation that matches it. Other entries are left alone.
        """


class Route(NamedTuple):
    source: str
    destination: str
    protocol_in: str
    protocol_out: str
    cost: Cost
    hops: int


class Routes:
    """The cheapest feasible paths of a network. Of equally cheap paths, one with the fewest hops is chosen.

    Ends are nodes or hosts. `protocol` is what the packet starts as, and `deliver` what it arrives as; if one
    is omitted, the cheapest protocol is used.
    """

    def __init__(self, graph: StateGraph, max_stack: MaxStack, solution: Solution, targets: Indices) -> None:
        self.network = graph.network
        self.max_stack = max_stack
        self.graph = graph
        self.solution = solution
        self.solved = np.zeros(graph.size, bool)
        self.solved[targets] = True
        self._ends = np.where(np.append(self.solved, False)[graph.state], graph.state, NONE)

    def cost(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> Cost:
        """The cheapest path's cost, or `math.inf` if there is none."""
        best = self._best(source, destination, protocol, deliver)
        return math.inf if best is None else self.solution.scale.cost(best[0])

    def path(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> Path | None:
        """The cheapest path, or None if there is none."""
        best = self._best(source, destination, protocol, deliver)
        if best is None:
            return None
        weight, start, end = best
        if start == NONE:
            return Path(0, ())
        stack = (self.network.protocols[self.graph.protocol[start]],)
        arcs = self.solution.arcs(start, end, check_length(self.solution.scale.hops(weight)))
        return Path(
            self.solution.scale.cost(weight), hops_along(self.graph, arcs, source, destination, stack)
        )

    def answer(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> dict[str, Any]:
        """The path as the command line and the REST API give it in JSON, or the reason why there is none."""
        if path := self.path(source, destination, protocol, deliver):
            return path.to_json()
        if not self._choose(self.network.sends(source), protocol):
            reason = f"{source} cannot send {protocol or 'any protocol'}"
        elif not self._choose(self.network.accepts(destination), deliver):
            reason = f"{destination} does not accept {deliver or 'any protocol'}"
        else:
            limit = "any height" if self.max_stack == UNBOUNDED else f"at most {self.max_stack}"
            reason = f"no feasible path leads from {source} to {destination} with a stack of {limit}"
        return {"feasible": False, "reason": reason}

    def __iter__(self) -> Iterator[Route]:
        """Each combination of two distinct nodes, a protocol in and a protocol out that has a path."""
        scale, names, protocols = self.solution.scale, list(self.network.node_index), self.network.protocols
        costs: dict[int, Cost] = {}
        wanted = np.flatnonzero(self._ends.max(axis=1, initial=NONE) != NONE)
        targets = [names[node] for node in wanted.tolist()]
        for source in range(len(names)):
            weights = self._weights(source, wanted)
            weights[wanted == source] = scale.infinity
            found = np.nonzero(weights != scale.infinity)
            for node, entry, out, weight in zip(*(a.tolist() for a in (*found, weights[found])), strict=True):
                if weight not in costs:
                    costs[weight] = scale.cost(weight)
                ends = names[source], targets[node], protocols[entry], protocols[out]
                yield Route(*ends, costs[weight], scale.hops(weight))

    def _weights(self, source: int, nodes: Indices) -> Words:
        """A node's weights to these nodes, indexed by destination, protocol in and protocol out."""
        starts, ends = np.broadcast_arrays(
            self.graph.state[source][None, :, None], self._ends[nodes, None, :]
        )
        known = (starts != NONE) & (ends != NONE)
        found = unpack(self.solution.weights(starts[known], ends[known]))
        weights = np.full(known.shape, self.solution.scale.infinity, found.dtype)
        weights[known] = found
        return weights

    def _choose(self, possible: tuple[str, ...], wanted: str | None) -> tuple[str, ...]:
        if wanted is None:
            return possible
        name = protocol_name(wanted)
        if name not in self.network.protocols:
            raise InputError(unknown("protocol", wanted, self.network.protocols))
        return (name,) if name in possible else ()

    def _best(
        self, source: str, destination: str, protocol: str | None, deliver: str | None
    ) -> tuple[int, int, int] | None:
        """The least weight, and the path's first and last states.

        Both states are NONE if the packet need not move.
        """
        sent = self._choose(self.network.sends(source), protocol)
        accepted = self._choose(self.network.accepts(destination), deliver)
        if source == destination and (protocol is deliver is None or set(sent) & set(accepted)):
            return 0, NONE, NONE
        pairs = [
            (a, b) for a in self.graph.starts(source, sent) for b in self.graph.ends(destination, accepted)
        ]
        if not pairs:
            return None
        starts, ends = np.array(pairs).T
        if not self.solved[ends].all():
            raise InputError(f"these routes were not solved for the destination {destination!r}")
        weights = unpack(self.solution.weights(starts, ends)).tolist()
        weight = min(weights)
        return None if weight == self.solution.scale.infinity else (weight, *pairs[weights.index(weight)])


def hops_along(
    graph: StateGraph, arcs: Indices, source: str, destination: str, stack: Stack
) -> tuple[Hop, ...]:
    """The hops of a packet that leaves `source` with `stack` and follows `arcs`."""
    network, hops = graph.network, []
    if len(arcs) > 1000:  # Every hop holds its whole stack, so a tall path is quadratic in size.
        layers = int(np.cumsum(graph.rise[arcs]).sum()) + len(arcs) * len(stack)
        reserve(_BYTES_A_LAYER * layers, f"the stacks of a path of {len(arcs):,} hops", _SHORTER)
    if isinstance(sender := network.endpoint(source), Host):
        hops.append(Hop(source, sender.at, Function(Kind.FORWARD, stack[0], stack[0]), stack))
    for row, direction in zip(graph.function[arcs].tolist(), graph.direction[arcs].tolist(), strict=True):
        function = graph.functions[row]
        after = function.apply(stack)
        assert after is not None, "the engine gave a path that is not valid"
        stack = stack if function.kind is Kind.FORWARD else after
        if direction == NONE:
            hops.append(Hop(network.hosts_by_name[destination].at, destination, function, stack))
        else:
            link, backwards = network.links[direction >> 1], bool(direction & 1)
            ends = (link.target, link.source) if backwards else (link.source, link.target)
            hops.append(Hop(*ends, function, stack, direction >> 1, backwards))
    return tuple(hops)


def check_length(hops: int) -> int:
    if hops > MAX_HOPS:
        count = f"{hops:,}" if hops < 10**24 else f"about {Decimal(hops):.1e}"
        raise TooLarge(f"the path has {count} hops, more than the {MAX_HOPS:,} that are listed; {_SHORTER}")
    return hops
