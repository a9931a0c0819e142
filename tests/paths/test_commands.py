"""`path`, `routes` and `stats`."""

import csv
import io
import subprocess
import sys

import pytest

from stackweave import InputError, load, solve
from stackweave.paths import memory


def test_a_path_lists_its_hops_tunnels_and_segments(cli):
    result = cli("path", "4in6", "h1", "h2", "--json")
    assert result.status == 0
    answer = result.json
    assert [hop.pop("labels") for hop in answer["hops"]] == [[], [44197, 104107], [44197, 104107], []]
    assert answer == {
        "feasible": True,
        "carried": True,
        "cost": 2,
        "metric": "cost",
        "value": 2,
        "optimal": True,
        "wire": "labels",
        "mtu": 1500,
        "overhead": 8,
        "hops": [
            {"from": "h1", "to": "paris", "function": "forward ipv4", "stack": ["ipv4"]},
            {"from": "paris", "to": "dijon", "function": "encap ipv4 in ipv6", "stack": ["ipv4", "ipv6"]},
            {"from": "dijon", "to": "lyon", "function": "forward ipv6", "stack": ["ipv4", "ipv6"]},
            {"from": "lyon", "to": "h2", "function": "decap ipv4 from ipv6", "stack": ["ipv4"]},
        ],
        "tunnels": [
            {"from": "paris", "to": "lyon", "inner": "ipv4", "outer": "ipv6", "height": 2}
            | {"first_hop": 1, "last_hop": 3}
        ],
        "segments": [
            {"from": "h1", "to": "paris", "first_hop": 0, "last_hop": 0},
            {"from": "paris", "to": "h2", "first_hop": 1, "last_hop": 3},
        ],
    }


def test_a_path_may_have_to_loop():
    assert solve(load("loop")).path("h1", "h2").nodes == (
        "h1",
        "west",
        "hub",
        "spur",
        "hub",
        "core",
        "east",
        "h2",
    )


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["nested", "h1", "h2", "--max-stack", 2], "at most 2"),
        (["4in6", "dijon", "lyon", "--protocol", "ipv4"], "dijon cannot send ipv4"),
        (["4in6", "h1", "h2", "--deliver", "IPv6"], "h2 does not accept"),
    ],
)
def test_no_path_has_status_one_and_a_reason(cli, arguments, reason):
    result = cli("path", *arguments, "--json")
    assert (result.status, result.json["feasible"]) == (1, False)
    assert reason in result.json["reason"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pariss", "lyon"], "did you mean 'paris'?"),
        (["paris", "lion"], "did you mean 'lyon'?"),
        (["h1", "h2", "--protocol", "ip4"], "did you mean 'ipv4'?"),
        (["h1", "h2", "--max-stack", "0"], "--max-stack: "),
        (["h1", "h2", "--algorithm", "bfs"], "unknown algorithm 'bfs'"),
        (["h1", "h2", "--metric", "wide"], "did you mean 'widest'?"),
        (["h1", "h2", "--protocol", "ipv4/"], "one word"),
        (["h1", "h2", "--avoid-link", "paris"], "a comma between"),
        (["h1", "h2", "--avoid-link", "paris,dijonn"], "did you mean 'dijon'?"),
        (["h1", "h2", "--overhead", "ipv6"], "PROTOCOL=BYTES"),
        (["h1", "h2", "--bandwidth", "-1"], "bandwidth: "),
        (["h1", "h2", "--budget", "0"], "budget: "),
    ],
)
def test_bad_arguments_have_status_two(cli, arguments, message):
    result = cli("path", "4in6", *arguments)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


SQUARE = """
nodes: [a, 'b,1', c, d]
links:
  - {from: a, to: 'b,1', bandwidth: 10, mtu: 1400, delay: 9, reliability: 0.5}
  - ['b,1', d]
  - {from: a, to: c, cost: 5, bandwidth: 100, delay: 0.1, reliability: 0.9}
  - {from: c, to: d, delay: 0.2}
"""


@pytest.mark.parametrize(
    ("options", "summary"),
    [
        ([], "cost 2,"),
        (["--avoid", "b,1"], "cost 6,"),
        (["--avoid-link", "d,b,1"], "cost 6,"),
        (["--via", "c", "--via", "b,1"], "cost 6, 6 hops"),
        (["--bandwidth", 50], "cost 6,"),
        (["--mtu", 1500], "cost 6,"),
        (["--metric", "delay"], "delay 0.3 ms"),
        (["--metric", "widest"], "narrowest link 100 Mbit/s"),
        (["--metric", "reliable"], "reliability 0.9"),
    ],
)
def test_constraints_and_metrics(cli, tmp_path, options, summary):
    (tmp_path / "net.yaml").write_text(SQUARE)
    assert summary in cli("path", tmp_path / "net.yaml", "a", "d", *options).out


def test_a_packet_that_starts_encapsulated(cli):
    hops = cli("path", "4in6", "dijon", "h2", "--protocol", "ipv4/ipv6", "--json").json["hops"]
    assert [hop["stack"] for hop in hops] == [["ipv4", "ipv6"], ["ipv4"]]


def test_no_path_is_explained(cli):
    out = cli("path", "nested", "h1", "h2", "--max-stack", 2).out
    assert "gets as far as rim1, as ipv4/ipv6, 3 links short" in out
    assert "--max-stack 3" in out
    fixes = cli("path", "loop", "h1", "h2", "--avoid", "spur", "--json").json["fixes"]
    assert {"node": "hub", "function": "encap ipv4 in ipv6"} in fixes


def test_routes_to_one_destination(cli):
    rows = cli("routes", "convert", "--json").json
    assert cli("routes", "convert", "--to", "east", "--json").json == [
        r for r in rows if r["destination"] == "east"
    ]
    assert cli("routes", "4in6", "--to", "h1").status == 2


def test_stats_for_a_range_of_heights(cli):
    reports = cli("stats", "nested", "--max-stack", "1-2,unbounded", "--json").json
    assert reports == [cli("stats", "nested", "--max-stack", h, "--json").json for h in (1, 2, "unbounded")]
    rows = list(
        csv.DictReader(io.StringIO(cli("stats", "nested", "--max-stack", "1..2", "--format", "csv").out))
    )
    assert [(row["max_stack"], row["routes"]) for row in rows] == [
        ("1", "2"),
        ("2", str(reports[1]["routes"])),
    ]
    assert len(cli("stats", "nested", "--max-stack", "1-4").out.splitlines()) == 5


def test_the_feasible_diameter_counts_the_fewest_hops(cli, tmp_path):
    (tmp_path / "net.yaml").write_text(
        "{nodes: [a, b, c], links: [[a, b], [b, c], {from: a, to: c, cost: 9}]}"
    )
    report = cli("stats", tmp_path / "net.yaml", "--json").json
    assert (report["hops"]["max"], report["diameter"]) == (2, 1)


def test_a_plot_keeps_the_name_as_text(cli, tmp_path):
    (net := tmp_path / "$x^$.yaml").write_text(SQUARE)
    assert cli("stats", net, "--max-stack", "1,unbounded", "--plot", tmp_path / "plot.svg").status == 0
    assert "$x^$.yaml</text>" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--max-stack", "5-2"], "expected a rising range"),
        (["--max-stack", "0-2"], "--max-stack: "),
        (["--plot", "plot.doc"], "png, svg, pdf"),
        (["--plot", "nowhere/plot.png"], "does not exist"),
    ],
)
def test_bad_options_of_stats(cli, options, message):
    result = cli("stats", "4in6", *options)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_routes_as_csv_and_json_agree(cli):
    rows = list(csv.DictReader(io.StringIO(cli("routes", "convert", "--format", "csv").out)))
    assert list(rows[0]) == ["source", "destination", "protocol_in", "protocol_out", "cost", "hops"]
    assert rows == [
        {key: str(value) for key, value in row.items()} for row in cli("routes", "convert", "--json").json
    ]
    assert ["campus", "east", "vlan", "mpls", "3.5", "3"] in [list(row.values()) for row in rows]
    assert all(row["source"] != row["destination"] for row in rows)


def test_names_stay_text_in_csv(cli, tmp_path):
    (tmp_path / "net.yaml").write_text("""{nodes: ['=1+1', 'a,"b"'], links: [['=1+1', 'a,"b"']]}""")
    rows = list(csv.reader(io.StringIO(cli("routes", tmp_path / "net.yaml", "--format", "csv").out)))
    assert rows[1][:2] == ["'=1+1", 'a,"b"']


def test_stats_prints_the_share_of_feasible_pairs(cli):
    assert "2 of 6 pairs have a path (33.3%)" in cli("stats", "4in6").out


def test_a_destination_that_was_not_solved_is_an_error():
    with pytest.raises(InputError, match="not solved for the destination 'h1'"):
        solve(load("4in6"), destinations=["h2"]).cost("h2", "h1")


def test_what_cannot_fit_in_memory_is_refused(cli, monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda: 1000)
    result = cli("routes", "geant")
    assert result.status == 1
    assert "would need about" in result.err


@pytest.mark.parametrize("arguments", [["--help"], ["check", "geant"]])
def test_light_commands_do_not_load_numba(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "stackweave", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports
    assert "numba" not in imports


def test_only_a_first_run_says_that_it_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-m", "stackweave", "path", "4in6", "h1", "h2"]
    first, second = (subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2))
    assert "compiling" in first.stderr
    assert (second.stderr, second.stdout) == ("", first.stdout)
