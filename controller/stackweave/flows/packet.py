"""The headers of a packet that rules can read or change, and their bytes on a link."""

import struct
from typing import NamedTuple

from stackweave.flows.edge import GATEWAY_MAC, eth_type
from stackweave.flows.rules import IPV4, IPV6, MPLS, mac_number
from stackweave.network.wiring import Attachment

TCP, UDP = 6, 17
_PORT_FIELDS = {TCP: "tcp_dst", UDP: "udp_dst"}


class Shim(NamedTuple):
    """One entry of an MPLS label stack."""

    label: int
    tc: int
    ttl: int


class Packet(NamedTuple):
    """An IP packet of type `ip_type`, under `labels` (outermost last), in an Ethernet frame."""

    eth_dst: int
    eth_src: int
    labels: tuple[Shim, ...]
    ip_type: int
    source: int
    destination: int
    ip_proto: int = UDP
    ttl: int = 64
    port: int = 0
    """The destination port of TCP or UDP. On a link it is part of the payload."""

    @staticmethod
    def between(sender: Attachment, receiver: Attachment) -> "Packet":
        """As a host sends it."""
        addresses = int(sender.address.ip), int(receiver.address.ip)
        return Packet(GATEWAY_MAC, mac_number(sender.mac), (), eth_type(sender), *addresses)

    def fields(self) -> dict[str, int]:
        """What a switch can match on. A label hides the IP header."""
        frame = {"eth_dst": self.eth_dst, "eth_src": self.eth_src}
        if self.labels:
            label, tc, _ = self.labels[-1]
            bottom = int(len(self.labels) == 1)
            return frame | {"eth_type": MPLS, "mpls_label": label, "mpls_tc": tc, "mpls_bos": bottom}
        ip = "ipv4" if self.ip_type == IPV4 else "ipv6"
        addresses = {f"{ip}_src": self.source, f"{ip}_dst": self.destination}
        if self.ip_proto in _PORT_FIELDS:
            addresses[_PORT_FIELDS[self.ip_proto]] = self.port
        return frame | addresses | {"eth_type": self.ip_type, "ip_proto": self.ip_proto}

    def encode(self, payload: bytes) -> bytes:
        """The frame, with `payload` after the IP header."""
        shims = b"".join(
            struct.pack("!I", label << 12 | tc << 9 | (depth == 0) << 8 | ttl)
            for depth, (label, tc, ttl) in reversed(list(enumerate(self.labels)))
        )
        if self.ip_type == IPV6:
            header = struct.pack("!IHBB", 6 << 28, len(payload), self.ip_proto, self.ttl)
            header += self.source.to_bytes(16) + self.destination.to_bytes(16)
        else:
            start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(payload), 0, self.ttl, self.ip_proto)
            addresses = struct.pack("!II", self.source, self.destination)
            header = start + checksum(start + addresses) + addresses
        return (
            ethernet(self.eth_dst, self.eth_src, MPLS if shims else self.ip_type) + shims + header + payload
        )


def decode(frame: bytes) -> tuple[Packet, bytes] | None:
    """The headers and what follows them, or None if the frame does not hold an IP packet."""
    outer, rest = int.from_bytes(frame[12:14]), frame[14:]
    if outer not in (IPV4, IPV6, MPLS):
        return None
    labels: tuple[Shim, ...] = ()
    while outer == MPLS and len(rest) >= 4:
        word, rest = int.from_bytes(rest[:4]), rest[4:]
        labels = (Shim(word >> 12, word >> 9 & 7, word & 255), *labels)
        if word & 256:
            break
    macs = int.from_bytes(frame[:6]), int.from_bytes(frame[6:12])
    if len(rest) >= 20 and rest[0] >> 4 == 4:
        length, ttl, protocol, source, destination = struct.unpack_from("!2xH4xBB2xII", rest)
        ip_type, payload = IPV4, rest[(rest[0] & 15) * 4 : length]
    elif len(rest) >= 40 and rest[0] >> 4 == 6:
        length, protocol, ttl = struct.unpack_from("!4xHBB", rest)
        source, destination = int.from_bytes(rest[8:24]), int.from_bytes(rest[24:40])
        ip_type, payload = IPV6, rest[40 : 40 + length]
    else:
        return None
    port = int.from_bytes(payload[2:4]) if protocol in _PORT_FIELDS else 0
    return Packet(*macs, labels, ip_type, source, destination, protocol, ttl, port), payload


def ethernet(destination: int, source: int, kind: int) -> bytes:
    return destination.to_bytes(6) + source.to_bytes(6) + kind.to_bytes(2)


def checksum(data: bytes) -> bytes:
    """The Internet checksum (RFC 1071). A ones' complement sum of 16-bit words is a remainder by 0xffff."""
    return (-int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)
