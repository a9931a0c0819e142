"""Forward packets hop by hop, with only each node's table and the header, and measure their routes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from stackweave.compact.arrays import NONE, Ints, Longs, Rows, find, in_chunks, ints
from stackweave.compact.domains import Graph
from stackweave.compact.routing import CompactRouting
from stackweave.compact.tables import Tables
from stackweave.compact.trees import Trees, search
from stackweave.errors import InputError
from stackweave.paths.jit import kernel

_DELIVERED, _SHORTEST, _UNBOUNDED, _HOPS = range(4)


@dataclass(frozen=True, eq=False)
class Survey:
    """What became of `pairs` packets, each between two destinations of one component.

    `unreachable` counts the pairs of one protocol that no path joins; they get no packet. A route that
    costs something where the best path is free has no stretch, and is counted in `unbounded`. `load` is the
    number of packets on each of the network's links.
    """

    pairs: int
    delivered: int
    unreachable: int
    shortest: int
    unbounded: int
    mean_stretch: float
    max_stretch: float
    mean_hops: float
    max_hops: int
    load: Longs


class _Forwarding(NamedTuple):
    """The arrays of `Tables`, in a form that a kernel takes."""

    graph: Graph
    home: Ints
    hashed: Ints
    trees: Trees
    direct: Rows
    signposts: Rows
    approaches: Rows
    directory: Rows
    waypoint: Ints
    to_manager: Ints


class _Traffic(NamedTuple):
    """Address a gets a packet from each of the addresses `source[begin[a]:end[a]]` but itself."""

    source: Ints
    begin: Longs
    end: Longs


def survey(
    routing: CompactRouting, sample: int | None = None, progress: Callable[[int, int], None] | None = None
) -> Survey:
    """Send a packet between all ordered pairs of destinations, or `sample` distinct ones drawn by the seed.

    `progress` is told how many pairs are done, and of how many.
    """
    if sample is not None and sample < 1:
        raise InputError(f"a sample is a number of pairs from 1, not {sample}")
    sizes = [len(part.domain.home) for part in routing.parts]
    bounds = np.cumsum([0] + [size * (size - 1) for size in sizes])
    connected = pairs = int(bounds[-1])
    drawn = None
    if sample is not None and sample < connected:
        pairs = sample
        drawn = np.sort(np.random.default_rng(routing.options.seed).choice(connected, sample, replace=False))
    counts, load = np.zeros(4, np.int64), np.zeros(len(routing.network.links), np.int64)
    done, total, worst, longest = 0, 0.0, 1.0, 0
    for part, size, low, high in zip(routing.parts, sizes, bounds, bounds[1:], strict=False):
        traffic = _traffic(size, None if drawn is None else drawn[(low <= drawn) & (drawn < high)] - low)
        work = partial(_forward, _forwarding(part), traffic)
        for sent, tally, stretch, most, most_hops, on_arcs in in_chunks(
            work, ints(np.flatnonzero(traffic.end - traffic.begin)), 64
        ):
            done, total, worst = done + sent, total + stretch, max(worst, most)
            counts, longest = counts + tally, max(longest, most_hops)
            np.add.at(load, part.domain.link, on_arcs)
            if progress:
                progress(done, pairs)
    delivered, shortest, unbounded, hops = counts.tolist()
    mean = total / (delivered - unbounded) if delivered > unbounded else 1.0
    unreachable = _possible_pairs(routing) - connected
    return Survey(
        pairs,
        delivered,
        unreachable,
        shortest,
        unbounded,
        mean,
        worst,
        hops / (delivered or 1),
        longest,
        load,
    )


def _possible_pairs(routing: CompactRouting) -> int:
    network, wanted = routing.network, routing.options.protocol
    speakers = Counter(host.protocol for host in network.hosts if wanted in (None, host.protocol))
    return sum(count * (count - 1) for count in speakers.values() or [len(network.nodes)])


def _traffic(size: int, drawn: Longs | None) -> _Traffic:
    if drawn is None:
        return _Traffic(ints(np.arange(size)), np.zeros(size, np.int64), np.full(size, size))
    target, other = np.divmod(drawn, max(size - 1, 1))
    start = np.searchsorted(target, np.arange(size + 1))
    return _Traffic(ints(other + (other >= target)), start[:-1], start[1:])


def _forwarding(t: Tables) -> _Forwarding:
    own = (t.trees, t.direct, t.signposts, t.approaches, t.directory, t.waypoint, t.to_manager)
    return _Forwarding(t.domain.graph, t.domain.home, t.hash.colour, *own)


@kernel
def _forward(
    tables: _Forwarding, traffic: _Traffic, addresses: Ints
) -> tuple[int, Longs, float, float, int, Longs]:
    graph, size = tables.graph, len(tables.trees.row)
    tally, load = np.zeros(4, np.int64), np.zeros(len(graph.head), np.int64)
    sent, total, worst, longest = 0, 0.0, 1.0, 0
    # Each node's last look-up among its approaches: packets to one address keep asking the same.
    asked, answer = np.full(size, NONE, np.int32), np.full(size, NONE, np.int32)
    for address in addresses:
        t, senders = tables.home[address], traffic.source[traffic.begin[address] : traffic.end[address]]
        wanted = np.zeros(size, np.bool_)
        for sender in senders:
            wanted[tables.home[sender]] = True
        distance, _, _ = search(graph, tables.home[address : address + 1], wanted)
        by_address, by_label, otherwise, writes = _entries_for(tables, address)
        for sender in senders:
            if sender == address:
                continue
            sent += 1
            u, waypoint, length, hops = tables.home[sender], NONE, 0, 0
            # No route has more than three legs, so a longer one is a loop.
            while u != t and hops <= 3 * size:
                arc = by_address[u]
                if arc == NONE and waypoint != NONE:
                    arc = by_label[u]
                    if arc == NONE:
                        if asked[u] != waypoint:
                            at = find(tables.approaches, waypoint, u)
                            asked[u], answer[u] = waypoint, NONE if at == NONE else tables.approaches.arc[at]
                        arc = answer[u]
                if arc == NONE:
                    arc = otherwise[u]
                    if arc == NONE:
                        break
                    if writes[u] != NONE:
                        waypoint = writes[u]
                load[arc] += 1
                u, length, hops = graph.head[arc], length + graph.weight[arc], hops + 1
            if u == t:
                cost, least = length >> graph.shift, distance[tables.home[sender]] >> graph.shift
                tally[_DELIVERED] += 1
                tally[_HOPS] += hops
                longest = max(longest, hops)
                tally[_SHORTEST] += cost == least
                if least or not cost:
                    stretch = cost / least if least else 1.0
                    total, worst = total + stretch, max(worst, stretch)
                else:
                    tally[_UNBOUNDED] += 1
    return sent, tally, total, worst, longest, load


@kernel
def _entries_for(tables: _Forwarding, address: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Every node's own entries for one address, side by side.

    These are its arc for the address, for the label, and failing those, with the waypoint that it writes.
    """
    t, size, directory = tables.home[address], len(tables.trees.row), tables.directory
    by_address = _column(tables.direct, t, size)
    if tables.trees.row[t] != NONE:
        by_address = tables.trees.toward[tables.trees.row[t]]
    otherwise, writes = tables.to_manager[tables.hashed[address]].copy(), np.full(size, NONE, np.int32)
    for at in range(directory.start[address], directory.start[address + 1]):
        otherwise[directory.node[at]], writes[directory.node[at]] = directory.arc[at], tables.waypoint[at]
    return by_address, _column(tables.signposts, t, size), otherwise, writes


@kernel
def _column(rows: Rows, key: int, size: int) -> Ints:
    column = np.full(size, NONE, np.int32)
    for at in range(rows.start[key], rows.start[key + 1]):
        column[rows.node[at]] = rows.arc[at]
    return column
