"""How `tc` grows with nodes and protocols, and single queries on a network the size of the Internet's ASes."""

import random
import sys
from collections.abc import Callable
from functools import cache, partial

import networkx as nx
import numpy as np

import stackweave
from measure import Targets, peak_megabytes
from paths import processor_time
from stackweave import Constraints, Function, Link, Network, Node, Query
from stackweave.network.model import MaxStack
from stackweave.paths.wide_ints import finite

AS_NODES, AS_LINKS = 67_381, 162_369


def random_network(nodes: int, protocols: int) -> Network:
    """The thesis's recipe: preferential attachment, and each function on each node with probability 0.1."""
    rng, names = random.Random(0), [f"p{number}" for number in range(protocols)]
    spellings = ("convert {} to {}", "encap {} in {}", "decap {} from {}")
    functions = [Function.parse(text.format(x, y))[0] for text in spellings for x in names for y in names]
    return Network(
        tuple(Node(f"n{n}", tuple(f for f in functions if rng.random() < 0.1)) for n in range(nodes)),
        tuple(Link(f"n{a}", f"n{b}") for a, b in nx.barabasi_albert_graph(nodes, 3, seed=0).edges),
    )


@cache
def internet() -> Network:
    """The size and the mix of the thesis's map: 73% IPv4, 1% IPv6, and 26% that convert or tunnel."""
    rng = random.Random(0)
    both = "forward ipv4, forward ipv6"
    mix = {
        "forward ipv4": 73,
        "forward ipv6": 1,
        f"{both}, convert ipv4 to ipv6, convert ipv6 to ipv4": 26 / 3,
        f"{both}, tunnel ipv4 in ipv6": 26 / 3,
        f"{both}, tunnel ipv6 in ipv4": 26 / 3,
    }
    roles = [tuple(f for text in role.split(",") for f in Function.parse(text)) for role in mix]
    graph = nx.dual_barabasi_albert_graph(AS_NODES, 2, 3, 3 - AS_LINKS / AS_NODES, seed=0)
    return Network(
        tuple(
            Node(f"n{n}", role) for n, role in enumerate(rng.choices(roles, list(mix.values()), k=AS_NODES))
        ),
        tuple(Link(f"n{a}", f"n{b}", rng.randint(1, 100), mtu=1500) for a, b in graph.edges),
    )


def solve_random(nodes: int, protocols: int) -> None:
    stackweave.solve(random_network(nodes, protocols))


def one_pair(max_stack: MaxStack) -> None:
    query = Query("n50000", "n60000", deliver="ipv4", constraints=Constraints(max_stack=max_stack))
    if not stackweave.find_path(internet(), query).path:
        sys.exit("the pair has no path")


def no_path() -> None:
    """To a node that takes only IPv6, among neighbours that send only IPv4."""
    network = internet()
    speaks = {node.name for node in network.nodes if "ipv6" in network.sends(node.name)}
    near = {b for k in network.links for a, b in ((k.source, k.target), (k.target, k.source)) if a in speaks}
    island = min(name for name in speaks - near if network.accepts(name) == ("ipv6",))
    why = stackweave.explain(network, Query("n50000", island))
    if not (why and why.fixes):
        sys.exit("no remedy was found")


def one_destination() -> None:
    stackweave.solve(internet(), destinations=["n60000"])


def measure(nodes: int, protocols: int, idle: float) -> tuple[int, float, float]:
    """The routes in the answer, the processor time, and the megabytes above those of an `idle` process."""
    network = random_network(nodes, protocols)
    routes = stackweave.solve(network)
    states = np.arange(routes.graph.size)
    count = sum(int(finite(routes.solution.weights(states, end)).sum()) for end in routes.graph.accepting)
    del routes
    seconds = processor_time(partial(stackweave.solve, network), 10 if nodes * protocols <= 4000 else 2)
    size = peak_megabytes(solve_random, nodes, protocols) - idle
    print(
        f"{nodes:6,} nodes, {protocols} protocols: {count:11,} routes, {seconds:6.3f} s, {size:4.0f} MB more"
    )
    return count, seconds, size


def main() -> None:
    targets = Targets()
    solve_random(50, 2)
    idle = peak_megabytes(solve_random, 50, 2)
    base = measure(1000, 2, idle)
    for title, sizes in {"nodes": [(3000, 2), (10_000, 2)], "protocols": [(1000, 4), (1000, 8)]}.items():
        last = [measure(*size, idle) for size in sizes][-1]
        answer, seconds, size = (after / before for before, after in zip(base, last, strict=True))
        targets.at_most(f"more {title}: growth of time over growth of the answer", seconds / answer, 1.5)
        targets.at_most(f"more {title}: growth of memory over growth of the answer", size / answer, 1)
    queries: dict[str, Callable[[], None]] = {
        "one pair": partial(one_pair, 5),
        "one pair, unbounded": partial(one_pair, "unbounded"),
        "one destination": one_destination,
        "no path, explained": no_path,
    }
    for title, query in queries.items():
        print(f"{internet()!r}, {title}: {processor_time(query, 2):.2f} s", flush=True)
        targets.at_most(f"{title}, peak MB", peak_megabytes(query), 2000)
    targets.exit()


if __name__ == "__main__":
    main()
