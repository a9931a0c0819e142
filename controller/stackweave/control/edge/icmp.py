"""ICMP (RFC 792) and ICMPv6 (RFC 4443) as a router sends them, and IPv4 fragments. Each is an IP packet."""

import struct
from collections.abc import Iterator
from enum import Enum
from ipaddress import IPv4Address, IPv6Address

from stackweave.control.edge.frames import (
    DONT_FRAGMENT,
    FRAGMENT_OFFSET,
    MORE_FRAGMENTS,
    Datagram,
    write_icmp,
)
from stackweave.flows.packet import checksum
from stackweave.network.addressing import Ip
from stackweave.network.validation import routable

_ECHOES = {4: (8, 0), 6: (128, 129)}
_IPV4_ERRORS = {3, 4, 5, 11, 12}
_QUOTED = {4: 576 - 28, 6: 1280 - 48}
_FIRST_SWITCH: dict[int, Ip] = {4: IPv4Address("169.254.1.0"), 6: IPv6Address("fd53:5700::")}
_IPV4_SWITCHES = 254 * 256


class Error(Enum):
    """The type and code in ICMP, and in ICMPv6."""

    NO_PATH = (3, 0), (1, 0)
    NO_HOST = (3, 1), (1, 3)
    NO_PORT = (3, 3), (1, 4)
    TOO_BIG = (3, 4), (2, 0)
    EXPIRED = (11, 0), (3, 0)


def switch_address(dpid: int, version: int) -> Ip:
    """The source of a switch's errors, which traceroute shows."""
    return _FIRST_SWITCH[version] + (dpid if version == 6 else dpid % _IPV4_SWITCHES)


def echo_reply(packet: Datagram) -> bytes | None:
    request, reply = _ECHOES[packet.source.version]
    if packet.icmp_type != request or packet.fragment & MORE_FRAGMENTS:
        return None
    return write_icmp(packet.destination, packet.source, reply, 0, packet.payload[4:])


def error(kind: Error, source: Ip, about: Datagram, mtu: int = 0) -> bytes | None:
    """None where no error may be sent: about another error, a later fragment or a multicast packet."""
    version, inner = about.source.version, about.icmp_type
    is_error = inner is not None and (inner in _IPV4_ERRORS if version == 4 else inner < 128)
    unicast = routable(about.destination) or about.destination.is_link_local
    if is_error or about.fragment & FRAGMENT_OFFSET or not unicast or about.source.is_unspecified:
        return None
    body = mtu.to_bytes(4) + about.whole[: _QUOTED[version]]
    return write_icmp(source, about.source, *kind.value[version == 6], body)


def fragments(packet: Datagram, mtu: int) -> Iterator[bytes]:
    """The pieces of an IPv4 packet that allows fragmenting and has no options, and otherwise nothing."""
    if packet.whole[0] != 0x45 or packet.fragment & DONT_FRAGMENT or (step := (mtu - 20) & ~7) < 8:
        return
    for start in range(0, len(packet.payload), step):
        piece, head = packet.payload[start : start + step], bytearray(packet.whole[:20])
        more = MORE_FRAGMENTS if start + step < len(packet.payload) else 0
        struct.pack_into("!H", head, 2, 20 + len(piece))
        struct.pack_into("!H", head, 6, (packet.fragment + start // 8 | more) & 0xFFFF)
        head[10:12] = checksum(bytes(head[:10] + head[12:]))
        yield bytes(head) + piece
