"""ARP and IPv6 neighbour discovery at the edge: a host's switch answers for every address but the host's own."""

import struct
from ipaddress import IPv6Address
from typing import NamedTuple

from stackweave.flows.edge import ADVERTISEMENT, GATEWAY_MAC, ICMPV6, SOLICITATION
from stackweave.flows.packet import Packet, checksum, decode, ethernet
from stackweave.flows.rules import ARP, IPV4, IPV6, mac_text
from stackweave.network.addressing import Attachment

GATEWAYS = {4: "169.254.0.1", 6: "fe80::1"}
"""Link-local next hops that suit a host of any address."""

_ARP_START = struct.pack("!HHBB", 1, IPV4, 6, 4)
_ARP_BODY = struct.Struct("!H6sI6sI")
_REQUEST, _REPLY = 1, 2
_BROADCAST = 2**48 - 1
_ROUTER_SOLICITED_OVERRIDE = 0xE000_0000
_SOLICITED_NODE = int(IPv6Address("ff02::1:ff00:0"))


class Heard(NamedTuple):
    """`mac` is the host's, if the frame showed it. `reply` is the frame to send back, if any."""

    mac: str | None = None
    reply: bytes | None = None


def hear(host: Attachment, frame: bytes) -> Heard:
    """Parse a frame from a host's port. Anything malformed is ignored."""
    if len(frame) < 14 or frame[6] & 1:
        return Heard()
    own, sender = int(host.address.ip), int.from_bytes(frame[6:12])
    heard = _hear_arp if host.address.version == 4 else _hear_discovery
    is_host, reply = heard(own, sender, frame)
    return Heard(mac_text(sender) if is_host else None, reply)


def probe(host: Attachment) -> bytes:
    """An ARP request or neighbour solicitation, whose answer shows the host's MAC address."""
    own = int(host.address.ip)
    if host.address.version == 4:
        return _arp(_REQUEST, 0, _BROADCAST, own)
    low = own & 0xFF_FFFF
    gateway = int(IPv6Address(GATEWAYS[6]))
    return _discovery(SOLICITATION, gateway, 0x3333_FF00_0000 | low, _SOLICITED_NODE | low, own)


def _hear_arp(own: int, sender: int, frame: bytes) -> tuple[bool, bytes | None]:
    if frame[12:20] != ARP.to_bytes(2) + _ARP_START or len(frame) < 20 + _ARP_BODY.size:
        return False, None
    operation, _, source, _, target = _ARP_BODY.unpack_from(frame, 20)
    # An answer to a host that is checking its own address would make it give the address up.
    asks = operation == _REQUEST and source != 0 and target not in (own, source)
    return source == own, _arp(_REPLY, target, sender, source) if asks else None


def _hear_discovery(own: int, sender: int, frame: bytes) -> tuple[bool, bytes | None]:
    packet, message = decode(frame) or (None, b"")
    if (
        not packet
        or (packet.ip_type, packet.ip_proto, packet.ttl) != (IPV6, ICMPV6, 255)
        or len(message) < 24
    ):
        return False, None
    target = int.from_bytes(message[8:24])
    asks = message[0] == SOLICITATION and packet.source != 0 and target not in (own, packet.source)
    is_host = packet.source == own or (message[0] == ADVERTISEMENT and target == own)
    return is_host, _discovery(ADVERTISEMENT, target, sender, packet.source, target) if asks else None


def _arp(operation: int, source: int, to_mac: int, target: int) -> bytes:
    known = to_mac if operation == _REPLY else 0
    body = _ARP_BODY.pack(operation, GATEWAY_MAC.to_bytes(6), source, known.to_bytes(6), target)
    return ethernet(to_mac, GATEWAY_MAC, ARP) + _ARP_START + body


def _discovery(kind: int, source: int, to_mac: int, destination: int, target: int) -> bytes:
    flags, option = (_ROUTER_SOLICITED_OVERRIDE, 2) if kind == ADVERTISEMENT else (0, 1)
    body = flags.to_bytes(4) + target.to_bytes(16) + bytes([option, 1]) + GATEWAY_MAC.to_bytes(6)
    pseudo = source.to_bytes(16) + destination.to_bytes(16) + struct.pack("!II", 4 + len(body), ICMPV6)
    message = bytes([kind, 0]) + checksum(pseudo + bytes([kind, 0]) + body) + body
    return Packet(to_mac, GATEWAY_MAC, (), IPV6, source, destination, ICMPV6, 255).encode(message)
