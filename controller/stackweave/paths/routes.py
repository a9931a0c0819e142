"""What an engine has solved, by the names of nodes, hosts and protocols."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from stackweave.errors import InputError, unknown
from stackweave.network.functions import Cost, Function, Kind, Stack, protocol_name
from stackweave.network.model import UNBOUNDED, Host, MaxStack
from stackweave.paths.graph import NONE, StateGraph
from stackweave.paths.memory import TooLarge
from stackweave.paths.path import Hop, Path
from stackweave.paths.weights import Scale
from stackweave.paths.words import Indices, Words, unpack

MAX_HOPS = 1_000_000


class Solution(Protocol):
    """What an engine returns. It speaks of a StateGraph's states and arcs."""

    @property
    def scale(self) -> Scale: ...

    def weights(self, starts: Indices, ends: Indices) -> Words:
        """The least weight from each start to its end, broadcast as NumPy does; all ones where there is none."""

    def arcs(self, start: int, end: int, hops: int) -> Indices:
        """A lightest path. Ties fall so that paths which meet at one height, bound for one exit, stay together."""

    def shapes(self, starts: Indices, ends: Indices, longest: int) -> Indices:
        """For each path that `arcs` would give, its greatest height and its number of segments."""


class Route(NamedTuple):
    source: str
    destination: str
    protocol_in: str
    protocol_out: str
    cost: Cost
    hops: int


class Routes:
    """The cheapest feasible paths of a network. Of equally cheap paths, one with the fewest hops is chosen.

    Ends are nodes or hosts. `protocol` is what the packet starts as, and `deliver` what it arrives as; where
    one is left out, the cheapest is taken.
    """

    def __init__(self, graph: StateGraph, max_stack: MaxStack, solution: Solution, targets: Indices) -> None:
        self.network = graph.network
        self.max_stack = max_stack
        self.graph = graph
        self.solution = solution
        self._solved = np.zeros(graph.size, bool)
        self._solved[targets] = True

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
        stack: Stack = (self.network.protocols[self.graph.protocol[start]],)
        hops = []
        if isinstance(sender := self.network.endpoint(source), Host):
            hops.append(Hop(source, sender.at, Function(Kind.FORWARD, stack[0], stack[0]), stack))
        length = check_length(self.solution.scale.hops(weight))
        hops += self._hops(self.solution.arcs(start, end, length), stack, destination)
        return Path(self.solution.scale.cost(weight), tuple(hops))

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
        for source in range(len(names)):
            weights = self.weights_from(source)
            weights[source] = scale.infinity
            found = np.nonzero(weights != scale.infinity)
            for node, entry, out, weight in zip(*(a.tolist() for a in (*found, weights[found])), strict=True):
                if weight not in costs:
                    costs[weight] = scale.cost(weight)
                ends = names[source], names[node], protocols[entry], protocols[out]
                yield Route(*ends, costs[weight], scale.hops(weight))

    def weights_from(self, source: int) -> Words:
        """A node's weights to every node, indexed by destination, protocol in and protocol out."""
        state = self.graph.state
        ends = np.where((state != NONE) & self._solved[state], state, NONE) if self.graph.size else state
        starts, ends = np.broadcast_arrays(state[source][None, :, None], ends[:, None, :])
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
        """The least weight, with its first and last state; those are NONE where the packet need not move."""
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
        if not self._solved[ends].all():
            raise InputError(f"these routes were not solved for the destination {destination!r}")
        weights = unpack(self.solution.weights(starts, ends)).tolist()
        weight = min(weights)
        return None if weight == self.solution.scale.infinity else (weight, *pairs[weights.index(weight)])

    def _hops(self, arcs: Indices, stack: Stack, destination: str) -> Iterator[Hop]:
        graph, network = self.graph, self.network
        for row, way in zip(graph.function[arcs].tolist(), graph.way[arcs].tolist(), strict=True):
            function = graph.functions[row]
            after = function.apply(stack)
            assert after is not None, "the engine gave a path that is not valid"
            stack = after
            if way == NONE:
                yield Hop(network.hosts_by_name[destination].at, destination, function, stack)
            else:
                link, backwards = network.links[way >> 1], bool(way & 1)
                ends = (link.target, link.source) if backwards else (link.source, link.target)
                yield Hop(*ends, function, stack, way >> 1, backwards)


def check_length(hops: int) -> int:
    if hops > MAX_HOPS:
        raise TooLarge(
            f"the path has {hops:,} hops, more than the {MAX_HOPS:,} that are listed; lower max_stack"
        )
    return hops
