"""Public topologies load with the numbers of nodes and links that were counted independently."""

from collections import Counter

import pytest

from helpers import data_file
from stackweave import load
from stackweave.network.formats.export import save

COUNTS = {
    "as/as-caida20040105.txt": (16301, 32955),
    "as/as20000102.txt": (6474, 12572),
    "as/caida-as-rel-20120601.txt": (41203, 121309),
    "rocketfuel/1221.weights.intra": (108, 153),
    "rocketfuel/1221.latencies.intra": (108, 153),
    "rocketfuel/1239.weights.intra": (315, 972),
    "rocketfuel/1239.latencies.intra": (315, 972),
    "multilayer/n_100_m_3_p_0.05_topo_0.txt": (39, 110),
    "multilayer/n_100_m_3_p_0.10_topo_0.txt": (76, 314),
    "multilayer/n_100_m_3_p_0.15_topo_0.txt": (91, 472),
    "multilayer/n_300_m_3_p_0.10_topo_0.txt": (208, 904),
    "multilayer/n_500_m_3_p_0.10_topo_0.txt": (348, 1492),
    "multilayer/n_1000_m_3_p_0.05_topo_0.txt": (416, 1176),
    "multilayer/n_1000_m_3_p_0.10_topo_0.txt": (698, 2956),
    "multilayer/n_1000_m_3_p_0.15_topo_0.txt": (851, 4426),
    "multilayer/n_1000_topo_0.txt": (1000, 2256),
    "multilayer/n_1000_topo_2.txt": (1000, 2330),
    "multilayer/n_2000_topo_0.txt": (2000, 4570),
    "mntg/mono_topo.mntg": (87, 213),
    "mntg/multi_topo.mntg": (65, 418),
    "mntg/graph_90.inet": (90, 222),
    "mntg/weighted_graph_90.inet": (90, 222),
    "mntg/graph_260.inet": (260, 664),
    "mntg/graph_850.inet": (850, 2171),
    "mntg/graph_2000.inet": (2000, 2285),
    "pajek/USAir97.net": (332, 2126),
    "pajek/class.net": (15, 56),
}
ZOO = {
    "Abilene": (11, 14),
    "Geant2012": (40, 61),
    "Renater2010": (43, 56),
    "AttMpls": (25, 57),
    "Cogentco": (197, 245),
    "Kdl": (754, 899),
    "Ntt": (47, 216),
    "Interoute": (110, 158),
    "DialtelecomCz": (193, 151),
    "Pern": (127, 129),
    "Columbus": (70, 85),
    "Deltacom": (113, 183),
    "Aconet": (23, 31),
    "Janetbackbone": (29, 45),
    "Uninett": (74, 97),
    "Arpanet196912": (4, 4),
}


@pytest.mark.parametrize("name", COUNTS)
def test_counts(name):
    network = load(data_file(name))
    assert (len(network.nodes), len(network.links)) == COUNTS[name]
    if name.startswith("as/"):
        assert {(link.cost, link.directed) for link in network.links} == {(1, False)}


@pytest.mark.parametrize("name", ZOO)
def test_the_zoo_is_the_same_in_both_its_formats(name):
    gml, graphml = (load(data_file(f"zoo/{name}.{suffix}")) for suffix in ("gml", "graphml"))
    assert (len(gml.nodes), len(gml.links)) == ZOO[name]
    assert gml.nodes == graphml.nodes
    assert Counter(gml.links) == Counter(graphml.links)


def test_coordinates_speeds_and_weights_are_kept():
    geant = load(data_file("zoo/Geant2012.gml"))
    assert geant.node("NL").position == (4.88969, 52.37403)
    assert sum(node.position is None for node in geant.nodes) == 3
    assert {link.bandwidth for link in geant.links} == {None, 155, 1000, 2500, 10000}
    first = load(data_file("rocketfuel/1221.weights.intra")).links[0]
    assert (first.source, first.cost) == ("Townsville,+Australia4282", 2)
    assert load(data_file("pajek/USAir97.net")).links[-1].cost == 0.0022


@pytest.mark.parametrize("name", ["mntg/mono_topo.mntg", "mntg/multi_topo.mntg"])
def test_mntg_is_written_as_its_own_generator_writes_it(name, tmp_path):
    assert save(load(data_file(name)), tmp_path / "copy.mntg") == []
    ours, theirs = (path.read_text().splitlines() for path in (tmp_path / "copy.mntg", data_file(name)))
    # A node's list of protocols is made again from its functions, so it may be shorter.
    assert [line.split("]", 1)[-1] for line in ours] == [line.split("]", 1)[-1] for line in theirs]


LABS = {
    "clos01.clab.yml": (3, 2, 2),
    "clos02.clab.yml": (10, 12, 4),
    "frr01.clab.yml": (3, 3, 3),
    "p4-pod-topology.json": (4, 4, 4),
    "p4-ecn-topology.json": (3, 3, 5),
    "p4app-ecmp.json": (6, 8, 2),
    "dot-3switch.dot": (3, 3, 0),
    "dot-2switch_1server.dot": (2, 2, 1),
    "miniedit-shortestpath.mn": (7, 8, 4),
    "miniedit-ddosdn.mn": (6, 5, 9),
    "sndlib-polska.txt": (12, 18, 0),
    "sndlib-germany50.txt": (50, 88, 0),
    "sndlib-abilene.xml": (12, 15, 0),
    "repetita-Cesnet1993.graph": (10, 9, 0),
    "repetita-rf1221.graph": (104, 151, 0),
    "yed-n2g.graphml": (4, 3, 0),
    "yed-small_internet.graphml": (15, 18, 0),
}


@pytest.mark.parametrize("name", LABS)
def test_lab_files(name):
    network = load(data_file(f"labs/{name}"))
    assert (len(network.nodes), len(network.links), len(network.hosts)) == LABS[name]
    assert sum(link.directed for link in network.links) == (name == "yed-small_internet.graphml")
