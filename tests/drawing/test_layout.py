"""Places, bends and marks, which the pictures and the web page share."""

import math
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from stackweave import Function, Host, Link, Network, Node, load
from stackweave.drawing.bends import bends, curve
from stackweave.drawing.layout import GAP, layout
from stackweave.drawing.marks import Mark, colours, marks

FORWARD = Function.parse("forward ipv4")


def plain(graph):
    return Network.from_networkx(nx.convert_node_labels_to_integers(graph))


def chain(*positions, hosts=()):
    nodes = [Node(f"n{i}", FORWARD, position=position) for i, position in enumerate(positions)]
    return Network(nodes, [Link(f"n{i}", f"n{i + 1}") for i in range(len(nodes) - 1)], hosts)


AWKWARD = {
    "two nodes": lambda: chain(None, None),
    "a star": lambda: plain(nx.star_graph(60)),
    "a clique": lambda: plain(nx.complete_graph(12)),
    "many parts": lambda: plain(nx.gnm_random_graph(80, 50, seed=1)),
    "one city": lambda: chain(*[(2.35, 48.85)] * 20, (4.8, 45.7)),
    "one spot": lambda: chain(*[(0, 0)] * 5),
    "huge coordinates": lambda: chain((1e308, -1e308), (-1e308, 1e308), (0, 0)),
    "many hosts": lambda: chain(None, hosts=[Host(f"h{i}", "n0") for i in range(40)]),
    "geant": lambda: load("geant"),
    "a thousand nodes": lambda: plain(nx.barabasi_albert_graph(1000, 2, seed=1)),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_everything_has_a_place_of_its_own(name):
    network = AWKWARD[name]()
    places = layout(network)
    assert list(places) == [*network.node_index, *network.hosts_by_name]
    assert pdist(list(places.values())).min() > 0.85 * GAP


def test_the_layout_is_the_same_each_time():
    assert layout(AWKWARD["many parts"]()) == layout(AWKWARD["many parts"]())


def test_coordinates_are_kept():
    network = load("geant")
    places = layout(network)
    given, drawn = (
        np.array(p) for p in zip(*((n.position, places[n.name]) for n in network.nodes), strict=True)
    )
    assert min(np.corrcoef(given[:, axis], drawn[:, axis])[0, 1] for axis in (0, 1)) > 0.995


def test_a_node_without_coordinates_goes_between_its_neighbours():
    places = layout(chain((0, 0), (1, 0), None, (9, 0), (10, 0)))
    assert places["n2"] == pytest.approx(np.mean([places["n1"], places["n3"]], axis=0), abs=0.01)


def test_a_map_of_the_pacific_is_not_cut():
    places = layout(chain((139.7, 35.7), (-157.9, 21.3), (-122.4, 37.8)))
    assert places["n0"][0] < places["n1"][0] < places["n2"][0]


def test_a_large_grid_is_unfolded():
    grid = nx.grid_2d_graph(25, 40)
    assert np.corrcoef(pdist(list(grid)), pdist(list(layout(plain(grid)).values())))[0, 1] > 0.98


def test_hosts_sit_beside_their_switches():
    network = load("geant")
    places = layout(network)
    assert max(math.dist(places[host.name], places[host.at]) for host in network.hosts) < 1.5


def test_links_bow_around_nodes_and_one_another():
    ends = ["ab", "ac", "ac", "ca"]
    network = Network([Node(name, FORWARD) for name in "abc"], [Link(*pair) for pair in ends])
    places = {"a": np.array([0.0, 0]), "b": np.array([2.0, 0]), "c": np.array([4.0, 0])}
    straight, *bowed = bends(network, places)
    middles = [curve(places[a], places[b], bend)[8] for (a, b), bend in zip(ends[1:], bowed, strict=True)]
    assert straight == 0
    assert pdist([places["b"], *middles]).min() > 0.25


def test_marks_follow_the_functions_of_nodes_and_links():
    nodes = [Node("a", FORWARD), Node("b", FORWARD), Node("c", Function.parse("tunnel ipv4 in mpls"))]
    link = Link("a", "b", directed=True, functions=Function.parse("convert ipv4 to ipv6"))
    assert marks(Network(nodes, [link], [Host("h", "b")])) == {
        "a": Mark(("ipv4", "ipv6"), "converts"),
        "b": Mark(("ipv4",), "forwards"),
        "c": Mark(("ipv4", "mpls"), "tunnels"),
        "h": Mark(("ipv4",), "host"),
    }


def test_every_protocol_has_a_colour_of_its_own():
    many = colours(Network([Node("a", FORWARD)], [], protocols=[*(f"p{i}" for i in range(30)), "ipv4"]))
    assert len(set(many.values())) == 31
    assert many["ipv4"] == colours(load("geant"))["ipv4"]


def test_the_layout_loads_neither_matplotlib_nor_scipy():
    program = (
        "import sys, stackweave; from stackweave.drawing import bends, layout, marks;"
        "layout.layout(stackweave.load('nested')); print({'matplotlib', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
