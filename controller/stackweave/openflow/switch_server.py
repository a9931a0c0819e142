"""Accepting switches, in place of the framework's listener.

That one has a backlog of 50, ends for good at the first failed accept, and says nothing useful about TLS.
"""

import _thread
import socket
import ssl
import time
from collections.abc import Callable
from typing import Any

from stackweave.daemon.tls import SharedSocket
from stackweave.openflow import framework

_HANDSHAKE_SECONDS = 10


def accept_switches(
    listener: socket.socket, tls: ssl.SSLContext | None, complain: Callable[[str], None]
) -> None:
    def serve(connection: Any, address: tuple[str, int]) -> None:
        try:
            if tls:
                connection.settimeout(_HANDSHAKE_SECONDS)
                connection = tls.wrap_socket(connection, server_side=True)
                connection = connection if framework.GREEN else SharedSocket(connection)
        except OSError as error:
            complain(f"TLS with the switch at {address[0]} failed: {getattr(error, 'reason', None) or error}")
            connection.close()
            return
        try:
            framework.connections.datapath_connection_factory(_Guarded(connection), address)
        except Exception as error:
            complain(f"the peer at {address[0]} does not speak OpenFlow 1.3: {type(error).__name__}")

    while True:
        try:
            connection, address = listener.accept()
        except OSError as error:
            complain(f"cannot accept a switch: {error.strerror}")
            time.sleep(0.1)
        else:
            # Thread.start would wait until the thread runs, and Open vSwitch gives us a second to say hello.
            _thread.start_new_thread(serve, (connection, address[:2]))


class _Guarded:
    """Reads ahead, since the framework asks for each header and each body apart, and ends on a TLS error."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._unread = memoryview(b"")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def recv(self, size: int) -> bytes:
        if not self._unread:
            try:
                self._unread = memoryview(self._connection.recv(1 << 16))
            except ssl.SSLError as error:
                if "timed out" in str(error):
                    raise
                return b""
        data, self._unread = self._unread[:size], self._unread[size:]
        return bytes(data)
