"""Fast-failover groups: through the walker on many networks, and through Open vSwitch on a few."""

import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise, permutations, product

import pytest

from oracle import after, dijkstra, moves, random_network
from stackweave import load
from stackweave.flows.checking.failures import single_failures
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network, router_for
from stackweave.flows.packet import Packet
from stackweave.flows.planning import backups
from stackweave.lab.dummy import dummy_network
from stackweave.lab.traffic import DummyTraffic, echo_request
from stackweave.network.document import from_document


def meshed(seed, labels=(1, 2, 3, 3, 3)):
    """Denser than the engines' networks, so that most links have a way round."""
    network = random_network(seed, nodes=10, protocols=("ipv4", "mpls"), hosts=5, density=0.4)
    rng = random.Random(seed)
    nodes = [replace(node, max_labels=rng.choice(labels)) for node in network.nodes]
    more = random_network(seed + 1000, nodes=10, protocols=("ipv4", "mpls"), hosts=0).links[:6]
    return replace(network, nodes=nodes, links=network.links + more)


def routed_pairs(program):
    hosts = permutations(program.wiring.hosts.values(), 2)
    return [(a, b, path) for a, b in hosts if (path := program.router.path(a.host.name, b.host.name))]


@pytest.mark.parametrize("labels", [(3,), (1,), (1, 2, 3, 3)])
def test_a_link_that_is_not_listed_as_unprotected_can_fail(labels):
    saved = 0
    for seed in range(25):
        program = compile_network(meshed(seed, labels))
        walker, bare = Walker(program), {entry.link for entry in program.unprotected}
        for sender, receiver, path in routed_pairs(program):
            for link in {hop.link for hop in path.hops} - {None}:
                trace = walker.walk(
                    sender.plug, Packet.between(sender, receiver), program.wiring.cables[link]
                )
                if trace.fate is Fate.DELIVERED:
                    assert trace.detail == receiver.host.name
                    saved += 1
                else:
                    assert link in bare, (seed, trace.detail)
                    assert trace.detail.endswith("is down"), (seed, trace.detail)
    assert saved > 150


@pytest.mark.parametrize("few", [1000, 0], ids=["repair", "engine"])
def test_a_backup_is_the_cheapest_without_the_next_switch_or_else_without_the_link(monkeypatch, few):
    monkeypatch.setattr(backups, "FEW_STACKS", few)
    monkeypatch.setattr(backups, "FEW_CELLS", 0)
    avoided = 0
    checked = 0
    for seed in range(40):
        program = compile_network(meshed(seed, (3,)))
        network, walker = program.network, Walker(program)
        for sender, receiver, path in routed_pairs(program):
            if (link := path.hops[1].link) is None:
                continue
            rest = replace(network, links=network.links[:link] + network.links[link + 1 :])
            best = dijkstra(rest, sender.host.name, sender.host.protocol, 5)
            apart = [k for k in network.links if path.hops[1].target not in (k.source, k.target)]
            around = dijkstra(replace(network, links=apart), sender.host.name, sender.host.protocol, 5)
            if (
                path.hops[1].target != receiver.host.at
                and (receiver.host.name, receiver.host.protocol) in around
            ):
                best, avoided = around, avoided + 1
            trace = walker.walk(sender.plug, Packet.between(sender, receiver), program.wiring.cables[link])
            hops = len(trace.crossings) + 1 if trace.fate is Fate.DELIVERED else None
            assert hops == best.get((receiver.host.name, receiver.host.protocol), (None, None))[1]
            checked += hops is not None
    assert checked > 100
    assert avoided > 30


def can_arrive(network, switch, stack, host):
    available, seen, waiting = moves(network), set(), [(switch, stack)]
    while waiting:
        name, stack = waiting.pop()
        for neighbour, function, _ in available[name] if name in network.node_index else ():
            if (
                (new := after(function, stack))
                and len(new) <= network.max_stack
                and (neighbour, new) not in seen
            ):
                seen.add((neighbour, new))
                waiting.append((neighbour, new))
    return (host.name, (host.protocol,)) in seen


@pytest.mark.parametrize("few", [1000, 0], ids=["repair", "engine"])
def test_with_one_label_only_traffic_that_no_backup_could_save_waits_for_the_controller(monkeypatch, few):
    monkeypatch.setattr(backups, "FEW_STACKS", few)
    monkeypatch.setattr(backups, "FEW_CELLS", 0)
    seen = Counter()
    for network, labels in product([load("geant")] if few else [meshed(3, (3,)), meshed(4, (3,))], (1, 3)):
        program = compile_network(network, Choices(max_labels=labels))
        links = program.network.links
        for number, failure in enumerate(single_failures(program, lambda rest: router_for(rest, Choices()))):
            down = [at for at, k in enumerate(links) if failure.at[0] in (k.source, k.target)]
            down = [number] if failure.kind == "link" else down
            rest = replace(network, links=[k for at, k in enumerate(links) if at not in down])
            for a, b in failure.interrupted:
                last, hop = next(
                    hops for hops in pairwise(program.router.path(a, b).hops) if hops[1].link in down
                )
                possible = can_arrive(rest, hop.source, last.stack, network.hosts_by_name[b])
                assert possible == ((a, b) not in failure.stranded)
                seen[labels, possible] += 1
            assert not failure.loops
    assert seen[3, True] and not seen[1, True]
    assert seen[1, False] == seen[3, False] == 10 or not few


def test_no_two_failures_make_a_loop():
    for seed in range(6):
        program = compile_network(meshed(seed))
        walker, pairs = Walker(program), routed_pairs(program)
        for first, second in combinations(program.wiring.cables, 2):
            for sender, receiver, _ in pairs:
                trace = walker.walk(sender.plug, Packet.between(sender, receiver), first + second)
                assert trace.fate is not Fate.LOOP
                assert "TTL" not in trace.detail


def test_what_a_rule_relies_on_has_a_lower_stage():
    program = compile_network(load("geant"))
    walker = Walker(program)
    for sender, receiver, path in routed_pairs(program):
        for down in [(), *(program.wiring.cables[hop.link] for hop in path.hops[1:-1])]:
            trace = walker.walk(sender.plug, Packet.between(sender, receiver), down)
            first, *later = [rule.stage for _, rule in trace.rules if rule.stage]
            assert first > max(later, default=0)


def test_backups_give_way_to_a_small_table():
    geant = load("geant")
    needed = len(compile_network(geant, Choices(protect=False)).rules["DE"])
    program = compile_network(
        replace(geant, nodes=[replace(n, max_flows=needed) if n.name == "DE" else n for n in geant.nodes])
    )
    assert (program.groups, program.overfull()) == ({}, [])
    assert "would overfill DE" in program.notes[0]


def test_single_failures_list_the_pairs_that_lose_their_path():
    lost = 0
    for seed in range(5):
        program = compile_network(replace(meshed(seed), max_stack=2))
        network = program.network
        failures = list(single_failures(program, lambda rest: router_for(rest, Choices())))
        survivors = [
            network.links[:index] + network.links[index + 1 :] for index in range(len(network.links))
        ]
        survivors += [[k for k in network.links if n.name not in (k.source, k.target)] for n in network.nodes]
        for failure, links in zip(failures, survivors, strict=True):
            rest = replace(network, links=links)
            expected = {
                (a.host.name, b.host.name)
                for a, b, _ in routed_pairs(program)
                if (b.host.name, b.host.protocol) not in dijkstra(rest, a.host.name, a.host.protocol, 2)
                and not {a.host.name, b.host.name} & set(failure.hosts)
            }
            assert (set(failure.lost), failure.loops) == (expected, [])
            lost += len(expected)
    assert lost > 10


def test_verify_reports_failures(cli):
    chain, ring = cli("verify", "4in6", "--failures", 1), cli("verify", "convert", "--failures", 1, "--json")
    assert chain.status == 1
    assert "node dijon: no path: h1 -> h2, h2 -> h1" in chain.out
    assert ring.status == 0
    first = ring.json["failures"][0]
    assert (first["at"], first["protected"], first["interrupted"]) == (["west", "campus"], 2, [])


@pytest.mark.ovs
@pytest.mark.parametrize("network", [meshed(2), meshed(5, (3,)), meshed(9)], ids=range(3))
def test_open_vswitch_fails_over_as_the_walker_does(network):
    program = compile_network(network)
    walker, saved = Walker(program), 0
    with dummy_network(program.network) as dummy:
        dummy.install(program)
        for link, plugs in enumerate(program.wiring.cables):
            pairs = [
                (a, b) for a, b, path in routed_pairs(program) if link in {hop.link for hop in path.hops}
            ]
            walks = [(a, b, walker.walk(a.plug, echo_request(a, b), plugs)) for a, b in pairs]
            if walks := [walk for walk in walks if walk[2].fate is Fate.DELIVERED][:3]:
                dummy.set_link(link, up=False)
                for sender, receiver, trace in walks:
                    arrived, seen = DummyTraffic(dummy).ping(sender, receiver)
                    assert (arrived, Counter(seen)) == (True, Counter(trace.crossings))
                    saved += 1
                dummy.set_link(link, up=True)
    assert saved >= 5


@pytest.mark.ovs
def test_open_vswitch_skips_the_switch_after_a_tunnel_with_one_label():
    """The tunnel runs from a to b, and d follows it. Without d, b sends the tunnel on to e."""
    roles = {"a": "tunnel ipv4 in mpls", "b": "tunnel ipv4 in mpls, forward mpls", "e": "tunnel ipv4 in mpls"}
    nodes = {name: {"functions": roles.get(name, "forward ipv4").split(", ")} for name in "abdef"}
    links = [*map(list, ("ab", "bd", "df", "ef")), {"from": "b", "to": "e", "cost": 3}]
    network = from_document({"nodes": nodes, "links": links, "hosts": {"h1": {"at": "a"}, "h2": {"at": "f"}}})
    program = compile_network(network, Choices(max_labels=1))
    with dummy_network(program.network) as dummy:
        dummy.install(program)
        for link in (1, 2):
            dummy.set_link(link, up=False)
        arrived, seen = DummyTraffic(dummy).ping(*program.wiring.hosts.values())
    assert arrived and sorted(crossing.plug.switch for crossing in seen) == list("abef")
