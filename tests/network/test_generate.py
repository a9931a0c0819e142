import math
from collections import Counter
from itertools import combinations

import networkx as nx
import pytest

from oracle import dijkstra
from stackweave import InputError, load
from stackweave.network.functions import Kind
from stackweave.network.generators import (
    Graph,
    add_hosts,
    mono_random,
    multi_random,
    multi_real,
    random_graph,
)
from stackweave.network.generators.models import MODELS
from stackweave.network.lint import warnings


def as_networkx(graph):
    result = nx.MultiGraph()
    result.add_nodes_from(node.name for node in graph.nodes)
    result.add_edges_from((link.source, link.target) for link in graph.links)
    return result


def degrees(graph):
    return sorted(degree for _, degree in graph.degree)


def spoken(node):
    return {protocol for function in node.functions for protocol in (function.takes, function.gives)}


@pytest.fixture
def generate(cli, read):
    def generate(*arguments):
        outcome = cli("generate", *" ".join(map(str, arguments)).split())
        assert outcome.status == 0, outcome.err
        return read(outcome.out)

    return generate


@pytest.mark.parametrize("nodes", [1, 2, 3, 5, 200])
@pytest.mark.parametrize("model", MODELS)
def test_every_model_gives_a_simple_graph_of_its_size(model, nodes):
    graph = as_networkx(random_graph(model, nodes))
    assert len(graph) == nodes
    assert nx.number_of_selfloops(graph) == 0
    assert nx.Graph(graph).size() == graph.size()
    assert nx.is_connected(graph) or model in ("erdos-renyi", "power-law", "unit-disk")


@pytest.mark.parametrize("model", ["erdos-renyi", "watts-strogatz", "power-law", "unit-disk"])
def test_degree_is_the_mean_degree(model):
    assert 2 * len(random_graph(model, 2000, degree=10).links) / 2000 == pytest.approx(10, rel=0.06)


def test_barabasi_albert_has_the_degrees_of_networkx():
    ours = degrees(as_networkx(random_graph("ba", 8000, attach=2)))
    theirs = degrees(nx.barabasi_albert_graph(8000, 2, seed=1))
    assert sum(ours) == sum(theirs)
    for degree in (2, 3, 4, 8):
        assert ours.count(degree) / 8000 == pytest.approx(theirs.count(degree) / 8000, abs=0.02)


@pytest.mark.parametrize("beta", [-2, 0, 0.6447])
def test_glp_has_the_share_of_leaves_that_its_preference_implies(beta):
    # A step makes a leaf, and ends one with the probability share * (1 - beta) / (2 - beta).
    found = degrees(as_networkx(random_graph("glp", 8000, attach=1, densify=0, beta=beta)))
    assert found.count(1) / 8000 == pytest.approx((2 - beta) / (3 - 2 * beta), abs=0.015)


def test_glp_links_old_nodes_too():
    assert len(random_graph("glp", 5000).links) / 5000 == pytest.approx(1.13 / (1 - 0.4695), rel=0.05)


def test_a_lower_exponent_gives_larger_hubs():
    low, high = (degrees(as_networkx(random_graph("power-law", 2000, exponent=e)))[-1] for e in (2.1, 3.5))
    assert low > 4 * high


@pytest.mark.parametrize("radius", [0, 0.07, 0.3, 1.5])
def test_unit_disk_links_exactly_the_pairs_in_range(radius):
    graph = random_graph("unit-disk", 120, radius=radius)
    near = {
        (a.name, b.name)
        for a, b in combinations(graph.nodes, 2)
        if math.dist(a.position, b.position) <= radius
    }
    assert {(link.source, link.target) for link in graph.links} == near


def test_grid_is_a_grid():
    assert nx.is_isomorphic(nx.Graph(as_networkx(random_graph("grid", 12, width=4))), nx.grid_2d_graph(3, 4))


@pytest.mark.parametrize(
    ("p", "share", "mean"), [(0.05, 46, 0.6), (0.1, 72, 1.2), (0.2, 93, 2.4), (0.3, 99, 3.6)]
)
def test_table_4_2_of_the_thesis(p, share, mean):
    counts = [len(node.functions) for node in mono_random(random_graph("grid", 15_000), 2, p).nodes]
    assert 100 * sum(map(bool, counts)) / len(counts) == pytest.approx(share, abs=1.5)
    assert sum(counts) / len(counts) == pytest.approx(mean, abs=0.05)


def test_probabilities_and_costs_by_kind(generate):
    network = generate("-n 400 --protocols x,y,z -p forward=1,convert=0 -p 0.25 --cost tunnel=2.5 --cost 1")
    functions = [function for node in network.nodes for function in node.functions]
    kinds = Counter(function.kind for function in functions)
    assert (kinds[Kind.FORWARD], kinds[Kind.CONVERT]) == (1200, 0)
    assert kinds[Kind.ENCAP] == pytest.approx(900, rel=0.1)
    assert {(f.kind, f.cost) for f in functions} == {(Kind.FORWARD, 1), (Kind.ENCAP, 2.5), (Kind.DECAP, 2.5)}


def test_a_loaded_graph_keeps_its_names_and_links(generate):
    network, plain = (
        generate("--graph topohub:topozoo/Abilene -p 1 --max-stack 2"),
        load("topohub:topozoo/Abilene"),
    )
    assert (network.links, network.max_stack) == (plain.links, 2)
    assert [(n.name, n.position, 12) for n in plain.nodes] == [
        (n.name, n.position, len(n.functions)) for n in network.nodes
    ]


@pytest.mark.parametrize(
    "arguments", ["--model glp --hosts 3", "multi-random --model unit-disk --protocols 3"]
)
def test_a_seed_repeats_and_another_differs(cli, arguments):
    first, again, other = (cli("generate", *arguments.split(), "--seed", seed).out for seed in (7, 7, 8))
    assert first == again != other


def test_prune_keeps_one_part_of_able_nodes(generate):
    whole, network = generate("-n 100 -p 0.05"), generate("-n 100 -p 0.05 --prune")
    able = as_networkx(whole).subgraph(node.name for node in whole.nodes if node.functions)
    assert set(network.node_index) == max(nx.connected_components(able), key=len)


def test_multi_random_merges_as_many_nodes_as_asked():
    layers = {name: random_graph("ws", 30, name, name) for name in "xyz"}
    network = multi_random(layers, 1, {2: 12, 3: 5})
    assert Counter(len(spoken(node)) for node in network.nodes) == {1: 90 - 24 - 15, 2: 12, 3: 5}
    assert all(len(node.functions) == 3 * len(spoken(node)) ** 2 for node in network.nodes)
    for protocol, layer in layers.items():
        members = as_networkx(network).subgraph(n.name for n in network.nodes if protocol in spoken(n))
        assert len(members) == 30
        assert members.size() >= len(layer.links)
    assert all(spoken(network.node(k.source)) & spoken(network.node(k.target)) for k in network.links)
    assert len(multi_random(layers, 1, {2: 45}).nodes) == 45


def test_algorithm_13_deals_its_seven_cases_evenly():
    network = multi_real({"x": random_graph("grid", 2110), "y": random_graph("grid", 2100)})
    cases = Counter(frozenset(map(str, node.functions)) for node in network.nodes)
    assert cases.pop(frozenset({"forward x"})) == 10
    pieces = [{"convert x to y", "convert y to x"}]
    pieces += [{f"encap {a} in {b}", f"decap {a} from {b}"} for a, b in ("xy", "yx")]
    assert set(cases) == {frozenset().union(*some) for n in (1, 2, 3) for some in combinations(pieces, n)}
    assert all(240 < count < 360 for count in cases.values())


def test_multi_real_by_names_keeps_a_shared_link_once(generate, write):
    four, six = write("a b\na b\nb c\n", "four"), write("b a\nb d\n", "six")
    network = generate(f"multi-real --graph ipv4={four} --graph mpls={six} --dual-stack")
    assert [(k.source, k.target) for k in network.links] == [("a", "b"), ("a", "b"), ("b", "c"), ("b", "d")]
    assert [str(function) for function in network.node("a").functions[:2]] == ["forward ipv4", "forward mpls"]
    assert [str(function) for function in network.node("d").functions] == ["forward mpls"]


@pytest.mark.parametrize("shared", ["b 1\na -\n", "Shared nodes\nIPv6;IPv4\n1;b\n;a\n"])
def test_multi_real_by_a_file_of_shared_nodes(generate, write, shared):
    maps = f"--graph {write('a b', 'four')} --graph {write('1 a', 'six')}"
    network = generate(f"multi-real {maps} --shared-file {write(shared, 'shared')}")
    assert [(link.source, link.target) for link in network.links] == [("ipv4-a", "b"), ("b", "ipv6-a")]
    assert spoken(network.node("b")) == {"ipv4", "ipv6"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("paris paris\nlyno lyon", "shared:2: unknown x node 'lyno'; did you mean 'lyon'?"),
        ("paris paris\nlyon paris", "shared:2: the y node 'paris' is also on line 1"),
        ("paris paris paris", "shared:1: expected one column for each of x, y"),
    ],
)
def test_mistakes_in_the_shared_file(write, text, words):
    graph = Graph.of(load("4in6"))
    with pytest.raises(InputError) as caught:
        multi_real({"x": graph, "y": graph}, write(text, "shared"))
    assert str(caught.value).endswith(words)


def pairs_apart(network):
    found = {host.name: dijkstra(network, host.name, host.protocol, 5) for host in network.hosts}
    return sum(
        (b.name, b.protocol) not in found[a.name] for a in network.hosts for b in network.hosts if a != b
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("arguments", ["-n 30 -p 0.2", "multi-random -n 20 -p 0.6 --model grid"])
def test_hosts_stand_where_they_reach_one_another(generate, arguments, seed):
    network = generate(arguments, "--hosts 3 --seed", seed)
    assert len({host.at for host in network.hosts}) == 3
    assert pairs_apart(network) == 0


def test_hosts_that_cannot_all_be_joined_are_counted(cli, read):
    arguments = "-n 12 -p 0.08 --hosts 7 --host-protocols ipv4,ipv6"
    outcome = cli("generate", *arguments.split())
    network = read(outcome.out)
    assert [host.protocol for host in network.hosts] == ["ipv4", "ipv6"] * 3 + ["ipv4"]
    assert f"{pairs_apart(network)} of the 42 host pairs have no path" in outcome.err


def test_switches_are_given_forward_if_none_can_serve_a_host():
    network = add_hosts(mono_random(random_graph("grid", 9), 2, 0), 4)
    assert "now have 'forward ipv4'" in network.notes[0]
    assert len(network.hosts) == 4
    assert not [warning for warning in warnings(network) if warning.startswith("host ")]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("mono-randm", "did you mean 'mono-random'?"),
        ("--model gird", "did you mean 'grid'?"),
        ("--model grid --radius 1", "--radius is not for grid, which takes --width"),
        ("-n 0", "--nodes is a whole number from 1"),
        ("-n 3 --attach 3", "--attach is a whole number from 1 to 2"),
        ("--model er --density nan", "--density is a number from 0 to 1"),
        ("--model er -n 1000000 --density 0.5", "the limit is 20,000,000"),
        ("--model ws --degree 3", "even"),
        ("-p 1.5", "from 0 to 1"),
        ("-p 0,5", "decimal point"),
        ("-p encap=0,5", "decimal point"),
        ("--cost encpa=1", "did you mean 'encap'?"),
        ("--cost -1", "zero or more"),
        ("--protocols 0", "from 1 to 64"),
        ("--protocols a,A", "named twice"),
        ("--graph 4in6 -n 5", "give only one"),
        ("--shared 3", "not for mono-random"),
        ("multi-random --shared 51", "too few nodes"),
        ("multi-random --shared 3:1", "3 of 2 protocols"),
        ("multi-random --protocols 1", "two or more"),
        ("multi-real --graph 4in6", "two or more"),
        ("--hosts 2 --host-protocols ip4", "did you mean 'ipv4'?"),
        ("-p 0 --prune", "leaves nothing"),
    ],
)
def test_bad_options(cli, arguments, words):
    outcome = cli("generate", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
