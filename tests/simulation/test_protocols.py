"""Every protocol's tables against an independent solver, with delays and failures."""

import gc
import random
from dataclasses import replace
from enum import Enum
from itertools import product

import networkx as nx
import pytest

import oracle
from stackweave import Network
from stackweave.simulation.experiment import prepare, simulate
from stackweave.simulation.process import Process
from stackweave.simulation.protocols.deco import Status
from stackweave.simulation.protocols.olsr import choose_relays
from stackweave.simulation.settings import PROTOCOLS, Failure, Settings
from stackweave.simulation.topology import HOP_BITS, Topology

from .cases import (
    plain,
    random_experiment,
    random_settings,
    surviving_graph,
    surviving_links,
    walk,
    with_churn,
)

BOUNDS = {
    "path-vector": (1, 0),
    "link-state": (1, 0),
    "olsr": (1, 0),
    "dcr": (5, 0),
    "dcr7": (7, 0),
    "lo": (3, 0),
    "hdlbr": (2, 2),
    "cluster": (3, 4),
    "deco": (1, 0),
    "distance-vector": (1, 0),
}


@pytest.mark.parametrize("churn", [False, True])
@pytest.mark.parametrize("protocol", BOUNDS)
def test_every_packet_arrives_within_the_bound(protocol, churn):
    times, spreads = BOUNDS[protocol]
    rooted = protocol in ("deco", "distance-vector")
    for seed in range((200 if rooted else 40) // (3 if churn else 1)):
        experiment = random_experiment(protocol, seed, churn)
        outcome, graph = experiment.run(), surviving_graph(experiment)
        targets = [experiment.parameters.root] if rooted else graph
        far = {target: nx.single_source_dijkstra_path_length(graph, target) for target in targets}
        for target in targets:
            landmarks = [node for node in far[target] if spreads and outcome.nodes[node].is_landmark]
            slack = spreads * max((far[a][b] for a in landmarks for b in landmarks), default=0)
            for source in graph:
                cost = walk(outcome.nodes, graph, source, target)
                assert (cost is None) == (source not in far[target]), seed
                assert cost is None or cost <= times * far[target][source] + slack, seed
        report = experiment.report(outcome)
        assert report["correct"], (seed, report["problem"])
        assert report["delivered"] == report["pairs"] == sum(len(each) - 1 for each in far.values())


@pytest.mark.parametrize("seed", range(30))
def test_stack_vector_rows_lead_along_the_cheapest_feasible_paths(seed):
    rng = random.Random(seed)
    network = oracle.random_network(seed, rng.choice(list(oracle.COSTS)), nodes=7, hosts=0, density=0.25)
    network = replace(network, max_stack=rng.choice([1, 2, 4]))
    experiment = prepare(network, "stack-vector", random_settings(network, rng))
    outcome, names = experiment.run(), experiment.topology.names
    switches = [replace(node, accepts=network.accepts(node.name)) for node in network.nodes]
    left = replace(network, nodes=switches, links=surviving_links(experiment))
    moves = oracle.moves(left)

    def follow(node, key):
        row = outcome.nodes[node].table[key]
        if row.via is None:
            assert (node, key.stack) == (key.destination, (key.delivered,))
            return 0
        cost = min(c for to, f, c in moves[names[node]] if (to, f) == (names[row.via], row.function))
        return cost + follow(row.via, key._replace(stack=oracle.after(row.function, key.stack)))

    for source, node in enumerate(outcome.nodes):
        for protocol in network.protocols:
            best = oracle.dijkstra(left, names[source], protocol, network.max_stack)
            keys = [key for key in node.table if key.stack == (protocol,)]
            found = {(names[key.destination], key.delivered): follow(source, key) for key in keys}
            assert found == {ends: cost for ends, (cost, _) in best.items()}
    assert experiment.report(outcome)["correct"]


@pytest.mark.parametrize("seed", range(30))
def test_the_closure_s_destination_stacks_lead_along_the_cheapest_feasible_paths(seed):
    rng = random.Random(seed)
    network = oracle.random_network(seed, rng.choice(list(oracle.COSTS)), nodes=7, hosts=0, density=0.25)
    network, settings = replace(network, max_stack=rng.choice([1, 2, 4])), random_settings(network, rng)
    experiment = prepare(network, "transitive-closure", with_churn(settings, rng) if seed % 3 else settings)
    outcome, names = experiment.run(), experiment.topology.names
    switches = [replace(node, accepts=network.accepts(node.name)) for node in network.nodes]
    left = replace(network, nodes=switches, links=surviving_links(experiment))
    moves = oracle.moves(left)

    def follow(node, key, segments):
        stack, cost = key.stack, 0
        for segment in segments:
            heights = []
            while not heights or len(stack) > 1:
                _, via, function = outcome.nodes[node].segment_rows[segment._replace(stack=stack)]
                cost += min(c for to, f, c in moves[names[node]] if (to, f) == (names[via], function))
                node, stack = via, oracle.after(function, stack)
                heights.append(len(stack))
            assert (node, stack) == (segment.destination, (segment.delivered,))
            assert max(heights) <= network.max_stack
        assert (node, stack) == (key.destination, (key.delivered,))
        return cost

    for source, node in enumerate(outcome.nodes):
        for protocol in network.protocols:
            best = oracle.dijkstra(left, names[source], protocol, network.max_stack)
            routes = [(key, route) for key, route in node.table.items() if key.stack == (protocol,)]
            found = {(names[k.destination], k.delivered): follow(source, k, r.segments) for k, r in routes}
            assert found == {ends: cost for ends, (cost, _) in best.items()}
    assert experiment.report(outcome)["correct"]


def test_the_closure_explores_fewer_paths_where_there_are_tunnels():
    network = replace(oracle.random_network(1, "unit", 30, ("a", "b"), hosts=0, density=0.2), max_stack=5)
    vector, closure = (simulate(network, name) for name in ("stack-vector", "transitive-closure"))
    assert closure["paths_explored"] < vector["paths_explored"] < vector["paths_compared"]
    assert closure["memory"]["mean"] < vector["memory"]["mean"]


def test_each_path_of_a_line_is_explored_once():
    for protocol, more in (("stack-vector", 0), ("transitive-closure", 8)):  # Its 8 segments are paths too.
        assert simulate(plain(nx.path_graph(5)), protocol)["paths_explored"] == 5 * 4 + more


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_node_holds_no_other_node_and_shares_nothing_that_can_change(protocol):
    experiment = prepare(plain(nx.petersen_graph()), protocol, Settings(failures=1))
    owner = {id(links): None for links in experiment.topology.links}
    for node in experiment.run().nodes:
        seen, pending = set(), [vars(node)]
        while pending:
            value = pending.pop()
            if id(value) in seen or isinstance(value, type | Enum):
                continue
            seen.add(id(value))
            assert not isinstance(value, Process | Topology | Network)
            if isinstance(value, dict | list | set):
                assert owner.setdefault(id(value), node) is node
            pending += gc.get_referents(value)


def test_the_baselines_send_what_theory_says():
    graph = nx.petersen_graph()
    n, m = 10, 15
    vector, state = (simulate(plain(graph), protocol) for protocol in ("path-vector", "link-state"))
    # Each node tells its 3 neighbours one path of 1 node, three of 2 and six of 3.
    assert (vector["messages"], vector["entries"], vector["time"]) == (n * 2 * m, n * 3 * 25, 3)
    assert (state["messages"], state["memory"]["max"]) == (n * (2 * m - n + 1), 2 * m)
    assert state["load"]["mean"] == 2 * state["messages"] / n


@pytest.mark.parametrize("seed", range(6))
def test_dcr_balls_are_the_nearest_nodes_up_to_the_last_colour(seed):
    graph = nx.connected_watts_strogatz_graph(40, 4, 0.2, seed=seed)
    experiment = prepare(plain(graph), "dcr", Settings(seed=seed, max_delay=1 + 5 * (seed % 2)))
    nodes, graph = experiment.run().nodes, surviving_graph(experiment)
    landmarks = {node.me for node in nodes if node.colour == 0}
    for node in nodes:
        far, ball = nx.shortest_path_length(graph, node.me), set()
        for other in sorted(graph, key=lambda other: (far[other], other)):
            if len({nodes[member].colour for member in ball}) < 6:
                ball.add(other)
        assert set(node.routes) == ball | landmarks
        assert all(len(label.turns) <= 5 for label in node.label.values())
    for colour in range(6):
        members = {node.label[node.colour_leader]: node for node in nodes if node.colour == colour}
        assert nx.is_tree(nx.Graph({label: node.logical for label, node in members.items()}))


def test_a_leader_for_each_colour_relieves_the_busiest_node():
    network = plain(nx.random_regular_graph(4, 144, seed=1))
    each, one = (simulate(network, "dcr7", Settings(leaders=leaders)) for leaders in (None, 1))
    assert (each["leaders"], one["leaders"], each["correct"], one["correct"]) == (12, 1, True, True)
    assert each["load"]["max"] < one["load"]["max"] / 2


def test_labels_give_the_next_hop_and_the_distance_in_their_tree():
    graph, rng = nx.barabasi_albert_graph(30, 1, seed=5), random.Random(5)
    nx.set_edge_attributes(graph, {edge: rng.randrange(5) for edge in graph.edges}, "cost")
    experiment = prepare(plain(graph), "lo", Settings(landmarks=3))
    nodes, tree = experiment.run().nodes, surviving_graph(experiment)
    for source, (far, paths) in nx.all_pairs_dijkstra(tree):
        for target, root in product(set(tree) - {source}, nodes[source].label):
            label = nodes[target].label[root]
            assert nodes[source].toward(label) == paths[target][1]
            assert nodes[source].label[root].distance_to(label) >> HOP_BITS == far[target]


def test_the_exchange_is_what_brings_the_stretch_to_five():
    network = plain(nx.barabasi_albert_graph(50, 2, seed=4))
    assert simulate(network, "dcr")["stretch"]["max"] <= 5 < simulate(network, "dcr7")["stretch"]["max"]


def test_hdlbr_and_cluster_choose_their_landmarks_as_the_thesis_does():
    network = plain(nx.barabasi_albert_graph(49, 2, seed=3))
    for protocol in ("hdlbr", "cluster"):
        experiment = prepare(network, protocol, Settings(max_delay=4))
        nodes, graph = experiment.run().nodes, surviving_graph(experiment)
        order = sorted(graph, key=lambda node: (-graph.degree[node], node))
        if protocol == "cluster":
            far = nx.shortest_path_length(graph, order[0])
            order.sort(key=lambda node: (far[node], node))
        assert {node.me for node in nodes if node.is_landmark} == set(order[:7])


def test_relays_are_the_forced_ones_and_then_the_greediest():
    reach = {1: [10, 11], 2: [11, 12], 3: [12, 13, 14], 4: [13], 5: [14, 1]}
    hellos = {neighbour: tuple((node, 1) for node in [0, *nodes]) for neighbour, nodes in reach.items()}
    assert choose_relays(0, dict.fromkeys(reach, 1), hellos) == {1, 3}


def test_olsr_floods_less_than_link_state_on_a_dense_graph():
    network = plain(nx.random_geometric_graph(40, 0.45, seed=2))
    experiment = prepare(network, "olsr", Settings())
    outcome, graph = experiment.run(), surviving_graph(experiment)
    report, members = experiment.report(outcome), [node.me for node in outcome.nodes if node.dominates]
    assert report["messages"] < simulate(network, "link-state")["messages"] / 3
    assert report["dominating_set"] == len(members) < 20
    assert nx.is_dominating_set(graph, members)
    assert nx.is_connected(graph.subgraph(members))


def test_deco_detects_the_disconnection_in_which_distance_vector_counts_to_infinity():
    network = plain(nx.lollipop_graph(4, 2))
    cut = Settings(root="5", fail=(Failure("3", "4"),))
    deco = simulate(network, "deco", cut)
    assert (deco["correct"], deco["isolated"]) == (True, 4)
    assert deco["repair"]["time"] < 10
    for infinity in (50, 500):
        counting = simulate(network, "distance-vector", replace(cut, infinity=infinity))
        assert counting["repair"]["time"] > infinity - 5


def test_scrambling_starts_deco_from_every_status():
    experiment = prepare(plain(nx.cycle_graph(30)), "deco", Settings(scramble=True, max_messages=1))
    assert {node.state.status for node in experiment.run().nodes} == set(Status)
