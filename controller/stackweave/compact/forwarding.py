"""The kernel that forwards packets hop by hop, with only each node's table and the header."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from stackweave.compact.arrays import NONE, Flags, Floats, Ints, Longs, Rows, find, in_chunks, ints
from stackweave.compact.domains import Graph
from stackweave.compact.overlay import Site
from stackweave.compact.tables import Tables
from stackweave.compact.trees import Trees, search
from stackweave.paths.jit import kernel

SENT, DELIVERED, SHORTEST, UNBOUNDED, HOPS = range(5)
_ROUNDING = 1 + 1e-9


class Traffic(NamedTuple):
    """Address a gets packets from the nodes `source[begin[a]:end[a]]`.

    Each of them sends one, or if the traffic is `whole`, one from each of its other addresses.
    """

    source: Ints
    begin: Longs
    end: Longs
    whole: bool


class Costs(NamedTuple):
    """What routes really cost in a domain whose arcs are legs. The arrays are empty in any other.

    A route saves `saving[u]` where it comes to u by an arc that `ends_tunnel` and leaves by one that
    `begins_tunnel`, and pays `delivery[t]` at its end. `least[t, u]` is the cheapest feasible path from u to t.
    Packets from u to t are not sent if `pinned[t, u]`.
    """

    arc: Floats
    hops: Ints
    ends_tunnel: Flags
    begins_tunnel: Flags
    saving: Floats
    delivery: Floats
    least: Floats
    pinned: Flags


class Outcome(NamedTuple):
    """`tally` is indexed by SENT and the like, `stretch` is a sum, and `load` is by arc."""

    tally: Longs
    stretch: float
    max_stretch: float
    max_hops: int
    load: Longs


class _Entries(NamedTuple):
    """The arrays of `Tables`, in a form that a kernel takes."""

    graph: Graph
    home: Ints
    addresses: Longs
    hashed: Ints
    trees: Trees
    direct: Rows
    extras: Rows
    signposts: Rows
    approaches: Rows
    directory: Rows
    waypoint: Ints
    to_manager: Ints


def all_pairs(tables: Tables) -> Traffic:
    sources, count = ints(np.flatnonzero(tables.domain.addresses)), len(tables.domain.home)
    return Traffic(sources, np.zeros(count, np.int64), np.full(count, len(sources)), True)


def forward(
    tables: Tables, traffic: Traffic, pinned: Flags | None = None, dearest: Floats | None = None
) -> Iterator[Outcome]:
    """Forward the traffic in chunks. `dearest[t, u]` records the highest cost of any route from u to t."""
    t, domain = tables, tables.domain
    own = (t.trees, t.direct, t.extras, t.signposts, t.approaches, t.directory, t.waypoint, t.to_manager)
    entries = _Entries(domain.graph, domain.home, domain.addresses, t.hash.colour, *own)
    work = partial(
        _forward, entries, _costs(tables, pinned), traffic, np.zeros((0, 0)) if dearest is None else dearest
    )
    # All the addresses of a node go to one thread, which alone then writes its row of `dearest`.
    homes = ints(np.unique(domain.home[traffic.end > traffic.begin]))
    for outcome in in_chunks(lambda some: work(domain.first_address, some), homes, 64):
        yield Outcome(*outcome)


def _costs(tables: Tables, pinned: Flags | None) -> Costs:
    domain, overlay = tables.domain, tables.domain.overlay
    arcs, size = (len(domain.graph.head), domain.size) if overlay else (0, 0)
    costs = Costs(
        np.zeros(arcs),
        np.zeros(arcs, np.int32),
        np.zeros(arcs, np.bool_),
        np.zeros(arcs, np.bool_),
        np.zeros(size),
        np.zeros(size),
        domain.least,
        np.zeros((size, size), np.bool_) if pinned is None else pinned,
    )
    if overlay is None:
        return costs
    links, relays = overlay.network.links, [Site(s, domain.protocol) for s in domain.switch.tolist()]
    forwarding = [overlay.forwarding_cost(site) or 0 for site in relays]
    costs.delivery[:] = forwarding if overlay.network.hosts else 0
    for node, border in enumerate(map(overlay.borders.get, relays)):
        if border and border.departure and border.through:
            apart = border.arrival.cost - forwarding[node] + border.departure.cost
            costs.saving[node] = apart - border.through.cost
    for arc in tables.used_arcs.tolist():
        hops, arrival = domain.leg(arc)
        costs.arc[arc] = sum(hop.function.cost + links[hop.link].cost for hop in hops if hop.link is not None)
        costs.arc[arc] += arrival.cost - forwarding[domain.graph.head[arc]] if arrival else 0
        costs.hops[arc], costs.ends_tunnel[arc] = len(hops), arrival is not None
        costs.begins_tunnel[arc] = hops[0].stack != (domain.protocol,)
    return costs


@kernel
def _forward(
    tables: _Entries, costs: Costs, traffic: Traffic, dearest: Floats, first_address: Longs, homes: Ints
) -> tuple[Longs, float, float, int, Longs]:
    graph, size, tunnelled = tables.graph, len(tables.trees.row), len(costs.saving) > 0
    tally, load = np.zeros(5, np.int64), np.zeros(len(graph.head), np.int64)
    total, worst, longest = 0.0, 1.0, 0
    # Cache each node's last approach look-up, since packets to one address repeat it.
    asked, answer = np.full(size, NONE, np.int32), np.full(size, NONE, np.int32)
    for index, t in enumerate(homes):
        wanted = np.zeros(size, np.bool_)
        if not tunnelled:
            for source in traffic.source[
                traffic.begin[first_address[t]] : traffic.end[first_address[t + 1] - 1]
            ]:
                wanted[source] = True
        distance, _, _ = search(graph, homes[index : index + 1], wanted)
        for address in range(first_address[t], first_address[t + 1]):
            by_address, by_label, otherwise, writes = _entries_for(tables, address)
            for source in traffic.source[traffic.begin[address] : traffic.end[address]]:
                packets = tables.addresses[source] - (source == t) if traffic.whole else 1
                if not packets or (tunnelled and costs.pinned[t, source]):
                    continue
                tally[SENT] += packets
                u, waypoint, length, steps, hops, cost, in_tunnel = source, NONE, 0, 0, 0, 0.0, False
                # No route has more than three parts, so a longer one is a loop.
                while u != t and steps <= 3 * size:
                    arc = by_address[u]
                    if arc == NONE and waypoint != NONE:
                        arc = by_label[u]
                        if arc == NONE:
                            if asked[u] != waypoint:
                                at = find(tables.approaches, waypoint, u)
                                asked[u] = waypoint
                                answer[u] = NONE if at == NONE else tables.approaches.arc[at]
                            arc = answer[u]
                    if arc == NONE:
                        arc = otherwise[u]
                        if arc == NONE:
                            break
                        if writes[u] != NONE:
                            waypoint = writes[u]
                    if tunnelled:
                        cost += costs.arc[arc] - costs.saving[u] * (in_tunnel and costs.begins_tunnel[arc])
                        hops, in_tunnel = hops + costs.hops[arc], costs.ends_tunnel[arc]
                    load[arc] += packets
                    u, length, steps = graph.head[arc], length + graph.weight[arc], steps + 1
                if u != t:
                    continue
                if tunnelled:
                    cost, least = cost + costs.delivery[t], costs.least[t, source]
                    shortest = cost <= least * _ROUNDING
                else:
                    shortest = length >> graph.shift == distance[source] >> graph.shift
                    cost, least, hops = (
                        float(length >> graph.shift),
                        float(distance[source] >> graph.shift),
                        steps,
                    )
                if len(dearest):
                    dearest[t, source] = max(dearest[t, source], cost)
                tally[DELIVERED] += packets
                tally[HOPS] += hops * packets
                tally[SHORTEST] += shortest * packets
                longest = max(longest, hops)
                if least or shortest:
                    stretch = 1.0 if shortest else cost / least
                    total, worst = total + stretch * packets, max(worst, stretch)
                else:
                    tally[UNBOUNDED] += packets
    return tally, total, worst, longest, load


@kernel
def _entries_for(tables: _Entries, address: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Every node's entries for one address, as four arrays: its arc for the address, its arc for the label, its
    fallback arc, and the waypoint that it writes.
    """
    t, size, directory = tables.home[address], len(tables.trees.row), tables.directory
    by_address = _column(tables.direct, t, size)
    for at in range(tables.extras.start[address], tables.extras.start[address + 1]):
        by_address[tables.extras.node[at]] = tables.extras.arc[at]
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
