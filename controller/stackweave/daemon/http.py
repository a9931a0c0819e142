"""Serving the API on the server that suits the framework."""

import socket
import threading
from typing import Any

from stackweave.api.events import MOST_STREAMS
from stackweave.api.guard import MOST_BODY_BYTES
from stackweave.daemon.tls import Identity
from stackweave.openflow.framework import GREEN, hub

_THREADS = MOST_STREAMS + 8
"""Each event stream keeps one."""
_IDLE_SECONDS = 60


def serve_http(application: Any, listener: socket.socket, tls: Identity | None) -> None:
    """Serve a WSGI application in the background."""
    if GREEN:
        from eventlet import wsgi

        secured = tls.context().wrap_socket(listener, server_side=True) if tls else listener
        options = {
            "log_output": False,
            "debug": False,
            "minimum_chunk_size": 0,
            "socket_timeout": _IDLE_SECONDS,
        }
        hub.spawn(wsgi.server, secured, application, **options)
        return
    serve = _cheroot(application, listener, tls) if tls else _waitress(application, listener)
    threading.Thread(target=serve, name="api", daemon=True).start()


def _waitress(application: Any, listener: socket.socket) -> Any:
    from waitress.server import create_server

    return create_server(
        application,
        sockets=[listener],
        threads=_THREADS,
        ident="stackweave",
        connection_limit=500,
        channel_timeout=_IDLE_SECONDS,
        # It reads a whole body before the application can refuse it with a problem document.
        max_request_body_size=4 * MOST_BODY_BYTES,
        # select() fails on the high descriptors that a thousand switches lead to.
        asyncore_use_poll=True,
    ).run


def _cheroot(application: Any, listener: socket.socket, tls: Identity) -> Any:
    """Waitress has no TLS."""
    from cheroot import wsgi
    from cheroot.ssl.builtin import BuiltinSSLAdapter

    class Server(wsgi.Server):
        def bind(self, *_: Any, **__: Any) -> socket.socket:
            self.socket = listener
            return listener

    context = tls.context()
    server = Server(listener.getsockname()[:2], application, _THREADS, request_queue_size=128)
    server.ssl_adapter = BuiltinSSLAdapter(str(tls.certificate), str(tls.key))
    server.ssl_adapter.context = context
    server.max_request_header_size = 1 << 18
    return server.safe_start
