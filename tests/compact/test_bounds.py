"""Every scheme delivers every pair within its proved bound."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compact.cases import (
    distances,
    joined_pairs,
    names,
    plain,
    random_network,
    random_options,
    scale_free,
    with_hosts,
)
from helpers import data_file
from stackweave import load
from stackweave.compact.arrays import no_rows
from stackweave.compact.options import SCHEMES, Options
from stackweave.compact.routing import build
from stackweave.compact.survey import survey
from stackweave.compact.trace import NoRoute, trace

BOUNDS = {
    "dcr": (5, 0),
    "dcr7": (7, 0),
    "agmant": (3, 0),
    "lo": (3, 0),
    "hdlbr": (2, 2),
    "cluster": (3, 4),
    "shortest": (1, 0),
    "budget": (3, 2),
}
SLACK = 1e-7


def assert_routes_hold(network, options):
    """Follow each route in Python, price it from the network, and compare the kernel's totals."""
    routing, far = build(network, options), distances(network)
    times, plus = BOUNDS[options.scheme]
    spread = {}
    for part in routing.parts:
        landmarks = names(routing, part, part.landmarks)
        spread[part] = max((far[a][b] for a in landmarks for b in landmarks), default=0)
    stretches, load, pairs = [], Counter(), joined_pairs(network)
    for source, destination, least in pairs:
        route = trace(routing, source, destination)
        hops = route.hops
        assert (hops[0].source, hops[-1].target) == (source, destination)
        assert all(a.target == b.source for a, b in pairwise(hops))
        links = [(hop, network.links[hop.link]) for hop in hops if hop.link is not None]
        assert all({hop.source, hop.target} == {link.source, link.target} for hop, link in links)
        cost = sum(link.cost for _, link in links)
        assert (
            cost
            <= times * least + plus * spread[routing.addresses[destination, hops[-1].stack[0]][0]] + SLACK
        )
        assert abs(route.cost - cost) + abs(route.least - least) < SLACK
        load.update(hop.link for hop, _ in links)
        if least or not cost:
            stretches.append(cost / least if least else 1)
    measured = survey(routing)
    assert measured.pairs == measured.delivered == len(pairs)
    assert measured.unbounded == len(pairs) - len(stretches)
    assert measured.mean_stretch == pytest.approx(np.mean(stretches or [1]))
    assert measured.max_stretch == pytest.approx(max(stretches, default=1))
    assert measured.load.tolist() == [load[index] for index in range(len(network.links))]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_routes_between_switches(scheme):
    for seed in range(16):
        assert_routes_hold(random_network(seed), random_options(scheme, seed))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_routes_between_hosts_with_arbitrary_addresses(scheme):
    for seed in range(100, 108):
        network = with_hosts(random_network(seed, 30), 2 + 2 * (seed % 12), seed, ("ipv4", "ipv6"))
        assert_routes_hold(network, random_options(scheme, seed))


@pytest.mark.parametrize("scheme", SCHEMES)
@settings(max_examples=15)
@given(
    size=st.integers(1, 9),
    links=st.lists(
        st.tuples(st.integers(0, 8), st.integers(0, 8), st.sampled_from([0, 0.1, 1, 2, 9])), max_size=16
    ),
    seed=st.integers(0, 1000),
)
def test_tiny_graphs(scheme, size, links, seed):
    graph = nx.empty_graph(size, nx.MultiGraph)
    graph.add_edges_from((u % size, v % size, {"cost": cost}) for u, v, cost in links)
    assert_routes_hold(plain(graph), random_options(scheme, seed))


@pytest.mark.parametrize("scheme", ["dcr", "dcr7", "agmant", "lo"])
def test_greatest_stretch_on_many_larger_graphs(scheme):
    for seed in range(200, 280):
        measured = survey(build(random_network(seed, 120), random_options(scheme, seed)))
        assert (measured.delivered, measured.unbounded) == (measured.pairs, 0)
        assert measured.max_stretch <= BOUNDS[scheme][0] + SLACK


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_real_weighted_network_in_three_components(scheme):
    measured = survey(build(load(data_file("rocketfuel/1221.weights.intra")), Options(scheme)))
    assert measured.delivered == measured.pairs == 104 * 103 + 2 + 2
    assert measured.unreachable == 108 * 107 - measured.pairs


@pytest.mark.parametrize("missing", ["signposts", "approaches"])
def test_damaged_tables_lose_packets(missing):
    network = scale_free(150)
    routing = build(network, Options("dcr7", landmarks=2))
    damaged = replace(routing, parts=(replace(routing.parts[0], **{missing: no_rows(150)}),))
    measured = survey(damaged)
    assert 0 < measured.delivered < measured.pairs
    with pytest.raises(NoRoute, match="lose the packet"):
        for source, destination, _ in joined_pairs(network):
            trace(damaged, source, destination)


def test_a_sample_is_distinct_pairs_drawn_from_every_component():
    routing = build(plain(nx.disjoint_union(nx.cycle_graph(30), nx.path_graph(20))), Options("dcr"))
    whole, told = survey(routing), []
    all_but_one = survey(routing, whole.pairs - 1, lambda done, total: told.append((done, total)))
    assert all_but_one.delivered == whole.pairs - 1
    assert set((whole.load - all_but_one.load).tolist()) in ({0, 1}, {0, 1, 2})
    assert told[-1] == (whole.pairs - 1, whole.pairs - 1)
    assert survey(routing, 10**9).pairs == whole.pairs
    assert survey(routing, 400).mean_stretch == pytest.approx(whole.mean_stretch, rel=0.1)
