"""Parses hosts' frames and builds the replies. A malformed frame is parsed as None."""

import struct
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from stackweave.flows.edge import ETH_TYPES, GATEWAY_MAC, ICMPV6
from stackweave.flows.packet import UDP, checksum, ethernet
from stackweave.flows.rules import VLAN, mac_number, mac_text
from stackweave.network.addressing import Ip, Plug

ICMP = 1
BROADCAST = "ff:ff:ff:ff:ff:ff"
DONT_FRAGMENT, MORE_FRAGMENTS, FRAGMENT_OFFSET = 0x4000, 0x2000, 0x1FFF


class Place(NamedTuple):
    """A port and a VLAN on it. The hosts of one place reach each other without a switch."""

    plug: Plug
    vlan: int | None = None

    def __str__(self) -> str:
        return f"{self.plug.switch}:{self.plug.port}" + (f" (VLAN {self.vlan})" if self.vlan else "")


class Frame(NamedTuple):
    mac: str
    """The sender's MAC address."""
    vlan: int | None
    kind: int
    body: bytes


class Datagram(NamedTuple):
    """An IP packet. `whole` has its header too, and `fragment` is IPv4's word of flags and offset."""

    source: Ip
    destination: Ip
    protocol: int
    ttl: int
    payload: bytes
    whole: bytes
    fragment: int = 0

    @property
    def icmp_type(self) -> int | None:
        is_icmp = self.protocol == (ICMP if self.source.version == 4 else ICMPV6)
        return self.payload[0] if is_icmp and self.payload and not self.fragment & FRAGMENT_OFFSET else None

    def udp(self, port: int) -> bytes | None:
        """The UDP payload, if it is for this port."""
        return self.payload[8:] if self.protocol == UDP and self.payload[2:4] == port.to_bytes(2) else None


def read_frame(data: bytes) -> Frame | None:
    if len(data) < 18 or data[6] & 1:
        return None
    mac, kind = mac_text(int.from_bytes(data[6:12])), int.from_bytes(data[12:14])
    if kind != VLAN:
        return Frame(mac, None, kind, data[14:])
    return Frame(mac, int.from_bytes(data[14:16]) & 0xFFF or None, int.from_bytes(data[16:18]), data[18:])


def read_datagram(data: bytes) -> Datagram | None:
    if len(data) >= 20 and data[0] >> 4 == 4:
        length, fragment, ttl, protocol = struct.unpack_from("!2xH2xHBB", data)
        if 20 <= (start := (data[0] & 15) * 4) <= min(length, len(data)):
            ends = IPv4Address(data[12:16]), IPv4Address(data[16:20])
            return Datagram(*ends, protocol, ttl, data[start:length], data[:length], fragment)
    elif len(data) >= 40 and data[0] >> 4 == 6:
        length, protocol, ttl = struct.unpack_from("!4xHBB", data)
        whole = data[: 40 + length]
        return Datagram(IPv6Address(data[8:24]), IPv6Address(data[24:40]), protocol, ttl, whole[40:], whole)
    return None


def write_frame(to: str, vlan: int | None, kind: int, body: bytes, sender: int = GATEWAY_MAC) -> bytes:
    if vlan is None:
        return ethernet(mac_number(to), sender, kind) + body
    return ethernet(mac_number(to), sender, VLAN) + struct.pack("!HH", vlan, kind) + body


def ip_frame(to: str, vlan: int | None, packet: bytes) -> bytes:
    return write_frame(to, vlan, ETH_TYPES[packet[0] >> 4], packet)


def write_icmp(source: Ip, destination: Ip, kind: int, code: int, body: bytes, ttl: int = 64) -> bytes:
    """An IP packet with an ICMP or ICMPv6 message. `body` is what follows the checksum."""
    head = bytes([kind, code])
    if source.version == 4:
        return _write_ip(source, destination, ICMP, head + checksum(head + body) + body, ttl)
    total = checksum(_pseudo_header(source, destination, ICMPV6, 4 + len(body)) + head + body)
    return _write_ip(source, destination, ICMPV6, head + total + body, ttl)


def write_udp(source: Ip, destination: Ip, ports: tuple[int, int], body: bytes) -> bytes:
    head = struct.pack("!HHH", *ports, 8 + len(body))
    total = checksum(_pseudo_header(source, destination, UDP, 8 + len(body)) + head + body)
    return _write_ip(source, destination, UDP, head + (total if any(total) else b"\xff\xff") + body, 64)


def _pseudo_header(source: Ip, destination: Ip, protocol: int, length: int) -> bytes:
    """The IPv6 pseudo-header. The IPv4 one has the same checksum, so this serves both."""
    return source.packed + destination.packed + struct.pack("!II", length, protocol)


def _write_ip(source: Ip, destination: Ip, protocol: int, payload: bytes, ttl: int) -> bytes:
    ends = source.packed + destination.packed
    if source.version == 6:
        return struct.pack("!IHBB", 6 << 28, len(payload), protocol, ttl) + ends + payload
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(payload), 0, ttl, protocol)
    return start + checksum(start + ends) + ends + payload
