"""The bandwidth that policies have reserved on each link."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from stackweave.flows.policy import Policy
from stackweave.network.lint import some
from stackweave.paths.graph import NONE, StateGraph
from stackweave.paths.metrics import exact, plain
from stackweave.paths.queries.query_problem import UNLIMITED
from stackweave.paths.wide_ints import Indices


class _Share(NamedTuple):
    policy: str
    bandwidth: int | Fraction


class Reservations:
    """A policy's bandwidth counts against both directions of a link, unless it and the next are both `duplex`."""

    def __init__(self, graph: StateGraph) -> None:
        self._graph = graph
        self._shares: dict[tuple[int, bool], list[_Share]] = defaultdict(list)
        """By the way, and by whether the policy that asks is duplex."""
        self._taken: dict[tuple[int, bool], int | Fraction] = defaultdict(int)
        self.history = 0
        """Equal for reservations on one topology that were made alike."""

    def reserve(self, policy: Policy, paths: Sequence[Indices]) -> None:
        """The paths of a policy's two IP versions share one reservation where they meet."""
        limits = policy.constraints
        if not limits.bandwidth:
            return
        share = _Share(policy.name, exact(limits.bandwidth))
        ways: Counter[int] = Counter()
        for arcs in paths:
            ways |= Counter(self._limited_ways(arcs))
        for way in ways.elements():
            places = [(way, True), (way, False), (way ^ 1, False), *[(way ^ 1, True)] * (not limits.duplex)]
            for place in places:
                self._shares[place].append(share)
                self._taken[place] += share.bandwidth
        self.history = hash((self.history, share, limits.duplex, *ways.items()))

    def crossings(self, policy: Policy) -> Indices:
        """How many times each arc's link can still carry the policy's bandwidth."""
        wanted, links = exact(policy.constraints.bandwidth or 1), self._graph.network.links
        times = [
            UNLIMITED
            if links[way >> 1].bandwidth is None
            else min(UNLIMITED, self._free(policy, way) // wanted)
            for way in range(2 * len(links))
        ]
        crossings: Indices = np.array([*times, UNLIMITED], np.int64)[self._graph.way]
        return crossings

    def shortage(self, policy: Policy, arcs: Indices) -> str | None:
        """Why this path has no room for the policy, or None if it has."""
        limits = policy.constraints
        if not limits.bandwidth:
            return None
        for way, count in Counter(w if limits.duplex else w & ~1 for w in self._limited_ways(arcs)).items():
            if (free := self._free(policy, way)) < (needed := count * exact(limits.bandwidth)):
                link = self._graph.network.links[way >> 1]
                holders = list(dict.fromkeys(share.policy for share in self._shares[way, limits.duplex]))
                return (
                    f"no path has enough bandwidth left: the best needs {plain(needed)} Mbit/s between "
                    f"{link.source} and {link.target}, where {plain(max(free, 0))} of {link.bandwidth} are free "
                    f"and the rest is reserved for {some(holders)}"
                )
        return None

    def _free(self, policy: Policy, way: int) -> int | Fraction:
        stated = self._graph.network.links[way >> 1].bandwidth or 0
        return exact(stated) - self._taken.get((way, policy.constraints.duplex), 0)

    def _limited_ways(self, arcs: Indices) -> Iterator[int]:
        links = self._graph.network.links
        return (
            w for w in self._graph.way[arcs].tolist() if w != NONE and links[w >> 1].bandwidth is not None
        )
