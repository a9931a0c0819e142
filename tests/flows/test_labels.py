"""The rules of the labels wire, followed by the walker. test_real_switch.py holds the walker to Open vSwitch."""

import random
from dataclasses import replace

import pytest

from oracle import random_network
from stackweave import Function, Host, Link, Network, Node, load
from stackweave.flows.checking.walker import Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.packet import Packet
from stackweave.flows.rules import SetField
from stackweave.flows.verify import verify
from stackweave.paths.solver import ENGINES
from testbed import TRANSIT


def trace(program, source, destination):
    sender, receiver = program.wiring.hosts[source], program.wiring.hosts[destination]
    return Walker(program).walk(sender.plug, Packet.between(sender, receiver))


def labels(program, source, destination):
    return [[shim.label for shim in c.packet.labels] for c in trace(program, source, destination).crossings]


def transit(program):
    return {
        (name, rule.priority, rule.match[-2:])
        for name, rules in program.rules.items()
        for rule in rules
        if rule.table == TRANSIT
    }


@pytest.mark.parametrize("algorithm", ENGINES)
@pytest.mark.parametrize("costs", ["unit", "zero", "small"])
def test_random_networks_are_carried_on_their_paths(algorithm, costs):
    delivered = 0
    for seed in range(25):
        network = random_network(seed, costs, nodes=14, protocols=("ipv4", "mpls", "vlan"), hosts=8)
        rng = random.Random(seed)
        nodes = [replace(node, max_labels=rng.choice([1, 2, 3, 3, 5])) for node in network.nodes]
        report = verify(compile_network(replace(network, nodes=nodes), Choices(algorithm=algorithm)))
        assert report.problems == []
        delivered += report.delivered
    assert delivered > 100


def test_an_encapsulation_pushes_and_a_decapsulation_pops():
    a, b, c, d, e = labels(compile_network(load("nested")), "h1", "h2")
    assert [len(stack) for stack in (a, b, c, d, e)] == [2, 3, 3, 2, 0]
    assert a == b[:2] == d
    assert b == c


def test_a_conversion_swaps():
    vlan, _, mpls, _, _ = labels(compile_network(load("convert")), "h1", "h2")
    assert vlan[0] == mpls[0]
    assert vlan[1] != mpls[1]


@pytest.mark.parametrize("most", [1, 2, 3, 6])
def test_depth_never_loses_a_path(most):
    deep = load("deep")
    report = verify(compile_network(replace(deep, nodes=[replace(n, max_labels=most) for n in deep.nodes])))
    assert (report.delivered, report.most_labels, report.problems) == (2, most, [])


def test_transit_rules_do_not_grow_with_host_pairs():
    geant = load("geant")
    twins = [replace(host, name=f"{host.name}{number}") for host in geant.hosts for number in range(3)]
    assert transit(compile_network(replace(geant, hosts=twins))) == transit(compile_network(geant))


def test_adding_a_node_and_links_renumbers_no_label():
    geant = load("geant")
    grown = replace(
        geant,
        nodes=(Node("AA", Function.parse("forward ipv4")), *geant.nodes),
        links=(Link("AA", "IE"), Link("DE", "TR", cost=50), *geant.links),
        hosts=(Host("first", "AA"), *geant.hosts),
    )
    before, after = compile_network(geant), compile_network(grown)
    for host in ("lisbon", "helsinki", "ankara"):
        assert labels(before, "dublin", host) == labels(after, "dublin", host)


def test_of_two_labels_whose_hashes_collide_the_older_keeps_its_number(monkeypatch):
    monkeypatch.setattr("stackweave.flows.wires.labels.writer._TO_NODES", range(16, 46))

    def star(leaves):
        nodes = [Node(f"n{number}", Function.parse("forward ipv4")) for number in range(leaves + 1)]
        hosts = [Host(f"h{number}", f"n{number}") for number in range(1, leaves + 1)]
        program = compile_network(Network(nodes, [Link("n0", host.at) for host in hosts], hosts))
        assert verify(program).problems == []
        return [labels(program, "h1", host.name)[0] for host in hosts[1:]]

    assert star(30)[:19] == star(20)


def test_a_path_longer_than_a_hosts_ttl_is_carried():
    nodes = [Node(f"n{number}", Function.parse("forward ipv4")) for number in range(300)]
    links = [Link(f"n{number}", f"n{number + 1}") for number in range(299)]
    report = verify(
        compile_network(Network(nodes, links, [Host("a", "n0"), Host("b", "n100"), Host("c", "n299")]))
    )
    assert report.delivered == 4
    assert {(p.source, p.destination) for p in report.problems} == {("a", "c"), ("c", "a")}
    assert "TTL runs out" in report.problems[0].detail


def test_two_protocols_with_ipv4_addresses_on_one_switch_stay_apart():
    both = Function.parse("forward ipv4") + Function.parse("forward vlan")
    hosts = [Host(f"{at}-{p}", at, p) for at in "ab" for p in ("ipv4", "vlan")]
    program = compile_network(Network([Node("a", both), Node("b", both)], [Link("a", "b")], hosts))
    assert trace(program, "a-vlan", "b-vlan").detail == "b-vlan"
    assert trace(program, "a-vlan", "b-ipv4").detail == "at a: no feasible path"
    assert trace(program, "a-vlan", "a-ipv4").detail == "at a: no feasible path"


def test_only_standard_fields_are_set():
    rules = [rule for own in compile_network(load("geant")).rules.values() for rule in own]
    fields = {action.field for rule in rules for action in rule.actions if isinstance(action, SetField)}
    assert fields == {"mpls_label", "mpls_tc", "eth_src", "eth_dst"}
