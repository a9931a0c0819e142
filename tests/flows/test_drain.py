"""Drained links and switches. tests/control/test_segment_routing.py drains real ones under traffic."""

import random
from itertools import permutations

import networkx as nx
import pytest

from control.rig import network as ring
from control.rig import running
from stackweave import Function, Host, Link, Network, Node, solve
from stackweave.api import create_app
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.verify import verify
from stackweave.network.drain import drain_links, drain_switches
from stackweave.paths.finder import find_path
from stackweave.paths.queries.query import Query


def partly_drained(seed):
    rng, forward = random.Random(seed), Function.parse("forward ipv4")
    nodes = [Node(str(n), forward, drained=rng.random() < 0.2) for n in range(7)]
    links = [
        Link(
            str(a),
            str(b),
            rng.choice([0.1, 1, 7]),
            delay=rng.randint(1, 9),
            bandwidth=rng.randint(1, 9),
            drained=rng.random() < 0.2,
        )
        for a, b in nx.gnm_random_graph(7, 11, seed).edges
    ]
    return Network(nodes, links, [Host(f"h{n}", str(n)) for n in range(4)])


@pytest.mark.parametrize("metric", ["cost", "hops", "delay", "widest"])
def test_a_path_uses_as_little_as_it_can_of_what_is_drained_and_is_then_the_best(metric):
    forced = 0
    for seed in range(12):
        network = partly_drained(seed)
        graph = nx.Graph((k.source, k.target, {"link": k}) for k in network.links)

        def rank(nodes):
            links = [graph.edges[pair]["link"] for pair in nx.utils.pairwise(nodes)]  # noqa: B023
            used = sum(k.drained for k in links) + 2 * sum(network.node(n).drained for n in nodes[1:-1])  # noqa: B023
            values = {"hops": len(links), "widest": -min(k.bandwidth for k in links)}
            values |= {key: round(sum(getattr(k, key) for k in links), 6) for key in ("cost", "delay")}
            return used, values[metric], values["cost"]

        for a, b in permutations([name for name in "0123" if name in graph], 2):
            if path := find_path(network, Query(a, b, metric=metric)).path:
                assert rank(path.nodes)[:2] == min(map(rank, nx.all_simple_paths(graph, a, b)))[:2]
                assert path.cost == rank(path.nodes)[2]
                forced += rank(path.nodes)[0] > 0
                assert metric != "cost" or solve(network).cost(a, b) == path.cost
    assert forced > 5


@pytest.mark.parametrize("mode", ["multilayer", "shortest"])
def test_the_rules_keep_off_what_is_drained(mode):
    for network in (drain_switches(ring(), ["b"]), drain_links(ring(), "c", "b")):
        program = compile_network(network, Choices(mode=mode))
        assert program.router.path("h1", "h2").nodes[1:-1] == tuple("aedc")
        assert verify(program).problems == []


def test_path_says_what_it_cannot_avoid(cli, tmp_path):
    (net := tmp_path / "chain.yaml").write_text(
        "nodes: {a: {}, b: {drained: yes}, c: {}}\nlinks: [[a, b], [b, c]]"
    )
    out = cli("path", net, "a", "c").out
    assert "cost 2," in out
    assert "The path cannot avoid these drained nodes or links: b." in out


def test_one_call_drains_and_another_brings_back():
    with running(ring()) as controller:
        client = create_app(controller, Choices(), "os-ken").test_client()

        def hops():
            path = client.get("/api/v1/paths?source=h1&destination=h2").json
            return "".join(hop["to"] for hop in path["hops"][:-1]), path["cost"]

        for route in ("/api/v1/switches/b/drain", "/api/v1/links/c,b/drain"):
            assert client.put(f"{route}?dry_run=true").json["rules"]["added"] > 0
            assert hops() == ("abc", 2)
            assert client.put(route).json["applied"]
            assert hops() == ("aedc", 3)
            assert "'drained': True" in str(client.get("/api/v1/network").json)
            assert client.delete(route).status_code == 200
            assert hops() == ("abc", 2)
        for route, detail in (
            ("switches/bb", "did you mean 'b'"),
            ("links/a,c", "no link between 'a' and 'c'"),
        ):
            answer = client.put(f"/api/v1/{route}/drain")
            assert (answer.status_code, detail in answer.json["detail"]) == (404, True)
        assert controller.snapshot.intent.assignment.network == ring()
