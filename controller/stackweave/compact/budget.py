"""The `budget` scheme's entries for single addresses: each switch spends its room where a rule saves most.

A packet heads for its address's manager until it meets a switch with an entry for the address. From there on
every switch has one, along a shortest path. The manager's path is compulsory. Any other switch buys a path if
the stretch that this saves its traffic exceeds the prices of the rules that it adds. Prices are Lagrange
multipliers: each is raised until its switch fits, on a sample of the addresses. Once they are fixed, an
address's entries do not depend on the other addresses, so a new host moves no other host's rules
unless it overfills a switch.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stackweave.compact.arrays import (
    NONE,
    Floats,
    Ints,
    Longs,
    Rows,
    group,
    in_chunks,
    inlined,
    ints,
    scramble,
)
from stackweave.compact.domains import Domain, Graph
from stackweave.compact.trees import search
from stackweave.paths.jit import kernel

_LEAST_MEAN = 260
"""The cap on the mean entries per switch, unless twice the square root of the addresses is more."""
_AIM = 0.98
"""The share of its room that a switch's price aims at."""
_SAMPLE, _ROUNDS, _TRIMS = 384, 14, 8
_BARRED = 1e12
"""A price higher than any saving. It is paid only by a manager's path that has no alternative."""


class Market(NamedTuple):
    """The inputs for choosing entries.

    For colour c, `to_manager[c]` is a tree, and `downward[c]` lists its nodes starting at the manager.
    `traffic[c, u]` source addresses lie in u's subtree, at a mean cost of `depth[c, u]` from u. `address_key`
    and `node_key` break ties independently of the other addresses and nodes.
    """

    graph: Graph
    home: Ints
    hashed: Ints
    balls: Rows
    to_manager: Ints
    downward: Ints
    traffic: Floats
    depth: Floats
    address_key: NDArray[np.uint64]
    node_key: NDArray[np.uint64]


def market_of(domain: Domain, hashed: Ints, balls: Rows, to_manager: Ints) -> Market:
    downward, traffic, depth = (np.empty(to_manager.shape, kind) for kind in (np.int32, float, float))
    for c, arcs in enumerate(to_manager):
        below, children = group(ints(np.append(domain.graph.head, NONE)[arcs] + 1), domain.size + 1)
        _subtrees(domain.graph, arcs, below, children, domain.addresses, downward[c], traffic[c], depth[c])
    keys = np.array([int(d.address) % (2**61 - 1) for d in domain.destinations], np.uint64)
    node_key = domain.number.astype(np.uint64) << np.uint64(32)
    return Market(
        domain.graph, domain.home, hashed, balls, to_manager, downward, traffic, depth, keys, node_key
    )


@kernel
def _subtrees(
    graph: Graph,
    arcs: Ints,
    below: Longs,
    children: Longs,
    own: Longs,
    order: Ints,
    total: Floats,
    depth: Floats,
) -> None:
    order[0], listed = children[0], 1
    for at in range(len(order)):
        u = order[at]
        total[u], depth[u] = own[u], 0
        for child in children[below[u + 1] : below[u + 2]]:
            order[listed] = child
            listed += 1
    for at in range(len(order) - 1, -1, -1):
        u = order[at]
        if at:
            total[graph.head[arcs[u]]] += total[u]
            depth[graph.head[arcs[u]]] += depth[u] + total[u] * (graph.weight[arcs[u]] >> graph.shift)
        depth[u] /= max(total[u], 1)


def prices(market: Market, room: Floats, random: np.random.Generator) -> Floats:
    """Each node's price per rule, set so that its entries roughly fill its `room` while the mean table stays
    small.
    """
    count, size = len(market.home), len(room)
    wanted, mean = np.maximum(room * _AIM, 1), max(_LEAST_MEAN, 2 * math.sqrt(count))
    # A source that saves a third of its path gains 1/3, so the floor starts near that. These are logarithms.
    floor = math.log(count / size / 2)
    price = np.full(size, floor)
    for step in np.geomspace(2, 0.1, _ROUNDS):
        sample = ints(np.sort(random.choice(count, min(count, _SAMPLE), replace=False)))
        load = (
            np.bincount(_entries(market, np.exp(price), np.zeros(size), sample)[1], minlength=size)
            * count
            / len(sample)
        )
        excess = np.clip(3 * np.log((load + 1) / wanted), -1, 1)
        at_floor = (price <= floor) & (excess <= 0)
        floor += step * np.clip(2 * math.log((load.mean() + 1) / mean), -0.5, 1)
        price = np.where(at_floor, floor, np.maximum(price + step * excess, floor))
    found: Floats = np.exp(price)
    return found


def buy(market: Market, price: Floats, cutoff: Floats, room: Floats) -> tuple[Rows, Floats]:
    """The entries, by address, and the cutoffs that make them fit.

    Each address has a fixed random number, and a node refuses the addresses whose number is below its `cutoff`.
    An overfull node raises its cutoff.
    """
    count, cutoff, lots = len(market.home), cutoff.copy(), _lots(market.address_key)
    keys, nodes, arcs = _entries(market, price, cutoff, ints(np.arange(count)))
    for attempt in range(_TRIMS):
        excess = np.bincount(nodes, minlength=len(room)) - np.maximum(np.floor(room), 0)
        again = np.zeros(count, np.bool_)
        start, by_node = group(nodes, len(room))
        for node in np.flatnonzero(excess > 0):
            held = keys[by_node[start[node] : start[node + 1]]]
            held = held[lots[held] >= cutoff[node]]
            # Some of these entries will turn out to be required, so each attempt removes twice as many as the
            # last.
            if len(refused := held[np.argsort(lots[held])[: int(excess[node]) << attempt]]):
                again[refused], cutoff[node] = True, np.nextafter(lots[refused[-1]], 1)
        if not again.any():
            break
        fresh, rest = _entries(market, price, cutoff, ints(np.flatnonzero(again))), ~again[keys]
        keys, nodes, arcs = (
            np.concatenate((old[rest], new)) for old, new in zip((keys, nodes, arcs), fresh, strict=True)
        )
    start, order = group(keys, count)
    return Rows(start, nodes[order], arcs[order]), cutoff


@kernel
def _lots(keys: NDArray[np.uint64]) -> Floats:
    lots = np.empty(len(keys))
    for at, key in enumerate(keys):
        lots[at] = scramble(key)
    return lots


def _entries(market: Market, price: Floats, cutoff: Floats, addresses: Ints) -> list[Ints]:
    chunks = in_chunks(
        lambda some: _choose(market, price, cutoff, some), addresses, 1 + 1_000_000 // len(price)
    )
    return [np.concatenate(column) for column in zip(*chunks, strict=True)]


@kernel
def _choose(market: Market, usual: Floats, cutoff: Floats, addresses: Ints) -> tuple[Ints, Ints, Ints]:
    """The address, node and arc of each entry. The nodes of one address ascend."""
    graph, balls, size = market.graph, market.balls, len(usual)
    keys, nodes, arcs = [addresses[0]][:0], [addresses[0]][:0], [addresses[0]][:0]
    bill, step, length = np.empty(size), np.empty(size, np.int32), np.empty(size, np.int64)
    # The last address that each node was found to know, and the last that it bought.
    knows, bought = np.full(size, NONE, np.int32), np.full(size, NONE, np.int32)
    everyone, searched = np.ones(size, np.bool_), NONE
    distance, order, price, choosy = length, step, usual.copy(), np.flatnonzero(cutoff)
    for address in addresses:
        t, c = market.home[address], market.hashed[address]
        for u in balls.node[balls.start[t] : balls.start[t + 1]]:
            knows[u] = address
        if t != searched:
            distance, _, order = search(graph, market.home[address : address + 1], everyone)
        outdated, searched, lot = t != searched, t, scramble(market.address_key[address])
        for u in choosy:
            asked = _BARRED if lot < cutoff[u] else usual[u]
            outdated, price[u] = outdated or asked != price[u], asked
        if outdated:
            _cheapest_paths(graph, price, distance, order, knows, address, bill, step)
        for u in market.downward[c]:
            if knows[u] == address:
                length[u] = distance[u]
                continue
            arc, gain = market.to_manager[c, u], np.inf
            if arc != NONE:
                length[u] = length[graph.head[arc]] + graph.weight[arc]
                saved = (length[u] >> graph.shift) - (distance[u] >> graph.shift)
                if saved <= 0:
                    continue
                gain = market.traffic[c, u] * saved / ((distance[u] >> graph.shift) + market.depth[c, u] + 1)
                if gain * 1.25 <= price[u]:
                    continue
                # Many addresses have equal gains. Spreading them lets a price admit any share of them.
                gain *= 0.75 + scramble(market.address_key[address] ^ market.node_key[u]) / 2
            v = u
            while knows[v] != address and gain > 0:
                gain, v = gain - price[v], graph.head[step[v]]
            v = u
            while knows[v] != address and gain > 0:
                knows[v], bought[v], length[v] = address, address, distance[v]
                v = graph.head[step[v]]
        for u in range(size):
            if bought[u] == address:
                keys.append(address)
                nodes.append(np.int32(u))
                arcs.append(step[u])
    return np.array(keys), np.array(nodes), np.array(arcs)


@inlined
def _cheapest_paths(
    graph: Graph,
    price: Floats,
    distance: Longs,
    order: Ints,
    knows: Ints,
    address: int,
    bill: Floats,
    step: Ints,
) -> None:
    """Of each node's shortest paths, the first arc and the total price of the one whose rules cost least."""
    for node in order:
        u = np.uint32(node)
        if knows[u] == address:
            bill[u] = 0
            continue
        least = np.inf
        for arc in range(np.uint32(graph.first[u]), np.uint32(graph.first[u + 1])):
            v = np.uint32(graph.head[arc])
            if distance[v] + graph.weight[arc] == distance[u] and bill[v] < least:
                least, step[u] = bill[v], arc
        bill[u] = least + price[u]
