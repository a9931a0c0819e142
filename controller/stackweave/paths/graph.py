"""A network as arcs between states, in arrays. A state is a node and the packet's outermost protocol."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from stackweave.network import drain
from stackweave.network.functions import Cost, Function, Kind
from stackweave.network.model import Host, Network
from stackweave.paths.weights import Scale
from stackweave.paths.wide_ints import Indices, Words

NONE = -1
"""No state; also the link of an arc that delivers to a host."""


@dataclass(frozen=True)
class Graph:
    """The input of an engine: states, each with an outermost protocol, and arcs, each with a Kind."""

    protocols: int
    protocol: Indices
    """Each state's outermost protocol, as a number below `protocols`."""
    scale: Scale
    tail: Indices
    head: Indices
    kind: Indices
    price: Indices
    """Each arc's index into `scale.units`."""

    @property
    def size(self) -> int:
        return len(self.protocol)

    def only(self, arcs: Indices) -> "Graph":
        """The same states with only these arcs."""
        columns = (column[arcs] for column in (self.tail, self.head, self.kind, self.price))
        return Graph(self.protocols, self.protocol, self.scale, *columns)

    @cached_property
    def rise(self) -> Indices:
        """What each arc adds to the stack's height."""
        rise: Indices = (self.kind == Kind.ENCAP.value).astype(np.int64) - (self.kind == Kind.DECAP.value)
        return rise


@dataclass(frozen=True)
class StateGraph(Graph):
    """Each arc is one function applied on one direction of one link. Arcs are in the file's order.

    `state[node, protocol]` is NONE where a packet could neither go on nor end. The hosts of one protocol on
    one switch share a last state, their `sink`, which the switch's own functions lead to.
    """

    network: Network
    state: Indices
    sinks: dict[tuple[str, str], int]
    accepting: Indices
    """The states in which a path may end."""
    functions: tuple[Function, ...]
    function: Indices
    direction: Indices
    """Twice the link's index, plus 1 if the arc runs from the link's target to its source; or NONE."""
    tolls: Indices | None = None
    """How many drain penalties (tolls) each arc carries, or None if nothing is drained."""

    def nodes(self) -> Indices:
        """Each state's node, or NONE for a sink."""
        return np.concatenate([np.nonzero(self.state != NONE)[0], np.full(len(self.sinks), NONE)])

    def tolls_on(self, arcs: Indices) -> int:
        return 0 if self.tolls is None else int(self.tolls[arcs].sum())

    def starts(self, name: str, protocols: Iterable[str]) -> list[int]:
        """The states in which a packet from this node or host meets its first function."""
        end = self.network.endpoint(name)
        row = self.state[self.network.node_index[end.at if isinstance(end, Host) else name]]
        states = (int(row[self.network.protocols.index(protocol)]) for protocol in protocols)
        return [state for state in states if state != NONE]

    def ends(self, name: str, protocols: Iterable[str]) -> list[int]:
        """The states in which a packet has arrived at this node or host, which accepts these protocols."""
        end = self.network.endpoint(name)
        if isinstance(end, Host):
            return [self.sinks[end.at, protocol] for protocol in protocols]
        return self.starts(name, protocols)


def group(keys: Indices, count: int) -> tuple[Indices, Indices]:
    """Group positions by key. `members[offsets[k] : offsets[k + 1]]` are the positions of key k, in order."""
    offsets = np.zeros(count + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=count), out=offsets[1:])
    # NumPy sorts 16-bit keys by radix.
    return offsets, np.argsort(keys.astype(np.uint16) if count <= 1 << 16 else keys, kind="stable")


def distinct(keys: Indices, count: int) -> tuple[Indices, Indices]:
    """The sorted distinct keys, and the index of each given key among them. All keys must be below `count`."""
    if count > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.zeros(count, bool)
    present[keys] = True
    return np.flatnonzero(present), np.cumsum(present)[keys] - 1


def members(offsets: Indices, keys: Indices) -> tuple[Indices, Indices]:
    """Expand groups.

    For each member of each key's group, returns the key's position in `keys` and the member's index.
    """
    counts = offsets[keys + 1] - offsets[keys]
    owner = np.repeat(np.arange(len(keys)), counts)
    return owner, np.arange(len(owner)) + (offsets[keys + 1] - np.cumsum(counts))[owner]


class Arcs(NamedTuple):
    """Arcs grouped by one end: those of `k` are `offsets[k]` to `offsets[k + 1]`, and lead to `other`."""

    offsets: Indices
    other: Indices
    weight: Words
    arc: Indices

    @staticmethod
    def of(arcs: Indices, owner: Indices, owners: int, other: Indices, weight: Words) -> "Arcs":
        """Group `arcs` by `owner`, which has an entry for each. `other` and `weight` are indexed by arc."""
        offsets, order = group(owner, owners)
        arcs = arcs[order]
        return Arcs(offsets, other[arcs], weight[arcs], arcs)


class _FunctionTable:
    """The distinct lists of functions, concatenated. Nodes and links with equal lists share rows.

    `of_node` and `of_link` give the index of each one's list, or NONE for a link with no list of its own.
    """

    def __init__(self, network: Network) -> None:
        nodes, special = len(network.nodes), [link.functions for link in network.links]
        owned = [None, *[node.functions for node in network.nodes]]
        owned += special if any(special) or () in special else []
        _, first, number = np.unique(_indices([*map(id, owned)]), return_index=True, return_inverse=True)
        number = np.argsort(np.argsort(first))[number] - 1
        self.of_node = number[1 : nodes + 1]
        self.of_link = number[nodes + 1 :] if len(owned) > nodes + 1 else np.full(len(special), NONE)
        lists = [owned[at] or () for at in np.sort(first)[1:].tolist()]
        self.functions = functions = tuple(chain.from_iterable(lists))
        self.offsets = np.cumsum(_indices([0, *map(len, lists)]))
        protocol = {name: index for index, name in enumerate(network.protocols)}
        self.kind = _indices([function.kind for function in functions])
        self.takes = _indices([protocol[function.takes] for function in functions])
        self.gives = _indices([protocol[function.gives] for function in functions])


def _indices(values: Sequence[int]) -> Indices:
    """Three times as fast as `np.array`. Making arrays is much of the time that `solve` takes on 1,000 nodes."""
    indices = np.empty(len(values), np.int64)
    struct.pack_into(f"{len(values)}q", indices.data, 0, *values)
    return indices


def _distinct(costs: list[Cost]) -> tuple[list[Cost], Indices]:
    if costs == costs[:1] * len(costs):
        return costs[:1], np.zeros(len(costs), np.int64)
    numbers = {cost: number for number, cost in enumerate(dict.fromkeys(costs))}
    return list(numbers), _indices([numbers[cost] for cost in costs])


def priced(
    costs: list[tuple[Cost, Cost]], price: Indices, tolls: Indices | None, links: int
) -> tuple[Scale, Indices]:
    """The scale, and each arc's price in it. An arc costs the sum of the pair `costs[price]`, plus its `tolls`."""
    if tolls is None:
        return Scale.of(costs), price
    width = int(tolls.max(initial=0)) + 1
    kinds, price = np.unique(price * width + tolls, return_inverse=True)
    return Scale.of(
        [costs[each] for each in (kinds // width).tolist()], (kinds % width).tolist(), links
    ), price


def build(network: Network, *, dead_ends: bool = False, spare_sinks: bool = False) -> StateGraph:
    """Build the network's state graph.

    With `dead_ends`, every node has a state for every protocol, even one that it can only drop. With
    `spare_sinks`, every node has a sink for each protocol that any host speaks, so hosts can be added and
    removed.
    """
    table = _FunctionTable(network)
    index, links, own = network.node_index, network.links, table.of_node

    # Both directions of every link: direction 2i runs along link i, and direction 2i + 1 against it.
    sender, receiver = np.empty((2, 2 * len(links)), np.int64)
    sender[0::2] = receiver[1::2] = _indices([index[link.source] for link in links])
    sender[1::2] = receiver[0::2] = _indices([index[link.target] for link in links])
    special = table.of_link.repeat(2)
    usable = np.ones(2 * len(links), bool)
    usable[1::2] = np.frombuffer(bytes([not link.directed for link in links]), bool)
    directions = np.flatnonzero(usable)
    owner, function = members(table.offsets, np.where(special == NONE, own[sender], special)[directions])
    direction = directions[owner]

    sends = np.zeros((len(network.nodes), len(network.protocols)), bool)
    node, row = members(table.offsets, own)
    sends[node, table.takes[row]] = True
    sends[sender[direction], table.takes[function]] = True
    accepts = sends.copy()
    for number, each in enumerate(network.nodes):
        if each.accepts is not None:
            accepts[number] = [protocol in each.accepts for protocol in network.protocols]
    live = sends | accepts | dead_ends
    count = int(live.sum())
    state = np.full(live.shape, NONE)
    state[live] = np.arange(count)

    sites = dict.fromkeys((host.at, protocol) for host in network.hosts for protocol in host.protocols)
    if spare_sinks:
        spoken = sorted({protocol for _, protocol in sites})
        sites = dict.fromkeys((name, protocol) for protocol in spoken for name in index)
    site_node = _indices([index[at] for at, _ in sites])
    site_protocol = _indices([network.protocols.index(protocol) for _, protocol in sites])
    site, row = members(table.offsets, own[site_node])
    delivers = (table.gives[row] == site_protocol[site]) & (table.kind[row] != Kind.ENCAP)
    site, row = site[delivers], row[delivers]

    head = state[receiver[direction], table.gives[function]]
    kept = np.flatnonzero(head != NONE)
    direction, function, head = direction[kept], function[kept], head[kept]
    tail = np.concatenate(
        [state[sender[direction], table.takes[function]], state[site_node[site], table.takes[row]]]
    )
    direction = np.concatenate([direction, np.full(len(site), NONE)])
    function = np.concatenate([function, row])

    link_costs, link_cost = _distinct([link.cost for link in links])
    # A host's link has the index NONE (-1), so append its cost of 0 at the end.
    link_costs, link_cost = [*link_costs, 0], np.append(link_cost, len(link_costs))
    function_costs, function_cost = _distinct([each.cost for each in table.functions])
    width = max(1, len(function_costs))
    pairs, price = distinct(
        link_cost[direction >> 1] * width + function_cost[function], len(link_costs) * width
    )
    costs = [(link_costs[pair // width], function_costs[pair % width]) for pair in pairs.tolist()]
    counts = drain.tolls(network)
    tolls = None if counts is None else _indices([*counts, 0])[direction >> 1]
    scale, price = priced(costs, price, tolls, len(links))
    return StateGraph(
        network=network,
        protocols=len(network.protocols),
        state=state,
        sinks={key: count + number for number, key in enumerate(sites)},
        protocol=np.concatenate([np.nonzero(live)[1], site_protocol]),
        accepting=np.concatenate([state[accepts], count + np.arange(len(sites))]),
        functions=table.functions,
        scale=scale,
        tail=tail,
        head=np.concatenate([head, count + site]),
        kind=table.kind[function],
        function=function,
        price=price,
        direction=direction,
        tolls=tolls,
    )
