"""GML, GraphML, Pajek, node-link JSON and MNTG."""

import json

import networkx as nx
import pytest

from stackweave import Function, Link, Network, load

GML = """\
Creator "a tool" # and a comment
graph [
  node [ id 0 label "C&NLMAN" Longitude 4.5 Latitude -52 Country "UK" ]
  node [ id 1 label "Paris" Longitude 2 ]
  node [ id 2 label "Paris" graphics [ x 1 y 2 ] ]
  node [ id 3 label "?" ]
  node [ id 4 label "St Kitts &amp; Troms&#248; R&reg" ]
  edge [ source 0 target 1 LinkSpeedRaw 2500000000.0 ]
  edge [ source 0 target 1 LinkSpeed "155" LinkSpeedUnits "M" ]
  edge [ source 2 target 2 LinkLabel "OC192/STM64" ]
  edge [ source 3 target 4 weight 3 ]
]
"""
GRAPHML = """\
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="l" for="node" attr.name="label"/>
<key id="w" for="edge" attr.name="weight"><default>7</default></key>
<graph edgedefault="directed">
<edge source="n0" target="n1"/>
<node id="n0"><data key="l">AT&T</data></node>
<node id="n1"><data key="l"><![CDATA[R&D]]></data></node>
<edge source="n1" target="n0" directed="false">
<data key="w">2</data></edge>
</graph></graphml>
"""
PAJEK = """\
% a comment
*Network demo
*vertices 4
1 "New York" 0.1 0.2 0.5 box
3 c
*Arcs
1 2 2,5
*Edges
2 3 c Blue
*Edgeslist
4 1 3
"""
MNTG = """\
MULTILAYER NETWORK (nb_of_nodes nb_of_links nb_of_protocols)
2 2 2

NODES (id [protocols] [adaptation_functions])
0 [ 0 1 ] [ (RT 0 0 1) (EC 0 1 2) ]
1 [ 0 1 ] [ (DC 1 0 1) (CV 1 0 0) ]

LINKS (source destination cost)
0 1 0
0 1 3
"""
NODE_LINK = """\
{"nodes": [
{"id": "a"},
{"id": "b"}],
"links": [
{"source": "a", "target": "b",
"weight": 2}]}
"""


def test_the_traps_of_the_zoo(read):
    network = read(GML)
    assert [(node.name, node.position) for node in network.nodes] == [
        ("C&NLMAN", (4.5, -52)),
        ("Paris#1", None),
        ("Paris#2", (1, 2)),
        ("3", None),
        ("St Kitts & Tromsø R&reg", None),
    ]
    assert [(k.bandwidth, k.cost) for k in network.links] == [(2500, 1), (155, 1), (9953.28, 1), (None, 3)]
    assert [note.split(": ")[1] for note in network.notes[:3]] == [
        "Paris#1, Paris#2",
        "3",
        "Country, Longitude, graphics",
    ]
    assert list(read(GML, names="id").node_index) == list("01234")


def test_a_new_name_never_takes_another_nodes(read):
    network = read('graph [ node [ id 1 label "a" ] node [ id 2 label "a" ] node [ id 3 label "a#1" ] ]')
    assert list(network.node_index) == ["a#1#1", "a#2", "a#1"]


def test_graphml_defaults_directions_and_bare_ampersands(read):
    assert read(GRAPHML).links == (Link("AT&T", "R&D", 7, True), Link("R&D", "AT&T", 2))


def test_ids_that_are_names_are_kept_unless_labels_are_asked_for(read):
    text = GRAPHML.replace("n0", "att")
    assert list(read(text).node_index) == ["att", "n1"]
    assert read(text).notes == ("node attributes that are dropped: label",)
    assert list(read(text, names="label").node_index) == ["AT&T", "R&D"]


def test_yed_labels_and_geometry(read):
    network = read(
        '<graphml><key id="d" for="node" yfiles.type="nodegraphics"/><graph><node id="n0"><data key="d">'
        '<y:ShapeNode><y:Geometry x="3" y="4"/><y:NodeLabel>Core\n1<y:LabelModel/></y:NodeLabel></y:ShapeNode>'
        '</data></node><hyperedge><endpoint node="n0"/></hyperedge></graph></graphml>'
    )
    assert [(node.name, node.position) for node in network.nodes] == [("Core 1", (3, 4))]
    assert "hyperedges are dropped" in network.notes[0]


def test_pajek_sections_and_missing_vertex_lines(read):
    network = read(PAJEK)
    assert list(network.node_index) == ["New York", "2", "c", "4"]
    assert network.nodes[0].position == (0.1, 0.2)
    assert network.links == (
        Link("New York", "2", 2.5, True),
        Link("2", "c"),
        Link("4", "New York"),
        Link("4", "c"),
    )
    matrix = read("*Vertices 2\n*Matrix\n0 3\n0.0 0\n*Partition p\n*Vertices 2\n1\n1\n")
    assert matrix.links == (Link("1", "2", 3, True),)
    assert "*Partition on line 5 is dropped" in matrix.notes[0]


def test_mntg_decapsulates_from_its_first_protocol(read):
    network = read(MNTG)
    assert network.nodes[0].functions == Function.parse("forward 0", 1) + Function.parse("encap 0 in 1", 2)
    assert network.nodes[1].functions == Function.parse("decap 0 from 1", 1) + Function.parse(
        "convert 1 to 0"
    )
    assert network.links == (Link("0", "1", 0), Link("0", "1", 3))


@pytest.mark.parametrize("ends", [(0, 1), ("a", "b"), ({"index": 0}, {"index": 1})])
def test_d3_links_name_a_position_or_a_name(links, ends):
    document = {
        "nodes": [{"name": "a"}, {"name": "b"}],
        "links": [{"source": ends[0], "target": ends[1], "value": 4}],
    }
    assert links(json.dumps(document)) == [("a", "b", 4)]


def write_node_link(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph, edges="edges")))


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("save", [nx.write_gml, nx.write_graphml, nx.write_pajek, write_node_link])
def test_what_networkx_writes_is_what_it_holds(tmp_path, save, kind):
    graph = kind()
    graph.add_nodes_from(["Tromsø", "New York", "010", "alone"])
    graph.add_weighted_edges_from([("Tromsø", "010", 2.5), ("Tromsø", "010", 0.5), ("New York", "010", 4.0)])
    save(graph, tmp_path / "graph")
    network, expected = load(tmp_path / "graph"), Network.from_networkx(graph)
    assert (network.node_index, network.links) == (expected.node_index, expected.links)


@pytest.mark.parametrize("save", [nx.write_gml, write_node_link])
def test_functions_come_through_networkx_files(tmp_path, save):
    graph = nx.Graph([("a", "b")])
    graph.nodes["a"].update(functions=["forward ipv4", "tunnel ipv4 in ipv6"], pos=[1.0, 2.0])
    graph.nodes["b"].update(functions=["forward ipv6"], max_labels=2)
    save(graph, tmp_path / "graph")
    assert load(tmp_path / "graph") == Network.from_networkx(graph)


MISTAKES = [
    (GML, "id 4", "id 3", 7, "the first is on line 6"),
    (GML, "id 4 ", "", 7, "no id"),
    (GML, "target 4", "target 5", 11, "unknown node id '5'"),
    (GML, "weight 3", "\nweight -3", 12, "zero or more"),
    (GML, "weight 3", "weight NAN", 11, "finite"),
    (GML, "weight 3", "weight 3\nweight 4", 12, "'weight' is repeated"),
    (GML, "weight 3", "weight", 11, "has no value"),
    (GML, '"Paris"', '"Paris" dpid 7', 5, "duplicate dpid"),
    (GML, "]\n]\n", "]\n", 2, "never closed"),
    (GML, "weight 3", 'note "open', 11, "never closed"),
    (GML, "weight 3", "a [ " * 40, 11, "nested more than 32"),
    (GRAPHML, ">2<", ">-2<", 9, "zero or more"),
    (GRAPHML, 'data key="w"', 'data key="ww"', 9, "did you mean 'w'?"),
    (GRAPHML, 'target="n1"', 'target="n11"', 5, "did you mean 'n1'?"),
    (GRAPHML, '<key id="w"', '<key id="l"', 3, "repeated"),
    (GRAPHML, "<graph ", "".join(f'<key id="{n}"/>' for n in range(999)) + "<graph ", 4, "limit of 1,000"),
    (GRAPHML, "</edge>", "", 10, "not valid XML"),
    (GRAPHML, "</graph>", "</graph><graph/>", 10, "second graph"),
    (GRAPHML, "<graphml ", '<!DOCTYPE g [<!ENTITY a "b">]><graphml ', 1, "entity declarations"),
    (GRAPHML, "<graphml ", '<?xml version="1.0"?><gexf ', 1, "not GraphML"),
    (GRAPHML, "AT&T", "<a>" * 40, 6, "nested more than 32"),
    (PAJEK, "4 1 3", "4 1 5", 11, "from 1 to 4, not '5'"),
    (PAJEK, "2,5", "-2", 7, "zero or more"),
    (PAJEK.replace("0.1 0.2 0.5", ""), "2,5", "2,500", 7, "--decimal"),
    (PAJEK, "3 c\n", "1 c\n", 5, "the first is on line 4"),
    (PAJEK, "*Arcs", "*Arks", 6, "did you mean '*arcs'?"),
    (PAJEK, "vertices 4", "vertices 4000000000", 3, "limit of 2,000,000"),
    (PAJEK, "*Edgeslist\n4 1 3", "*Matrix\n0 0 0 1", 10, "1 rows, for 4"),
    (MNTG, "0 1 3\n", "", 2, "cut short"),
    (MNTG, "0 1 3", "0 2 3", 10, "unknown node id '2'"),
    (MNTG, "EC 0 1 2", "EC 0 2 2", 5, "unknown protocol '2'"),
    (MNTG, "EC 0 1 2", "EC 0 1 -2", 5, "zero or more"),
    (MNTG, "DC 1", "XX 1", 6, "(XX 1 0 1)"),
    (NODE_LINK, '"weight": 2', '"weight": -2', 6, "zero or more"),
    (NODE_LINK, '"target": "b"', '"target": "c"', 5, "unknown node id 'c'"),
    (NODE_LINK, '{"id": "b"}', '{"id": "a"}', 3, "two nodes have the id 'a'"),
]


@pytest.mark.parametrize(("text", "old", "new", "line", "words"), MISTAKES, ids=[m[-1] for m in MISTAKES])
def test_a_mistake_is_reported_with_its_line(assert_refused, text, old, new, line, words):
    assert old in text
    assert_refused(text.replace(old, new), line, words)
