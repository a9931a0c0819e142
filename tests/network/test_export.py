"""`stackweave import`, and the files that it writes."""

import gzip
import os
import stat

import networkx as nx
import pytest
import yaml

from stackweave import Function, InputError, Link, Network, Node, load
from stackweave.network.formats.export import save


def test_a_spreadsheet_becomes_a_tidy_file(cli, write):
    outcome = cli("import", write("From;To;Cost\nNO;010;2,5\n010;Tromsø;\n"))
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.out == (
        "version: 1\n"
        "protocols: [ipv4]\n"
        "nodes:\n"
        '  "NO": {functions: [forward ipv4]}\n'
        '  "010": {functions: [forward ipv4]}\n'
        "  Tromsø: {functions: [forward ipv4]}\n"
        "links:\n"
        '  - {from: "NO", to: "010", cost: 2.5}\n'
        '  - ["010", Tromsø]\n'
    )
    assert list(yaml.safe_load(outcome.out)["nodes"]) == ["NO", "010", "Tromsø"]


def test_both_ends_of_a_tunnel_are_written_as_one(cli):
    assert "paris: {functions: [forward ipv4, tunnel ipv4 in ipv6]}" in cli("import", "4in6").out


@pytest.mark.parametrize("name", ["n.yaml", "n.JSON", "n.graphml", "n.mntg", "n.yml.gz", "n.json.bz2", "n"])
def test_the_name_chooses_the_format(cli, tmp_path, name):
    report = cli("import", "geant", "-o", tmp_path / name, "--json").json
    assert (report["nodes"], report["links"], report["hosts"]) == (37, 58, 10)
    assert report["format"] == {"yml": "yaml"}.get(suffix := f"{name}.yaml".lower().split(".")[1], suffix)
    assert load(tmp_path / name) == load("geant")
    assert os.listdir(tmp_path) == [name]


def test_options_reach_the_reader_and_warnings_the_user(cli, write):
    path = write("km:x:y\n1,500:a:b\n2:b:b\n")
    options = ["--delimiter", ":", "--header", "--columns", "delay,from,to", "--decimal", "comma"]
    outcome = cli("import", path, *options, "--direction", "one-way", "--from", "edges", "--json")
    assert outcome.json["links"] == [{"from": "a", "to": "b", "directed": True, "delay": 1.5}]
    assert "warning: rows that join a node to itself are dropped: b" in outcome.err


def test_networkx_reads_our_graphml(tmp_path):
    nodes = [Node("<a&b>", Function.parse("forward ipv4"), position=(1, 2)), Node('"c"')]
    save(Network(nodes, [Link("<a&b>", '"c"', 2, True), Link("<a&b>", '"c"')]), tmp_path / "n.graphml")
    graph = nx.read_graphml(tmp_path / "n.graphml")
    assert graph.nodes["<a&b>"] == {"functions": '["forward ipv4"]', "x": 1, "y": 2}
    assert [data for *_, data in graph.edges(data=True)] == [{"cost": 2, "directed": True}, {"cost": 1}]


def test_names_stay_text_in_dot(tmp_path):
    name = 'a"]; \\N&lt;\\'
    network = Network([Node(name, Function.parse("forward x", 2)), Node("b")], [Link(name, "b", 3, True)])
    save(network, tmp_path / "n.dot")
    assert (tmp_path / "n.dot").read_text().splitlines()[2:] == [
        r'  "a\"]; \\N&lt;\\" [label="a\"]; \\N&amp;lt;\\\nforward x (2)"];',
        '  "b" [label="b"];',
        r'  "a\"]; \\N&lt;\\" -- "b" [label="3", dir=forward];',
        "}",
    ]


def test_mntg_numbers_everything_and_warns_of_the_rest(cli):
    outcome = cli("import", "4in6", "--format", "mntg")
    assert "1 [ 1 ] [ (RT 1 1 0) ]\n" in outcome.out
    assert "only Stackweave will read them: network protocols, network hosts, node name" in outcome.err


def test_a_network_without_functions_is_a_warning(tmp_path):
    assert "no function at all" in save(Network([Node("a")], []), tmp_path / "n.yaml")[0]


def test_a_failure_leaves_the_old_file(cli, write, tmp_path):
    old = write("precious", "n.graphml")
    with pytest.raises(InputError, match="XML cannot hold"):
        save(Network([Node("a\uffff")], []), old)
    assert cli("import", write("a,b,-1"), "-o", old).status == 2
    assert old.read_text() == "precious"
    assert sorted(os.listdir(tmp_path)) == ["input", "n.graphml"]


@pytest.mark.parametrize(
    ("output", "words"),
    [("no/such.yaml", "No such file"), ("n.gml", "cannot write .gml"), (".", "Is a directory")],
)
def test_an_output_that_cannot_be_written(cli, tmp_path, output, words):
    outcome = cli("import", "4in6", "-o", tmp_path / output)
    assert outcome.status == 2
    assert words in outcome.err


def test_an_open_stream_is_written_to_and_not_replaced(write):
    log = write("earlier\n")
    with log.open("a") as stream:
        save(load("4in6"), f"/dev/fd/{stream.fileno()}")
    assert log.read_text().startswith("earlier\nversion: 1")


def test_links_and_permissions_survive_a_rewrite(write, tmp_path):
    target = write("old", "real.yaml.gz")
    target.chmod(0o600)
    (link := tmp_path / "link.yaml.gz").symlink_to(target)
    save(load("4in6"), link)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    assert gzip.decompress(target.read_bytes()).startswith(b"version: 1")
