"""Backups: the cheapest feasible way to finish a segment without one link."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from stackweave.flows.planning.segments import Segment
from stackweave.flows.planning.ways import Ways, lightest
from stackweave.network.functions import Kind
from stackweave.paths.engines import sv, tc
from stackweave.paths.engines.stack_states import Nesting
from stackweave.paths.graph import Graph
from stackweave.paths.wide_ints import Indices

MANY_STATES, FEW_STACKS = 300, 16
"""For a few destinations among many states, `sv` beats `tc`, which first finds the tunnels between all of them."""


class Need(NamedTuple):
    """A packet in `state`, of this `height`, cannot use `link` to finish `segment`: a tunnel, or the way to hosts.

    It has too many labels for the switches in `barred`. Unless it `converts`, it takes no conversion.
    """

    link: int
    barred: frozenset[str]
    state: int
    height: int
    segment: Segment
    converts: bool = True

    def allows(self, ways: Ways, arc: int) -> bool:
        usable = ways.link[arc] != self.link and ways.switch[ways.tail[arc]] not in self.barred
        return usable and (self.converts or ways.function[arc].kind is not Kind.CONVERT)

    def converts_beneath(self, ways: Ways, arcs: list[int]) -> bool:
        """Whether these arcs leave the tunnel early, and convert what it carried."""
        heights = accumulate(ways.rise[arc] for arc in arcs)
        return any(
            h < 0 and ways.function[a].kind is Kind.CONVERT for a, h in zip(arcs, heights, strict=True)
        )


def detours(ways: Ways, needs: Iterable[Need]) -> Iterator[tuple[Need, list[int]]]:
    """The arcs of each need's backup, if it has one. A tunnel's may leave it early, but ends where it lands."""
    links = np.array(ways.link)
    alike: dict[tuple[int, frozenset[str], bool, int], list[Need]] = defaultdict(list)
    for need in dict.fromkeys(needs):
        room = ways.room(need.height - (need.segment.arc is not None))
        alike[need.link, need.barred, need.converts, room].append(need)
    for (link, barred, converts, room), group in alike.items():
        kept = np.flatnonzero(
            [group[0].allows(ways, a) for a in range(len(ways.link))]
            if barred or not converts
            else links != link
        )
        landings = [n.segment.target if n.segment.arc is None else ways.head[n.segment.arc] for n in group]
        graph, starts = _with_starts(ways.graph.only(kept), group, landings)
        quicker = graph.size >= MANY_STATES and Nesting.of(graph).count(room) <= FEW_STACKS
        solution = (sv if quicker else tc).solve(graph, room, np.unique(landings))
        for need, start, arcs in zip(group, starts, lightest(solution, starts, landings), strict=True):
            if arcs:
                yield need, kept[arcs[start != need.state :]].tolist()


def _with_starts(rest: Graph, needs: list[Need], landings: list[int]) -> tuple[Graph, list[int]]:
    """The graph with a first state for each need, and those states.

    Engines start outside any tunnel. So a packet that is inside one gets a new state, of the protocol that the
    tunnel carries, whose only arc is an encapsulation that leads to where the packet is.
    """
    new: dict[tuple[int, int], int] = {}
    starts = [
        need.state
        if need.segment.arc is None
        else new.setdefault((int(rest.protocol[landing]), need.state), rest.size + len(new))
        for need, landing in zip(needs, landings, strict=True)
    ]

    def extended(column: Indices, more: Iterable[int]) -> Indices:
        return np.append(column, np.fromiter(more, np.int64))

    graph = Graph(
        protocols=rest.protocols,
        protocol=extended(rest.protocol, (protocol for protocol, _ in new)),
        scale=rest.scale,
        tail=extended(rest.tail, new.values()),
        head=extended(rest.head, (state for _, state in new)),
        kind=extended(rest.kind, [Kind.ENCAP] * len(new)),
        price=extended(rest.price, [0] * len(new)),
    )
    return graph, starts
