"""The server's side of DHCP (RFC 2131) and DHCPv6 (RFC 8415), for an address that is already chosen."""

import struct
from ipaddress import IPv4Address

from stackweave.control.edge.frames import Datagram, write_udp
from stackweave.flows.edge import DHCP_PORT, GATEWAY_MAC, GATEWAYS
from stackweave.network.addressing import Ip
from stackweave.network.model import Address

LEASE = 3600
"""Seconds."""

_PORTS = {4: (DHCP_PORT, 68), 6: (547, 546)}

_COOKIE = bytes([99, 130, 83, 99])
_DISCOVER, _OFFER, _REQUEST, _ACK, _NAK, _INFORM = 1, 2, 3, 5, 6, 8
_MASK, _ROUTER, _WANTED, _LEASE, _KIND, _SERVER, _ROUTES, _END = 1, 3, 50, 51, 53, 54, 121, 255
_EVERYONE, _NOBODY = IPv4Address("255.255.255.255"), bytes(4)

_SOLICIT, _ADVERTISE, _REQUEST6, _CONFIRM, _RENEW, _REBIND, _REPLY, _RELEASE, _DECLINE = range(1, 10)
_CLIENT_ID, _SERVER_ID, _IA_NA, _IA_ADDRESS, _STATUS, _RAPID_COMMIT = 1, 2, 3, 5, 13, 14
_SUCCESS, _NOT_ON_LINK = 0, 4
_OUR_ID = struct.pack("!HH", 3, 1) + GATEWAY_MAC.to_bytes(6)


def is_request(packet: Datagram) -> bool:
    return packet.udp(_PORTS[packet.source.version][0]) is not None


def reply(request: Datagram, address: Address, router: Ip) -> bytes | None:
    """The IP packet that gives the client this address. None if the request needs no answer from us."""
    message = request.udp(_PORTS[request.source.version][0]) or b""
    if address.version == 4:
        return _reply4(message, address, router)
    body = _reply6(message, address.ip.packed)
    return body and write_udp(GATEWAYS[6], request.source, _PORTS[6], body)


def _reply4(message: bytes, address: Address, router: Ip) -> bytes | None:
    if message[:3] != b"\1\1\6" or message[236:240] != _COOKIE:
        return None
    asked, server, present = _options4(message[240:]), GATEWAYS[4].packed, message[12:16]
    kind = int.from_bytes(asked.get(_KIND, b""))
    if kind not in (_DISCOVER, _REQUEST, _INFORM) or asked.get(_SERVER, server) != server:
        return None
    refused = kind == _REQUEST and asked.get(_WANTED, present) != address.ip.packed
    options = {_KIND: bytes([_NAK if refused else _OFFER if kind == _DISCOVER else _ACK]), _SERVER: server}
    given = _NOBODY if refused or kind == _INFORM else address.ip.packed
    if given != _NOBODY:
        options[_LEASE] = LEASE.to_bytes(4)
    if not refused:
        options |= {_MASK: address.netmask.packed, _ROUTER: router.packed}
        if router not in address.network:  # RFC 3442: the router is on the link, and has the default route.
            options[_ROUTES] = b"\x20" + router.packed + _NOBODY + b"\0" + router.packed
    body = b"\2\1\6\0" + message[4:8] + bytes(2) + message[10:16] + given + _NOBODY + message[24:44]
    body += (
        bytes(192) + _COOKIE + b"".join(bytes([code, len(value)]) + value for code, value in options.items())
    )
    to = _EVERYONE if refused or message[10] & 0x80 else IPv4Address(present) if any(present) else address.ip
    return write_udp(GATEWAYS[4], to, _PORTS[4], (body + bytes([_END])).ljust(300, b"\0"))


def _options4(data: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at + 1 < len(data) and data[at] != _END:
        if data[at]:
            found[data[at]] = data[at + 2 : at + 2 + data[at + 1]]
            at += 1 + data[at + 1]
        at += 1
    return found


def _reply6(message: bytes, address: bytes) -> bytes | None:
    asked = _options6(message[4:])
    if _CLIENT_ID not in asked or asked.get(_SERVER_ID, _OUR_ID) != _OUR_ID:
        return None
    kind, association = message[0], asked.get(_IA_NA, b"")
    held = _options6(association[12:]).get(_IA_ADDRESS, address)[:16]
    body = _option6(_CLIENT_ID, asked[_CLIENT_ID]) + _option6(_SERVER_ID, _OUR_ID)
    if kind in (_CONFIRM, _RELEASE, _DECLINE):
        body += _option6(
            _STATUS, (_NOT_ON_LINK if kind == _CONFIRM and held != address else _SUCCESS).to_bytes(2)
        )
    elif kind in (_SOLICIT, _REQUEST6, _RENEW, _REBIND) and len(association) >= 12:
        leases = _option6(_IA_ADDRESS, address + struct.pack("!II", LEASE, LEASE))
        if held != address and kind in (_RENEW, _REBIND):
            leases += _option6(_IA_ADDRESS, held.ljust(24, b"\0"))  # With no lifetime left.
        body += _option6(_IA_NA, association[:4] + struct.pack("!II", LEASE // 2, LEASE * 4 // 5) + leases)
    else:
        return None
    if kind == _SOLICIT and _RAPID_COMMIT not in asked:
        return bytes([_ADVERTISE]) + message[1:4] + body
    return bytes([_REPLY]) + message[1:4] + body + (_option6(_RAPID_COMMIT, b"") if kind == _SOLICIT else b"")


def _options6(data: bytes) -> dict[int, bytes]:
    found, at = dict[int, bytes](), 0
    while at + 4 <= len(data):
        code, length = struct.unpack_from("!HH", data, at)
        found.setdefault(code, data[at + 4 : (at := at + 4 + length)])
    return found


def _option6(code: int, value: bytes) -> bytes:
    return struct.pack("!HH", code, len(value)) + value
