"""Compact routes across tunnels are feasible and within their bounds, by an independent Dijkstra."""

import random
from collections import Counter
from dataclasses import replace
from itertools import compress, permutations

import networkx as nx
import pytest

import oracle
from compact.cases import islands, names, random_choices, with_hosts_on_islands
from stackweave import Function, Host, Link, Network, Node
from stackweave.compact.encoding import encode
from stackweave.compact.options import BOUNDS, SCHEMES, Options
from stackweave.compact.routing import build
from stackweave.compact.survey import survey
from stackweave.flows.choices import Choices
from stackweave.flows.compact.program import fixed_rules
from stackweave.flows.modes import compile_network
from stackweave.flows.reach import reach
from stackweave.flows.verify import verify
from testbed import save

ISLANDS = with_hosts_on_islands(islands(8, 5, 3), 12)
SLACK = 1e-7


def symmetric_network(seed):
    """Switches whose every function has its inverse at the same cost, with tunnels that nest."""
    rng = random.Random(seed)
    roles = [
        "forward ipv4",
        "forward ipv6",
        "forward ipv6, forward mpls, tunnel ipv6 in mpls",
        "forward mpls",
        "forward ipv4, forward ipv6, tunnel ipv4 in ipv6",
        "forward ipv6, tunnel ipv4 in ipv6",
        "forward ipv4, tunnel ipv4 in ipv6",
        "forward ipv4, forward ipv6, tunnel ipv4 in ipv6, tunnel ipv4 in mpls",
        "forward ipv6, convert ipv4 to ipv6, convert ipv6 to ipv4",
    ]
    nodes = []
    for number in range(16):
        cost = rng.choice([0, 0, 1, 2.5])
        texts = rng.choice(roles).split(",")
        nodes.append(Node(f"n{number}", tuple(f for text in texts for f in Function.parse(text, cost))))
    edges = nx.connected_watts_strogatz_graph(16, 4, 0.3, seed=seed).edges
    links = [Link(f"n{u}", f"n{v}", rng.choice([0, 1, 1, 3])) for u, v in edges]
    hosts = [Host(f"h{n}", rng.choice(nodes).name, rng.choice(["ipv4"] * 3 + ["ipv6"])) for n in range(12)]
    return Network(nodes, links, hosts, ("ipv4", "ipv6", "mpls"), 3)


def cheapest(network):
    """For each pair of hosts of one IP version that has a feasible path, its cost."""
    found = {}
    for a in network.hosts:
        reached = oracle.dijkstra(network, a.name, a.protocol, network.max_stack)
        for b in network.hosts:
            if a is not b and a.ip_version == b.ip_version and (b.name, b.protocol) in reached:
                found[a.name, b.name] = float(reached[b.name, b.protocol][0])
    return found


def landmark_spread(routing, part):
    """No less than the greatest distance between two landmarks, by paths to hosts on them."""
    if part is None or not BOUNDS[routing.options.scheme][1]:
        return 0
    network = routing.network
    hosts = [Host(f"at-{name}", name, part.domain.protocol) for name in names(routing, part, part.landmarks)]
    return max(cheapest(replace(network, hosts=hosts)).values(), default=0)


def assert_delivers_within_the_bound(network, choices):
    """Gives the routes."""
    program, least, available = compile_network(network, choices), cheapest(network), oracle.moves(network)
    routing, (times, plus) = program.router.routing, BOUNDS[choices.mode]
    routes, stretches, spread = [], [], {}
    for a, b in permutations(network.hosts, 2):
        route = program.router.path(a.name, b.name)
        assert (route is not None) == ((a.name, b.name) in least and (b.name, a.name) in least)
        if route:
            best, part = least[a.name, b.name], routing.addresses.get((b.name, b.protocol), [None])[0]
            cost = oracle.assert_valid(
                network, route, a.name, b.name, a.protocol, network.max_stack, available
            )
            if part not in spread:
                spread[part] = landmark_spread(routing, part)
            assert cost <= times * best + plus * spread[part] + SLACK
            assert (route.cost, route.least) == pytest.approx((float(cost), best))
            routes.append(route)
            stretches += [float(cost) / best] if best else [] if cost else [1]
    assert set(routing.pins.names(routing.pins.one_way)) == {(a, b) for a, b in least if (b, a) not in least}
    joined = {
        (a.name, b.name)
        for a, row in zip(network.hosts, reach(program, network.hosts), strict=True)
        for b in compress(network.hosts, row)
        if a is not b
    }
    assert joined == {(route.nodes[0], route.nodes[-1]) for route in routes}
    measured, load = survey(routing), Counter(hop.link for route in routes for hop in route.hops)
    assert measured.pairs == measured.delivered == len(routes)
    assert measured.mean_stretch == pytest.approx(sum(stretches) / len(stretches) if stretches else 1)
    assert measured.load.tolist() == [load[link] for link in range(len(network.links))]
    assert survey(routing, max(len(routes) - 1, 1)).delivered == (len(routes) - 1 if routes else 0)
    report = verify(program)
    assert (report.problems, report.delivered) == ([], len(routes))
    counted = (encode(routing).rules + fixed_rules(network)).tolist()
    assert [len({rule.key for rule in rules}) for rules in program.rules.values()] == counted
    return routes


@pytest.mark.parametrize("scheme", SCHEMES)
def test_random_networks_with_equal_costs_both_ways(scheme):
    seeds = range(3 * SCHEMES.index(scheme), 3 * SCHEMES.index(scheme) + 3)
    routes = [
        r
        for s in seeds
        for r in assert_delivers_within_the_bound(symmetric_network(s), random_choices(scheme, s))
    ]
    assert any(route.tunnels for route in routes)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_random_networks_with_any_functions_and_one_way_links(scheme):
    routes = []
    for seed in range(4 * SCHEMES.index(scheme), 4 * SCHEMES.index(scheme) + 4):
        network = oracle.random_network(seed, ("small", "tenths")[seed % 2], 12, hosts=10, density=0.35)
        routes += assert_delivers_within_the_bound(
            replace(network, max_stack=3), random_choices(scheme, seed)
        )
    assert any(route.tunnels for route in routes)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_islands_need_no_pinned_path(scheme, size):
    routing = build(with_hosts_on_islands(islands(20, 24, size), 80), Options(scheme, 4, 4))
    measured = survey(routing)
    assert measured.delivered == 80 * 79 and not routing.pins.paths
    assert measured.max_stretch <= BOUNDS[scheme][0] or BOUNDS[scheme][1]


def test_only_the_tunnels_in_use_are_installed(cli, tmp_path):
    net = save(with_hosts_on_islands(islands(20, 40, 2), 200), tmp_path)
    few, full = cli("compact", net, "--scheme", "lo,shortest", "--landmarks", 2, "--json").json["schemes"]
    assert few["delivered"] == full["delivered"] == 200 * 199
    assert 0 < few["tunnels"] < full["tunnels"] / 2
    assert 0 < few["tunnel_flows"]["mean"] < full["tunnel_flows"]["mean"]


def test_the_commands_show_the_tunnels(cli, tmp_path):
    net, (first, *others) = save(ISLANDS, tmp_path), ISLANDS.hosts
    far = next(host for host in others if host.at[:2] != first.at[:2])
    shown = cli("path", net, first.name, far.name, "--mode", "dcr").out
    assert "encap ipv4 in ipv6" in shown and f"tunnel {first.at[:2]}-0 -> " in shown
    assert "dcr installs" in cli("compact", net).out
    verified = cli("verify", net, "--mode", "dcr", "--json").json
    assert verified["delivered"] == 12 * 11
    assert verified["tunnelled"] >= sum(a.at[:2] != b.at[:2] for a, b in permutations(ISLANDS.hosts, 2))


def test_a_route_to_a_switch_crosses_tunnels_too():
    route = compile_network(ISLANDS, Choices("dcr")).router.path("i0-2", "i3-0")
    assert route.tunnels and oracle.assert_valid(ISLANDS, route, "i0-2", "i3-0", "ipv4", 2) == route.cost
