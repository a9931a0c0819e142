"""`find_path` against a plain Dijkstra that remembers everything a constraint depends on."""

import math
import random
from collections import Counter
from dataclasses import replace

import pytest

from oracle import after, best_walk, exact, random_network
from path_networks import build, measured
from stackweave import Constraints, InputError, Link, Query, find_path, load, solve
from stackweave.paths import finder
from stackweave.paths.engines import search
from stackweave.paths.solver import ENGINES

OVERHEADS = {"ipv4": 20, "ipv6": 40, "mpls": 4}
WEIGHTS = {
    "cost": None,
    "hops": lambda link, function: 1,
    "delay": lambda link, function: exact(link.delay or 0) if link else 0,
    "adaptations": lambda link, function: not str(function).startswith("forward"),
}


def ends_of(network):
    return [item.name for item in (*network.nodes, *network.hosts)]


def stacks(given, possible):
    if given is None:
        return {(protocol,) for protocol in possible}
    return {stack for stack in [tuple(given.split("/"))] if stack[-1] in possible}


def expected(network, query, weigh=None):
    first = stacks(query.protocol, network.sends(query.source))
    last = stacks(query.deliver, network.accepts(query.destination))
    limits = vars(query.constraints)
    return best_walk(network, query.source, query.destination, first, last, weigh=weigh, **limits)


def assert_obeys(network, query, path):
    limits = query.constraints
    assert (path.nodes[0], path.nodes[-1]) == (query.source, query.destination)
    assert not set(path.nodes) & set(limits.avoid_nodes)
    at = 0
    for waypoint in limits.via:
        at = path.nodes.index(waypoint, at)
    stack = tuple((query.protocol or path.hops[0].function.takes).split("/"))
    crossings = Counter()
    for hop in path.hops:
        stack = after(hop.function, stack)
        assert hop.stack == stack
        assert len(stack) <= limits.max_stack
        assert not {(hop.source, hop.target), (hop.target, hop.source)} & set(limits.avoid_links)
        if hop.link is not None:
            link = network.links[hop.link]
            crossings[channel := (hop.link, limits.duplex and hop.backwards)] += 1
            assert link.bandwidth is None or crossings[channel] * (limits.bandwidth or 0) <= link.bandwidth
            assert (
                not (limits.mtu and link.mtu) or link.mtu - sum(map(OVERHEADS.get, stack[1:])) >= limits.mtu
            )
    assert "/".join(stack) == (query.deliver or stack[0])


def random_constraints(rng, network, kind):
    names, link = list(network.node_index), rng.choice(network.links)
    return {
        "avoid": {"avoid_nodes": (rng.choice(names),), "avoid_links": ((link.target, link.source),)},
        "via": {"via": tuple(rng.choices(names, k=rng.randint(1, 3)))},
        "bandwidth": {"bandwidth": rng.choice([10, 15]), "duplex": rng.random() < 0.3},
        "mtu": {"mtu": rng.choice([1440, 1460, 1480])},
    }[kind]


def check_random_queries(kinds, algorithm="tc", seeds=12):
    """Gives how often the constraints made the best path dearer, so that callers can see that they bit."""
    dearer = 0
    for seed in range(seeds):
        rng, network = random.Random(seed), measured(seed)
        for _ in range(20):
            free = Query(
                *rng.sample(ends_of(network), 2), constraints=Constraints(max_stack=3, overheads=OVERHEADS)
            )
            chosen = {k: v for kind in kinds for k, v in random_constraints(rng, network, kind).items()}
            query = replace(free, constraints=replace(free.constraints, **chosen), algorithm=algorithm)
            answer = find_path(network, query)
            assert answer.optimal
            assert answer.value == expected(network, query), (seed, query)
            if answer.path:
                assert_obeys(network, query, answer.path)
                dearer += answer.value > expected(network, free)
    return dearer


@pytest.mark.parametrize(
    "kinds", ["avoid", "via", "bandwidth", "mtu", "via bandwidth", "avoid via bandwidth mtu"]
)
def test_constraints(kinds):
    assert check_random_queries(kinds.split()) >= 5


@pytest.mark.parametrize("algorithm", ["sv", "fw"])
def test_constraints_with_each_engine(algorithm):
    assert check_random_queries(["via", "bandwidth", "mtu"], algorithm, seeds=4)


def test_constraints_by_branching_alone(monkeypatch):
    monkeypatch.setattr(finder, "_MOST_COUNTED_ARCS", 0)
    assert check_random_queries(["bandwidth"]) >= 5


def test_constraints_as_on_a_large_network(as_if_large):
    assert check_random_queries(["via", "bandwidth", "mtu"], seeds=4)


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(search, "_work_of_tc", lambda *_: 10**12)


@pytest.mark.parametrize("costs", ["unit", "small"])
@pytest.mark.parametrize("large", [False, True])
def test_a_query_gives_the_very_path_that_solve_gives(request, costs, large):
    networks = [random_network(seed, costs, nodes=14) for seed in range(3)]
    solved = [solve(network, max_stack=4) for network in networks]
    if large:
        request.getfixturevalue("as_if_large")
    tunnels = 0
    for network, routes in zip(networks, solved, strict=True):
        for destination in ends_of(network)[::2]:
            one = solve(network, max_stack=4, destinations=[destination])
            assert isinstance(one.solution, search.Searches) == large
            for source in ends_of(network):
                path = find_path(
                    network, Query(source, destination, constraints=Constraints(max_stack=4))
                ).path
                assert path == routes.path(source, destination) == one.path(source, destination)
                tunnels += len(path.tunnels) if path else 0
    assert tunnels > 50


def test_large_networks_are_searched_exactly_at_any_height(as_if_large, monkeypatch):
    monkeypatch.setattr(search, "MOST_CELLS", 3000)
    searched = 0
    for seed in range(8):
        network = replace(random_network(seed, nodes=12, density=0.15), max_stack="unbounded")
        routes = solve(network)
        for destination in ends_of(network)[::3]:
            one = solve(network, destinations=[destination])
            searched += isinstance(one.solution, search.Searches)
            for source in ends_of(network):
                assert one.cost(source, destination) == routes.cost(source, destination)
                value = find_path(network, Query(source, destination)).value
                assert (math.inf if value is None else value) == routes.cost(source, destination)
    assert searched > 10


def test_packets_that_start_or_end_encapsulated():
    found = Counter()
    for seed in range(12):
        rng, network = random.Random(seed), measured(seed)
        for _ in range(30):
            heights = rng.randint(1, 3), rng.randint(1, 4)
            first, last = ("/".join(rng.choices(network.protocols, k=height)) for height in heights)
            limits = Constraints(max_stack=3, mtu=rng.choice([None, 1440]), overheads=OVERHEADS)
            query = Query(*rng.sample(list(network.node_index), 2), first, last, constraints=limits)
            answer = find_path(network, query)
            assert answer.value == expected(network, query)
            if answer.path:
                assert_obeys(network, query, answer.path)
                found[heights] += 1
    assert len(found) == 9


@pytest.mark.parametrize("metric", WEIGHTS)
def test_additive_metrics(metric):
    for seed in range(5):
        network = measured(seed)
        for source, destination in zip(ends_of(network), ends_of(network)[::-1], strict=True):
            limits = Constraints(max_stack=3, bandwidth=10)
            query = Query(source, destination, metric=metric, constraints=limits)
            best = expected(network, query, WEIGHTS[metric])
            assert find_path(network, query).value == (None if best is None else float(best))


def test_turning_back_over_a_link_needs_its_bandwidth_twice():
    network = load("loop")
    network = replace(network, links=tuple(replace(link, bandwidth=0.3) for link in network.links))

    def feasible(**limits):
        return find_path(network, Query("h1", "h2", constraints=Constraints(**limits))).path is not None

    assert [feasible(bandwidth=0.15), feasible(bandwidth=0.2), feasible(bandwidth=0.3, duplex=True)] == [
        True,
        False,
        True,
    ]


def test_a_link_that_is_crossed_again_by_the_same_function():
    """The packet must circle three times to gain three layers, by one arc, unless it takes the dear link."""
    roles = {"s": "forward x", "u": "encap x in y, encap y in y", "v": "forward y", "a": "decap y from y"}
    roles |= {"b": "decap y from y", "c": "decap x from y", "d": "forward x"}
    network = build(roles, "s>u u>v v>a a>b b>c c>d")
    back = Link("v", "u", directed=True, bandwidth=1), Link("v", "u", 9, directed=True, bandwidth=1)
    network = replace(network, links=(*network.links, *back))
    values = [
        find_path(network, Query("s", "d", constraints=Constraints(bandwidth=b))).value for b in (0.5, 1, 2)
    ]
    assert values == [10, 18, None]


def test_an_answer_says_when_the_budget_ran_out():
    outcomes = Counter()
    for seed in range(25):
        rng, network = random.Random(seed), measured(seed)
        for _ in range(6):
            limits = Constraints(
                max_stack=3, bandwidth=15, via=tuple(rng.sample(list(network.node_index), 2))
            )
            query = Query(*rng.sample(ends_of(network), 2), constraints=limits, budget=3)
            answer, best = find_path(network, query), expected(network, query)
            outcomes[answer.optimal, answer.path is not None] += 1
            assert answer.value == best or not answer.optimal
            if answer.path:
                assert_obeys(network, query, answer.path)
    assert len(outcomes) == 4


def test_the_mtu_is_what_the_headers_leave():
    network = load("nested")
    network = replace(network, links=tuple(replace(link, mtu=1500) for link in network.links))

    def greatest(**limits):
        queries = {
            mtu: Query("h1", "h2", constraints=Constraints(mtu=mtu, **limits)) for mtu in range(1450, 1460)
        }
        return max(mtu for mtu, query in queries.items() if find_path(network, query).path)

    assert greatest() == greatest(max_stack="unbounded") == 1500 - 44 - 4
    assert greatest(overheads={"IPv6": 40}) == 1500 - 40 - 4


@pytest.mark.parametrize("algorithm", ENGINES)
def test_a_round_trip(algorithm):
    network = build({"a": "forward x", "b": "forward x"}, "a-b")
    assert find_path(network, Query("a", "a", algorithm=algorithm)).path.hops == ()
    query = Query("a", "a", constraints=Constraints(via=["b"]), algorithm=algorithm)
    assert find_path(network, query).path.nodes == ("a", "b", "a")


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"via": ["dijonn"]}, "via: unknown node 'dijonn'; did you mean 'dijon'"),
        ({"avoid_nodes": ["h1"]}, "its switch is 'paris'"),
        ({"avoid_links": [("paris", "lyon")]}, "no link joins"),
        ({"avoid_links": ("paris", "lyon")}, "a link is a pair"),
        ({"bandwidth": math.nan}, "bandwidth: expected a finite"),
        ({"mtu": 0}, "mtu: expected a whole"),
        ({"overheads": {"ipv6": -1}}, "overheads: expected a whole"),
        ({"overheads": {"ip6": 1}}, "did you mean 'ipv6'"),
        ({"max_stack": 0}, "max_stack: "),
    ],
)
def test_bad_constraints(limits, message):
    with pytest.raises(InputError, match=message):
        find_path(load("4in6"), Query("h1", "h2", constraints=Constraints(**limits)))
