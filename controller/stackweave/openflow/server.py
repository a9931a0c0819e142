"""Every switch's socket in one thread, the loop's: accepting, TLS, the handshake, echoes, reading and writing.

os-ken's own listener takes three threads a switch, which all contend for the interpreter's lock.
"""

import selectors
import socket
import ssl
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from selectors import EVENT_READ, EVENT_WRITE
from threading import get_ident

from stackweave.control.messages import Message
from stackweave.openflow import decoding, encoding
from stackweave.openflow.connection import Connection, is_auxiliary, main_connection
from stackweave.openflow.encoding import HEADER, VERSION, RawMessage
from stackweave.openflow.framework import ofproto

HANDSHAKE_SECONDS = 60.0
"""Open vSwitch with hundreds of bridges can take tens of seconds."""

_CHUNK = 1 << 16
_WOULD_BLOCK = BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError


def wrong_version(host: str, offered: set[int]) -> str | None:
    """The complaint about a switch that offers these versions, unless it speaks OpenFlow 1.3."""
    if VERSION in offered:
        return None
    spoken = ", ".join(f"1.{version - 1}" for version in sorted(offered))
    return f"wrong OpenFlow version: the switch at {host} speaks {spoken}, not 1.3"


def tls_failure(host: str, error: OSError) -> str:
    return f"TLS with the switch at {host} failed: {getattr(error, 'reason', None) or error}"


class SwitchServer:
    """The controller's poller."""

    def __init__(
        self,
        listener: socket.socket,
        tls: ssl.SSLContext | None,
        post: Callable[[Message], None],
        complain: Callable[[str], None],
    ) -> None:
        self.post, self.complain = post, complain
        self.selector = selectors.DefaultSelector()
        self.unflushed: set[_Peer] = set()
        self.greeting: dict[_Peer, float] = {}
        """The peers that have not finished the handshake, oldest first, each with its deadline."""
        self.connections: dict[int, list[Connection]] = defaultdict(list)
        """By datapath id, oldest first."""
        self._listener, self._tls = listener, tls
        self._alarm, self._bell = socket.socketpair()
        self._rung, self._thread = False, 0
        self._accept_from: float | None = None
        for each in (listener, self._alarm, self._bell):
            each.setblocking(False)
        self.selector.register(listener, EVENT_READ, self._accept)
        self.selector.register(self._alarm, EVENT_READ, self._woken)

    def wake(self) -> None:
        if not self._rung and get_ident() != self._thread:
            self._rung = True
            self._bell.send(b"!")

    def wait(self, seconds: float) -> None:
        self._thread, connections = get_ident(), len(self.selector.get_map())
        while self.unflushed:
            self.unflushed.pop().flush()
        if len(self.selector.get_map()) < connections:
            seconds = 0  # A write has failed, and the loop has a message about it.
        if self.greeting or self._accept_from:
            seconds = min(seconds, 0.1)
            self._check_deadlines()
        for key, events in self.selector.select(seconds):
            key.data(events)

    def _woken(self, _: int) -> None:
        self._alarm.recv(_CHUNK)
        self._rung = False

    def _accept(self, _: int) -> None:
        while True:
            try:
                connection, address = self._listener.accept()
            except BlockingIOError:
                return
            except OSError as error:
                self.complain(f"cannot accept a switch: {error.strerror}")
                self.selector.unregister(self._listener)
                self._accept_from = time.monotonic() + 0.1
                return
            try:
                connection.setblocking(False)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if self._tls:
                    connection = self._tls.wrap_socket(
                        connection, server_side=True, do_handshake_on_connect=False
                    )
            except OSError:
                connection.close()  # The peer has gone already.
            else:
                self.greeting[_Peer(self, connection, address[:2])] = time.monotonic() + HANDSHAKE_SECONDS

    def _check_deadlines(self) -> None:
        now = time.monotonic()
        while self.greeting and self.greeting[peer := next(iter(self.greeting))] < now:
            peer.hang_up()
        if self._accept_from and self._accept_from < now:
            self._accept_from = None
            self.selector.register(self._listener, EVENT_READ, self._accept)


class _Peer:
    """One socket. It has a `Connection` once the handshake is done."""

    def __init__(self, server: SwitchServer, sock: socket.socket, address: tuple[str, int]) -> None:
        self._server, self._socket, self._address = server, sock, address
        self._unread, self._unsent = b"", bytearray()
        self._securing = isinstance(sock, ssl.SSLSocket)
        self._greeted = self._closed = self._auxiliary = False
        self._dpid: int | None = None
        self._ports = b""
        self._connection: Connection | None = None
        self._events = EVENT_READ
        server.selector.register(sock, EVENT_READ, self._ready)
        self.write(RawMessage(ofproto.OFPT_HELLO).pack(1))

    def write(self, data: bytes) -> None:
        """Queue bytes. Small writes from one turn of the loop are sent together."""
        self._unsent += data
        if len(data) < _CHUNK // 4:
            self._server.unflushed.add(self)
        else:
            self.flush()

    def flush(self) -> None:
        if self._closed or self._securing:
            return
        try:
            with suppress(*_WOULD_BLOCK):
                while self._unsent:
                    del self._unsent[: self._socket.send(self._unsent)]
        except OSError:
            self._end("the connection has closed")
            return
        self._listen_for(EVENT_READ | EVENT_WRITE if self._unsent else EVENT_READ)

    def hang_up(self) -> None:
        if not self._closed:
            if self._connection:
                self._server.connections[self._connection.dpid].remove(self._connection)
            self._closed, self._connection = True, None
            self._server.greeting.pop(self, None)
            self._server.selector.unregister(self._socket)
            self._socket.close()

    def _end(self, cause: str) -> None:
        if self._connection:
            self._connection.close(cause)
        self.hang_up()

    def _listen_for(self, events: int) -> None:
        if events != self._events:
            self._events = events
            self._server.selector.modify(self._socket, events, self._ready)

    def _ready(self, events: int) -> None:
        if self._securing:
            self._secure()
        elif events & EVENT_WRITE:
            self.flush()
        if events & EVENT_READ and not (self._securing or self._closed):
            try:
                self._read()
            except Exception as error:
                name = type(error).__name__
                self._server.complain(f"the peer at {self._address[0]} does not speak OpenFlow 1.3: {name}")
                self._end(f"a message from it cannot be read: {error!r}")

    def _secure(self) -> None:
        assert isinstance(self._socket, ssl.SSLSocket)
        try:
            self._socket.do_handshake()
        except _WOULD_BLOCK as blocked:
            self._listen_for(EVENT_WRITE if isinstance(blocked, ssl.SSLWantWriteError) else EVENT_READ)
        except OSError as error:
            self._server.complain(tls_failure(self._address[0], error))
            self.hang_up()
        else:
            self._securing = False
            self.flush()

    def _read(self) -> None:
        try:
            data = self._socket.recv(4 * _CHUNK)  # More than a TLS record, so that none is left half read.
        except _WOULD_BLOCK:
            return
        except OSError:
            data = b""
        if not data:
            self._end("the connection has closed")
            return
        data, at = self._unread + data, 0
        while len(data) - at >= HEADER.size and not self._closed:
            version, kind, length, xid = HEADER.unpack_from(data, at)
            if length < HEADER.size or (version != VERSION if self._greeted else kind != ofproto.OFPT_HELLO):
                raise ValueError(f"version {version}, type {kind}, length {length}")
            if len(data) - at < length:
                break
            body, at = data[at + HEADER.size : at + length], at + length
            if kind == ofproto.OFPT_ECHO_REQUEST:
                self.write(RawMessage(ofproto.OFPT_ECHO_REPLY, body).pack(xid))
            elif self._connection:
                self._connection.receive(kind, xid, body)
            elif not self._auxiliary:
                self._shake_hands(version, kind, body)
            elif kind == ofproto.OFPT_PACKET_IN and (main := self._main()):
                main.receive(kind, xid, body)
        self._unread = data[at:]

    def _main(self) -> Connection | None:
        dpid = self._dpid or 0
        return main_connection(self._server.connections.get(dpid, ()), dpid, self._address[0])

    def _shake_hands(self, version: int, kind: int, body: bytes) -> None:
        if not self._greeted:
            self._greeted = True
            if complaint := wrong_version(self._address[0], decoding.versions(version, body)):
                self._server.complain(complaint)
                self.write(encoding.NO_COMMON_VERSION.pack(0))
                self.flush()
                self.hang_up()
                return
            self.write(RawMessage(ofproto.OFPT_FEATURES_REQUEST).pack(2))
        elif kind == ofproto.OFPT_FEATURES_REPLY:
            self._dpid, self._auxiliary = int.from_bytes(body[:8]), is_auxiliary(body)
            if self._auxiliary:
                self._server.greeting.pop(self, None)
            else:
                self.write(encoding.multipart(ofproto.OFPMP_PORT_DESC).pack(3))
        elif kind == ofproto.OFPT_MULTIPART_REPLY and self._dpid is not None:
            self._ports += body[8:]
            if not body[3] & ofproto.OFPMPF_REPLY_MORE:
                del self._server.greeting[self]
                ports = decoding.ports(self._ports)
                self._connection = Connection(
                    self._dpid, "{}:{}".format(*self._address), self, self._server.post, 4
                )
                self._server.connections[self._dpid].append(self._connection)
                self._connection.open(ports)
