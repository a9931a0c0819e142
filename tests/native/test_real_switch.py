"""Packets through Open vSwitch's dummy datapath, which has the tunnels but cannot have a translator."""

import os
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace

import pytest

from native.cases import (
    assert_headers_are_the_stack,
    compiled,
    dissect,
    mesh,
    one_way,
    random_nesting,
    routed_pairs,
    side_by_side,
    translated,
)
from stackweave import load
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.packet import Packet, decode
from stackweave.flows.policy import Policy
from stackweave.flows.rules import NSH, Decap, Output, Resubmit, Rule, match
from stackweave.flows.wires.native.services import TUNNELS
from stackweave.lab.dummy import dummy_network
from stackweave.lab.processes import wait_for
from stackweave.lab.traffic import header_size
from stackweave.paths.queries.query import Constraints
from testbed import CLASSIFY, DELIVER, TRANSIT

pytestmark = pytest.mark.ovs


@contextmanager
def installed(program):
    with dummy_network(program.network) as dummy:
        dummy.add_tunnels()
        dummy.install(program)
        yield dummy


def carry(dummy, program, sender, receiver, down=(), **fields):
    """Send one full-size packet, and hold the switches to the walker. Gives the frames and the payload."""
    packet = Packet.between(sender, receiver)._replace(**fields)
    payload = os.urandom(1500 - header_size(sender) - 8)
    dummy.send(sender.host.name, packet.encode(bytes(8) + payload))
    arrived = dummy.receive(receiver.host.name, 5)
    frames = dummy.captured()
    walked = Walker(program).walk(sender.plug, packet, down).crossings
    assert Counter((plug, decode(frame)[0]) for plug, frame in frames) == Counter(walked)
    assert dissect(arrived)[1][8:] == payload
    return frames, payload


def untranslated(program, down=()):
    walker = Walker(program)
    for sender, receiver, path in routed_pairs(program):
        trace = walker.walk(sender.plug, Packet.between(sender, program.seen_by(sender, receiver)), down)
        if trace.fate is Fate.DELIVERED and not translated(trace):
            yield sender, receiver, path


def assert_carries(network):
    program = compiled(network)
    with installed(program) as dummy:
        for sender, receiver, path in (pairs := list(untranslated(program))):
            for ttl in (64, 40):  # The second takes the flows that the first left in the datapath.
                assert_headers_are_the_stack(program, path, *carry(dummy, program, sender, receiver, ttl=ttl))
    return [path for *_, path in pairs]


SEEDS = int(os.environ.get("NATIVE_SEEDS", "1"))
"""More, for a longer search."""


@pytest.mark.parametrize("batch", range(2 * SEEDS))
def test_random_nestings(batch):
    assert len(assert_carries(side_by_side([random_nesting(6 * batch + each) for each in range(6)]))) == 6


@pytest.mark.parametrize("batch", range(SEEDS))
def test_random_meshes(batch):
    paths = assert_carries(side_by_side([mesh(4 * batch + each) for each in range(4)]))
    assert max(path.height for path in paths) > 1


def test_more_labels_and_tags_than_a_switch_reads():
    labels, tags = one_way(("ipv4", *["mpls"] * 7)), one_way(("ipv6", "vlan", "vlan", "vlan"), "mpls")
    assert [path.height for path in assert_carries(side_by_side([labels, tags]))] == [8, 4]


@pytest.mark.parametrize("batch", range(SEEDS))
def test_backups_with_no_controller(batch):
    program, saved = compiled(side_by_side([mesh(2 * batch + 10 + each) for each in range(2)])), 0
    with installed(program) as dummy:
        for link, plugs in enumerate(program.wiring.cables):
            if pairs := [
                (a, b) for a, b, p in untranslated(program, plugs) if link in {h.link for h in p.hops}
            ]:
                dummy.set_link(link, up=False)
                for sender, receiver in pairs[:4]:
                    carry(dummy, program, sender, receiver, plugs)
                    saved += 1
                dummy.set_link(link, up=True)
    assert saved > 5


def test_a_policy_steers_packets_without_adding_a_header():
    policy = Policy("round", "dublin", "ankara", constraints=Constraints(via=("IL", "SK")))
    program = compiled(load("geant"), [policy])
    path, hosts = program.placements["round"].path, program.wiring.hosts
    assert {"IL", "SK"} <= set(path.nodes) and path.height == 3
    with installed(program) as dummy:
        frames, _ = carry(dummy, program, hosts["dublin"], hosts["ankara"])
    seen = Counter((plug.switch, *(h for h in dissect(frame)[0] if h != "gre")) for plug, frame in frames)
    assert seen == Counter((hop.source, *hop.stack) for hop in path.hops[1:])


@pytest.mark.parametrize("outer", ["ipv4", "ipv6"])
def test_no_packet_is_lost_when_a_tunnel_has_forgotten_its_neighbour(outer):
    program = compiled(one_way(("ipv4", outer)))
    with installed(program) as dummy:

        def forgotten():
            return "n0" not in dummy.ovs.call("ovs-appctl", "tnl/neigh/show")

        dummy.ovs.call("ovs-appctl", "tnl/neigh/aging", "1")
        for _ in range(2):
            wait_for(forgotten, "the neighbour to age")
            carry(dummy, program, *program.wiring.hosts.values())
            dummy.ovs.call("ovs-appctl", "revalidator/purge")  # As it does itself after 10 idle seconds.
        answered = dummy.ovs.ofctl(
            "dump-flows", "n0", "in_port=LOCAL,arp" if outer == "ipv4" else "in_port=LOCAL,icmp6"
        )
        assert "n_packets=2," in answered


def test_a_host_cannot_enter_a_tunnel_or_steer_its_packets():
    program = compiled(load("convert"))
    sender, receiver = program.wiring.hosts.values()
    honest, walker = Packet.between(sender, receiver), Walker(program)
    tagged = walker.walk(sender.plug, honest).crossings[0].packet
    steered = walker.walk(sender.plug, honest, program.wiring.cables[0]).crossings[0].packet
    with installed(program) as dummy:
        dummy.send("h1", tagged.encode(bytes(8)))
        dummy.send("h1", honest._replace(destination=int(TUNNELS[4][9])).encode(bytes(8)))
        frames, _ = carry(dummy, program, sender, receiver, eth_src=steered.eth_src)
    assert [decode(frame)[0].eth_src for _, frame in frames].count(steered.eth_src) == 0


@pytest.mark.parametrize(("shims", "fate"), [(6, Fate.DELIVERED), (7, Fate.DROPPED)])
def test_the_walker_runs_out_of_recirculations_when_the_switch_does(shims, fate):
    program = compiled(load("4in6"))
    sender = program.wiring.hosts["h1"]
    peeling = (
        Rule(CLASSIFY, 1, goto=TRANSIT),
        Rule(TRANSIT, 1, match(eth_type=NSH), (Decap(), Decap(), Resubmit(TRANSIT))),
        Rule(TRANSIT, 0, goto=DELIVER),
        Rule(DELIVER, 0, actions=(Output(0xFFFF_FFF8),)),
    )
    program = replace(program, rules={**program.rules, "paris": peeling})
    packet = Packet.between(sender, sender)
    for _ in range(shims):
        packet = packet.behind_nsh()._replace(bare=False, eth_dst=2, eth_src=2)
    assert Walker(program).walk(sender.plug, packet).fate is fate
    with installed(program) as dummy:
        dummy.send("h1", packet.encode(b"shimmed!"))
        dummy.send("h1", packet.core.encode(b"the last"))
        assert dummy.receive("h1", 20).endswith(b"shimmed!" if fate is Fate.DELIVERED else b"the last")
