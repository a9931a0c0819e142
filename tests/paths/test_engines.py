import math
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise
from statistics import mean

import pytest

from oracle import COSTS, assert_valid, dijkstra, moves, random_network
from stackweave import Function, Link, Network, Node, solve
from stackweave.paths.solver import ENGINES
from stackweave.paths.stats import statistics

pytestmark = pytest.mark.parametrize("algorithm", ENGINES)


def assert_agrees_with_dijkstra(network, algorithm, max_stack):
    """Gives the tallest stack on any path, so that callers can check that tunnels were tried."""
    routes = solve(network, algorithm, max_stack)
    ends = [item.name for item in (*network.nodes, *network.hosts)]
    tallest, available = 0, moves(network)
    for source in ends:
        for protocol in network.sends(source):
            best = dijkstra(network, source, protocol, max_stack)
            for destination in ends:
                for deliver in network.protocols:
                    path = routes.path(source, destination, protocol, deliver)
                    cost = routes.cost(source, destination, protocol, deliver)
                    if (destination, deliver) not in best:
                        assert (path, cost) == (None, math.inf)
                        continue
                    total = assert_valid(network, path, source, destination, protocol, max_stack, available)
                    assert (total, len(path.hops)) == best[destination, deliver]
                    assert cost == path.cost
                    assert cost in (total, float(total))
                    assert not path.hops or path.hops[-1].stack == (deliver,)
                    tallest = max(tallest, path.height)
    return tallest


@pytest.mark.parametrize("costs", COSTS)
def test_random_networks(algorithm, costs):
    heights = {
        assert_agrees_with_dijkstra(random_network(seed, costs), algorithm, 1 + seed % 4)
        for seed in range(12)
    }
    assert max(heights) >= 3


@pytest.mark.parametrize(("protocols", "density"), [("a", 0.5), ("ab", 0.3), ("abcdef", 0.08)])
def test_any_number_of_protocols(algorithm, protocols, density):
    networks = [random_network(seed, protocols=protocols, density=density) for seed in range(5)]
    assert max(assert_agrees_with_dijkstra(network, algorithm, 3) for network in networks) >= 2


def line(roles, costs):
    nodes = [Node(f"n{i}", Function.parse(role)) for i, role in enumerate(roles)]
    return Network(
        nodes, [Link(a.name, b.name, cost) for (a, b), cost in zip(pairwise(nodes), costs, strict=True)]
    )


@pytest.mark.parametrize("cost", [1, 2, 1000])
@pytest.mark.parametrize(("inside", "outside"), [(126, 126), (127, 126), (62, 62), (300, 2)])
def test_long_paths_do_not_saturate(algorithm, cost, inside, outside):
    roles = ["encap a in b", *["forward b"] * inside, "decap a from b", *["forward a"] * outside]
    network = line(roles, [cost] + [1] * (len(roles) - 2))
    path = solve(network, algorithm).path("n0", f"n{len(roles) - 1}")
    assert (path.cost, len(path.hops)) == (cost + len(roles) - 2, len(roles) - 1)


def test_a_free_path_beats_a_short_one_however_long_it_is(algorithm):
    chain = line(["forward a"] * 200, [0] * 199)
    network = replace(chain, links=(*chain.links, Link("n0", "n199", 1)))
    assert solve(network, algorithm).cost("n0", "n199") == 0


def test_costs_beyond_the_range_of_floats(algorithm):
    routes = solve(line(["forward a"] * 4, [1e308, 1e308, 1e-300]), algorithm)
    assert [routes.cost("n0", "n2"), routes.cost("n1", "n3")] == [2 * 10**308, 1e308]
    assert routes.cost("n2", "n3") == 1e-300


def test_networks_with_nothing_to_route(algorithm):
    for functions in ((), Function.parse("tunnel a in b")):
        routes = solve(Network([Node("x", functions), Node("y")], []), algorithm)
        assert (routes.path("x", "y"), routes.cost("x", "x"), list(routes)) == (None, 0, [])


def test_solving_for_some_destinations_gives_the_same_paths(algorithm):
    network = random_network(3, nodes=60)
    everything, some = solve(network, algorithm, 3), solve(network, algorithm, 3, destinations=["n50", "h1"])
    paths = [
        [r.path(n.name, end) for n in network.nodes for end in ("n50", "h1")] for r in (everything, some)
    ]
    assert paths[0] == paths[1]
    assert any(paths[0])


def test_the_answer_depends_on_neither_the_run_nor_the_cores(algorithm, monkeypatch):
    program = (
        "import sys; sys.path[:0] = sys.argv[1:]; import oracle, stackweave;"
        f"r = stackweave.solve(oracle.random_network(1, 'unit', 80), {algorithm!r}, 3);"
        "print([r.answer(f'n{a}', f'n{b}') for a in range(8) for b in range(80)])"
    )
    outputs = set()
    for number in "13":
        monkeypatch.setenv("NUMBA_NUM_THREADS", number)
        monkeypatch.setenv("PYTHONHASHSEED", number)
        outputs.add(subprocess.check_output([sys.executable, "-c", program, *sys.path]))
    assert len(outputs) == 1
    assert b"encap" in outputs.pop()


def test_paths_that_meet_and_share_an_exit_stay_together(algorithm):
    """The rule compiler gives such paths one label."""
    routes, choices, shared = solve(random_network(5, "unit", 30, density=0.25), algorithm, 4), {}, 0
    for route in routes:
        path = routes.path(*route[:4])
        goals = [(route.destination, route.protocol_out)] * len(path.hops)
        for tunnel in path.tunnels:
            inside = slice(tunnel.first_hop + 1, tunnel.last_hop + 1)
            leaving = path.hops[tunnel.last_hop].function
            goals[inside] = [(tunnel.target, leaving.takes, leaving.gives)] * (inside.stop - inside.start)
            goals[tunnel.last_hop] = None
        for before, hop, goal in zip(path.hops, path.hops[1:], goals[1:], strict=False):
            key, step = (hop.source, before.stack[-1], len(before.stack), goal), (hop.link, hop.function)
            shared += key in choices and len(before.stack) > 1
            assert goal is None or choices.setdefault(key, step) == step
    assert shared > 100


def test_statistics_describe_the_paths_that_are_given(algorithm):
    for costs in ("small", "floats"):
        routes = solve(random_network(2, costs, nodes=25), algorithm)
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
