"""TLS for both listeners. Nothing here loads a framework."""

import errno
import re
import socket
import ssl
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stackweave.errors import InputError

_CERTIFICATE = re.compile("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)


def check_authority(file: Path, option: str) -> None:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(file)
    except OSError:
        cause = f"expected PEM certificates in {file}" if file.is_file() else f"there is no file {file}"
        raise InputError(cause, source=option) from None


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
            cause = f"expected PEM certificates, and their matching key, with no password: {error.strerror}"
            raise InputError(cause, source=f"{self.prefix}-cert") from None
        return context

    def public_certificate(self) -> str:
        """The first certificate in the file, without the private key that the file may also hold."""
        found = _CERTIFICATE.search(self.certificate.read_text("ascii", "replace"))
        return f"{found[0]}\n" if found else ""


class TlsSocket:
    """The server's end of a TLS connection, which behaves like a plain socket that never waits.

    The handshake happens within `recv`. Both `recv` and `send` raise BlockingIOError until they can go on.
    """

    def __init__(self, plain: socket.socket, context: ssl.SSLContext) -> None:
        self._plain = plain
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=True)
        self._unsent = b""
        self._taken = 0
        """How many of the bytes given to `send` are in `_unsent`. They count as sent once all of it has gone."""
        self._lock = threading.Lock()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plain, name)

    def recv(self, size: int) -> bytes:
        """Gives all that can be decrypted, which may be more than `size`, since a poll would not show the rest."""
        if not (sealed := self._plain.recv(size)):
            return b""
        with self._lock:
            self._incoming.write(sealed)
            data, ended = bytearray(), True
            try:
                while part := self._tls.read(size):
                    data += part
            except ssl.SSLWantReadError:
                ended = False
            finally:
                with suppress(OSError):
                    self._flush()  # The handshake's next step, or an alert.
        if not (data or ended):
            raise BlockingIOError(errno.EWOULDBLOCK, "more must come")
        return bytes(data)

    def send(self, data: bytes) -> int:
        """After BlockingIOError, the next call must start with the same bytes."""
        with self._lock:
            self._taken = self._taken or self._tls.write(data[: 1 << 16])
            self._flush()
            taken, self._taken = self._taken, 0
            return taken

    def close(self) -> None:
        with self._lock:
            with suppress(OSError):
                self._tls.unwrap()
            with suppress(OSError):
                self._flush()
        self._plain.close()

    def _flush(self) -> None:
        self._unsent += self._outgoing.read()
        while self._unsent:
            self._unsent = self._unsent[self._plain.send(self._unsent) :]
