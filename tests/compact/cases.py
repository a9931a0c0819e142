"""Seeded networks for the compact schemes, and a plain solver to hold them against."""

import random
from dataclasses import asdict, replace
from ipaddress import ip_interface
from itertools import permutations

import networkx as nx

from stackweave import Function, Host, Link, Network, Node
from stackweave.compact.options import COLOURINGS, LANDMARK_CHOICES, Options
from stackweave.flows.choices import Choices
from stackweave.network.addressing import assign_wiring

COSTS = ([1], [1, 2, 3], [0, 1], [0], [0.1, 0.2, 0.3, 2.5], [1, 10, 100, 1000], [0, 0.25, 7])


def plain(graph, protocols=("ipv4",), **node_settings):
    functions = tuple(f for name in protocols for f in Function.parse(f"forward {name}"))
    nodes = [Node(f"s{node}", functions, **node_settings) for node in graph]
    return Network(
        nodes, [Link(f"s{u}", f"s{v}", cost) for u, v, cost in graph.edges(data="cost", default=1)]
    )


def random_network(seed, most=24):
    """Often disconnected, with loops, parallel links, and zero, fractional and tied costs."""
    rng = random.Random(seed)
    size = rng.randint(1, most)
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(size))
    reach = rng.choice([1, 2, size])
    graph.add_edges_from(
        (u, rng.randrange(max(0, u - reach), u)) for u in range(1, size) if rng.random() < 0.96
    )
    graph.add_edges_from((rng.randrange(size), rng.randrange(size)) for _ in range(rng.choice([1, 4, size])))
    costs = rng.choice(COSTS)
    for *_, data in graph.edges(data=True):
        data["cost"] = rng.choice(costs)
    return plain(graph, ("ipv4", "ipv6"))


def with_hosts(network, count, seed=0, protocols=("ipv4",)):
    """Hosts on random switches, with addresses that follow no plan."""
    rng = random.Random(seed)
    hosts = []
    for index, number in enumerate(rng.sample(range(1 << 24), count)):
        protocol = rng.choice(protocols)
        if protocol == "ipv6":
            address = f"2001:db8:{number >> 16:x}:{number & 0xFFFF:x}::{rng.randrange(2, 1 << 16):x}/64"
        else:
            address = (
                f"{11 + (number >> 18)}.{number >> 10 & 255}.{number >> 2 & 255}.{2 + 50 * (number & 3)}/24"
            )
        hosts.append(Host(f"h{index}", rng.choice(network.nodes).name, protocol, ip_interface(address)))
    return replace(network, hosts=hosts)


def random_options(scheme, seed):
    rng = random.Random(f"options {seed}")
    return Options(
        scheme,
        colours=rng.choice([None, 1, 2, 3, 4, 5, 7, 100]),
        landmarks=rng.choice([None, None, 1, 2, 3, 5, 100]),
        seed=seed,
        colouring=rng.choice(COLOURINGS),
        landmark_choice=rng.choice(LANDMARK_CHOICES),
    )


def random_choices(scheme, seed):
    options = asdict(random_options(scheme, seed))
    return Choices(scheme, **{name: value for name, value in options.items() if hasattr(Choices, name)})


def scale_free(size, seed=1, **node_settings):
    return plain(nx.barabasi_albert_graph(size, 2, seed), ("ipv4", "ipv6"), **node_settings)


def islands(core, count, size, seed=0, border="forward ipv4, forward ipv6, tunnel ipv4 in ipv6"):
    """`count` IPv4 islands of `size` switches, each with a border on two switches of a scale-free IPv6 core."""
    rng = random.Random(seed)

    def node(name, role):
        return Node(name, tuple(f for text in role.split(",") for f in Function.parse(text)))

    nodes = [node(f"c{n}", "forward ipv6") for n in range(core)]
    links = [Link(f"c{u}", f"c{v}") for u, v in nx.barabasi_albert_graph(core, 2, seed).edges]
    for island in range(count):
        own = [f"i{island}-{n}" for n in range(size)]
        nodes += [node(name, "forward ipv4" if n else border) for n, name in enumerate(own)]
        links += [Link(own[0], f"c{n}") for n in rng.sample(range(core), 2)]
        links += [Link(own[n], other) for n in range(1, size) for other in rng.sample(own[:n], min(n, 2))]
    return Network(nodes, links)


def with_hosts_on_islands(network, count, seed=0):
    edge = replace(network, nodes=[node for node in network.nodes if node.name[0] == "i"], links=())
    return replace(network, hosts=with_hosts(edge, count, seed).hosts)


def numbered(network):
    """With every port and address written down, as the controller keeps a network, so that an edit moves none."""
    wiring = assign_wiring(network)
    cables = zip(network.links, wiring.cables, strict=True)
    return replace(
        network,
        links=[replace(link, ports=(near.port, far.port)) for link, (near, far) in cables],
        hosts=[replace(a.host, port=a.port, address=a.address, mac=a.mac) for a in wiring.hosts.values()],
    )


def distances(network):
    """Between the switches that a path joins, by networkx."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(node.name for node in network.nodes)
    graph.add_weighted_edges_from((link.source, link.target, link.cost) for link in network.links)
    return dict(nx.all_pairs_dijkstra_path_length(graph))


def joined_pairs(network):
    """Each pair of destinations that should get a route, with its distance."""
    far = distances(network)
    ends = [(h.name, h.at, h.protocol) for h in network.hosts] or [
        (n.name, n.name, "") for n in network.nodes
    ]
    return [(a, b, far[u][v]) for (a, u, p), (b, v, q) in permutations(ends, 2) if p == q and v in far[u]]


def names(routing, part, nodes):
    return [routing.network.nodes[part.domain.switch[node]].name for node in nodes]
