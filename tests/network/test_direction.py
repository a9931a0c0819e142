"""Which way links go: as a drawing shows them, and as `--direction` says."""

import pytest

from stackweave import Link, load
from stackweave.network.lint import warnings

YED = """<graphml xmlns:y="http://www.yworks.com/xml/graphml"><key for="edge" id="d" yfiles.type="edgegraphics"/>
<graph edgedefault="directed"><node id="a"/><node id="b"/><edge source="a" target="b"><data key="d">
<y:PolyLineEdge><y:Arrows source="{}" target="{}"/></y:PolyLineEdge></data></edge></graph></graphml>"""
YED_GML = """Creator "yFiles"\ngraph [ directed 1 node [ id 0 label "a" ] node [ id 1 label "b" ]
edge [ source 0 target 1 graphics [ sourceArrow "{}" targetArrow "{}" ] ] ]"""
# Each has the arcs a to b, b to a, and b to c.
ARCS = {
    "yaml": "nodes: [a, b, c]\nlinks:\n"
    + "".join(f"- {{from: {a}, to: {b}, directed: true}}\n" for a, b in ("ab", "ba", "bc")),
    "graphml": '<graphml><graph edgedefault="directed"><node id="a"/><node id="b"/><node id="c"/>'
    + "".join(f'<edge source="{a}" target="{b}"/>' for a, b in ("ab", "ba", "bc"))
    + "</graph></graphml>",
    "dot": "digraph { a -> b; b -> a; b -> c }",
    "pajek": "*Vertices 3\n1 a\n2 b\n3 c\n*Arcs\n1 2\n2 1\n2 3\n",
    "edges": "from,to,directed\na,b,true\nb,a,true\nb,c,true\n",
    "gephi": "Source,Target,Type\na,b,Directed\nb,a,Directed\nb,c,Directed\n",
    "networkx": "a b {}\nb a {}\nb c {}\n",
}


@pytest.mark.parametrize("drawing", [YED, YED_GML], ids=["graphml", "gml"])
@pytest.mark.parametrize(
    ("heads", "link"),
    [
        (("none", "none"), Link("a", "b")),
        (("standard", "delta"), Link("a", "b")),
        (("none", "standard"), Link("a", "b", directed=True)),
        (("standard", "none"), Link("b", "a", directed=True)),
    ],
)
def test_a_yed_line_goes_as_its_arrowheads_show(read, drawing, heads, link):
    assert read(drawing.format(*heads)).links == (link,)


@pytest.mark.parametrize("format", ARCS)
def test_direction_works_for_every_format(read, format):
    def arcs(direction):
        links = read(ARCS[format], direction=direction).links
        return " ".join(f"{k.source}{'>' if k.directed else '-'}{k.target}" for k in links)

    assert [arcs(how) for how in ("one-way", "two-way", "paired")] == [
        "a>b b>a b>c",
        "a-b b-a b-c",
        "a-b b-c",
    ]


@pytest.mark.parametrize("name", ["4in6", "topohub:topozoo/Abilene", "mininet:linear,2"])
def test_direction_works_for_networks_that_are_no_file(name):
    assert {link.directed for link in load(name, direction="one-way").links} == {True}


@pytest.mark.parametrize(
    ("text", "example"),
    [
        ("a b\nb c\n", "b to a"),
        ("a b\nc b\nb a\n", "a to c"),
        ("a b\nb a\nx y\n", "y to x"),
        ("a b\nb c\nc a\n", None),
    ],
)
def test_check_warns_when_one_way_links_leave_pairs_unreachable(read, text, example):
    found = [w for w in warnings(read(text, direction="one-way", header=False)) if "unreachable" in w]
    assert [f"such as {example};" in warning for warning in found] == ([True] if example else [])
