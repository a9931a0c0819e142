"""A trace's packets, and the marks by which a rule tells them from the hosts' own."""

import struct

from stackweave.flows.edge import ICMPV6
from stackweave.flows.packet import TCP, UDP, Packet, checksum
from stackweave.flows.rules import IPV4, IPV6

ICMP = 1
SMALLEST = 96
"""The smallest IP packet of a trace, in bytes. It has room for IPv6, TCP and the token."""
TOKEN_BYTES = 8
MAC_MARKS = range(0x02_53_54_00_00_00, 0x02_53_55_00_00_00)
"""Locally administered addresses. The last means "to the end", and each other one names a switch."""

_SOURCE_PORT = 4
"""A port that IANA has not assigned, and that no host picks by itself."""
_ECHO_REPLY, _ECHO_CODE = {ICMP: 0, ICMPV6: 129}, 87
_WRONG = 0xBAD
_MARKS = {
    UDP: {"udp_src": _SOURCE_PORT},
    TCP: {"tcp_src": _SOURCE_PORT},
    ICMP: {"icmpv4_code": _ECHO_CODE},
    ICMPV6: {"icmpv6_code": _ECHO_CODE},
}
_MAGIC = b"stackweave trace"
_DONT_FRAGMENT = 0x4000


def token_of(frame: bytes) -> bytes | None:
    _, found, rest = frame.partition(_MAGIC)
    return rest[:TOKEN_BYTES] if found else None


def is_trace(frame: bytes) -> bool:
    return _MAGIC in frame


def ip_header_bytes(packet: Packet) -> int:
    return 40 if packet.core.ip_type == IPV6 else 20


def inner_mark(packet: Packet) -> dict[str, int]:
    """The fields that mark a trace's IP packet. They outlast every tunnel, but a label hides them."""
    source = "ipv6_src" if packet.ip_type == IPV6 else "ipv4_src"
    return {
        "eth_type": packet.ip_type,
        "ip_proto": packet.ip_proto,
        source: packet.source,
        **_MARKS[packet.ip_proto],
    }


def _payload(core: Packet, size: int, token: bytes) -> bytes:
    """The transport header and payload.

    A host that gets it by mistake ignores it: it has a wrong checksum, or is an unsolicited echo reply.
    """
    if core.ip_proto == UDP:
        header = struct.pack("!4H", _SOURCE_PORT, core.port, size, _WRONG)
    elif core.ip_proto == TCP:
        header = struct.pack("!HH8xBBHHH", _SOURCE_PORT, core.port, 5 << 4, 0x10, 0, _WRONG, 0)
    else:
        header = struct.pack("!BB6x", _ECHO_REPLY[core.ip_proto], _ECHO_CODE)
    payload = (header + _MAGIC + token).ljust(size, b"\0")
    if core.ip_proto not in _ECHO_REPLY:
        return payload
    # A translator checks the checksum of ICMP.
    pseudo_header = (
        core.source.to_bytes(16) + core.destination.to_bytes(16) + struct.pack("!II", size, ICMPV6)
    )
    return payload[:2] + checksum(pseudo_header * (core.ip_proto == ICMPV6) + payload) + payload[4:]


def frame_of(packet: Packet, payload_bytes: int, token: bytes) -> bytes:
    core = packet.core
    frame = bytearray(packet.encode(_payload(core, payload_bytes, token)))
    if core.ip_type == IPV4:
        # Set Don't Fragment, or a translator could split it into fragments, which have no ports and so no mark.
        at = len(frame) - payload_bytes - 20
        struct.pack_into("!H", frame, at + 6, _DONT_FRAGMENT)
        frame[at + 10 : at + 12] = checksum(bytes(frame[at : at + 10] + frame[at + 12 : at + 20]))
    return bytes(frame)
