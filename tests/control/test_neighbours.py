"""Frames are built and read here with os-ken's packet library, not with the code under test."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from os_ken.lib.packet import arp, ethernet, icmpv6, ipv6, packet

from stackweave import load
from stackweave.control.observe.neighbours import Heard, hear, probe
from stackweave.network.addressing import assign_wiring

HOSTS = assign_wiring(load("nested")).hosts
FOUR, SIX = HOSTS["h1"], HOSTS["h3"]
MAC, GATEWAY = "52:54:00:aa:bb:cc", "02:53:57:00:00:01"


def frame(*layers):
    built = packet.Packet(protocols=list(layers))
    built.serialize()
    return bytes(built.data)


def who_has(target, source=str(FOUR.address.ip)):
    request = arp.arp_ip(arp.ARP_REQUEST, MAC, source, "00:00:00:00:00:00", target)
    return frame(ethernet.ethernet(src=MAC, ethertype=0x0806), request)


def solicitation(target, source=str(SIX.address.ip)):
    question = icmpv6.icmpv6(135, data=icmpv6.nd_neighbor(dst=target))
    return frame(
        ethernet.ethernet(src=MAC, ethertype=0x86DD), ipv6.ipv6(nxt=58, src=source, dst="ff02::1"), question
    )


def test_arp_is_answered_for_any_other_address():
    mac, reply = hear(FOUR, who_has("192.0.2.1"))
    answer = packet.Packet(reply).get_protocol(arp.arp)
    assert (mac, answer.opcode, answer.src_ip, answer.src_mac, answer.dst_mac) == (
        MAC,
        2,
        "192.0.2.1",
        GATEWAY,
        MAC,
    )


def test_a_solicitation_gets_a_routers_advertisement():
    mac, reply = hear(SIX, solicitation("fe80::1"))
    body = icmpv6.nd_neighbor(res=7, dst="fe80::1", option=icmpv6.nd_option_tla(hw_src=GATEWAY))
    header = ipv6.ipv6(nxt=58, src="fe80::1", dst=str(SIX.address.ip))
    assert mac == MAC
    assert reply == frame(ethernet.ethernet(MAC, GATEWAY, 0x86DD), header, icmpv6.icmpv6(136, data=body))


@pytest.mark.parametrize(
    ("host", "question"),
    [
        (FOUR, who_has(str(FOUR.address.ip))),
        (FOUR, who_has("192.0.2.1", source="0.0.0.0")),
        (SIX, solicitation(str(SIX.address.ip), source="::")),
    ],
)
def test_a_host_that_checks_an_address_is_not_answered(host, question):
    assert hear(host, question).reply is None


def test_a_stranger_on_the_port_is_not_taken_for_the_host():
    assert hear(FOUR, who_has("192.0.2.1", source="192.0.2.9")).mac is None


def test_probes_ask_for_the_hosts_address():
    assert packet.Packet(probe(FOUR)).get_protocol(arp.arp).dst_ip == str(FOUR.address.ip)
    assert packet.Packet(probe(SIX)).get_protocol(icmpv6.icmpv6).data.dst == str(SIX.address.ip)


@given(
    st.sampled_from([(FOUR, who_has("192.0.2.1")), (SIX, solicitation("fe80::1"))]),
    st.integers(0, 41),
    st.binary(max_size=60),
)
def test_damaged_frames_raise_nothing(case, keep, junk):
    host, whole = case
    assert hear(host, whole[:keep]) == Heard()
    assert isinstance(hear(host, whole[:keep] + junk), Heard)
