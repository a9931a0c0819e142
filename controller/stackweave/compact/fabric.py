"""The switches and two-way links that forward one protocol."""

from collections.abc import Iterable
from dataclasses import dataclass

from stackweave.errors import InputError, unknown
from stackweave.network.functions import Cost, Function, Kind
from stackweave.network.model import Link, Network


class OneWayLink(InputError):
    pass


@dataclass(frozen=True, slots=True)
class Edge:
    """The cheapest two-way connection between two nodes. Its two `links` differ if they are one-way links.

    In an overlay both are -1, since an edge there may cross many links.
    """

    ends: tuple[int, int]
    links: tuple[int, int]
    cost: float


@dataclass(frozen=True)
class Fabric:
    """Nodes and links are positions in the network's lists."""

    protocol: str
    nodes: tuple[int, ...]
    edges: tuple[Edge, ...]
    notes: tuple[str, ...]


def forward_cost(functions: Iterable[Function], protocol: str) -> Cost | None:
    """What it costs to forward `protocol`, or None if no function does."""
    return min((f.cost for f in functions if f.kind is Kind.FORWARD and f.takes == protocol), default=None)


def sending_cost(network: Network, link: Link, sender: str, protocol: str) -> Cost | None:
    """What `sender`'s function costs on `link`, or None if it cannot forward `protocol` there."""
    functions = network.node(sender).functions if link.functions is None else link.functions
    return forward_cost(functions, protocol)


def routed_protocols(network: Network, wanted: str | None) -> list[str]:
    """The hosts' protocols. With no hosts, the one that most nodes forward."""
    if wanted is not None and wanted not in network.protocols:
        raise InputError(unknown("protocol", wanted, network.protocols))
    if network.hosts:
        used = {name for host in network.hosts for name in host.protocols}
        if wanted is not None and wanted not in used:
            raise InputError(f"no host speaks {wanted}; the hosts speak {', '.join(sorted(used))}")
        return [wanted] if wanted else sorted(used)
    return [
        wanted or max(network.protocols, key=lambda name: (len(forwarders(network, name)), name == "ipv4"))
    ]


def forwarders(network: Network, protocol: str) -> set[int]:
    found = {i for i, node in enumerate(network.nodes) if forward_cost(node.functions, protocol) is not None}
    for link in network.links:
        if link.functions and forward_cost(link.functions, protocol) is not None:
            senders = (link.source,) if link.directed else (link.source, link.target)
            found.update(network.node_index[name] for name in senders)
    return found


def fabric_of(network: Network, protocol: str) -> Fabric:
    """The schemes' proofs need d(u, v) = d(v, u), so an edge costs the mean of its two directions.

    Two opposite one-way links make an edge. Raises OneWayLink for a one-way link that has no opposite.
    """
    nodes = forwarders(network, protocol)
    best = _cheapest_hops(network, protocol, nodes)
    edges, uneven = [], []
    for (u, v), (cost, index) in best.items():
        link = network.links[index]
        if (v, u) not in best:
            if link.directed:
                raise OneWayLink(
                    f"the link from {link.source} to {link.target} is one-way, and links must "
                    f"carry {protocol} both ways; drop its `directed`, or add the opposite link",
                    ("links", index),
                )
        elif u < v:
            cost_back, index_back = best[v, u]
            edges.append(Edge((u, v), (index, index_back), cost / 2 + cost_back / 2))
            if link.cost != network.links[index_back].cost:
                uneven.append(link)
    notes = [
        f"the two directions between {link.source} and {link.target} differ in cost ({len(uneven)} such pairs "
        "in all); routes and stretch use the mean of the two"
        for link in uneven[:1]
    ]
    return Fabric(protocol, tuple(sorted(nodes)), tuple(edges), tuple(notes))


def _cheapest_hops(
    network: Network, protocol: str, nodes: set[int]
) -> dict[tuple[int, int], tuple[float, int]]:
    """The cost and the link of the best hop from each node to each neighbour."""
    own = [forward_cost(node.functions, protocol) for node in network.nodes]
    best: dict[tuple[int, int], tuple[float, int]] = {}
    for index, link in enumerate(network.links):
        u, v = network.node_index[link.source], network.node_index[link.target]
        if u == v or u not in nodes or v not in nodes:
            continue
        for hop in ((u, v),) if link.directed else ((u, v), (v, u)):
            extra = own[hop[0]] if link.functions is None else forward_cost(link.functions, protocol)
            if extra is None:
                continue
            cost = float(link.cost) + extra
            if cost == float("inf"):
                raise InputError("this link's cost and its function's add up to too much", ("links", index))
            if hop not in best or cost < best[hop][0]:
                best[hop] = (cost, index)
    return best
