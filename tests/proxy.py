"""A proxy on loopback between one switch and the controller."""

import socket
import threading
from abc import ABC, abstractmethod
from contextlib import suppress


def read_message(source):
    data = source.recv(8, socket.MSG_WAITALL)
    if len(data) < 8:
        raise ConnectionError
    length = int.from_bytes(data[2:4]) - 8
    return data + (source.recv(length, socket.MSG_WAITALL) if length else b"")


class SwitchProxy(ABC):
    """Point the switch at `target`."""

    def __init__(self, controller):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.target = f"tcp:127.0.0.1:{self._listener.getsockname()[1]}"
        self._controller, self._sockets, self._writing = controller, [self._listener], threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    @abstractmethod
    def pass_on(self, message, source, switch, controller):
        """Deal with one OpenFlow message. `source` is one of the two sockets."""

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = self._listener.accept()[0], socket.create_connection(self._controller)
                self._sockets += ends
                for each in ends:
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=(each, *ends), daemon=True).start()

    def _pump(self, source, switch, controller):
        with suppress(OSError):
            while True:
                self.pass_on(read_message(source), source, switch, controller)
