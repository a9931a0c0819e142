"""Serving the API with Waitress, over HTTP or HTTPS and under either framework.

One thread reads and writes every connection without waiting, and a worker gets a request only once all of it has
come. So a client that is idle or slow holds up nobody.
"""

import heapq
import logging
import os
import select
import socket
import ssl
import threading
import time
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from waitress.adjustments import Adjustments
from waitress.channel import HTTPChannel
from waitress.server import TcpWSGIServer
from waitress.task import ErrorTask
from waitress.wasyncore import readwrite

from stackweave.api.events import MOST_STREAMS
from stackweave.api.guard import MOST_BODY_BYTES
from stackweave.api.problems import MEDIA_TYPE, problem
from stackweave.daemon.tls import Identity, TlsSocket
from stackweave.openflow import framework

MOST_CONNECTIONS = 2000
"""Beyond this, each new connection closes the one that has been idle for longest."""

_THREADS = MOST_STREAMS + 16
"""Each event stream occupies one thread."""
_IDLE_SECONDS = 60
_ACCEPTS = 100
_LINGER_BYTES = 1 << 30


class _Refusal(ErrorTask):
    """A request that the application never sees, because it is too large or is not HTTP."""

    def execute(self) -> None:
        error = self.request.error
        assert error is not None
        too_large = error.code == HTTPStatus.REQUEST_ENTITY_TOO_LARGE
        body = problem(
            error.code, f"the body has more than {MOST_BODY_BYTES:,} bytes" if too_large else error.body
        ).data
        self.status = f"{error.code} {error.reason}"
        self.response_headers.append(("Content-Type", MEDIA_TYPE))
        self.close_on_finish, self.content_length = True, len(body)
        self.response_headers.append(("Connection", "close"))
        self.channel.refused = True
        self.write(body)


class _Channel(HTTPChannel):
    """After a refusal it reads on until the client stops, since closing on unread data would reset the
    connection, and the client would never see the refusal.
    """

    error_task_class = _Refusal
    will_close: bool
    refused = False
    _discarded: int | None = None

    def __init__(self, server: "_Server", sock: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(server, TlsSocket(sock, server.tls) if server.tls else sock, *arguments, **options)

    def send_continue(self) -> None:
        # Otherwise Waitress would ask for the body of a request that it has refused.
        if self.request and not self.request.error:
            super().send_continue()

    def handle_read(self) -> None:
        try:
            data = self.recv(self.adj.recv_bytes)
        except BlockingIOError:  # Part of a TLS record, or of the handshake.
            return
        except OSError:
            self._close()
            return
        if self._discarded is not None:
            self._discarded += len(data)
            if self._discarded > _LINGER_BYTES:
                self._close()
        elif data:
            self.last_activity = time.time()
            self.received(data)

    def handle_close(self) -> None:
        if not (self.refused and self.will_close and self._discarded is None):
            self._close()
            return
        self._discarded, self.will_close = 0, False
        try:
            self.socket.shutdown(socket.SHUT_WR)
        except OSError:
            self._close()

    def hang_up(self) -> None:
        """The next poll closes the channel, even if its client reads nothing."""
        self.refused, self.will_close = False, True
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def _close(self) -> None:
        super().handle_close()


class _Server(TcpWSGIServer):
    channel_class = _Channel
    tls: ssl.SSLContext | None = None

    def run(self) -> None:
        """Waitress's own loop falls back on select() under eventlet, which is slow with hundreds of clients."""
        os.set_blocking(self.trigger.trigger, False)
        poller = framework.unpatched("select").epoll()
        watched: dict[int, tuple[object, int]] = {}
        while True:
            for number, each in list(self._map.items()):
                events = select.POLLIN * bool(each.readable()) | select.POLLOUT * bool(each.writable())
                if watched.get(number) != (state := (each, events)):
                    watched[number] = state
                    try:
                        poller.modify(number, events)
                    except FileNotFoundError:
                        poller.register(number, events)
            if framework.GREEN:
                select.select([poller], [], [], 1)
            for number, events in poller.poll(0 if framework.GREEN else 1):
                if each := self._map.get(number):
                    readwrite(each, events)
                if number not in self._map:
                    watched.pop(number, None)

    def pull_trigger(self) -> None:
        """Wake `run`. eventlet's own write would fail if two workers did this at once."""
        with suppress(BlockingIOError):
            framework.unpatched("os").write(self.trigger.trigger, b"x")

    def handle_accept(self) -> None:
        """Accept many connections at once, since each turn of `run` visits every connection."""
        channels = self.active_channels
        for _ in range(_ACCEPTS):
            before = len(channels)
            super().handle_accept()
            if len(channels) == before:
                break
        if (excess := len(channels) - MOST_CONNECTIONS) > 0:
            idle = (channel for channel in channels.values() if not channel.requests)
            for channel in heapq.nsmallest(excess, idle, key=lambda channel: channel.last_activity):
                channel.hang_up()

    def maintenance(self, now: float) -> None:
        for channel in self.active_channels.values():
            if not channel.requests and channel.last_activity < now - _IDLE_SECONDS:
                channel.hang_up()


def serve_http(application: Any, listener: socket.socket, tls: Identity | None) -> None:
    """Serve a WSGI application in the background."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    adjustments = Adjustments(
        sockets=[listener],
        threads=_THREADS,
        ident="stackweave",
        url_scheme="https" if tls else "http",
        connection_limit=2 * MOST_CONNECTIONS,
        cleanup_interval=5,
        log_socket_errors=False,
        recv_bytes=1 << 16,
        # With room for the framing of a body in chunks. The application knows the exact limits.
        max_request_body_size=2 * MOST_BODY_BYTES,
        # An answer stays in memory, so that a full disk does not stop reads.
        outbuf_overflow=1 << 40,
    )
    address = (listener.family, listener.type, listener.proto, listener.getsockname())
    server = _Server(application, _sock=listener, adj=adjustments, sockinfo=address, bind_socket=False)
    server.tls = tls.context() if tls else None
    threading.Thread(target=server.run, name="api", daemon=True).start()
