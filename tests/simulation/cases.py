"""Networks to simulate on, and their true distances by networkx."""

import random
from dataclasses import replace
from fractions import Fraction

import networkx as nx

from oracle import COSTS
from stackweave import Function, Link, Network, Node
from stackweave.simulation.experiment import prepare
from stackweave.simulation.settings import Settings

FORWARD = Function.parse("forward ipv4")


def plain(graph):
    links = [Link(str(a), str(b), cost) for a, b, cost in graph.edges(data="cost", default=1)]
    return Network([Node(str(node), FORWARD) for node in graph], links)


def random_plain(rng):
    """Tiny or not, stringy or dense, often disconnected, with parallel links and self-loops."""
    size, cost = (
        rng.choice([1, 2, 3, 6, 12, 20, 28]),
        COSTS[rng.choice(["unit", "unit", "small", "tenths", "zero"])],
    )
    names = [f"n{number}" for number in range(size)]
    pairs = [(names[i], rng.choice(names[:i][-rng.choice([1, 3, size]) :])) for i in range(1, size)]
    pairs = [pair for pair in pairs if rng.random() < 0.95]
    pairs += [rng.choices(names, k=2) for _ in range(rng.choice([0, size // 3, 2 * size]))]
    return Network([Node(name, FORWARD) for name in names], [Link(a, b, cost(rng)) for a, b in pairs])


def random_settings(network, rng):
    pairs = {frozenset((k.source, k.target)) for k in network.links if k.source != k.target}
    return Settings(
        seed=rng.randrange(1000),
        max_delay=rng.choice([1, 1, 3, 40]),
        failures=min(len(pairs), rng.choice([0, 1, 4])),
        fail_at=rng.choice([None, 0, 2, 15, 50]),
        colours=rng.choice([None, None, 1, 2, 99]),
        landmarks=rng.choice([None, None, 1, 99]),
        scramble=rng.random() < 0.7,
    )


def with_churn(settings, rng):
    """Links that return, some of them while what they carried would still be on its way."""
    churn, downtime = rng.choice([0.002, 0.02, 0.1]), rng.choice([1, 3, 25])
    return replace(settings, churn=churn, downtime=downtime, duration=30, flow_time=rng.choice([5, 500]))


def random_experiment(protocol, seed, churn=False):
    rng = random.Random(seed)
    network = random_plain(rng)
    settings = random_settings(network, rng)
    return prepare(network, protocol, with_churn(settings, rng) if churn else settings)


def surviving_links(experiment):
    failed = {frozenset((failure.source, failure.target)) for failure in experiment.failures}
    return [link for link in experiment.network.links if frozenset((link.source, link.target)) not in failed]


def surviving_graph(experiment):
    """Read from the network, with the simulation's numbers for nodes and exact costs."""
    number, graph = experiment.topology.number, nx.Graph()
    graph.add_nodes_from(number.values())
    for link in sorted(surviving_links(experiment), key=lambda link: -link.cost):
        if link.source != link.target:
            graph.add_edge(number[link.source], number[link.target], weight=Fraction(str(link.cost)))
    return graph


def walk(nodes, graph, source, destination):
    """The cost of one packet's route, or None if it is dropped."""
    node, header, cost = source, None, 0
    for _ in range(8 * len(nodes)):
        if node == destination:
            return cost
        if (step := nodes[node].forward(destination, header)) is None:
            return None
        cost += graph[node][step[0]]["weight"]
        node, header = step
    raise AssertionError(f"the packet from {source} to {destination} loops")
