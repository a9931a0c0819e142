"""The K best paths and disjoint pairs, against a list of all paths."""

import math
import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, islice

import networkx as nx
import pytest

from oracle import after, exact
from path_networks import measured
from stackweave import Constraints, Function, Link, Network, Node, Query, find_disjoint, find_path, find_paths

OVERHEADS = {"ipv4": 20, "ipv6": 40}


class TooMany(Exception):
    pass


def all_paths(network, query):
    """Each path as its hops (link number or None, backwards, function, next name), by depth-first search."""
    limits, found, tried = query.constraints, [], 0
    hops = {item.name: [] for item in (*network.nodes, *network.hosts)}
    for number, link in enumerate(network.links):
        for back, (a, b) in enumerate([(link.source, link.target), (link.target, link.source)]):
            own = network.node(a).functions if link.functions is None else link.functions
            hops[a] += [(number, back, f, b) for f in own if not (back and link.directed)]
    for host in network.hosts:
        if host.name == query.source:
            hops[host.name].append((None, 0, Function.parse(f"forward {host.protocol}")[0], host.at))
        if host.name == query.destination:
            hops[host.at] += [(None, 0, f, host.name) for f in network.node(host.at).functions]

    def arrive(name, stack, met):
        return name, stack, met + (limits.via[met:] == (name,))

    def fits(path, stack):
        link = None if path[-1][0] is None else network.links[path[-1][0]]
        if link and limits.mtu and (link.mtu or math.inf) - sum(map(OVERHEADS.get, stack[1:])) < limits.mtu:
            return False
        times = sum(hop[0] == path[-1][0] for hop in path)
        return not link or link.bandwidth is None or times * (limits.bandwidth or 0) <= link.bandwidth

    def extend(place, path, seen):
        nonlocal tried
        name, stack, met = place
        if (tried := tried + 1) > 1500:
            raise TooMany
        if name in limits.avoid_nodes:
            return
        if (name, len(stack), met) == (query.destination, 1, len(limits.via)) and stack[0] in accepted:
            found.append(path)
            return
        for hop in hops[name]:
            new = after(hop[2], stack)
            following = new and arrive(hop[3], new, met)
            if new and len(new) <= limits.max_stack and following not in seen and fits((*path, hop), new):
                extend(following, (*path, hop), seen | {following})

    accepted = network.accepts(query.destination)
    starts = {arrive(query.source, (protocol,), 0) for protocol in network.sends(query.source)}
    for start in starts:
        extend(start, (), starts)
    return found


def score(network, metric, path):
    """Less is better: the narrowest link, if that is the metric, and then a sum."""
    links = [network.links[hop[0]] for hop in path if hop[0] is not None]
    cost = sum(exact(part.cost) for part in (*links, *(hop[2] for hop in path)))
    if metric == "widest":
        return -min((k.bandwidth for k in links if k.bandwidth is not None), default=math.inf), cost
    return 0, {"cost": cost, "hops": len(path), "delay": sum(exact(k.delay or 0) for k in links)}[metric]


def spelt(path):
    return tuple((hop.link, int(hop.backwards), hop.function, hop.target) for hop in path.hops)


def cases(count):
    """Random queries whose paths are few enough to list."""
    for seed in range(count):
        rng = random.Random(seed)
        costs, density = rng.choice(["unit", "small", "small", "zero"]), rng.choice([0.25, 0.4])
        network = measured(seed, 6, costs=costs, protocols=("ipv4", "ipv6"), hosts=2, density=density)
        extra = [Link(*rng.sample(list(network.node_index), 2), rng.randint(1, 3)) for _ in range(2)]
        network = replace(network, links=(*network.links, *extra))
        source, destination = rng.sample([item.name for item in (*network.nodes, *network.hosts)], 2)
        node = rng.choice(network.nodes).name
        limits = rng.choice(
            [{}, {}, {"via": (node,)}, {"avoid_nodes": (node,)}, {"bandwidth": 10}, {"mtu": 1470}]
        )
        constraints = Constraints(max_stack=rng.choice([1, 2, 2, 3]), overheads=OVERHEADS, **limits)
        metric = rng.choice(["cost", "cost", "hops", "delay", "widest"])
        query = Query(source, destination, metric=metric, constraints=constraints, budget=5000)
        try:
            yield seed, network, query, all_paths(network, query)
        except TooMany:
            continue


def test_the_best_paths_are_those_of_a_full_list():
    seen = Counter()
    for seed, network, query, paths in cases(300):
        count = 200 if seed % 2 else 5
        found = find_paths(network, query, count)
        given = [spelt(path) for path in found.paths]
        assert found.optimal, seed
        assert len(set(given) & set(paths)) == len(given), seed
        scores = sorted(score(network, query.metric, path) for path in paths)
        assert [score(network, query.metric, path) for path in given] == scores[:count], seed
        assert found.paths[:1] == (() if not paths else (find_path(network, query).path,)), seed
        seen.update(cut=len(paths) > count, whole=1 < len(paths) < count)
        seen.update(tunnels=any(path.tunnels for path in found.paths))
    assert min(seen.values()) >= 15


@pytest.mark.parametrize("disjoint", ["links", "nodes"])
def test_the_disjoint_pair_is_the_best_of_all_pairs(disjoint):
    seen = Counter()
    for seed, network, query, paths in cases(300):
        at = {host.name: host.at for host in network.hosts}
        ends = {at.get(name, name) for name in (query.source, query.destination)}
        common = {query.destination, *ends, *query.constraints.via}
        parts = {
            path: {hop[0] for hop in path} - {None}
            | ({hop[3] for hop in path} - common if disjoint == "nodes" else set())
            for path in paths
        }

        def total(pair, network=network, query=query):
            scores = [score(network, query.metric, path) for path in pair]
            return max(width for width, _ in scores), sum(cost for _, cost in scores)

        pairs = [(a, b) for a, b in combinations(paths, 2) if len(ends) == 2 and not parts[a] & parts[b]]
        found = find_disjoint(network, query, disjoint)
        assert (found.optimal, len(found.paths)) == (True, 2 if pairs else 0), seed
        if pairs:
            a, b = map(spelt, found.paths)
            assert not parts[a] & parts[b], seed
            assert total((a, b)) == min(map(total, pairs)), seed
        seen.update(pair=bool(pairs), none=len(paths) > 1 and not pairs)
    assert min(seen.values()) >= 15


def plain(graph):
    forward = Function.parse("forward ipv4")
    links = [Link(str(a), str(b), cost) for a, b, cost in graph.edges(data="weight", default=1)]
    return Network([Node(str(node), forward) for node in graph], links)


def test_one_protocol_gives_the_paths_of_networkx_and_a_proved_pair_at_once():
    graph, rng = nx.random_regular_graph(3, 200, seed=1), random.Random(1)
    nx.set_edge_attributes(graph, {edge: rng.randint(1, 9) for edge in graph.edges}, "weight")
    theirs = islice(nx.shortest_simple_paths(graph, 0, 1, "weight"), 30)
    ours = find_paths(plain(graph), Query("0", "1"), 30).paths
    assert [path.cost for path in ours] == [nx.path_weight(graph, path, "weight") for path in theirs]
    flow = graph.to_directed()
    nx.set_edge_attributes(flow, 1, "capacity")
    nx.set_node_attributes(flow, {0: -2, 1: 2}, "demand")
    pair = find_disjoint(plain(graph), Query("0", "1", budget=2))
    assert (pair.optimal, sum(path.cost for path in pair.paths)) == (True, nx.min_cost_flow_cost(flow))


@pytest.mark.parametrize(("metric", "order"), [("cost", "cdab"), ("widest", "dcba")])
def test_paths_over_drained_links_come_last(metric, order):
    nodes = [Node(name, Function.parse("forward ipv4")) for name in "stabcd"]
    shapes = {"a": (1, 30, True), "b": (2, 40, True), "c": (3, 10, False), "d": (4, 20, False)}
    links = [Link("s", n, cost, bandwidth=width, drained=out) for n, (cost, width, out) in shapes.items()]
    network, query = Network(nodes, links + [Link(n, "t") for n in shapes]), Query("s", "t", metric=metric)
    found = [(path.nodes[1], path.cost) for path in find_paths(network, query, 9).paths]
    assert found == [(name, shapes[name][0] + 1) for name in order]
    assert "".join(path.nodes[1] for path in find_disjoint(network, query).paths) == order[:2]


def test_tunnels_that_nest_without_end_give_as_many_paths_as_asked():
    functions = (*Function.parse("tunnel a in a"), *Function.parse("forward a"))
    network = Network([Node(name, functions) for name in "xyz"], [Link(*ends) for ends in ("xy", "yz", "zx")])
    found = find_paths(replace(network, max_stack="unbounded"), Query("x", "z"), 40)
    assert (found.optimal, found.paths) == (True, tuple(sorted(found.paths, key=lambda path: path.cost)))
    bounded = find_paths(replace(network, max_stack=12), Query("x", "z"), 40)
    assert [path.cost for path in found.paths] == [path.cost for path in bounded.paths]
    assert len(set(found.paths)) == 40


def test_a_spent_budget_is_admitted():
    found = find_paths(plain(nx.complete_graph(9)), Query("0", "1", budget=1), 10_000)
    assert (found.optimal, 7 < len(found.paths) < 10_000) == (False, True)
    assert [path.cost for path in found.paths[:9]] == [1, *[2] * 7, 3]
    unproved = 0
    for _, network, query, _ in cases(120):
        full, hasty = (find_disjoint(network, replace(query, budget=budget)) for budget in (5000, 3))
        unproved += bool(hasty.paths) and not hasty.optimal
        assert not hasty.optimal or hasty == full
    assert unproved


def test_the_command(cli):
    ends = "path", "geant", "dublin", "ankara"
    listed = cli(*ends, "--paths", 3, "--json").json
    assert (len(listed["paths"]), listed["optimal"]) == (3, True)
    assert listed["paths"][0] == cli(*ends, "--json").json
    assert "3. dublin -> ankara: cost" in cli(*ends, "--paths", 3).out
    assert "There is no other feasible path." in cli("path", "4in6", "h1", "h2", "--paths", 2).out
    assert "There may be more paths" in cli(*ends, "--paths", 5000, "--budget", 1).out

    ends = "path", "topohub:topozoo/Abilene", "Seattle", "Atlanta", "--disjoint", "nodes"
    pair = cli(*ends, "--json").json
    first, second = ({hop["to"] for hop in path["hops"]} for path in pair["paths"])
    assert (first & second, pair["optimal"]) == ({"Atlanta"}, True)
    assert f"share no node, and cost {pair['cost']} together" in cli(*ends).out
    assert "not proved optimal" not in cli(*ends).out


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("4in6 h1 h2 --disjoint links", 1, "any two feasible paths from h1 to h2 share a link"),
        ("4in6 h1 paris --disjoint nodes", 1, "h1 and paris are at one switch"),
        ("nested h1 h2 --paths 2 --max-stack 2", 1, "A taller stack would do"),
        ("nested h1 h2 --disjoint links --max-stack 2", 1, "A taller stack would do"),
        ("4in6 h1 h2 --paths 0", 2, "paths: expected a whole number from 1"),
        ("4in6 h1 h2 --disjoint edges", 2, "disjoint: expected links or nodes"),
        ("4in6 h1 h2 --disjoint links --paths 3", 2, "come as a pair"),
        ("4in6 h1 h2 --paths 2 --mode dcr", 2, "need the mode multilayer"),
    ],
)
def test_no_answer_has_a_reason(cli, arguments, status, message):
    outcome = cli("path", *arguments.split())
    assert (outcome.status, message in outcome.out + outcome.err) == (status, True)
