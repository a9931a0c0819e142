"""`--ecmp`: flows are spread over the feasible paths of equal cost, and each keeps to one."""

from collections import Counter
from dataclasses import replace
from itertools import permutations, product

import networkx as nx
import pytest

from changes import cabled
from oracle import assert_valid, dijkstra
from stackweave import Function, Host, Link, Network, Node
from stackweave.flows.checking.failures import single_failures
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network, router_for
from stackweave.flows.packet import TCP, UDP, Packet
from stackweave.flows.verify import verify
from stackweave.flows.wires import WIRES
from stackweave.lab.dummy import dummy_network
from stackweave.network.profiles import Profile

FORWARD = Function.parse("forward ipv4")


def plain(links, **hosts):
    names = dict.fromkeys(name for link in links for name in link[:2])
    return Network(
        [Node(name, FORWARD) for name in names],
        [Link(*link) for link in links],
        [Host(*h) for h in hosts.items()],
    )


def fat_tree(k=4):
    half = range(k // 2)
    links = [(f"edge{p}{e}", f"agg{p}{a}") for p, e, a in product(range(k), half, half)]
    links += [(f"agg{p}{a}", f"core{a}{c}") for p, a, c in product(range(k), half, half)]
    return plain(links, h1="edge00", h2="edge10")


UPLINKS = plain(
    [("a", "b"), ("b", "c"), ("b", "d"), ("c", "e"), ("d", "e"), ("a", "f", 5), ("f", "e", 5)], h1="a", h2="e"
)
"""The equal paths share their first link, which has a dearer way round."""


def test_the_paths_are_all_those_of_least_cost():
    spread = 0
    for seed in range(12):
        graph = nx.connected_watts_strogatz_graph(10, 4, 0.4, seed=seed)
        links = [(f"n{a}", f"n{b}", 1 + (a * b + seed) % 2) for a, b in graph.edges]
        program = compile_network(
            plain(links, **{f"h{n}": f"n{n}" for n in range(0, 10, 3)}), Choices(ecmp=True)
        )
        weighted = nx.Graph([(a, b, {"cost": cost}) for a, b, cost in links])
        for a, b in permutations(program.network.hosts, 2):
            found = [list(path.nodes[1:-1]) for path in program.paths(a.name, b.name)]
            assert sorted(found) == sorted(nx.all_shortest_paths(weighted, a.at, b.at, "cost"))
            spread += len(found) > 1
        assert verify(program).problems == []
    assert spread > 30


@pytest.mark.parametrize("wire", WIRES)
def test_paths_through_tunnels_are_spread_and_protected(wire):
    tunnelled = 0
    for seed in range(12):
        network = cabled(seed)
        network = replace(network, links=[replace(link, cost=1) for link in network.links])
        program, single = (compile_network(network, Choices(wire=wire, ecmp=ecmp)) for ecmp in (True, False))
        assert verify(program).problems == []
        walker, bare, hosts = (
            Walker(program),
            {entry.link for entry in program.unprotected},
            program.wiring.hosts,
        )
        for a, b in permutations(program.network.hosts, 2):
            best = dijkstra(program.network, a.name, a.protocol, 3).get((b.name, b.protocol))
            for flow, path in enumerate(
                paths := program.paths(a.name, b.name) if single.carries(a, b) else ()
            ):
                assert_valid(program.network, path, a.name, b.name, a.protocol, 3)
                assert path.cost == best[0]
                tunnelled += len(paths) > 1 and any(len(hop.stack) > 1 for hop in path.hops)
                packet = Packet.between(hosts[a.name], program.seen_by(hosts[a.name], hosts[b.name]))
                for link in {hop.link for hop in path.hops} - {None} - bare:
                    trace = walker.walk(hosts[a.name].plug, packet, program.wiring.cables[link], flow)
                    assert (trace.fate, trace.detail) == (Fate.DELIVERED, b.name), (seed, link)
    assert tunnelled >= 2


@pytest.mark.ovs
def test_hosts_that_speak_mpls_are_spread_on_the_native_wire():
    network = fat_tree()
    nodes = [Node(node.name, Function.parse("forward mpls")) for node in network.nodes]
    hosts = [replace(host, protocol="mpls") for host in network.hosts]
    program = compile_network(Network(nodes, network.links, hosts), Choices(wire="native", ecmp=True))
    assert (verify(program).problems, len(program.paths("h1", "h2"))) == ([], 4)
    with dummy_network(program.network) as dummy:
        dummy.install(program)
        passed = send(dummy, program, range(1, 51))
    assert len({name for switches in passed.values() for name in switches if "core" in name}) == 4


def test_a_switch_without_groups_sends_all_flows_on_the_first_path():
    nodes = [
        replace(node, profile=Profile.of("lagopus")) if node.name == "a" else node for node in UPLINKS.nodes
    ]
    program = compile_network(replace(UPLINKS, nodes=nodes), Choices(ecmp=True))
    assert (verify(program).problems, len(program.paths("h1", "h2")), len(program.paths("h2", "h1"))) == (
        [],
        1,
        2,
    )


def test_of_many_paths_an_even_sample_is_taken():
    paths = compile_network(fat_tree(12), Choices(ecmp=True, protect=False)).paths("h1", "h2")
    assert len({path.nodes for path in paths}) == len(paths) == 16
    assert set(Counter(path.nodes[2] for path in paths).values()) == {2, 3}


def test_verify_finds_a_fault_on_any_of_the_paths():
    program = compile_network(fat_tree(), Choices(ecmp=True))
    for core in ("core00", "core01", "core10", "core11"):
        broken = replace(program, rules=program.rules | {core: ()})
        assert {problem.kind for problem in verify(broken).problems} == {"black hole"}
    failures = single_failures(program, lambda rest: router_for(rest, Choices()))
    assert [f.protected for f in failures if f.kind == "node" and "core" in f.at[0]] == [2] * 4


def send(dummy, program, ports, protocol=TCP):
    """For each source port, the switches that its packet left."""
    packet = Packet.between(*program.wiring.hosts.values())._replace(ip_proto=protocol)
    for first in range(0, len(ports), 25):
        for port in (burst := ports[first : first + 25]):
            header = port.to_bytes(2) + (5001).to_bytes(2) + (24).to_bytes(2) + bytes(6) + b"\x50" + bytes(7)
            dummy.send("h1", packet.encode(header + b"flow"))
        assert all(dummy.receive("h2") for _ in burst)
    passed = {port: [] for port in ports}
    for plug, frame in dummy.captured():
        passed[int.from_bytes(frame[frame.index(b"flow") - 20 :][:2])].append(plug.switch)
    return passed


@pytest.mark.ovs
@pytest.mark.parametrize("wire", WIRES)
def test_open_vswitch_spreads_flows_over_a_fat_trees_cores(wire):
    program = compile_network(fat_tree(), Choices(wire=wire, ecmp=True))
    with dummy_network(program.network) as dummy:
        dummy.install(program)
        first = send(dummy, program, range(20_000, 21_000))
        assert {len(switches) for switches in first.values()} == {5}
        cores = Counter(name for switches in first.values() for name in switches if "core" in name)
        assert len(cores) == 4
        assert max(cores.values()) <= 350
        again = send(dummy, program, range(20_000, 20_050))
        assert all(sorted(switches) == sorted(first[port]) for port, switches in again.items())
        dummy.set_link(0, up=False)
        assert all("edge10" in switches for switches in send(dummy, program, range(20_000, 20_050)).values())


@pytest.mark.ovs
def test_open_vswitch_spreads_udp_flows_once_it_hashes_their_ports():
    program = compile_network(UPLINKS, Choices(ecmp=True))
    with dummy_network(program.network) as dummy:
        dummy.install(program)
        dummy.ovs.hash_udp_ports("a")
        first, again = (send(dummy, program, range(1, 101), UDP) for _ in range(2))
    assert first == again
    assert 30 < sum("c" in switches for switches in first.values()) < 70


@pytest.mark.ovs
def test_open_vswitch_protects_a_first_link_that_all_the_paths_share():
    program = compile_network(UPLINKS, Choices(ecmp=True))
    with dummy_network(program.network) as dummy:
        dummy.install(program)
        assert {"".join(sorted(each)) for each in send(dummy, program, range(1, 40)).values()} == {
            "abce",
            "abde",
        }
        dummy.set_link(0, up=False)
        assert {"".join(sorted(each)) for each in send(dummy, program, range(1, 40)).values()} == {"aef"}
