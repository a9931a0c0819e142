import csv
import random

import networkx as nx
import pytest

from stackweave import InputError
from stackweave.simulation.stale import count_stale, stale_next_hops
from stackweave.simulation.topology import layer

from .cases import plain


def test_counts_agree_with_networkx_where_shortest_paths_are_unique():
    causes = set()
    for seed in range(40):
        rng = random.Random(seed)
        graph = nx.gnm_random_graph(14, 19, seed=seed)
        for power, edge in enumerate(rng.sample(list(graph.edges), 19)):
            graph.edges[edge]["cost"] = 2**power
        failed, topology = rng.sample(list(graph.edges), 3), layer(plain(graph), None, seed)
        left = nx.restricted_view(graph, [], failed)
        before, after = (nx.single_source_dijkstra_path(each, 0, weight="cost") for each in (graph, left))
        stale = [node for node in before if node and after.get(node, [])[-2:] != before[node][-2:]]
        cuts = [(topology.number[str(a)], topology.number[str(b)]) for a, b in failed]
        counted = count_stale(topology, cuts, topology.number["0"], rng)
        assert counted.total() == len(stale)
        causes |= set(counted)
    assert causes == {"link_failed", "cut_off", "longer"}


def test_a_star_has_its_exact_expectation():
    # Toward the hub one hop goes stale. Toward a leaf, 9 do if its own link fails, and otherwise one.
    report = stale_next_hops(plain(nx.star_graph(9)), 1)
    assert report["mean"] == pytest.approx(0.1 + 0.9 * (1 + 8 / 9), abs=4 * report["standard_error"])
    assert (report["max"], report["diameter"], report["bound"]) == (9, 2, 1 * 2 * 10 / 9)


def test_the_mean_stays_under_the_bound():
    report = stale_next_hops(plain(nx.grid_2d_graph(6, 6)), 3, trials=200)
    assert 0 < report["mean"] < report["bound"] == 3 * 10 * 36 / 60


@pytest.mark.parametrize("graph", [nx.empty_graph(1), nx.empty_graph(3), nx.cycle_graph(4)])
def test_no_failure_leaves_nothing_stale(graph):
    report = stale_next_hops(plain(graph), 0, trials=5)
    assert (report["mean"], report["bound"]) == (0, 0)


def test_more_failures_than_links():
    with pytest.raises(InputError, match=r"--stale: more failures \(5\) than links that can fail \(4\)"):
        stale_next_hops(plain(nx.cycle_graph(4)), 5)


def test_stats_adds_the_figures_in_every_format(cli):
    arguments = "stats", "geant", "--stale", 1
    stale = cli(*arguments, "--json").json["stale"]
    assert stale["bound"] == stale["diameter"] * stale["nodes"] / stale["links"] >= stale["mean"] > 0
    assert f"{stale['mean']:.2f} on average" in cli(*arguments).out
    (row,) = csv.DictReader(cli(*arguments, "--format", "csv").out.splitlines())
    assert float(row["stale_mean"]) == stale["mean"]
    assert "stale" not in cli("stats", "geant", "--json").json


def test_redrawing_on_a_hypercube_has_its_exact_expectation():
    # A hop is lost with probability 15/32. At distance d it is redrawn wrongly 4 - d times in 3, but for d = 1,
    # where every neighbour is then right. The failure of one of 4 last links also misleads 3/2 nodes.
    expected = (6 * 2 / 3 + 4 * 1 / 3) / 32 + 4 / 32 * 3 / 2
    report = stale_next_hops(plain(nx.hypercube_graph(4)), 1, trials=4000, redraw=True)
    assert report["mean"] == pytest.approx(expected, abs=4 * report["standard_error"])
    assert report["standard_error"] < expected / 20


def test_a_node_failure_on_a_star_has_its_exact_expectation():
    # Only the hub's failure misleads anyone: the 8 other leaves, when the destination is a leaf.
    report = stale_next_hops(plain(nx.star_graph(9)), 1, fail_nodes=True)
    assert report["mean"] == pytest.approx(0.9 * 8 / 9, abs=4 * report["standard_error"])
    assert (report["max"], report["bound"], report["failed"]) == (8, 2, "nodes")


def test_the_options_of_stats(cli):
    out = cli("stats", "geant", "--stale-nodes", 2, "--redraw", "--trials", 7).out
    assert "after 2 random node failures" in out
    assert "in 7 trials" in out
    assert "are redrawn wrongly" in out
    for arguments, message in {
        "--redraw": "--redraw needs --stale",
        "--stale 1 --stale-nodes 1": "not both",
        "--stale-nodes 21": "--stale-nodes: more failures (21) than nodes other than the destination (20)",
    }.items():
        outcome = cli("stats", "geant", *arguments.split())
        assert (outcome.status, message in outcome.err) == (2, True)
