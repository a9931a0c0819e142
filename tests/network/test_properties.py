"""Any input gives a network or a clear error, and what is written is what is read."""

import csv
import html
import io
import json
import re
from ipaddress import ip_interface

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stackweave import Function, Host, InputError, Link, Network, Node, load
from stackweave.network.document import from_document, to_document
from stackweave.network.formats.export import save
from stackweave.network.functions import every_function

TRICKY = [
    "NO",
    "on",
    "010",
    "1.10",
    "null",
    "~",
    "<<",
    "?",
    " a ",
    "a: b",
    "#",
    "a\u2028b",
    "&amp;",
    "é" * 600,
]
LETTERS = st.characters(exclude_categories=["Cc", "Cs"], exclude_characters="\ufffe\uffff")
NAMES = st.sampled_from(TRICKY) | st.text(LETTERS, min_size=1, max_size=5).filter(str.strip)
COSTS = st.integers(0, 10**20) | st.floats(0, 1e300) | st.sampled_from([0, 1])


def perhaps(strategy):
    return st.none() | strategy


@st.composite
def networks(draw):
    protocols = draw(
        st.lists(st.sampled_from(["ipv4", "ipv6", "0", "no", "a,b", "<é>"]), min_size=1, unique=True)
    )
    priced = st.builds(
        lambda function, cost: Function.parse(
            str(function).replace("encap", "tunnel") if cost == 1 else str(function), cost
        ),
        st.sampled_from(every_function(protocols)),
        COSTS,
    )
    functions = st.lists(priced, max_size=3).map(lambda lists: tuple(dict.fromkeys(sum(lists, ()))))
    *names, host = draw(st.lists(NAMES, min_size=2, max_size=5, unique=True))
    coordinates = st.floats(allow_nan=False, allow_infinity=False)
    nodes = [
        Node(
            name,
            draw(functions if index else priced),
            draw(perhaps(st.lists(st.sampled_from(protocols), max_size=2).map(tuple))),
            draw(st.sampled_from([None, index + 1, 2**64 - 1 - index])),
            draw(st.integers(1, 4)),
            draw(perhaps(st.integers(1, 10**6))),
            draw(perhaps(st.tuples(coordinates, coordinates))),
        )
        for index, name in enumerate(names)
    ]
    ends = st.sampled_from(names)
    links = [
        Link(
            *draw(st.tuples(ends, ends, COSTS, st.booleans(), perhaps(functions))),
            draw(st.sampled_from([None, (2 * index + 2, 2 * index + 3)])),
            *draw(
                st.tuples(
                    perhaps(COSTS), perhaps(COSTS), perhaps(st.floats(0, 1)), perhaps(st.integers(1, 9000))
                )
            ),
        )
        for index in range(draw(st.integers(0, 3)))
    ]
    address = ip_interface("fd00::2/64" if protocols[0] == "ipv6" else "10.0.0.2/24")
    hosts = draw(
        st.sampled_from([(), (Host(host, names[0], protocols[0], address, 1, "02:00:00:00:00:59"),)])
    )
    return Network(nodes, links, hosts, tuple(protocols), draw(st.sampled_from([1, 5, "unbounded"])))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "network"


@settings(max_examples=80)
@given(networks())
def test_export_then_import_gives_the_same_network(path, network):
    for format in ("yaml", "json", "graphml", "mntg"):
        save(network, path, format)
        assert load(path) == network, format


def as_gml(names, edges):
    nodes = (f'node [ id {index} label "{html.escape(name)}" ]' for index, name in enumerate(names))
    links = (f"edge [ source {a} target {b} weight {cost} ]" for a, b, cost in edges)
    return "\n".join(["graph [", *nodes, *links, "]"])


def as_pajek(names, edges):
    nodes = (f'{index} "{name}"' for index, name in enumerate(names, 1))
    return "\n".join(
        [f"*Vertices {len(names)}", *nodes, "*Edges", *(f"{a + 1} {b + 1} {c}" for a, b, c in edges)]
    )


def as_node_link(names, edges):
    links = [{"source": a, "target": b, "weight": cost} for a, b, cost in edges]
    return json.dumps({"nodes": [{"id": i, "name": name} for i, name in enumerate(names)], "links": links})


def as_table(names, edges, delimiter):
    text = io.StringIO()
    rows = [("from", "to", "cost"), *((names[a], names[b], cost) for a, b, cost in edges)]
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue()


@settings(max_examples=60)
@given(
    st.lists(st.text("aé 0.,;|&#<[\\'", max_size=5).map("x{}y".format), min_size=4, max_size=4, unique=True),
    st.lists(
        st.tuples(st.integers(0, 1), st.integers(2, 3), st.integers(0, 9999).map(lambda n: n / 4)), min_size=1
    ),
)
def test_formats_that_are_only_read_give_back_what_was_written(path, names, edges):
    tables = [as_table(names, edges, delimiter) for delimiter in ",;\t| "]
    for text in (as_gml(names, edges), as_pajek(names, edges), as_node_link(names, edges), *tables):
        path.write_bytes(text.encode())
        assert load(path).links == tuple(Link(names[a], names[b], cost) for a, b, cost in edges), text


def written(path, format):
    save(load("convert"), path, format)
    return path.read_text()


GRAPH = ["a", "b c", "d"], [(0, 1, 2.5), (1, 2, 1), (1, 0, 3)]
VALID = {
    "gml": as_gml(*GRAPH).replace("weight 1", 'LinkSpeed "1" LinkSpeedUnits "G" functions "forward x"'),
    "pajek": as_pajek(*GRAPH) + "\n*Arcslist\n1 2 3\n*Matrix\n0 1 0\n0 0 0\n1 0 0",
    "node-link": as_node_link(*GRAPH),
    "csv": "Title\nfrom;to;cost;speed (Gbps);src port;dst port;functions\na;b;2,5;1;1;1;forward x\nb;a;1;2 M\n",
    "as-rel": "# from to\n1|2|-1\n2|3|0\n",
    "networkx": "a b {'weight': 2}\nb c {'delay': '1 ms'}\n",
    "benchmark": "=====\n2 1 1\n=====\n0\n1\n=====\n(0 -> 1) 0 a a 1\n",
}
SPLICES = [
    *"[]{}\"'<>&#*,;:|\n\t -0\\",
    "",
    "-1",
    "nan",
    "1e999",
    "9" * 5000,
    "null",
    "true",
    "[]",
    "{}",
    "²",
    "\x07",
]


@pytest.mark.parametrize("format", [*VALID, "yaml", "json", "graphml", "mntg"])
@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 9999), st.sampled_from(SPLICES) | st.integers(0, 9999)), max_size=3))
def test_a_damaged_file_gives_a_valid_network_or_an_error_with_its_line(path, format, edits):
    tokens = re.findall(r'"[^"\n]*"|[\w.]+|\s+|.', VALID.get(format) or written(path, format))
    for at, splice in edits:
        tokens[at % len(tokens)] = splice if isinstance(splice, str) else tokens[splice % len(tokens)]
    text = "".join(tokens)
    path.write_text(text, encoding="utf-8")
    try:
        network = load(path)
    except InputError as error:
        assert edits
        assert 1 <= error.line <= text.count("\n") + 2, error
    else:
        assert from_document(to_document(network)) == network


@given(st.binary(max_size=40) | st.text(',;\t |"#\n1a-', max_size=30).map(str.encode))
def test_any_bytes_give_a_valid_network_or_an_error(path, data):
    path.write_bytes(data)
    try:
        network = load(path)
    except InputError as error:
        assert error.source == str(path)
    else:
        assert from_document(to_document(network)) == network
