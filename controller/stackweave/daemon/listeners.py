"""Addresses to listen on. Nothing here loads a framework."""

import errno
import re
import socket
from contextlib import suppress
from ipaddress import ip_address
from typing import NamedTuple

from stackweave.errors import InputError, StackweaveError

LOOPBACK = "127.0.0.1"
DEFAULT_LISTEN = f"{LOOPBACK}:6653"
DEFAULT_API = f"{LOOPBACK}:8181"


class Endpoint(NamedTuple):
    """`option` is the flag or variable that gave the address, for messages."""

    host: str
    port: int
    option: str = ""

    @staticmethod
    def parse(text: str, option: str) -> "Endpoint":
        """HOST:PORT, [IPV6]:PORT, or a port on loopback."""
        found = re.fullmatch(r"(?:tcp:)?(?:(\[.*\]|[^:]*):)?([0-9]{1,5})", text.strip())
        if not found or int(found[2]) > 65535:
            raise InputError(f"expected HOST:PORT, such as {DEFAULT_LISTEN}, not {text!r}", source=option)
        host = LOOPBACK if found[1] in (None, "", "localhost") else found[1].strip("[]")
        try:
            return Endpoint(str(ip_address(host)), int(found[2]), option)
        except ValueError:
            raise InputError(f"expected an IP address, not {host!r}", source=option) from None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def listen(self) -> socket.socket:
        return self._open(listening=True)

    def claim(self) -> "Endpoint":
        """Check that this address is free, and turn port 0 into a port that is.

        That port is left with a closed connection in TIME_WAIT. For the next minute the kernel then gives it to
        no other program that asks for any port, while `listen` can still take it.
        """
        # A given port is only bound, since a switch that got in now would be cut off again.
        with self._open(listening=not self.port) as bound:
            if not self.port:
                with suppress(OSError), socket.create_connection(bound.getsockname()[:2], 1):
                    bound.accept()[0].close()
            return self._replace(port=bound.getsockname()[1])

    def _open(self, listening: bool) -> socket.socket:
        bound = socket.socket(socket.AF_INET6 if ":" in self.host else socket.AF_INET)
        try:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind((self.host, self.port))
            if listening:
                bound.listen(4096)
        except OSError as error:
            bound.close()
            cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise StackweaveError(
                f"cannot listen on {self}: {cause}; choose another with {self.option}"
            ) from None
        return bound


def address_of(listener: socket.socket) -> Endpoint:
    return Endpoint(*listener.getsockname()[:2])
