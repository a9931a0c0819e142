"""Constraints as changes to the graph, so that any engine, at any height, solves them exactly.

Whatever a path must remember (its waypoints so far, its crossings of a link, the bytes of its headers) picks
one of several copies of the graph.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stackweave.network.functions import Kind
from stackweave.paths.engines.stack_states import Mask
from stackweave.paths.graph import NONE, Graph
from stackweave.paths.memory import reserve
from stackweave.paths.wide_ints import Indices

_BYTES_AN_ARC = 200


@dataclass(frozen=True)
class Problem:
    """Find a lightest path from one of `starts` to one of `ends`. `origin` maps each arc to the network's, or
    to NONE.

    Arcs with no origin are auxiliary. Every path takes the same number of them, so they never affect the choice.
    """

    graph: Graph
    origin: Indices
    starts: Indices
    ends: Indices

    def of_arcs(self, values: Indices, otherwise: int) -> Indices:
        """Map values of the network's arcs to this problem's arcs. Auxiliary arcs get `otherwise`."""
        return np.append(values, otherwise)[self.origin]

    def only(self, kept: Mask) -> "Problem":
        arcs = np.flatnonzero(kept)
        return replace(self, graph=self.graph.only(arcs), origin=self.origin[arcs])


def starting_above(problem: Problem, beneath: Sequence[int]) -> Problem:
    """The packet starts with these protocols under its outermost, as if it had just been encapsulated."""
    for protocol in reversed(beneath):
        new = np.full(len(problem.starts), problem.graph.size)
        problem = replace(_scaffold(problem, [protocol], new, problem.starts, Kind.ENCAP), starts=new[:1])
    return problem


def ending_above(problem: Problem, beneath: Sequence[int]) -> Problem:
    """The packet arrives with these protocols under its outermost, as if it were then decapsulated."""
    for protocol in reversed(beneath):
        new = np.full(len(problem.ends), problem.graph.size)
        problem = replace(_scaffold(problem, [protocol], problem.ends, new, Kind.DECAP), ends=new[:1])
    return problem


def through(problem: Problem, arrival: Indices, first: int, waypoints: Sequence[int]) -> Problem:
    """Paths from the node `first` that meet the waypoints in order. `arrival` is each arc's last node."""
    stops = [node for at, node in enumerate(waypoints) if node != (waypoints[at - 1] if at else first)]
    return in_turn(problem, [arrival == stop for stop in stops])


def in_turn(problem: Problem, stages: Sequence[Mask]) -> Problem:
    """Paths that take one of the arcs of each stage, in order."""
    if not stages:
        return problem
    _make_room(problem, len(stages) + 1)
    copy = np.arange(len(stages) + 1)[:, None]
    product = _copies(problem, copy, copy + np.array([*stages, np.zeros_like(stages[0])]))
    return replace(product, ends=problem.ends + len(stages) * problem.graph.size)


def at_most(problem: Problem, counted: Mask, most: int) -> Problem:
    """Restrict the problem to paths that take the `counted` arcs at most `most` times in total."""
    _make_room(problem, most + 1)
    copy = np.arange(most + 1)[:, None]
    product = _copies(problem, copy, np.where(copy + counted > most, NONE, copy + counted))
    # Merge the copies of each end, because every extra end would cost a search of its own.
    new = product.graph.size + np.arange(len(problem.ends))
    tails = (copy * problem.graph.size + problem.ends).ravel()
    protocols = problem.graph.protocol[problem.ends].tolist()
    return replace(_scaffold(product, protocols, tails, np.tile(new, most + 1), Kind.FORWARD), ends=new)


def fitting(problem: Problem, room: Indices, overhead: Sequence[int], ceiling: int, height: int) -> Problem:
    """Paths whose outer headers fit each arc's `room`, in bytes. Any total above `ceiling` counts as that.

    A copy stands for the bytes of the outer headers beneath the outermost, and has protocols of its own, so
    that a decapsulation returns to the copy that the encapsulation left. Copy 0 is outside any tunnel.
    """
    graph = problem.graph
    totals = [0] if height > 1 else []
    fresh = set(totals)
    for _ in range(height - 2):
        if not (fresh := {min(ceiling, total + size) for total in fresh for size in overhead} - set(totals)):
            break
        totals += sorted(fresh)
        _make_room(problem, len(totals))
    copy_of = {total: number for number, total in enumerate(totals, 1)}
    load = [[0] * len(overhead), *([min(ceiling, total + size) for size in overhead] for total in totals)]
    above = np.array([[copy_of.get(total, NONE) for total in row] for row in load])
    copy = np.arange(len(load))[:, None]
    takes, gives = graph.protocol[graph.tail], graph.protocol[graph.head]
    tail, head = (
        np.where(graph.rise < 0, above[:, gives], copy),
        np.where(graph.rise > 0, above[:, takes], copy),
    )
    product = _copies(problem, tail, np.where(np.array(load)[head, gives] <= room, head, NONE))
    protocol = (copy * graph.protocols + graph.protocol).ravel()
    return replace(
        product, graph=replace(product.graph, protocols=len(load) * graph.protocols, protocol=protocol)
    )


def _make_room(problem: Problem, copies: int) -> None:
    size = copies * _BYTES_AN_ARC * (len(problem.origin) + problem.graph.size)
    reserve(size, "a search with these constraints", "ask for fewer waypoints or a lower stack")


def _copies(problem: Problem, tail: Indices, head: Indices) -> Problem:
    """For each row, each arc joins the copy `tail[row, arc]` to the copy `head[row, arc]`, unless one is NONE."""
    graph = problem.graph
    tail, head = np.broadcast_arrays(tail, head)
    row, arc = np.nonzero((tail != NONE) & (head != NONE))
    product = replace(
        graph.only(arc),
        protocol=np.tile(graph.protocol, len(tail)),
        tail=tail[row, arc] * graph.size + graph.tail[arc],
        head=head[row, arc] * graph.size + graph.head[arc],
    )
    return replace(problem, graph=product, origin=problem.origin[arc])


def _scaffold(problem: Problem, protocols: list[int], tails: Indices, heads: Indices, kind: Kind) -> Problem:
    """Add states of these protocols, and arcs of one kind."""
    graph = problem.graph
    added = (tails, heads, np.full(len(tails), kind), np.zeros(len(tails), np.int64))
    columns = map(np.append, (graph.tail, graph.head, graph.kind, graph.price), added)
    scale = graph.scale if graph.scale.units else replace(graph.scale, units=(1,))
    larger = Graph(graph.protocols, np.append(graph.protocol, np.array(protocols, np.int64)), scale, *columns)
    return replace(problem, graph=larger, origin=np.append(problem.origin, np.full(len(tails), NONE)))
