"""What the gateway says to hosts. Frames are built and read with os-ken's packet library."""

import struct
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from os_ken.lib.packet import arp, dhcp, ethernet, icmp, icmpv6, ipv4, ipv6, udp, vlan

from edge.site import GATEWAY, Site, frame, received, ring
from stackweave.api import create_app
from stackweave.control.edge.gateway import RenewNeighbours
from stackweave.flows.choices import Choices
from stackweave.lab.emulated import EmulatedSwitch
from stackweave.network.addressing import Plug

MAC = "52:54:00:aa:bb:cc"
HOSTS = {
    "h1": {"at": "s1", "port": 1, "address": ["10.0.1.2/24", "fd00:1::2/64"]},
    "h2": {"at": "s1", "port": 1, "address": "10.0.1.3/24"},
    "tagged": {"at": "s1", "port": 1, "address": "10.0.2.2/24", "vlan": 100},
    "far": {"at": "s2", "port": 1, "address": "10.0.3.2/24"},
}


def quiet_site():
    """No host answers. `exchange` sends a frame into s1:1, and gives the answers that have a layer of some kind."""
    site = Site(
        ring(
            hosts={name: own | {"address": f"192.0.2.{n}"} for n, (name, own) in enumerate(HOSTS.items(), 1)}
        ),
        ring(hosts=HOSTS),
    )
    port = site.hosts["h1"]

    def exchange(data, kind, seconds=0.3):
        port.frames.clear()
        port.send(data)
        site.run(seconds)
        assert not site.bugs
        return [each for each in received(port, kind) if not is_question(each)]

    site.exchange = exchange
    return site


@pytest.fixture
def site():
    return quiet_site()


def is_question(parsed):
    return (
        getattr(parsed.get_protocol(arp.arp), "opcode", 0) == 1
        or getattr(parsed.get_protocol(icmpv6.icmpv6), "type_", 0) == 135
    )


def who_has(target, source="10.0.1.2", tag=None):
    request = arp.arp_ip(arp.ARP_REQUEST, MAC, source, "00:00:00:00:00:00", target)
    tags = [vlan.vlan(vid=tag, ethertype=0x0806)] * bool(tag)
    return frame(ethernet.ethernet(src=MAC, ethertype=0x8100 if tag else 0x0806), *tags, request)


def over_ipv6(source, destination, *layers, nxt=58):
    return frame(
        ethernet.ethernet(GATEWAY, MAC, 0x86DD), ipv6.ipv6(nxt=nxt, src=source, dst=destination), *layers
    )


def solicitation(target, source="fd00:1::2"):
    return over_ipv6(source, "ff02::1", icmpv6.icmpv6(135, data=icmpv6.nd_neighbor(dst=target)))


def ping(target, kind=8):
    body = icmp.echo(7, 1, b"data") if kind == 8 else icmp.dest_unreach(data=bytes(28))
    header = ipv4.ipv4(proto=1, src="10.0.1.2", dst=target)
    return frame(ethernet.ethernet(GATEWAY, MAC), header, icmp.icmp(kind, data=body))


def dhcp_request(kind, mac=MAC, wanted=None):
    options = [dhcp.option(53, bytes([kind])), *[dhcp.option(50, wanted)] * bool(wanted)]
    return frame(
        ethernet.ethernet(src=mac),
        ipv4.ipv4(proto=17, src="0.0.0.0", dst="255.255.255.255"),
        udp.udp(68, 67),
        dhcp.dhcp(1, mac, dhcp.options(option_list=options), xid=9),
    )


DHCP6_SOLICIT = over_ipv6(
    "fe80::9",
    "ff02::1:2",
    udp.udp(546, 547),
    b"\1abc" + struct.pack("!HH4sHH4s8x", 1, 4, b"duid", 3, 12, b"iaid"),
    nxt=17,
)


@pytest.mark.parametrize(("source", "tag"), [("10.0.1.2", None), ("10.0.2.2", 100)])
def test_arp_is_answered_for_any_other_address_on_the_askers_vlan(site, source, tag):
    (reply,) = site.exchange(who_has("198.51.100.1", source, tag), arp.arp)
    answer = reply.get_protocol(arp.arp)
    assert (answer.src_ip, answer.src_mac, answer.dst_mac) == ("198.51.100.1", GATEWAY, MAC)
    assert getattr(reply.get_protocol(vlan.vlan), "vid", None) == tag


def test_arp_is_not_answered_on_a_vlan_that_has_no_host(site):
    assert site.exchange(who_has("10.0.1.1", tag=200), ethernet.ethernet, 5) == []


def test_an_advertisement_is_a_routers_and_does_not_override(site):
    (reply,) = site.exchange(solicitation("fe80::1"), icmpv6.icmpv6)
    body = icmpv6.nd_neighbor(res=6, dst="fe80::1", option=icmpv6.nd_option_tla(hw_src=GATEWAY))
    header = ipv6.ipv6(nxt=58, src="fe80::1", dst="fd00:1::2")
    assert reply.data == frame(ethernet.ethernet(MAC, GATEWAY, 0x86DD), header, icmpv6.icmpv6(136, data=body))


def test_neither_an_address_check_nor_a_question_for_a_neighbour_is_answered(site):
    for question in (
        who_has("10.0.1.2"),
        who_has("10.0.1.9", "0.0.0.0"),
        solicitation("fd00:1::2", "::"),
        who_has("10.0.1.3"),
    ):
        assert site.exchange(question, ethernet.ethernet, 3) == []
    assert site.exchange(who_has("10.0.2.2"), arp.arp)  # It is on another VLAN.


def test_the_gateway_answers_ping_and_other_addresses_are_unreachable(site):
    for target, kind in ("169.254.0.1", 0), ("10.0.1.1", 0), ("198.51.100.1", 3):
        (reply,) = site.exchange(ping(target), icmp.icmp)
        assert (reply.get_protocol(icmp.icmp).type, reply.get_protocol(ipv4.ipv4).dst) == (kind, "10.0.1.2")
    assert site.exchange(ping("198.51.100.1", kind=3), icmp.icmp) == []


@pytest.mark.parametrize("source_mac", [MAC, GATEWAY], ids=["multilayer", "compact"])
def test_an_error_reaches_a_sender_whose_frame_its_switch_has_rewritten(site, source_mac):
    site.exchange(who_has("10.0.2.1", "10.0.2.2", tag=100), arp.arp)
    untagged = frame(
        ethernet.ethernet(src=source_mac),
        ipv4.ipv4(proto=17, src="10.0.2.2", dst="198.51.100.1"),
        udp.udp(9, 9),
    )
    (reply,) = site.exchange(untagged, icmp.icmp)
    assert (reply.get_protocol(ethernet.ethernet).dst, reply.get_protocol(vlan.vlan).vid) == (MAC, 100)


def test_errors_are_rate_limited(site):
    port = site.hosts["h1"]
    for _ in range(1000):
        port.send(ping("198.51.100.1"))
        site.run(0.001)
    assert 50 <= len(received(port, icmp.icmp)) <= 75


def test_each_client_of_a_port_gets_another_declared_address(site):
    def lease(request):
        found = [each.get_protocol(dhcp.dhcp) for each in site.exchange(request, dhcp.dhcp)]
        return [(each.yiaddr, {o.tag: o.value for o in each.options.option_list}) for each in found]

    ((address, options),) = lease(dhcp_request(1))
    assert (address, options[53], options[1], options[3]) == (
        "10.0.1.2",
        b"\2",
        b"\xff\xff\xff\0",
        b"\n\0\1\1",
    )
    assert lease(dhcp_request(1, "52:54:00:00:00:22"))[0][0] == "10.0.1.3"
    assert lease(dhcp_request(1, "52:54:00:00:00:33")) == []
    assert [lease(dhcp_request(3, wanted=bytes([10, 0, 1, last])))[0][1][53] for last in (2, 3)] == [
        b"\5",
        b"\6",
    ]


def test_an_ipv6_host_gets_its_router_and_its_address(site):
    (reply,) = site.exchange(
        over_ipv6("fe80::9", "ff02::2", icmpv6.icmpv6(133, data=icmpv6.nd_router_solicit())), icmpv6.icmpv6
    )
    advertisement = reply.get_protocol(icmpv6.icmpv6).data
    assert (reply.get_protocol(ipv6.ipv6).src, advertisement.res, advertisement.options[0].prefix) == (
        "fe80::1",
        2,
        "fd00:1::",
    )
    (offer,) = site.exchange(DHCP6_SOLICIT, udp.udp)
    assert offer.data[62:66] == b"\2abc"
    assert bytes.fromhex("0005 0018 fd00 0001 0000 0000 0000 0000 0000 0002") in offer.data


@pytest.fixture(scope="module")
def battered():
    return quiet_site()


@given(
    st.sampled_from(
        [
            who_has("10.0.2.9", tag=100),
            solicitation("fe80::1"),
            ping("10.0.1.1"),
            dhcp_request(3),
            DHCP6_SOLICIT,
        ]
    ),
    st.integers(0, 300),
    st.binary(max_size=8),
    st.booleans(),
)
def test_damaged_frames_raise_nothing(battered, whole, at, junk, cut):
    at %= len(whole)
    battered.hosts["h1"].send(whole[:at] + junk + (b"" if cut else whole[at + len(junk) :]))
    battered.run(0.05)
    assert not battered.bugs


def test_mtus_are_measured_and_a_switch_that_cannot_tell_lengths_is_reported(monkeypatch):
    mtus, carry = {Plug("s1", 2): 1500, Plug("s3", 3): 4321}, EmulatedSwitch._carry

    def carry_what_fits(switch, port, data):
        if len(data) - 14 <= mtus.get(Plug(switch.name, port), 20_000):
            carry(switch, port, data)

    monkeypatch.setattr(EmulatedSwitch, "_carry", carry_what_fits)
    site = Site(ring(), ring()).settle(1)
    assert site.snapshot.mtus == {"s1:2 - s2:3": 1500, "s2:2 - s3:3": 4321, "s3:2 - s1:3": 9216}
    (problem,) = site.snapshot.problems
    assert (problem.kind, problem.place) == ("link-narrow", "s1:2 - s2:3")
    assert problem.remedy == "Raise its MTU to 1,504, or lower the hosts' to 1,496."
    api = create_app(SimpleNamespace(snapshot=site.snapshot, offload=lambda job: job()), Choices(), "os-ken")
    paths = (api.test_client().get(f"/api/v1/paths?source=h1&destination={to}").json for to in ("h2", "h3"))
    assert [path["mtu"] + path["overhead"] for path in paths] == [1500, 1504]
    mtus[Plug("s1", 2)] = 1504
    assert site.settle().problems == set()


def test_a_stop_renews_the_neighbour_entries_that_still_lead_to_the_gateway():
    site = Site(ring()).speak()
    h1, h2, h3 = site.hosts.values()
    h1.ask("10.0.0.254")
    h1.ask(h3.address)
    site.settle(1).room.remove(h3)
    site.plug_in("s1", 1, h3.address, h3.mac).ask()
    site.settle(20)
    h1.frames.clear()
    site.call(RenewNeighbours)
    replies = [each.get_protocol(arp.arp) for each in received(h1, arp.arp) if not is_question(each)]
    assert {each.src_ip for each in replies if each.dst_ip == h1.address} == {
        "10.0.0.254",
        "169.254.0.1",
        h2.address,
    }
