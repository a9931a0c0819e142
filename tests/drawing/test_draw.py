"""`stackweave draw`. An SVG keeps its text as text, so most of these read that."""

import json
from collections import Counter
from itertools import pairwise
from xml.etree import ElementTree

import pytest

from stackweave import load
from stackweave.flows.checking.walker import Walker
from stackweave.flows.modes import compile_network
from stackweave.flows.packet import Packet


@pytest.fixture
def svg(tmp_path):
    return tmp_path / "out.svg"


def texts(svg):
    return Counter(each.text for each in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text"))


def line_of(names, folder):
    nodes = {name: {"functions": ["forward ipv4"]} for name in names}
    (folder / "net.json").write_text(json.dumps({"nodes": nodes, "links": list(pairwise(names))}))
    return folder / "net.json"


def test_the_topology_names_every_node_and_protocol(cli, svg):
    network = load("geant")
    assert cli("draw", "geant", "-o", svg).status == 0
    assert {*network.node_index, *network.protocols, "geant: 37 nodes, 58 links"} <= set(texts(svg))


def test_the_profile_has_every_header_and_tunnel(cli, svg):
    done = cli("draw", "geant", "dublin", "ankara", "--only", "profile", "--json", "-o", svg)
    headers = Counter(name for hop in done.json["path"]["hops"] for name in hop["stack"])
    drawn = texts(svg)
    assert {name: drawn[name] for name in headers} == headers
    bands = {f"{t['inner']} in {t['outer']}, {t['from']} to {t['to']}" for t in done.json["path"]["tunnels"]}
    assert len(bands) == 2
    assert bands <= set(drawn)
    assert "lisbon" not in drawn


def test_the_labels_are_those_of_the_rules(cli, svg):
    program = compile_network(load("nested"))
    h1, h2 = (program.wiring.hosts[name] for name in ("h1", "h2"))
    crossings = Walker(program).walk(h1.plug, Packet.between(h1, h2)).crossings
    labels = Counter(str(shim.label) for _, packet in crossings for shim in packet.labels)
    cli("draw", "nested", "h1", "h2", "--labels", "-o", svg)
    assert labels
    assert {text: count for text, count in texts(svg).items() if text.isdigit()} == labels


def test_a_long_path_goes_on_in_further_rows(cli, svg, tmp_path):
    cli("draw", line_of([f"n{i}" for i in range(31)], tmp_path), "n0", "n30", "--only", "profile", "-o", svg)
    drawn = texts(svg)
    assert (drawn["ipv4"], drawn["n9"], drawn["n10"], drawn["n20"]) == (30, 1, 2, 2)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_other_formats(cli, tmp_path, suffix, start):
    assert cli("draw", "nested", "h1", "h2", "-o", tmp_path / f"out.{suffix}").status == 0
    assert (tmp_path / f"out.{suffix}").read_bytes().startswith(start)


def test_names_are_never_markup(cli, svg, tmp_path):
    names = [r"$\frac{$", "<b>&amp;", "東京"]
    net = line_of(names, tmp_path)
    done = cli("draw", net, names[0], names[-1], "-o", svg)
    assert (done.status, done.err) == (0, "")
    assert [texts(svg)[name] for name in names] == [2, 2, 2]
    assert cli("draw", net, "-o", tmp_path / "out.png").err.count("the font lacks") == 1


def test_with_no_path_the_map_is_drawn_and_the_cause_printed(cli, svg):
    done = cli("draw", "nested", "h1", "h2", "--avoid-link", "rim1,core", "-o", svg)
    assert done.status == 1
    assert "There is a path without --avoid-link" in done.out
    assert {"h1 to h2: no path", "core"} <= set(texts(svg))


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["h1"], 2, "both its ends"),
        (["--only", "profile"], 2, "both its ends"),
        (["h1", "easst"], 2, "did you mean 'east'"),
        (["h1", "east", "--labels"], 2, "'east' is a node"),
        (["h1", "h2", "--labels", "--via", "core"], 2, "takes no constraint"),
        (["h1", "h2", "--max-stack", "2", "--only", "profile"], 1, "wrote nothing"),
    ],
)
def test_what_cannot_be_drawn_leaves_the_old_file(cli, svg, arguments, status, said):
    svg.write_text("old")
    done = cli("draw", "nested", *arguments, "-o", svg)
    assert (done.status, svg.read_text()) == (status, "old")
    assert said in done.out + done.err
