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
    """Reserved bandwidth.

    A reservation counts against both directions of a link, unless both it and the policy that asks are
    `duplex`.
    """

    def __init__(self, graph: StateGraph) -> None:
        self._graph = graph
        self._shares: dict[tuple[int, bool], list[_Share]] = defaultdict(list)
        """By the direction, and by whether the policy that asks is duplex."""
        self._taken: dict[tuple[int, bool], int | Fraction] = defaultdict(int)
        self.history = 0
        """A hash of the reservations so far. On one topology, equal hashes mean equal reservations."""

    def reserve(self, policy: Policy, paths: Sequence[Indices]) -> None:
        """Reserve a policy's bandwidth.

        Its IPv4 and IPv6 paths share one reservation on the links that both use.
        """
        limits = policy.constraints
        if not limits.bandwidth:
            return
        share = _Share(policy.name, exact(limits.bandwidth))
        directions: Counter[int] = Counter()
        for arcs in paths:
            directions |= Counter(self._limited_directions(arcs))
        for direction in directions.elements():
            places = [
                (direction, True),
                (direction, False),
                (direction ^ 1, False),
                *[(direction ^ 1, True)] * (not limits.duplex),
            ]
            for place in places:
                self._shares[place].append(share)
                self._taken[place] += share.bandwidth
        self.history = hash((self.history, share, limits.duplex, *directions.items()))

    def crossings(self, policy: Policy) -> Indices:
        """How many times each arc's link can still carry the policy's bandwidth."""
        wanted, links = exact(policy.constraints.bandwidth or 1), self._graph.network.links
        times = [
            UNLIMITED
            if links[direction >> 1].bandwidth is None
            else min(UNLIMITED, self._free(policy, direction) // wanted)
            for direction in range(2 * len(links))
        ]
        crossings: Indices = np.array([*times, UNLIMITED], np.int64)[self._graph.direction]
        return crossings

    def shortage(self, policy: Policy, arcs: Indices) -> str | None:
        """Why this path has no room for the policy, or None if it has."""
        limits = policy.constraints
        if not limits.bandwidth:
            return None
        for direction, count in Counter(
            w if limits.duplex else w & ~1 for w in self._limited_directions(arcs)
        ).items():
            if (free := self._free(policy, direction)) < (needed := count * exact(limits.bandwidth)):
                link = self._graph.network.links[direction >> 1]
                holders = list(
                    dict.fromkeys(share.policy for share in self._shares[direction, limits.duplex])
                )
                return (
                    f"no path has enough bandwidth left: the best needs {plain(needed)} Mbit/s between "
                    f"{link.source} and {link.target}, where {plain(max(free, 0))} of {link.bandwidth} are free "
                    f"and the rest is reserved for {some(holders)}"
                )
        return None

    def _free(self, policy: Policy, direction: int) -> int | Fraction:
        stated = self._graph.network.links[direction >> 1].bandwidth or 0
        return exact(stated) - self._taken.get((direction, policy.constraints.duplex), 0)

    def _limited_directions(self, arcs: Indices) -> Iterator[int]:
        links = self._graph.network.links
        return (
            w
            for w in self._graph.direction[arcs].tolist()
            if w != NONE and links[w >> 1].bandwidth is not None
        )
