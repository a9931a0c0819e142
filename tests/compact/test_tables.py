"""Balls, landmarks, colours and directories are what the papers define."""

import random
from dataclasses import replace
from ipaddress import IPv4Address, IPv6Address

import networkx as nx
import numpy as np
import pytest

from compact.cases import distances, names, plain, random_network, random_options, scale_free, with_hosts
from stackweave.compact.hashing import split_addresses
from stackweave.compact.options import SCHEMES, Options
from stackweave.compact.report import switch_view
from stackweave.compact.routing import build
from stackweave.compact.survey import survey
from stackweave.compact.trace import trace


def exact_distances(part):
    graph = nx.empty_graph(part.domain.size)
    arcs = part.domain.tail, part.domain.graph.head, part.domain.graph.weight
    graph.add_weighted_edges_from(zip(*(column.tolist() for column in arcs), strict=True))
    return dict(nx.all_pairs_dijkstra_path_length(graph))


def parts_of(scheme):
    for seed in range(30):
        for part in build(random_network(seed, 40), random_options(scheme, seed)).parts:
            yield part, exact_distances(part)


def test_a_ball_is_the_fewest_nearest_nodes_with_every_colour_and_a_landmark():
    for part, far in parts_of("dcr"):
        for u in far:
            ball = []
            for v in sorted(far, key=lambda v: (far[u][v], v)):
                ball.append(v)
                if set(part.colour[ball]) == set(part.colour) and set(ball) & set(part.landmarks):
                    break
            assert part.balls.keys_at(u).tolist() == sorted(ball)
            known = set(ball) | set(part.landmarks)
            managed = [t for t in far if t not in known and part.hash.colour[t] == part.colour[u]]
            assert part.directory.keys_at(u).tolist() == managed
            assert part.entries[u] == len(known) + len(managed)


@pytest.mark.parametrize("scheme", ["lo", "hdlbr", "cluster"])
def test_a_ball_is_the_nearest_landmark_and_all_that_is_nearer(scheme):
    for part, far in parts_of(scheme):
        balls = {u: set(part.balls.keys_at(u).tolist()) for u in far}
        for u in far:
            radius = min(far[u][landmark] for landmark in part.landmarks)
            (landmark,) = balls[u] & set(part.landmarks)
            assert far[u][landmark] == radius
            assert balls[u] - {landmark} == {v for v in far if far[u][v] < radius}
            inverse = {v for v in far if u in balls[v] and scheme == "hdlbr"}
            assert set(part.direct.keys_at(u).tolist()) == balls[u] | inverse


def test_a_cluster_is_the_nodes_nearest_to_the_largest_hub():
    for part, far in parts_of("cluster"):
        assert np.diff(part.domain.graph.first).argmax() == 0
        outside = set(far) - set(part.landmarks)
        assert all(far[0][inside] <= far[0][other] for inside in part.landmarks for other in outside)


def test_dcr_goes_back_through_a_source_in_the_destinations_ball():
    """Section 3.11.1: such pairs have stretch 3. Without it, the same tables exceed that."""
    worst = {"dcr": 0, "dcr7": 0}
    for seed in range(15):
        rng, graph = random.Random(seed), nx.connected_watts_strogatz_graph(40, 4, 0.2, seed=seed)
        nx.set_edge_attributes(graph, {edge: rng.choice([1, 3, 9]) for edge in graph.edges}, "cost")
        for scheme in worst:
            routing = build(plain(graph), Options(scheme, 4, 8, seed, "random", "random"))
            (part,) = routing.parts
            for s, t in zip(part.balls.keys(), part.balls.node, strict=True):
                if part.balls.entry(t, s) is None:
                    route = trace(routing, *names(routing, part, (s, t)))
                    worst[scheme] = max(worst[scheme], route.cost / route.least)
    assert worst["dcr"] <= 3 < worst["dcr7"]


def test_dcr_takes_the_best_landmark_and_every_shortcut_across_its_tree():
    """Section 3.11.3, from each manager."""
    routing = build(plain(nx.connected_watts_strogatz_graph(90, 4, 0.15, seed=3)), Options("dcr", 4, 3))
    (part,), far, shortcuts = routing.parts, distances(routing.network), 0
    name = names(routing, part, range(90))

    def climb(u, row):
        arc = part.trees.toward[row, u]
        return [u] if arc < 0 else [u, *climb(part.domain.graph.head[arc], row)]

    for t, w in zip(part.directory.keys(), part.directory.node, strict=True):
        through = [far[name[w]][name[root]] + far[name[root]][name[t]] for root in part.landmarks]
        across = max(
            min(
                far[name[w]][name[y]] + far[name[y]][name[x]] + far[name[x]][name[t]]
                for y in climb(w, row)
                for x in climb(t, row)
                if part.balls.entry(x, y) is not None
            )
            for row in np.flatnonzero(np.array(through) == min(through))
        )
        assert trace(routing, name[w], name[t]).cost <= across
        shortcuts += across < min(through)
    assert shortcuts > 100


@pytest.mark.parametrize("family", [IPv4Address, IPv6Address])
@pytest.mark.parametrize("colours", [1, 2, 16, 23])
def test_each_address_fits_one_mask_and_classes_are_even(family, colours):
    rng, width = random.Random(1), family(0).max_prefixlen
    scattered = [rng.getrandbits(width) for _ in range(1000)]
    for numbers in (scattered, range(1000), [n << (width - 12) | 2 for n in range(1000)]):
        hashed = split_addresses([family(n) for n in numbers], colours)
        fits = [
            [c for c, (value, mask) in enumerate(hashed.patterns) if n & mask == value]
            for n in (*numbers, *scattered)
        ]
        assert all(len(found) == 1 for found in fits)
        assert [found[0] for found in fits[:1000]] == hashed.colour.tolist()
        sizes = np.bincount(hashed.colour)
        assert len(sizes) == colours and sizes.max() <= (1.5 if colours == 23 else 1.1) * 1000 / colours


def test_landmark_choices():
    network = scale_free(100)
    roomy = [
        replace(node, max_flows=900 if node.name in ("s97", "s98", "s99") else 50) for node in network.nodes
    ]
    degree = nx.Graph((link.source, link.target) for link in network.links).degree

    def chosen(choice, seed=0):
        routing = build(replace(network, nodes=roomy), Options("dcr", 4, 3, seed, landmark_choice=choice))
        return set(switch_view(routing, "s0")[0]["landmarks"])

    assert sorted(degree[name] for name in chosen("degree")) == sorted(d for _, d in degree)[-3:]
    assert chosen("capacity") == {"s97", "s98", "s99"}
    assert chosen("name") == {"s0", "s1", "s2"}
    assert chosen("random", 1) == chosen("random", 1) != chosen("random", 2)


def test_choosing_by_degree_beats_choosing_at_random_on_a_scale_free_graph():
    network = scale_free(1500)
    by_degree, drawn = (
        build(network, Options("dcr7", colouring=o, landmark_choice=o)) for o in ("degree", "random")
    )
    assert by_degree.entries.mean() < drawn.entries.mean() < 1500 / 5
    assert survey(by_degree, 5000).mean_stretch < survey(drawn, 5000).mean_stretch


def test_balls_stay_small_where_the_hubs_are_bunched_together():
    routing = build(plain(nx.lollipop_graph(40, 860)), Options("dcr"))
    assert routing.entries.max() < 900 / 3


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_view_of_a_switch_adds_up(scheme):
    network = with_hosts(scale_free(40), 90, protocols=("ipv4", "ipv6"))
    routing = build(network, Options(scheme))
    views = {node.name: switch_view(routing, node.name) for node in network.nodes}
    assert [sum(view["entries"] for view in found) for found in views.values()] == routing.entries.tolist()
    for name, found in views.items():
        assert [view["protocol"] for view in found] == ["ipv4", "ipv6"]
        for view in found:
            assert name in view["ball"] and view["is_landmark"] == (name in view["landmarks"])
            for managed in view["managed"]:
                host = network.hosts_by_name[managed["name"]]
                assert str(host.address.ip) == managed["address"] and host.at not in view["ball"]
                assert f"{name} manages {host.name}" in trace(routing, name, host.name).why[0].detail
