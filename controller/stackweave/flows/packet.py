"""The headers of a packet that rules can read or change, and their bytes on a link."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from stackweave.flows.edge import GATEWAY_MAC, eth_type
from stackweave.flows.rules import IPV4, IPV6, MPLS, NSH, TAGGED, VLAN, mac_number
from stackweave.flows.wires.native.services import TUNNELS
from stackweave.network.addressing import Attachment

TCP, UDP, GRE = 6, 17, 47
_PORT_FIELDS = {TCP: "tcp_dst", UDP: "udp_dst"}
_WHOLE_FRAME = 0x6558
_NSH_HEADER = bytes.fromhex("0fc2 0203 000000ff")
"""As Open vSwitch writes it: metadata type 2 with no metadata, and Ethernet inside."""
_DEEPEST = 200
"""A frame that nests more than this is not decoded."""


class Shim(NamedTuple):
    """One entry of an MPLS label stack."""

    label: int
    tc: int
    ttl: int


class Packet(NamedTuple):
    """An IP packet of type `ip_type`, under `labels` (outermost last), in an Ethernet frame with a `vlan` or none.

    A tunnel's packet has an `inner` one: after GRE, or after an NSH header in place of IP (`ip_type` is NSH).
    """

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
    vlan: int | None = None
    inner: "Packet | None" = None
    bare: bool = False
    """Whether the packet has no Ethernet header. Its MAC addresses are then 0."""

    @staticmethod
    def between(sender: Attachment, receiver: Attachment) -> "Packet":
        """The packet as `sender` sends it to `receiver`."""
        addresses = int(sender.address.ip), int(receiver.address.ip)
        return Packet(
            GATEWAY_MAC, mac_number(sender.mac), (), eth_type(sender), *addresses, vlan=sender.host.vlan
        )

    def ordinary(self) -> "Packet":
        """The packet with a port that no service has. Policies would take port 0 for a later fragment."""
        return self._replace(port=49151)

    def behind_nsh(self) -> "Packet":
        return Packet(0, 0, (), NSH, 0, 0, 0, 0, inner=self, bare=True)

    def stripped(self) -> "Packet":
        return self._replace(eth_dst=0, eth_src=0, bare=True)

    def nested(self) -> Iterator["Packet"]:
        """This packet and those inside it, outermost first."""
        packet: Packet | None = self
        while packet:
            yield packet
            packet = packet.inner

    @property
    def core(self) -> "Packet":
        """The innermost packet, which is the host's."""
        return [*self.nested()][-1] if self.inner else self

    @property
    def eth_type(self) -> int:
        """The Ethernet type that follows the VLAN tag, if there is a tag."""
        return MPLS if self.labels else self.ip_type

    def headers(self) -> tuple[str, ...]:
        """The name of everything inside the link's own Ethernet header, outermost last."""
        names = []
        for packet in self.nested():
            names += ["ethernet"] * (not packet.bare) + ["vlan"] * (packet.vlan is not None)
            names += ["mpls"] * len(packet.labels) + [
                {IPV4: "ipv4", IPV6: "ipv6", NSH: "nsh"}[packet.ip_type]
            ]
            names += ["gre"] * (packet.inner is not None and packet.ip_type != NSH)
        return tuple(names[:0:-1])

    def fields(self) -> dict[str, int]:
        """What a switch can match on. A label hides the IP header."""
        tag = 0 if self.vlan is None else TAGGED | self.vlan
        frame = {"eth_dst": self.eth_dst, "eth_src": self.eth_src, "eth_type": self.eth_type, "vlan_vid": tag}
        if self.labels:
            label, tc, _ = self.labels[-1]
            return frame | {"mpls_label": label, "mpls_tc": tc, "mpls_bos": int(len(self.labels) == 1)}
        if self.ip_type == NSH:
            return frame
        ip = "ipv4" if self.ip_type == IPV4 else "ipv6"
        addresses = {f"{ip}_src": self.source, f"{ip}_dst": self.destination}
        if self.ip_proto in _PORT_FIELDS:
            addresses[_PORT_FIELDS[self.ip_proto]] = self.port
        return frame | addresses | {"ip_proto": self.ip_proto}

    def encode(self, payload: bytes) -> bytes:
        """The frame, with `payload` after the innermost IP header."""
        if self.inner:
            payload = self.inner.encode(payload)
            if self.ip_type != NSH:
                payload = (self.inner.eth_type if self.inner.bare else _WHOLE_FRAME).to_bytes(4) + payload
        shims = b"".join(
            struct.pack("!I", label << 12 | tc << 9 | (depth == 0) << 8 | ttl)
            for depth, (label, tc, ttl) in reversed(list(enumerate(self.labels)))
        )
        if self.ip_type == NSH:
            header = _NSH_HEADER
        elif self.ip_type == IPV6:
            header = struct.pack("!IHBB", 6 << 28, len(payload), self.ip_proto, self.ttl)
            header += self.source.to_bytes(16) + self.destination.to_bytes(16)
        else:
            start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(payload), 0, self.ttl, self.ip_proto)
            addresses = struct.pack("!II", self.source, self.destination)
            header = start + checksum(start + addresses) + addresses
        if self.vlan is None:
            frame = ethernet(self.eth_dst, self.eth_src, self.eth_type)
        else:
            frame = ethernet(self.eth_dst, self.eth_src, VLAN) + struct.pack("!HH", self.vlan, self.eth_type)
        return (b"" if self.bare else frame) + shims + header + payload


def decode(frame: bytes) -> tuple[Packet, bytes] | None:
    """The headers and what follows them, or None if the frame does not hold an IP packet."""
    found = _decode(_WHOLE_FRAME, frame, 0)
    return found and found[:2]


def innermost(frame: bytes) -> bytes:
    """The host's own IP packet, from under any labels and tunnels. Empty if there is none."""
    found = _decode(_WHOLE_FRAME, frame, 0)
    return found[2] if found else b""


def _decode(kind: int, rest: bytes, depth: int) -> tuple[Packet, bytes, bytes] | None:
    packet = Packet(0, 0, (), NSH, 0, 0, 0, 0, bare=kind != _WHOLE_FRAME)
    if not packet.bare:
        packet = packet._replace(eth_dst=int.from_bytes(rest[:6]), eth_src=int.from_bytes(rest[6:12]))
        kind, rest = int.from_bytes(rest[12:14]), rest[14:]
        if kind == VLAN:
            packet = packet._replace(vlan=int.from_bytes(rest[:2]) & 0xFFF)
            kind, rest = int.from_bytes(rest[2:4]), rest[4:]
    if kind not in (IPV4, IPV6, MPLS, NSH) or depth > _DEEPEST:
        return None
    while kind == MPLS and len(rest) >= 4:
        word, rest = int.from_bytes(rest[:4]), rest[4:]
        packet = packet._replace(labels=(Shim(word >> 12, word >> 9 & 7, word & 255), *packet.labels))
        if word & 256:
            break
    if rest.startswith(_NSH_HEADER):
        inside = _decode(_WHOLE_FRAME, rest[len(_NSH_HEADER) :], depth + 1)
        return inside and (packet._replace(inner=inside[0]), *inside[1:])
    if len(rest) >= 20 and rest[0] >> 4 == 4:
        length, ttl, protocol, source, destination = struct.unpack_from("!2xH4xBB2xII", rest)
        ip_type, payload, tunnels = IPV4, rest[(rest[0] & 15) * 4 : length], TUNNELS[4]
    elif len(rest) >= 40 and rest[0] >> 4 == 6:
        length, protocol, ttl = struct.unpack_from("!4xHBB", rest)
        source, destination = int.from_bytes(rest[8:24]), int.from_bytes(rest[24:40])
        ip_type, payload, tunnels = IPV6, rest[40 : 40 + length], TUNNELS[6]
    else:
        return None
    port = int.from_bytes(payload[2:4]) if protocol in _PORT_FIELDS else 0
    packet = packet._replace(
        ip_type=ip_type, source=source, destination=destination, ip_proto=protocol, ttl=ttl, port=port
    )
    # Decode only our own tunnels, not a host's GRE traffic.
    if protocol == GRE and int(tunnels[0]) <= destination <= int(tunnels[-1]):
        inside = _decode(int.from_bytes(payload[:4]), payload[4:], depth + 1)
        return inside and (packet._replace(inner=inside[0]), *inside[1:])
    return packet, payload, rest


def untagged(frame: bytes) -> tuple[int, bytes]:
    """A frame's VLAN id, or 0, and the frame without its tag."""
    if int.from_bytes(frame[12:14]) != VLAN:
        return 0, frame
    return int.from_bytes(frame[14:16]) & 0xFFF, frame[:12] + frame[16:]


def ethernet(destination: int, source: int, kind: int) -> bytes:
    return destination.to_bytes(6) + source.to_bytes(6) + kind.to_bytes(2)


def checksum(data: bytes) -> bytes:
    """The Internet checksum (RFC 1071). A ones' complement sum of 16-bit words is a remainder by 0xffff."""
    return (-int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)
