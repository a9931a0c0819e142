import csv
import json

import pytest

from stackweave.cli.simulate.inputs import read_sizes
from stackweave.simulation import batch
from stackweave.simulation.settings import MULTILAYER, PROTOCOLS


@pytest.fixture
def net(tmp_path):
    def write(links, name="net.json", **more):
        ends = (link if isinstance(link, list) else (link["from"], link["to"]) for link in links)
        nodes = {node: {"functions": ["forward ipv4"]} for pair in ends for node in pair}
        (tmp_path / name).write_text(json.dumps({"nodes": nodes, "links": links, **more}))
        return tmp_path / name

    return write


@pytest.fixture
def ring(net):
    return net([["a", "b"], ["b", "c"], ["c", "d"], ["d", "a"]], "ring.json")


def test_one_run_is_one_object(cli, ring):
    outcome = cli("simulate", ring, "--protocol", "path-vector", "--json")
    assert (outcome.status, outcome.err) == (0, "")
    assert [outcome.json[key] for key in ("messages", "correct", "pairs", "time")] == [32, True, 12, 3]


def test_all_protocols_run_on_a_multilayer_network(cli):
    outcome = cli("simulate", "geant", "--max-delay", 3, "--failures", 2, "--json")
    runs = outcome.json["runs"]
    assert [run["protocol"] for run in runs] == list(PROTOCOLS)
    assert all(run["correct"] and len(run["failures"]) == 2 for run in runs)
    assert all(sum(run["phases"].values()) == run["messages"] for run in runs)
    assert len({str(run["failures"]) for run in runs if run["protocol"] not in MULTILAYER}) == 1
    assert outcome.err.count("do not forward") == 1


def test_the_table_has_the_repair_and_each_protocols_own_figures(cli, ring):
    out = cli("simulate", ring, "-p", "olsr,deco", "--fail", "a,b", "--fail", "d,a@1").out
    assert "repair" in out.splitlines()[0]
    assert "2 links failed: a,b; d,a" in out
    assert "connected dominating set of" in out
    assert "deco: 3 of 4 nodes know that they are cut off" in out


def test_dcr_grows_more_slowly_than_path_vector(cli, tmp_path):
    plot = tmp_path / "growth.svg"
    outcome = cli("simulate", "--sizes", "30-120", "-p", "dcr,path-vector", "-j", 1, "--json", "--plot", plot)
    growth = outcome.json["growth"]
    assert 1.3 < growth["dcr"] < 1.8 < growth["path-vector"] < 2.2
    assert f"dcr: messages as n^{growth['dcr']:.2f}" in plot.read_text()


def test_a_report_follows_the_seed_and_not_the_number_of_jobs(cli):
    def reports(*more):
        runs = cli("simulate", "--sizes", 20, "-p", "dcr,olsr", "--max-delay", 9, "--json", *more).json[
            "runs"
        ]
        return [run | {"seconds": 0} for run in runs]

    assert reports("--jobs", 2) == reports("--jobs", 1) != reports("--seed", 1)


def test_names_stay_text(cli, net, tmp_path, monkeypatch):
    net([["a,1", "b@2"], ["b@2", "[bold]"]], "=$x^$.json")
    monkeypatch.chdir(tmp_path)
    arguments = "simulate", "=$x^$.json", "-p", "deco", "--fail", "a,1,b@2", "--fail", "b@2,[bold]@7"
    assert cli(*arguments, "--json").json["failures"] == [
        {"from": "a,1", "to": "b@2", "time": None},
        {"from": "b@2", "to": "[bold]", "time": 7},
    ]
    (row,) = csv.DictReader(cli(*arguments, "--format", "csv", "--plot", "bars.svg").out.splitlines())
    assert (row["network"], row["correct"], row["isolated"], row["colours"]) == (
        "'=$x^$.json",
        "true",
        "2",
        "",
    )
    assert "=$x^$.json" in (tmp_path / "bars.svg").read_text()


def test_a_run_that_is_cut_short_fails_and_the_others_are_still_reported(cli, ring):
    outcome = cli("simulate", ring, "-p", "dcr,link-state", "--max-messages", 30)
    assert outcome.status == 1
    assert [line.split()[-1] for line in outcome.out.splitlines()[1:]] == ["NO", "yes"]
    assert "dcr is not correct: still sending after 30 messages" in outcome.err


def test_a_run_stops_before_it_fills_the_memory(cli, monkeypatch):
    monkeypatch.setattr(batch, "capacity", lambda: 10**6)
    outcome = cli("simulate", "--sizes", 200, "-p", "link-state")
    assert outcome.status == 1
    assert "link-state on 200 nodes has taken" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-p dcr8", "--protocol: unknown protocol 'dcr8'; did you mean"),
        ("--fail a", "--fail: write a failure as A,B"),
        ("--fail a,z", "--fail: unknown node 'z'"),
        ("--fail a,c", "--fail: no link joins a and c"),
        ("--fail a,b --fail b,a@3", "fails twice"),
        ("--fail a,b@soon", "--fail: a tick is a whole number"),
        ("--fail a,b@9-4", "--fail: the second tick must be later than the first"),
        ("--churn often", "--churn: expected rates"),
        ("--churn nan", "--churn: a rate is a number from 0 to 1"),
        ("--churn 0.1,2", "--churn: a rate is a number from 0 to 1"),
        ("--flows 0", "--flows: expected from 1"),
        ("--downtime 5", "--downtime needs --churn"),
        ("--churn 0 --duration 99999999999", "--duration: expected at most"),
        ("--failures 5", "--failures: more failures (5) than links that can fail (4)"),
        ("--fail-at 3", "--fail-at needs"),
        ("--root z", "--root: unknown node 'z'"),
        ("--layer mpls", "unknown protocol 'mpls'"),
        ("--max-stack unbounded", "--max-stack: stack-vector keeps a row for each stack"),
        ("--max-delay 99999999999", "--max-delay: a message takes at most"),
        ("--sizes 10", "does not go with the network"),
        ("--model glp", "--model needs --sizes"),
        ("--plot out.txt", "a plot is a file of type"),
    ],
)
def test_bad_options(cli, ring, arguments, message):
    outcome = cli("simulate", ring, *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize("sizes", ["", "0", "9-3", "ten", "1e3", "2000000"])
def test_bad_sizes(cli, sizes):
    outcome = cli("simulate", "--sizes", sizes)
    assert (outcome.status, "--sizes: expected" in outcome.err) == (2, True)


def test_a_range_of_sizes_doubles_and_keeps_both_ends():
    assert read_sizes("100-500, 7,200") == [7, 100, 200, 400, 500]
    assert read_sizes("1-8") == [1, 2, 4, 8]


def test_only_stack_vector_takes_one_way_links(cli, net):
    path = net([["a", "b"], {"from": "b", "to": "c", "directed": True}])
    assert cli("simulate", path, "-p", "stack-vector", "--json").json["delivered"] == 4
    outcome = cli("simulate", path, "-p", "olsr")
    assert (outcome.status, "links[1]" in outcome.err, "one-way" in outcome.err) == (2, True, True)


def test_an_option_that_no_chosen_protocol_takes_gives_a_warning(cli, ring):
    assert "--colours has no effect" in cli("simulate", ring, "-p", "lo", "--colours", 2).err
