"""`path`, `routes` and `stats`."""

import csv
import io
import subprocess
import sys
from statistics import mean

import pytest

from oracle import random_network
from stackweave import InputError, load, solve
from stackweave.paths import memory
from stackweave.paths.stats import statistics


def test_a_path_lists_its_hops_tunnels_and_segments(cli):
    result = cli("path", "4in6", "h1", "h2", "--json")
    assert result.status == 0
    assert result.json == {
        "feasible": True,
        "cost": 2,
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
    ],
)
def test_bad_arguments_have_status_two(cli, arguments, message):
    result = cli("path", "4in6", *arguments)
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


@pytest.mark.parametrize("costs", ["small", "floats"])
def test_statistics_describe_the_paths_that_are_given(costs):
    routes = solve(random_network(2, costs, nodes=25))
    names = routes.network.node_index
    paths = [path for a in names for b in names if a != b and (path := routes.path(a, b))]
    report = statistics(routes)
    assert (report["feasible_pairs"], report["routes"]) == (len(paths), len(list(routes)))
    for key, values in {
        "cost": [path.cost for path in paths],
        "hops": [len(path.hops) for path in paths],
        "height": [path.height for path in paths],
        "segments": [len(path.segments) for path in paths],
    }.items():
        assert (report[key]["mean"], report[key]["max"]) == (pytest.approx(mean(values)), max(values))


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
