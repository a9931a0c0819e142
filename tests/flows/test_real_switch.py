"""Packets through Open vSwitch's dummy datapath, with the rules loaded as `stackweave flows` prints them."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from oracle import random_network
from stackweave import load
from stackweave.flows.checking.walker import Walker
from stackweave.flows.modes import compile_network
from stackweave.flows.packet import Packet, Shim, decode
from stackweave.lab.dummy import dummy_network
from stackweave.lab.processes import wait_for
from stackweave.network.functions import Kind
from testbed import assert_carries_its_paths

pytestmark = pytest.mark.ovs


def carried(network):
    program = compile_network(network)
    with dummy_network(network) as dummy:
        dummy.install(program)
        return assert_carries_its_paths(dummy, program)


def test_six_nested_layers():
    assert [path.height for path in carried(load("deep"))] == [6, 6]


def test_a_path_that_turns_back():
    assert [path.nodes.count("hub") for path in carried(load("loop"))] == [2, 2]


@pytest.mark.parametrize("protocols", [("ipv4", "mpls"), ("ipv4", "ipv6", "mpls")])
def test_random_networks(protocols):
    paths = []
    for seed in range(6):
        network = random_network(seed, nodes=12, protocols=protocols, hosts=8, density=0.6 / len(protocols))
        rng = random.Random(seed)
        paths += carried(
            replace(
                network, nodes=[replace(n, max_labels=rng.choice([1, 2, 3, 3, 3])) for n in network.nodes]
            )
        )
    assert {hop.function.kind for path in paths for hop in path.hops} == set(Kind)
    assert max(path.height for path in paths) >= 3
    assert any(len(set(path.nodes)) < len(path.nodes) for path in paths)


@pytest.mark.parametrize("net", ["convert", "deep"])
def test_later_packets_do_not_inherit_the_first_ones_ttl_or_class(net):
    program = compile_network(load(net))
    sender, receiver = program.wiring.hosts.values()
    with dummy_network(program.network) as dummy:
        dummy.install(program)
        for ttl, tos in ((64, 0xB8), (30, 0), (200, 0x20)):
            packet = Packet.between(sender, receiver)._replace(ttl=ttl)
            frame = packet.encode(bytes(8))
            dummy.send("h1", frame[:15] + bytes([tos]) + frame[16:])
            assert dummy.receive("h2")[15] == tos
            seen = Counter((plug, decode(frame)[0]) for plug, frame in dummy.captured())
            assert seen == Counter(Walker(program).walk(sender.plug, packet).crossings)


def test_what_must_not_pass_is_dropped_and_counted():
    program = compile_network(replace(load("nested"), max_stack=2))
    hosts = program.wiring.hosts
    allowed = Packet.between(hosts["h3"], hosts["h4"])
    (_, on_the_link), *_ = Walker(program).walk(hosts["h3"].plug, allowed).crossings
    with dummy_network(program.network) as dummy:
        dummy.install(program)
        dummy.send("h1", Packet.between(hosts["h1"], hosts["h2"]).encode(bytes(8)))
        dummy.send("h3", allowed._replace(labels=on_the_link.labels).encode(bytes(8)))
        dummy.send("h3", allowed._replace(labels=(Shim(99, 0, 64),)).encode(bytes(8)))
        dummy.send("h3", allowed._replace(eth_dst=0x3333_0000_0001).encode(bytes(8)))
        # The controller answers a packet that has no path with "unreachable".
        for switch, rule, count, fate in (
            ("west", "table=1, n_packets=1", "priority=0", "CONTROLLER"),
            ("rim1", "table=0, n_packets=2", "mpls,in_port=1", "drop"),
            ("rim1", "table=0, n_packets=1", "priority=1 ", "drop"),
        ):

            def counted(switch=switch, rule=rule, count=count, fate=fate):
                lines = dummy.ovs.ofctl("dump-flows", switch).splitlines()
                return any(rule in line and count in line and f"actions={fate}" in line for line in lines)

            wait_for(counted, f"{switch} to count its drops", 10)
        assert dummy.captured() == []


def test_the_flows_command_prints_what_ovs_ofctl_loads(cli):
    program = compile_network(load("nested"))
    with dummy_network(program.network) as dummy:
        for switch in program.rules:
            dummy.ovs.ofctl("add-flows", switch, "-", stdin=cli("flows", "nested", "--switch", switch).out)
        assert len(assert_carries_its_paths(dummy, program)) == 4
