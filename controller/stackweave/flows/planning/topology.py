"""The switches and links as the planner sees them: a graph whose states and arcs have ports and lasting keys."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from stackweave.flows.hashing import digest
from stackweave.network.addressing import Wiring
from stackweave.network.model import Network
from stackweave.paths.graph import build
from stackweave.paths.keys import Keys, mix
from stackweave.paths.next_hops import NextHops


def keys_of(texts: Iterable[str]) -> Keys:
    return np.fromiter(map(digest, texts), np.uint64)


class Topology:
    """The planner's graph, which does not depend on where hosts are.

    An arc that delivers to hosts has link NONE and no ports.
    """

    def __init__(self, network: Network, wiring: Wiring, algorithm: str) -> None:
        self.graph = graph = build(network, spare_sinks=True)
        self.hops = NextHops(graph, algorithm)
        self.names = list(network.node_index)
        self.protocols = network.protocols
        self.first_sink = graph.size - len(graph.sinks)
        self.switch = graph.nodes()
        """The switch of each state."""
        self.switch[self.first_sink :] = [network.node_index[at] for at, _ in graph.sinks]
        self.link = graph.direction >> 1
        ports = np.array([*(plug.port for cable in wiring.cables for plug in cable), 0, 0], np.int64)
        self.out_port, self.in_port = ports[graph.direction], ports[graph.direction ^ 1]

        pairs: Counter[frozenset[str]] = Counter()
        cables = []
        for link in network.links:
            cables.append(pairs[ends := frozenset((link.source, link.target))])
            pairs[ends] += 1
        self.cable = np.array([*cables, 0])[self.link]
        """Which of the parallel links between its two switches each arc takes."""

        self.switch_key, self.protocol_key = keys_of(self.names), keys_of([*self.protocols, ""])
        is_sink = np.arange(graph.size) >= self.first_sink
        self.state_key = mix(self.switch_key[self.switch], self.protocol_key[graph.protocol], is_sink)
        function_key = mix(self.state_key[graph.tail], self.state_key[graph.head], graph.kind)
        loops_back = (self.switch[graph.tail] == self.switch[graph.head]) & (graph.direction & 1)
        self.hop_key = mix(function_key, self.cable, loops_back)
        """A key for each arc that does not depend on its ports."""
        self.arc_key = mix(function_key, self.out_port, self.in_port)

    @staticmethod
    def facts(network: Network, wiring: Wiring) -> object:
        """A value that is equal for networks that have the same Topology."""
        spoken = {protocol for host in network.hosts for protocol in host.protocols}
        return network.nodes, network.links, network.protocols, network.max_stack, wiring.cables, spoken

    def name_of(self, state: int) -> str:
        return self.names[self.switch.item(state)]
