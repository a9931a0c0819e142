"""The `mac` wire, through the walker and through Open vSwitch."""

from dataclasses import replace
from itertools import permutations

import pytest

from flows.test_backups import meshed, routed_pairs
from flows.test_policies import random_policies, walk
from oracle import random_network
from stackweave import load
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.packet import Packet
from stackweave.flows.verify import exits, verify
from stackweave.lab.dummy import dummy_network
from testbed import assert_carries_its_paths

MAC = Choices(wire="mac")


def test_every_feasible_path_is_carried_with_no_byte_added():
    delivered = 0
    for seed in range(8):
        network = random_network(seed, nodes=12, protocols=("ipv4", "ipv6", "mpls"), hosts=8, density=0.25)
        links = [replace(link, mtu=1500) for link in network.links]
        report = verify(compile_network(replace(network, links=links), MAC))
        assert (report.problems, report.warnings, report.most_labels) == ([], [], 0)
        delivered += report.delivered
    assert delivered > 30


def test_policies_take_their_paths():
    placed = 0
    for seed in range(5):
        network, policies = random_policies(seed)
        program = compile_network(network, MAC, policies)
        for policy in policies:
            if path := program.placements[policy.name].path:
                assert [each.plug for each in walk(program, policy).crossings] == exits(program.wiring, path)
                placed += 1
    assert placed > 10


def test_backups_carry_what_they_claim_to():
    saved = 0
    for seed in range(5):
        program = compile_network(meshed(seed), MAC)
        walker, bare = Walker(program), {entry.link for entry in program.unprotected}
        for sender, receiver, path in routed_pairs(program):
            for link in {hop.link for hop in path.hops} - {None} - bare:
                packet, down = Packet.between(sender, receiver), program.wiring.cables[link]
                assert walker.walk(sender.plug, packet, down).detail == receiver.host.name
                saved += 1
    assert saved > 20


def test_a_host_cannot_choose_its_label():
    program = compile_network(replace(load("nested"), max_stack=2), MAC)
    walker, hosts = Walker(program), program.wiring.hosts
    labels = {
        crossing.packet.eth_dst
        for a, b in permutations(hosts.values(), 2)
        for crossing in walker.walk(a.plug, Packet.between(a, b)).crossings
    }
    assert labels
    for label in labels:
        forged = Packet.between(hosts["h1"], hosts["h2"])._replace(eth_dst=label)
        assert walker.walk(hosts["h1"].plug, forged).fate is Fate.DROPPED


@pytest.mark.ovs
@pytest.mark.parametrize("net", ["deep", "loop"])
def test_packets_cross_open_vswitch(net):
    program = compile_network(load(net), MAC)
    with dummy_network(program.network) as dummy:
        dummy.install(program)
        assert len(assert_carries_its_paths(dummy, program)) == 2
