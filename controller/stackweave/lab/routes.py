"""Restores a host's routes when its interface goes down and up.

Linux drops them, and Mininet does not restore them.
"""

import socket
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress

from stackweave.lab.isolation import socket_in

_HEADER = struct.Struct("=IHHII")
_DONE, _NEW_LINK, _NEW_ROUTE, _NEW_NEIGHBOUR = 3, 16, 24, 28
"""Netlink message types. Each "new" type is followed by its "delete" type, and then by its "get" type."""
_GROUPS = 0x1 | 0x4 | 0x40 | 0x400
"""Links, neighbours, IPv4 routes and IPv6 routes."""
_LIST, _CREATE = 0x301, 0x601
_UP, _ON_LINK, _PERMANENT = 0x1, 0x4, 0x80
_BY_HAND = (3, 4)
"""The protocols "boot" and "static", as opposed to routes that the kernel or a daemon brings back itself."""
_DESTINATION, _INTERFACE, _METRIC, _TABLE = 1, 4, 6, 15


def keep_routes(pid: int) -> None:
    """Watch the network namespace of this process, and restore its routes and permanent neighbours."""
    keeper = _Keeper(socket_in(pid, socket.AF_NETLINK, socket.SOCK_RAW))
    threading.Thread(target=keeper.watch, name="routes", daemon=True).start()


class _Keeper:
    def __init__(self, netlink: socket.socket) -> None:
        self._netlink = netlink
        self._down: set[int] = set()
        self._entries: dict[tuple[int, int, object], bytes] = {}
        """By interface, kind of message and identity."""
        netlink.bind((0, _GROUPS))
        for kind in (_NEW_ROUTE, _NEW_NEIGHBOUR):
            self._send(kind + 2, _LIST, bytes(12))
            while _DONE not in [*self._read()]:
                pass

    def watch(self) -> None:
        while True:
            with suppress(OSError):  # Too many changes at once overflow the socket.
                list(self._read())

    def _send(self, kind: int, flags: int, body: bytes) -> None:
        self._netlink.send(_HEADER.pack(_HEADER.size + len(body), kind, flags, 0, 0) + body)

    def _read(self) -> Iterator[int]:
        data = self._netlink.recv(1 << 16)
        while data:
            length, kind, *_ = _HEADER.unpack_from(data)
            body, data = data[_HEADER.size : length], data[length + 3 & ~3 :]
            if kind == _NEW_LINK:
                self._link(*struct.unpack_from("=4xiI", body))
            elif kind & ~1 in (_NEW_ROUTE, _NEW_NEIGHBOUR):
                self._entry(kind & ~1, body, removed=bool(kind & 1))
            yield kind

    def _link(self, interface: int, flags: int) -> None:
        if not flags & _UP:
            self._down.add(interface)
        elif interface in self._down:
            self._down.remove(interface)
            own = [(kind, body) for (at, kind, _), body in self._entries.items() if at == interface]
            for kind, body in own * 2:  # Twice, since one route may lead to another's next hop.
                self._send(kind, _CREATE, body)

    def _entry(self, kind: int, body: bytes, removed: bool) -> None:
        attributes = dict(_attributes(body[12:]))
        if kind == _NEW_ROUTE:
            interface, wanted = (
                int.from_bytes(attributes.get(_INTERFACE, b""), sys.byteorder),
                body[5] in _BY_HAND,
            )
            identity = body[:2], *map(attributes.get, (_DESTINATION, _METRIC, _TABLE))
            body = body[:8] + struct.pack("=I", struct.unpack_from("=8xI", body)[0] & _ON_LINK) + body[12:]
        else:
            interface, state = struct.unpack_from("=4xiH", body)
            identity, wanted = (body[:1], attributes.get(_DESTINATION)), bool(state & _PERMANENT)
        if wanted and not removed:
            self._entries[interface, kind, identity] = body
        elif interface not in self._down:
            self._entries.pop((interface, kind, identity), None)


def _attributes(data: bytes) -> Iterator[tuple[int, bytes]]:
    while len(data) >= 4:
        length, kind = struct.unpack_from("=HH", data)
        yield kind, data[4:length]
        data = data[max(4, length + 3 & ~3) :]
