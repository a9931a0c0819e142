"""TLS for both listeners. Nothing here loads a framework."""

import select
import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stackweave.errors import InputError


@dataclass(frozen=True)
class Identity:
    """With an `authority`, only clients whose certificates it signed are let in. `prefix` starts the flags."""

    certificate: Path
    key: Path
    authority: Path | None
    prefix: str

    @staticmethod
    def of(
        certificate: Path | None, key: Path | None, authority: Path | None, prefix: str
    ) -> "Identity | None":
        if certificate and key:
            return Identity(certificate, key, authority, prefix)
        if certificate or key or authority:
            raise InputError(f"TLS needs both {prefix}-cert and {prefix}-key")
        return None

    def context(self) -> ssl.SSLContext:
        for flag, file in (("cert", self.certificate), ("key", self.key), ("ca", self.authority)):
            if file and not file.is_file():
                raise InputError(f"there is no file {file}", source=f"{self.prefix}-{flag}")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(self.certificate, self.key, password="")
            if self.authority:
                context.load_verify_locations(self.authority)
                context.verify_mode = ssl.CERT_REQUIRED
        except OSError as error:
            cause = f"expected PEM certificates, and the key that belongs, with no password: {error.strerror}"
            raise InputError(cause, source=f"{self.prefix}-cert") from None
        return context


class SharedSocket:
    """A TLS socket that one thread reads while another writes, which OpenSSL by itself does not allow."""

    def __init__(self, secured: ssl.SSLSocket) -> None:
        self._socket, self._lock = secured, threading.Lock()
        self._timeout = 5.0
        secured.setblocking(False)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def settimeout(self, seconds: float) -> None:
        self._timeout = seconds

    def recv(self, size: int) -> bytes:
        return bytes(self._retry(lambda: self._socket.recv(size)))

    def sendall(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._retry(lambda rest=rest: self._socket.send(rest)) :]

    def shutdown(self, how: int) -> None:
        # SSLSocket's own would drop the TLS layer under the other thread.
        socket.socket.shutdown(self._socket, how)

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._socket.close()

    def _retry(self, call: Callable[..., Any]) -> Any:
        while True:
            poll = select.poll()
            with self._lock:
                if self._socket.fileno() < 0:
                    raise ConnectionResetError
                try:
                    return call()
                except ssl.SSLWantReadError:
                    poll.register(self._socket, select.POLLIN)
                except ssl.SSLWantWriteError:
                    poll.register(self._socket, select.POLLOUT)
                except ssl.SSLError as error:
                    # The framework takes this for a timeout, and would read again for ever.
                    raise ConnectionResetError from error
            if not poll.poll(self._timeout * 1000):
                raise TimeoutError
