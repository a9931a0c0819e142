"""The messages of ARP (RFC 826) and of IPv6 neighbour discovery (RFC 4861)."""

import struct
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from stackweave.control.edge.frames import BROADCAST, Frame, ip_frame, read_datagram, write_frame, write_icmp
from stackweave.flows.edge import ADVERTISEMENT, GATEWAY_MAC, GATEWAYS, SOLICITATION
from stackweave.flows.rules import ARP, IPV4, IPV6, mac_number, mac_text
from stackweave.network.addressing import Ip
from stackweave.network.parts import Prefix

ROUTER_SOLICITATION = 133
ROUTER_LIFETIME = 9000
"""Seconds. This is the longest that the standard allows."""

_ROUTER_ADVERTISEMENT = 134
_ARP_START = struct.pack("!HHBB", 1, IPV4, 6, 4)
_ARP_BODY = struct.Struct("!H6s4s6s4s")
_REQUEST, _REPLY = 1, 2
_ROUTER_SOLICITED = 0xC000_0000
"""Without the Override flag, so that a real neighbour's answer on the same port wins over ours."""
_SOLICITED_NODE, _ALL_NODES = int(IPv6Address("ff02::1:ff00:0")), IPv6Address("ff02::1")
_OUR_MAC = GATEWAY_MAC.to_bytes(6)
_MANAGED, _ON_LINK, _FOREVER = 0x80, 0x80, 0xFFFF_FFFF


class Heard(NamedTuple):
    """The address that a message's sender has, and the one whose MAC address it asks for, if any."""

    sender: Ip
    wanted: Ip | None = None


def hear(frame: Frame) -> Heard | None:
    """None for any other kind of frame."""
    if frame.kind == ARP and frame.body.startswith(_ARP_START) and len(frame.body) >= 6 + _ARP_BODY.size:
        operation, _, source, _, target = _ARP_BODY.unpack_from(frame.body, 6)
        return _heard(IPv4Address(source), IPv4Address(target), operation == _REQUEST)
    packet = read_datagram(frame.body) if frame.kind == IPV6 else None
    if packet and packet.ttl == 255 and packet.source.version == 6 and len(packet.payload) >= 24:
        subject = IPv6Address(packet.payload[8:24])
        if packet.icmp_type == SOLICITATION:
            return _heard(packet.source, subject, True)
        if packet.icmp_type == ADVERTISEMENT:
            return Heard(subject)
    return None


def _heard(source: Ip, target: Ip, asks: bool) -> Heard:
    # An answer to a host that is checking or announcing its own address would make it give the address up.
    return Heard(source, target if asks and not source.is_unspecified and target != source else None)


def question(target: Ip, vlan: int | None, source: Ip | None = None, mac: str | None = None) -> bytes:
    """Asks who has `target`: the host at `mac`, or else everyone.

    The source is never 0.0.0.0, which a host that is checking its address takes for a conflict (RFC 5227).
    """
    if target.version == 4:
        return _arp(_REQUEST, source or GATEWAYS[4], target, mac or BROADCAST, vlan)
    low = int(target) & 0xFF_FFFF
    destination = target if mac else IPv6Address(_SOLICITED_NODE | low)
    body = bytes(4) + target.packed + b"\1\1" + _OUR_MAC
    packet = write_icmp(GATEWAYS[6], destination, SOLICITATION, 0, body, 255)
    return ip_frame(mac or mac_text(0x3333_FF00_0000 | low), vlan, packet)


def answer(asker: Ip, wanted: Ip, mac: str, vlan: int | None) -> bytes:
    """Tells the host at `mac` that `wanted` is at the gateway."""
    if asker.version == 4:
        return _arp(_REPLY, wanted, asker, mac, vlan)
    body = _ROUTER_SOLICITED.to_bytes(4) + wanted.packed + b"\2\1" + _OUR_MAC
    return ip_frame(mac, vlan, write_icmp(wanted, asker, ADVERTISEMENT, 0, body, 255))


def router_advertisement(subnets: Iterable[Prefix], mac: str, vlan: int | None) -> bytes:
    """Names the gateway as the default router, and tells the host to get its address by DHCPv6."""
    body = struct.pack("!BBH8x", 64, _MANAGED, ROUTER_LIFETIME)
    for subnet in subnets:
        body += struct.pack("!BBBBII4x", 3, 4, subnet.prefixlen, _ON_LINK, _FOREVER, _FOREVER)
        body += subnet.network_address.packed
    body += b"\1\1" + _OUR_MAC
    return ip_frame(mac, vlan, write_icmp(GATEWAYS[6], _ALL_NODES, _ROUTER_ADVERTISEMENT, 0, body, 255))


def _arp(operation: int, source: Ip, target: Ip, mac: str, vlan: int | None) -> bytes:
    known = mac_number(mac) if operation == _REPLY else 0
    body = _ARP_BODY.pack(operation, _OUR_MAC, source.packed, known.to_bytes(6), target.packed)
    return write_frame(mac, vlan, ARP, _ARP_START + body)
