"""For a query with no path: the states that the packet reaches, those that lead to its destination, and the
functions that could connect the two.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from stackweave.network.functions import Function, Kind, Stack
from stackweave.network.model import Host
from stackweave.paths.engines.stack_states import Frames, Mask, Nesting, Steps, height_of
from stackweave.paths.graph import NONE, Graph
from stackweave.paths.memory import reserve
from stackweave.paths.queries.query import read_stacks
from stackweave.paths.queries.query_problem import QueryProblem
from stackweave.paths.wide_ints import Indices, finite

MOST_STEPS = 40_000_000
"""The most (node, stack) arcs that an explanation examines. Stacks that would exceed it are left out."""


@dataclass(frozen=True)
class Reach:
    """Reachability for one query.

    `asked` must have a graph with dead ends. Only the links that it allows matter, not its other constraints.
    """

    asked: QueryProblem

    @cached_property
    def height(self) -> int:
        """The tallest stack to examine.

        All stacks up to it are examined, because a new function could build any.
        """
        graph = self.asked.graph
        wanted = min(64, height_of(self.asked.query.max_stack(graph.network)))
        each = graph.size + len(graph.tail) + 2 * len(graph.network.links) * graph.protocols
        height = 1
        while height < wanted and self._nesting.count(height + 1) * each <= MOST_STEPS:
            height += 1
        reserve(12 * self._nesting.count(height) * graph.size, "the explanation", "lower the stack's height")
        return height

    def farthest(self) -> tuple[str, Stack, int | None] | None:
        """The reached node that is closest to the destination, its lowest stack, and its distance in links.

        If no links lead to the destination, returns the reached node that is farthest from the source.
        """
        asked, graph = self.asked, self.asked.graph
        frame, node, protocol = np.nonzero(self._reached[:, graph.state])
        if not len(node):
            return None
        left = self._links_from(asked.query.destination, backwards=True)[node]
        behind = self._links_from(asked.query.source, backwards=False)[node]
        best = np.lexsort((frame, -behind, left))[0]
        layers, at = [int(protocol[best])], int(frame[best])
        while at:
            down = self._frames.after[at, 1 + graph.protocols :]
            layers.append(int(down.argmax()))
            at = int(down.max())
        stack = tuple(graph.network.protocols[layer] for layer in reversed(layers))
        links = int(left[best]) if left[best] < len(graph.state) else None
        return graph.network.nodes[node[best]].name, stack, links

    def candidates(self) -> Iterator[tuple[str, Function, bool]]:
        """Each function that might make a path if one node gained it, and whether a single use of it does.

        A function that is used twice takes the packet from the reached cells on its first use, and leads to
        the wanted cells on its last.
        """
        graph, names = self.asked.graph, self.asked.network.protocols
        sender, receiver = self._directions(inheriting=True)
        heads = graph.state[receiver]
        destination = graph.network.endpoint(self.asked.query.destination)
        if isinstance(destination, Host):
            sink = np.full((1, len(names)), graph.size)
            for protocol in destination.protocols:
                sink[0, names.index(protocol)] = graph.sinks[destination.at, protocol]
            sender, heads = (
                np.append(sender, graph.network.node_index[destination.at]),
                np.vstack([heads, sink]),
            )
        tails, wanted = graph.state[sender], np.pad(self._wanted, ((0, 0), (0, 1)))
        for kind, (x, y) in product(
            (Kind.CONVERT, Kind.ENCAP, Kind.DECAP), np.ndindex(len(names), len(names))
        ):
            move = {Kind.CONVERT: 0, Kind.ENCAP: 1 + x, Kind.DECAP: 1 + len(names) + y}[kind]
            frames = np.flatnonzero(self._frames.after[:, move] != NONE)
            before = np.packbits(self._reached[frames], axis=0)[:, tails[:, x]]
            after = np.packbits(wanted[self._frames.after[frames, move]], axis=0)[:, heads[:, y]]
            sure = set(sender[(before & after).any(axis=0)].tolist())
            function = Function(Kind.FORWARD if kind is Kind.CONVERT and x == y else kind, names[x], names[y])
            for node in np.intersect1d(sender[before.any(axis=0)], sender[after.any(axis=0)]).tolist():
                yield graph.network.nodes[node].name, function, node in sure

    def arrivals(self) -> list[str]:
        """The outermost protocols of the wanted stacks with which the packet reaches the destination node."""
        query, network = self.asked.query, self.asked.network
        if query.destination not in network.node_index:
            return []
        stacks = read_stacks(network, query.deliver)
        return [s[-1] for s in stacks if self._reached.ravel()[self._cells(query.destination, [s])].any()]

    @cached_property
    def _nesting(self) -> Nesting:
        count = self.asked.graph.protocols
        return Nesting(np.ones(count, bool), np.ones((count, count), bool))

    @cached_property
    def _frames(self) -> Frames:
        return self._nesting.frames(self.height)

    @cached_property
    def _open(self) -> Graph:
        graph = self.asked.graph
        return graph.only(np.flatnonzero(np.append(self.asked.open_links, True)[graph.direction >> 1]))

    @cached_property
    def _reached(self) -> Mask:
        query, network = self.asked.query, self.asked.network
        # A node can start in any protocol that it gains a function for.
        is_host = query.source in network.hosts_by_name
        stacks = query.first_stacks(network) if is_host else read_stacks(network, query.protocol)
        seeds = self._cells(self.asked.switch(query.source), stacks)
        return Steps.of(self._open, self._frames).reach(seeds)

    @cached_property
    def _wanted(self) -> Mask:
        query = self.asked.query
        seeds = self._cells(query.destination, query.last_stacks(self.asked.network))
        return Steps.of(self._open, self._frames, backwards=True).reach(seeds)

    def _cells(self, name: str, stacks: list[Stack]) -> Indices:
        graph, cells = self.asked.graph, []
        for stack in (stack for stack in stacks if len(stack) <= self.height):
            frame = 0
            for protocol in stack[:-1]:
                frame = self._frames.after[frame, 1 + graph.network.protocols.index(protocol)]
            cells.append(frame * graph.size + graph.ends(name, stack[-1:])[0])
        return np.array(cells, np.int64)

    def _directions(self, *, inheriting: bool = False) -> Indices:
        """The senders and receivers of the open links; or only of those that use the sender's functions."""
        index, links = self.asked.network.node_index, self.asked.network.links
        usable = [k for k, is_open in zip(links, self.asked.open_links.tolist(), strict=True) if is_open]
        usable = [k for k in usable if not inheriting or k.functions is None]
        pairs = [(index[k.source], index[k.target]) for k in usable]
        pairs += [pair[::-1] for pair, link in zip(pairs, usable, strict=True) if not link.directed]
        return np.array(pairs, np.int64).reshape(-1, 2).T

    def _links_from(self, name: str, *, backwards: bool) -> Indices:
        """The fewest allowed links between `name` and each node. An unreachable node gets the number of nodes."""
        graph, (sender, receiver) = self.asked.graph, self._directions()
        nodes, flat = len(graph.state), np.zeros_like(sender)
        bare = Graph(1, np.zeros(nodes, np.int64), graph.scale, sender, receiver, flat, flat)
        steps = Steps.of(bare, Nesting.of(bare).frames(1), np.ones(len(flat), np.uint32), backwards=backwards)
        links, _ = steps.flood(np.array([graph.network.node_index[self.asked.switch(name)]]))
        return np.where(finite(links), links, nodes).astype(np.int64)
