"""The true distances of a topology, from the central path engine."""

from functools import cache

import numpy as np

from stackweave.network.functions import Function
from stackweave.network.model import Link, Network, Node
from stackweave.paths.solver import solve
from stackweave.paths.wide_ints import unpack
from stackweave.simulation.topology import HOP_BITS, Topology


class Distances:
    """To every node, or only to `root`. Costs are in the topology's units."""

    def __init__(self, topology: Topology, root: int | None = None) -> None:
        forward = Function.parse("forward ipv4")
        network = Network(
            tuple(Node(str(node), forward) for node in range(len(topology.names))),
            tuple(Link(str(u), str(v), topology.links[u][v] >> HOP_BITS) for u, v in topology.pairs),
        )
        routes = solve(network, max_stack=1, destinations=None if root is None else [str(root)])
        self._solution, self._states = routes.solution, routes.graph.state[:, 0]
        scale = routes.solution.scale
        self._cost = cache(lambda weight: None if weight == scale.infinity else int(scale.cost(weight)))

    def _weights(self, destination: int) -> np.ndarray:
        ends = np.full_like(self._states, self._states[destination])
        weights = unpack(self._solution.weights(self._states, ends))
        weights[destination] = 0
        return weights

    def to(self, destination: int) -> list[int | None]:
        """Each node's least cost, or None where there is no path."""
        return list(map(self._cost, self._weights(destination).tolist()))

    def diameter(self) -> int:
        """The most hops that a cheapest path needs."""
        scale = self._solution.scale
        columns = map(self._weights, range(len(self._states)))
        return max(int(scale.hops(weights[weights != scale.infinity]).max()) for weights in columns)
