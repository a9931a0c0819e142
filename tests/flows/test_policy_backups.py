"""Policies' backups, against a plain search over (switch, stack, waypoints reached)."""

import heapq
from collections import Counter
from dataclasses import replace
from itertools import count, permutations
from random import Random

import pytest

from changes import cabled, pinned
from stackweave import Function, Host, Link, Network, Node, load
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import Compiler, compile_network
from stackweave.flows.packet import Packet, decode
from stackweave.flows.planning.policies.search import Searches
from stackweave.flows.policy import Candidate, Policy
from stackweave.flows.wires import WIRES
from stackweave.lab.dummy import dummy_network
from stackweave.paths.queries.query import Constraints

UDP_53 = bytes(2) + (53).to_bytes(2) + bytes(16)


def cheapest(network, policy, switch, stack, via, links):
    """The least cost from here to the policy's destination, over these links and by way of `via`; or None."""
    goal, seen, order = network.hosts_by_name[policy.destination], set(), count()
    waiting = [(0, 0, switch, stack, via)]
    while waiting:
        cost, _, switch, stack, via = heapq.heappop(waiting)
        if switch is None:
            return cost
        while via[:1] == (switch,):
            via = via[1:]
        if (switch, stack, via) in seen:
            continue
        seen.add((switch, stack, via))
        for function in network.node(switch).functions:
            if switch == goal.at and not via and function.apply(stack) == (goal.protocol,):
                heapq.heappush(waiting, (cost + function.cost, next(order), None, (), ()))
        for link in links:
            for near, far in [(link.source, link.target), (link.target, link.source)][: 2 - link.directed]:
                functions = network.node(near).functions if link.functions is None else link.functions
                for function in functions if near == switch else ():
                    if (after := function.apply(stack)) and len(after) <= network.max_stack:
                        heapq.heappush(
                            waiting, (cost + link.cost + function.cost, next(order), far, after, via)
                        )
    return None


def left_of(via, switches):
    for switch in switches:
        while via[:1] == (switch,):
            via = via[1:]
    return via


def with_policies(seed, labels=None):
    rng, network = Random(seed), cabled(seed)
    nodes = [replace(node, max_labels=labels or rng.choice([1, 2, 3, 3])) for node in network.nodes]
    network = replace(network, nodes=nodes, srgb=(16000, 23999) if seed % 2 else None)
    policies = []
    for a, b in permutations(network.hosts, 2):
        avoid, *via = rng.sample(list(network.node_index), rng.randint(2, 4))
        limits = Constraints(via=via, avoid_nodes=[avoid] * rng.randint(0, 1))
        policies.append(Policy(f"{a.name}-{b.name}", a.name, b.name, "udp", 53, constraints=limits))
    return network, policies


def datagram(program, policy):
    sender, receiver = (program.wiring.hosts[name] for name in (policy.source, policy.destination))
    return sender.plug, Packet.between(sender, program.seen_by(sender, receiver))._replace(port=53)


def links_at(network, switch):
    return {index for index, link in enumerate(network.links) if switch in (link.source, link.target)}


def failures(program, policy):
    """For the first crossing of each link, and the first arrival at each switch: the hop, and the failed links."""
    hops, met = program.placements[policy.name].path.hops, set()
    for position, hop in enumerate(hops):
        if hop.link is not None:
            yield from [(position, {hop.link})] * (hop.link not in met)
            yield from [(position, links_at(program.network, hop.target))] * (hop.target not in met)
        met |= {hop.link, hop.target}


@pytest.mark.parametrize("wire", WIRES)
def test_a_backup_keeps_the_constraints_and_exists_wherever_a_path_does(wire):
    saved = Counter()
    for seed in range(9):
        network, policies = with_policies(seed, labels=seed % 4 + 1)
        program = compile_network(network, Choices(wire=wire), policies)
        network, walker = program.network, Walker(program)
        for policy in (each for each in policies if program.placements[each.name].path):
            limits, path = policy.constraints, program.placements[policy.name].path
            barred = {index for name in limits.avoid_nodes for index in links_at(network, name)}
            for position, failed in failures(program, policy):
                down = [plug for index in failed for plug in program.wiring.cables[index]]
                trace = walker.walk(*datagram(program, policy), down)
                links = [link for index, link in enumerate(network.links) if index not in failed | barred]
                via = left_of(limits.via, path.nodes[1 : position + 1])
                least = cheapest(
                    network, policy, path.nodes[position], path.hops[position - 1].stack, via, links
                )
                assert (trace.fate is Fate.DELIVERED) == (least is not None), (
                    seed,
                    policy.name,
                    trace.detail,
                )
                if least is not None:
                    switches = [crossing.plug.switch for crossing in trace.crossings]
                    assert (trace.detail, left_of(limits.via, switches)) == (policy.destination, ())
                    assert set(limits.avoid_nodes).isdisjoint(switches)
                    saved[len(failed) > 1] += 1
    assert min(saved[False], saved[True]) > 40


def test_a_backup_keeps_off_switches_that_take_too_few_labels():
    saved = 0
    for seed in range(9):
        network, policies = with_policies(seed)
        program = compile_network(network, Choices(), policies)
        walker = Walker(program)
        for policy in (each for each in policies if program.placements[each.name].path):
            placement = program.placements[policy.name]
            for position, failed in failures(program, policy):
                if len(failed) == 1:
                    trace = walker.walk(*datagram(program, policy), program.wiring.cables[min(failed)])
                    assert (trace.fate is Fate.DELIVERED) == (position not in placement.unprotected)
                    saved += trace.fate is Fate.DELIVERED
    assert saved > 100


def square(**settings):
    """h1 - a - b - d - h2, with a - c - d and a - e - d beside it, each dearer than the one before."""
    links = [
        Link(end, middle, cost, **settings.get(middle, {}))
        for cost, middle in enumerate("bce", 1)
        for end in "ad"
    ]
    nodes = [Node(name, Function.parse("forward ipv4")) for name in "abcde"]
    return Network(nodes, links, [Host("h1", "a"), Host("h2", "d")])


def after_cutting(link, network, **settings):
    policy = Policy("p", "h1", "h2", **settings)
    program = compile_network(network, Choices(), [policy])
    trace = Walker(program).walk(*datagram(program, policy), program.wiring.cables[link])
    return trace.fate is Fate.DELIVERED and "".join(crossing.plug.switch for crossing in trace.crossings)


def test_each_kind_of_constraint_binds_the_backup():
    assert after_cutting(0, square()) == "acd"
    assert after_cutting(0, square(), constraints=Constraints(avoid_links=[("d", "c")])) == "aed"
    assert after_cutting(0, square(c={"mtu": 1400}), constraints=Constraints(mtu=1500)) == "aed"
    assert after_cutting(0, square(c={"bandwidth": 5}), constraints=Constraints(bandwidth=6)) == "aed"
    assert after_cutting(0, square(c={"delay": 5}), metric="delay") == "aed"
    narrow = square(b={"bandwidth": 10})
    assert after_cutting(1, narrow, constraints=Constraints(bandwidth=6, duplex=True)) == "abacd"
    assert not after_cutting(1, narrow, constraints=Constraints(bandwidth=6))


def test_a_named_adjacency_has_a_backup_only_in_another_candidate():
    strict = Candidate(segment_list=[("a", "b"), ("b", "d")])
    assert after_cutting(0, square(), segment_list=["b"]) == "acdbd"
    assert not after_cutting(0, square(), candidates=[strict])
    assert after_cutting(1, square(), candidates=[strict, Candidate(via=["e"])]) == "abaed"
    assert not after_cutting(1, square(), candidates=[strict, Candidate(avoid_nodes=["b"])])


def test_a_cut_and_its_repair_search_only_for_what_they_affect(monkeypatch):
    searched, search = [], Searches.search
    monkeypatch.setattr(Searches, "search", lambda *given: searched.append(1) or search(*given))
    geant, compiler = pinned(load("geant")), Compiler(Choices())
    hosts = [host.name for host in geant.hosts if host.protocol == "ipv4"][:5]
    policies = [Policy(a + b, a, b, constraints=Constraints(via="DE")) for a, b in permutations(hosts, 2)]

    def cost_of(network):
        searched.clear()
        return compiler.compile(network, policies), len(searched)

    program, everything = cost_of(geant)
    uses = Counter(hop.link for each in program.placements.values() for hop in each.path.hops)
    link = uses.most_common()[-1][0]
    cut = replace(geant, links=geant.links[:link] + geant.links[link + 1 :])
    for network in (cut, geant):
        program, searches = cost_of(network)
        assert 0 < searches < everything / 2
        assert program.tables == compile_network(network, Choices(), policies).tables


@pytest.mark.ovs
@pytest.mark.parametrize("seed", [0, 3])
def test_open_vswitch_fails_over_as_the_walker_does(seed):
    network, policies = with_policies(seed, labels=3)
    program = compile_network(network, Choices(), policies := policies[:8])
    walker, saved, depths = Walker(program), 0, set()
    with dummy_network(network) as dummy:
        dummy.install(program)
        for link, plugs in enumerate(program.wiring.cables[:6]):
            dummy.set_link(link, up=False)
            for policy in policies:
                trace = walker.walk(*datagram(program, policy), plugs)
                if trace.fate is Fate.DELIVERED and trace != walker.walk(*datagram(program, policy)):
                    dummy.send(policy.source, datagram(program, policy)[1].encode(UDP_53))
                    assert dummy.receive(policy.destination)
                    seen = Counter((plug, decode(frame)[0]) for plug, frame in dummy.captured())
                    assert seen == Counter(trace.crossings)
                    saved += 1
                    depths |= {len(crossing.packet.labels) for crossing in trace.crossings}
            dummy.set_link(link, up=True)
    assert (saved >= 5, 3 in depths) == (True, True)
