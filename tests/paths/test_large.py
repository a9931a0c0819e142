"""The ways in which `tc` treats large networks, forced on small ones."""

import numpy as np
import pytest

from oracle import random_network
from path_networks import figure_2_3
from stackweave import solve
from stackweave.paths.engines import search, tc
from stackweave.paths.stats import statistics


def unroll_levels(monkeypatch, levels):
    monkeypatch.setattr(tc, "_is_faster_unrolled", lambda graph, layout, scale, level, *_: level in levels)


@pytest.mark.parametrize(("costs", "nodes"), [("unit", 400), ("small", 60)])
@pytest.mark.parametrize("levels", [{1}, {2}, {1, 2, 3}])
def test_unrolled_levels_give_the_same_tables(monkeypatch, costs, nodes, levels):
    network = random_network(1, costs, nodes)
    dense = solve(network, max_stack=4).solution.levels
    unroll_levels(monkeypatch, levels)
    unrolled = solve(network, max_stack=4).solution.levels
    assert dense.top == unrolled.top == 3
    assert (dense.tables == unrolled.tables).all()


@pytest.mark.parametrize(("costs", "nodes"), [("unit", 150), ("small", 90), ("large", 50), ("extreme", 40)])
def test_taking_the_light_tunnels_first_gives_the_distances_of_sv(monkeypatch, costs, nodes):
    monkeypatch.setattr(tc, "MANY_NEW", 0)
    for seed in range(4):
        ours, theirs = (solve(random_network(seed, costs, nodes), name, 4) for name in ("tc", "sv"))
        pairs = np.arange(ours.graph.size)[:, None], ours.graph.accepting[None, :]
        assert ours.solution.scale == theirs.solution.scale
        assert (ours.solution.weights(*pairs) == theirs.solution.weights(*pairs)).all()


def test_unrolled_levels_widen_their_words(monkeypatch):
    unroll_levels(monkeypatch, range(99))
    assert solve(figure_2_3(20), max_stack=21).cost("s", "d") == 421


def test_a_searched_destination_has_the_same_routes_and_measures(monkeypatch):
    network = random_network(4, "unit", 30)
    levels = solve(network, destinations=["n3", "n7"])
    monkeypatch.setattr(search, "_work_of_tc", lambda *_: 10**12)
    searched = solve(network, destinations=["n3", "n7"])
    assert isinstance(searched.solution, search.Searches)
    assert (
        list(searched) == list(levels) == [r for r in solve(network) if r.destination in ("n3", "n7")] != []
    )
    assert statistics(searched) == statistics(levels)
