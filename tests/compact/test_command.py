"""`stackweave compact`."""

import json
from xml.etree import ElementTree

import networkx as nx
import pytest

from compact.cases import plain, scale_free
from stackweave import Network
from stackweave.compact.options import SCHEMES
from stackweave.network.document import to_document


@pytest.fixture
def saved(tmp_path):
    def save(network, name="net.json"):
        (tmp_path / name).write_text(json.dumps(to_document(network)))
        return tmp_path / name

    return save


def test_the_report_on_a_chain(cli, saved):
    report = cli("compact", saved(plain(nx.path_graph(4))), "--scheme", "shortest", "--json").json
    assert (report["pairs"], report["delivered"]) == (12, 12)
    assert (report["entries"]["mean"], report["entries"]["max"]) == (4, 4)
    assert (report["stretch"]["mean"], report["stretch"]["max"]) == (1, 1)
    assert report["link_load"] == {"mean": 20 / 3, "max": 8, "busiest": {"from": "s1", "to": "s2"}}
    assert report["flows"]["max"] >= report["flows"]["mean"] > 4 and report["build_seconds"] > 0


def test_options_reach_the_scheme(cli, saved):
    flags = ("--colours", 5, "--landmarks", 3, "--colouring", "random", "--sample", 500, "--json")
    first, again, other = (cli("compact", saved(scale_free(80)), *flags, "--seed", s).json for s in (1, 1, 2))
    assert (first["scheme"], first["colours"], first["landmarks"], first["pairs"]) == ("dcr", 5, 3, 500)
    assert first["entries"] == again["entries"] != other["entries"] and first["stretch"] == again["stretch"]


def test_schemes_are_compared_in_one_table_and_one_plot(cli, saved, tmp_path):
    net = saved(scale_free(100, max_flows=105), "$x^$ <b>.json")
    outcome = cli("compact", net, "--scheme", "all", "--scheme", "auto", "--plot", tmp_path / "plot.svg")
    assert outcome.status == 0
    rows = [line.split()[0] for line in outcome.out.splitlines()[2:]]
    assert rows[:8] == list(SCHEMES) and rows[8].startswith("auto:") and "auto chose" in outcome.out
    assert "shortest exceeds max_flows at 100 switches" in outcome.err
    assert {*SCHEMES, str(net)} <= set(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    both = cli("compact", net, "--scheme", "lo,dcr", "--json").json
    assert [report["scheme"] for report in both["schemes"]] == ["lo", "dcr"]


def test_one_node_has_no_pairs(cli, saved):
    outcome = cli("compact", saved(plain(nx.empty_graph(1))), "--scheme", "all", "--json")
    assert outcome.status == 0
    assert {(report["pairs"], report["stretch"]["max"]) for report in outcome.json["schemes"]} == {(0, 1)}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--scheme", "clutser"), "--scheme: unknown scheme 'clutser'; did you mean 'cluster'?"),
        (("--landmark-choice", "best"), "unknown landmark choice"),
        (("--sample", 0), "'--sample'"),
        (("--colours", -1), "'--colours'"),
        (("--plot", "plot.txt"), "plot.txt: a plot is a file of type"),
        (("--plot", "no/such/plot.png"), "does not exist"),
    ],
)
def test_bad_flags(cli, saved, flags, message):
    outcome = cli("compact", saved(plain(nx.path_graph(3))), *flags)
    assert (outcome.status, outcome.out) == (2, "") and message in outcome.err


def test_a_one_way_ring_joins_every_pair(cli, saved):
    report = cli("compact", saved(Network.from_networkx(nx.cycle_graph(3, nx.DiGraph))), "--json").json
    assert (report["delivered"], report["hops"]["mean"]) == (6, 1.5)


def test_max_flows_sets_the_room_of_every_switch(cli, saved):
    net, flags = saved(scale_free(300, max_flows=20)), ("--scheme", "budget", "--json", "--max-flows")
    tight, loose = (cli("compact", net, *flags, limit).json for limit in (220, 600))
    assert tight["flows"]["max"] <= 220 < loose["flows"]["max"] <= 600
    assert tight["stretch"]["mean"] > loose["stretch"]["mean"]
    assert tight["delivered"] == loose["delivered"] == 300 * 299 and not tight["overfull"]
