"""topohub, the benchmark format, networkx graphs, and names that are not files."""

import networkx as nx
import numpy as np
import pytest

from stackweave import Function, InputError, Link, Network, load

BENCHMARK = """\
diameter = 1
==========
2 2 2
==========
0
1
==========
(0 -> 1) 0 a a 1
(0 -> 1) 1 a b 2
==========
(1 -> 0) 2 b a 1
(1 -> 0) 0 a b 1.5
"""


def test_benchmark_functions_belong_to_one_way_links(read):
    there = Function.parse("forward a", 1) + Function.parse("encap a in b", 2)
    back = Function.parse("decap a from b", 1) + Function.parse("convert a to b", 1.5)
    assert read(BENCHMARK).links == (Link("0", "1", 0, True, there), Link("1", "0", 0, True, back))


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("2 2 2", "2 3 2", 3, "cut short"),
        ("(1 -> 0) 2", "(1 -> 7) 2", 11, "unknown node '7'"),
        ("(1 -> 0) 2", "(1 -> 0) 3", 11, "type is 0"),
        ("1.5", "-1", 12, "zero or more"),
        ("0\n1\n", "0\n0\n", 6, "two nodes"),
    ],
)
def test_benchmark_mistakes(assert_refused, old, new, line, words):
    assert_refused(BENCHMARK.replace(old, new), line, words)


def test_topohub_gives_names_and_positions():
    network = load("topohub:topozoo/Abilene")
    assert (len(network.nodes), len(network.links), network.protocols) == (11, 14, ("ipv4",))
    assert network.node("New York").position == pytest.approx((-74.0, 40.7), abs=0.1)


def test_topohub_tells_nodes_with_one_name_apart():
    network = load("topohub:topozoo/Uninett2010")
    assert sum(node.name.startswith("UiO#") for node in network.nodes) == 2
    assert "UiO#" in network.notes[0]


@pytest.mark.parametrize(
    ("name", "near"), [("topohub:topozoo/Abilen", "topohub:topozoo/Abilene"), ("gaent", "geant")]
)
def test_a_misspelt_name_gets_the_nearest(name, near):
    with pytest.raises(InputError, match=f"did you mean '{near}'"):
        load(name)


def test_a_missing_file_gets_its_nearest_neighbour(write, tmp_path):
    write("a b", "campus.txt")
    with pytest.raises(InputError, match=r"did you mean '.*/campus\.txt'"):
        load(tmp_path / "campsu.txt")
    with pytest.raises(InputError, match="cannot be read: Is a directory"):
        load(tmp_path)


def test_networkx_attributes_have_the_names_of_the_file():
    graph = nx.MultiDiGraph(max_stack=2, hosts={"h": {"at": "1"}})
    graph.add_node(1, functions=["forward ipv4"], pos=np.array([1, 2]), colour="red")
    graph.add_node("b", functions=Function.parse("tunnel ipv4 in gre", 3))
    graph.add_edge(1, "b", weight=np.int64(4))
    graph.add_edge(1, "b", weight=4, cost=2, delay=5)
    network = Network.from_networkx(graph)
    assert network.links == (Link("1", "b", 4, True), Link("1", "b", 2, True, delay=5))
    assert network.node("1").position == (1, 2)
    assert network.node("b").functions == Function.parse("tunnel ipv4 in gre", 3)
    assert (network.max_stack, network.hosts[0].at) == (2, "1")


def test_a_bare_networkx_graph_is_a_plain_network():
    network = Network.from_networkx(nx.path_graph(3))
    assert network.links == (Link("0", "1"), Link("1", "2"))
    assert network.sends("2") == ("ipv4",)


def test_networkx_mistakes():
    with pytest.raises(InputError, match="two nodes are named '1'"):
        Network.from_networkx(nx.Graph([(1, "1")]))
    with pytest.raises(InputError, match=r"links\[0\].cost: .*zero or more"):
        Network.from_networkx(nx.Graph([(1, 2, {"weight": -1})]))
