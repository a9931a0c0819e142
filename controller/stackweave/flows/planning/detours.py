"""The requirements on a backup, and a search for backups when there are too many stacks to list."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stackweave.network.functions import Kind
from stackweave.paths.engines import tc
from stackweave.paths.graph import NONE, Graph
from stackweave.paths.jit import helper, kernel
from stackweave.paths.routes import check_length
from stackweave.paths.wide_ints import Indices, unpack


class Needs(NamedTuple):
    """The requirements on backups, one per row.

    A packet in the given state must reach the state `landing`, avoiding `link`, and also `switch` unless that
    is NONE. `carries` has the inner protocols of the tunnels that it must leave, as `carrying` writes them; it may
    leave them anywhere. Its stack may grow to the height `room`, counted from the landing's. It has `labels`
    labels, and may be converted only if `converts` is set.
    """

    state: Indices
    landing: Indices
    carries: Indices
    room: Indices
    link: Indices
    switch: Indices
    labels: Indices
    converts: Indices

    def take(self, positions: Any) -> "Needs":
        return Needs(*(column[positions] for column in self))


def carrying(outer: Indices, protocols: Indices, count: int) -> Indices:
    """Add a protocol beneath those of `outer`. Each is a digit in base `count` + 1, and 0 is no protocol."""
    return outer * (count + 1) + protocols + 1


class Hops(NamedTuple):
    """For each arc: its link, the switch that it leads to, the most labels that its sender takes, and its Kind."""

    link: Indices
    switch: Indices
    labels: Indices
    kind: Indices


_CONVERT = int(Kind.CONVERT)


@helper
def allows(needs: Needs, need: int, hops: Hops, arc: Any) -> Any:
    """Whether a need's backup may take the arc. Outside kernels, `arc` may be an array."""
    apart = (hops.link[arc] != needs.link[need]) & (hops.switch[arc] != needs.switch[need])
    fits = hops.labels[arc] >= needs.labels[need]
    return apart & fits & ((needs.converts[need] != 0) | (hops.kind[arc] != _CONVERT))


class Paths(NamedTuple):
    """Path `i` is `arcs[offsets[i] : offsets[i + 1]]`."""

    offsets: Indices
    arcs: Indices

    @staticmethod
    def of(lengths: Indices, arcs: Indices) -> "Paths":
        return Paths(np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64), arcs)

    @staticmethod
    def joined(parts: "list[Paths]") -> "Paths":
        return Paths.of(np.concatenate([p.lengths for p in parts]), np.concatenate([p.arcs for p in parts]))

    @property
    def lengths(self) -> Indices:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Indices:
        """For each entry of `arcs`, the index of its path."""
        return np.repeat(np.arange(len(self.offsets) - 1), self.lengths)

    def take(self, paths: Indices) -> "Paths":
        return Paths(*_taken(self, paths))

    def heights(self, rise: Indices) -> Indices:
        """How much higher the stack is before each arc than at the start of its path."""
        if not rise.any():
            return np.zeros_like(self.arcs)
        before = np.concatenate([[0], np.cumsum(rise[self.arcs])])
        heights: Indices = before[:-1] - np.repeat(before[self.offsets[:-1]], self.lengths)
        return heights


@kernel
def _taken(paths: Paths, chosen: Indices) -> tuple[Indices, Indices]:
    offsets = np.zeros(len(chosen) + 1, np.int64)
    for at, path in enumerate(chosen):
        offsets[at + 1] = offsets[at] + paths.offsets[path + 1] - paths.offsets[path]
    arcs = np.empty(offsets[-1], np.int64)
    for at, path in enumerate(chosen):
        for hop in range(offsets[at + 1] - offsets[at]):
            arcs[offsets[at] + hop] = paths.arcs[paths.offsets[path] + hop]
    return offsets, arcs


def solve_each(graph: Graph, hops: Hops, needs: Needs) -> Paths:
    """Each need's cheapest backup, or no arcs. The graph is solved once for each failure."""
    found: dict[int, Indices] = {}
    failures = np.stack([needs.link, needs.switch, needs.labels, needs.converts, needs.room], axis=1)
    alike = np.unique(failures, axis=0, return_inverse=True)[1].ravel()
    for number in range(alike.max(initial=NONE) + 1):
        group = np.flatnonzero(alike == number)
        kept = np.flatnonzero(allows(needs, group[0], hops, np.arange(len(graph.tail))))
        for need, arcs in zip(group.tolist(), _solve(graph.only(kept), needs.take(group)), strict=True):
            found[need] = kept[arcs]
    paths = [found[need] for need in range(len(needs.state))]
    return Paths.of(np.array(list(map(len, paths))), np.concatenate(paths))


def _solve(rest: Graph, needs: Needs) -> Iterator[Indices]:
    """Yield each need's backup.

    Engines start outside any tunnel. So a packet inside tunnels starts from extra states, one for each inner
    protocol, whose encapsulations lead to the packet's real state.
    """
    starts, protocols, heads = needs.state.copy(), list[int](), list[int]()
    for need in np.flatnonzero(needs.carries):
        left, first = needs.carries[need], len(heads)
        while left:
            left, digit = divmod(left, rest.protocols + 1)
            protocols.append(digit - 1)
            heads.append(rest.size + len(protocols) if left else needs.state[need])
        starts[need] = rest.size + first
    graph = Graph(
        protocols=rest.protocols,
        protocol=np.append(rest.protocol, np.array(protocols, np.int64)),
        scale=rest.scale,
        tail=np.append(rest.tail, rest.size + np.arange(len(heads))),
        head=np.append(rest.head, np.array(heads, np.int64)),
        kind=np.append(rest.kind, np.full(len(heads), Kind.ENCAP)),
        price=np.append(rest.price, np.zeros(len(heads), np.int64)),
    )
    solution = tc.solve(graph, int(needs.room[0]), np.unique(needs.landing))
    weights = unpack(solution.weights(starts, needs.landing)).tolist()
    for start, landing, weight in zip(starts.tolist(), needs.landing.tolist(), weights, strict=True):
        if weight == solution.scale.infinity:
            yield starts[:0]
        else:
            arcs = solution.arcs(start, landing, check_length(solution.scale.hops(weight)))
            yield arcs[arcs < len(rest.tail)]
