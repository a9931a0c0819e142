"""Checks the final tables against the central engines. This is the only module that sees all nodes at once."""

from collections.abc import Hashable, Sequence, Set
from dataclasses import dataclass
from fractions import Fraction

from stackweave.network.model import Network
from stackweave.paths.solver import solve
from stackweave.simulation.process import Process
from stackweave.simulation.protocols.stack_vector import StackVector
from stackweave.simulation.protocols.transitive_closure import TransitiveClosure
from stackweave.simulation.reference import Distances
from stackweave.simulation.topology import HOP_BITS, Topology

DROPPED, LOOPS = -1, -2
_GREATEST_STRETCH = 10**300
"""Above this, the ratio of two exact costs would overflow a float."""


@dataclass(frozen=True, slots=True)
class Bound:
    """A route costs at most `times` the distance, plus `spreads` times the greatest between two landmarks.

    With `times` None, any route will do.
    """

    times: int | None = 1
    spreads: int = 0


@dataclass(frozen=True, slots=True)
class Verdict:
    """`pairs` have a path, and the tables serve `delivered` of them. `problem` is the first fault found."""

    pairs: int
    delivered: int
    mean_stretch: float | None
    max_stretch: float | None
    problem: str | None


def route_costs(nodes: Sequence[Process], topology: Topology, destination: int) -> list[int]:
    """The cost of a packet from each node, forwarded hop by hop through the nodes' own tables.

    Packets that reach a node with the same header continue identically, so each such state is evaluated once.
    """
    known: dict[tuple[int, Hashable], int] = {}
    costs = []
    for source in range(len(nodes)):
        state: tuple[int, Hashable] = source, None
        trail = []
        while (cost := known.get(state)) is None:
            node, header = state
            if node == destination:
                cost = 0
                break
            step = nodes[node].forward(destination, header)
            if step is None or step[0] not in topology.links[node]:
                cost = known[state] = DROPPED
                break
            known[state] = LOOPS
            trail.append((state, topology.links[node][step[0]] >> HOP_BITS))
            state = step
        for state, hop in reversed(trail):
            cost = known[state] = cost if cost < 0 else cost + hop
        costs.append(cost)
    return costs


def judge_forwarding(
    nodes: Sequence[Process],
    topology: Topology,
    bound: Bound,
    landmarks: Sequence[int] = (),
    root: int | None = None,
    flows: Set[tuple[int, int]] | None = None,
) -> Verdict:
    """Send a packet between every pair, from every node to `root`, or between the ends of each of `flows`."""
    distances, names = Distances(topology, root), topology.names
    spans = {a: max(far[b] or 0 for b in landmarks) for a in landmarks if (far := distances.to(a))}
    pairs = delivered = measured = 0
    total, worst, problem = 0.0, 1.0, None
    destinations = range(len(nodes)) if flows is None else sorted({destination for _, destination in flows})
    for destination in destinations if root is None else [root]:
        least = distances.to(destination)
        slack = bound.spreads * max((spans[a] for a in landmarks if least[a] is not None), default=0)
        for source, cost in enumerate(route_costs(nodes, topology, destination)):
            if source == destination or (flows is not None and (source, destination) not in flows):
                continue
            best, fault = least[source], None
            pairs += best is not None
            if cost == LOOPS:
                fault = "loops"
            elif best is None:
                # A compact table cannot tell that a destination is out of reach. The others must.
                if bound in (Bound(), Bound(None)) and nodes[source].forward(destination, None):
                    fault = "has a route, but no path"
            elif cost == DROPPED:
                fault = "is dropped"
            else:
                delivered += 1
                if bound.times and cost > bound.times * best + slack:
                    fault = "costs more than the protocol guarantees"
                if best or not cost:
                    stretch = min(cost, best * _GREATEST_STRETCH) / best if cost > best else 1.0
                    measured, total = measured + 1, total + stretch
                    if stretch > worst:
                        worst = stretch
            if fault and not problem:
                problem = f"a packet from {names[source]} to {names[destination]} {fault}"
    if not measured:
        return Verdict(pairs, delivered, None, None, problem)
    return Verdict(pairs, delivered, total / measured, worst, problem)


def judge_stacks(
    nodes: Sequence[StackVector | TransitiveClosure], names: Sequence[str], network: Network, unit: Fraction
) -> Verdict:
    """Compare the cost for each source, destination, protocol in and protocol out with that of `solve`."""
    routes = solve(network)
    found = {
        (names[node.me], names[destination], stack[0], delivered): row.weight >> HOP_BITS
        for node in nodes
        for (destination, delivered, stack), row in node.table.items()
        if len(stack) == 1 and destination != node.me
    }
    served = {ends[:2] for ends in found}
    costs = {units: routes.solution.scale.number(units * unit) for units in set(found.values())}
    pairs, problem = set(), None
    for route in routes:
        pairs.add(route[:2])
        units = found.pop(route[:4], None)
        if not problem and (units is None or costs[units] != route.cost):
            fault = "is missing" if units is None else f"costs {costs[units]}, not {route.cost}"
            problem = f"{_route(route[:4])} {fault}"
    if found and not problem:
        problem = f"{_route(next(iter(found)))} is in the tables, but has no feasible path"
    stretch = 1.0 if pairs and not problem else None
    return Verdict(len(pairs), len(pairs & served), stretch, stretch, problem)


def _route(ends: tuple[str, str, str, str]) -> str:
    source, destination, protocol_in, protocol_out = ends
    return f"the route from {source} in {protocol_in} to {destination} in {protocol_out}"
