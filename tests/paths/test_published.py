"""Against the output of the thesis author's program, and figures from an independent Dijkstra."""

import math
from dataclasses import replace

import pytest

from helpers import data_file
from stackweave import load, solve
from stackweave.network.functions import Kind
from stackweave.paths.solver import ENGINES
from stackweave.paths.stats import statistics


@pytest.mark.parametrize("algorithm", ENGINES)
@pytest.mark.parametrize(("share", "count"), [("0.05", 243), ("0.10", 3430), ("0.15", 8845)])
def test_the_authors_routing_tables(algorithm, share, count):
    name = f"multilayer/n_100_m_3_p_{share}_topo_0"
    network = load(data_file(f"{name}.txt"))

    def dearer(link):  # His program charges one more for every hop that does not just forward.
        functions = tuple(replace(f, cost=f.cost + (f.kind is not Kind.FORWARD)) for f in link.functions)
        return replace(link, functions=functions)

    found = {}
    for route in solve(replace(network, links=tuple(map(dearer, network.links))), algorithm, 3):
        key = route.source, route.destination, route.protocol_in
        found[key] = min(route.cost, found.get(key, math.inf))
    rows = [row.split() for row in data_file(f"{name}.sv-h3.expected").read_text().splitlines()[1:]]
    assert len(rows) == count
    assert found == {tuple(row[:3]): int(row[3]) for row in rows}


@pytest.mark.parametrize(
    ("name", "height", "routes", "pairs", "mean", "greatest"),
    [
        ("n_1000_topo_0", 1, 36_248, 33_290, 6.560, 19),
        ("n_1000_topo_0", 3, 363_449, 284_745, 12.353, 37),
        ("n_1000_topo_0", 5, 499_803, 390_596, 16.729, 52),
        ("n_1000_topo_0", 8, 499_803, 390_596, 16.525, 52),
        ("n_1000_topo_2", 3, 722_586, 498_665, 12.359, 43),
        ("n_1000_topo_2", 5, 828_264, 576_635, 12.306, 39),
        ("n_1000_topo_2", 8, 828_264, 576_635, 12.230, 37),
        ("n_1000_m_3_p_0.10_topo_0", 5, 367_802, 257_214, 6.438, 17),
    ],
)
def test_the_thesis_networks(name, height, routes, pairs, mean, greatest):
    report = statistics(solve(load(data_file(f"multilayer/{name}.txt")), max_stack=height))
    assert (report["routes"], report["feasible_pairs"]) == (routes, pairs)
    assert (round(report["cost"]["mean"], 3), report["cost"]["max"]) == (mean, greatest)


@pytest.mark.parametrize(("name", "mean"), [("n_1000_topo_0", 29.5), ("n_1000_topo_2", 17.9)])
def test_the_thesis_s_mean_lengths_are_over_the_paths_of_one_height(name, mean):
    report = statistics(solve(load(data_file(f"multilayer/{name}.txt")), max_stack=6), by_height=True)
    assert round(report["by_height"][5]["hops"]["mean"], 1) == mean
