"""A controller of any checkout as a child process, with emulated switches connected to it over loopback."""

import os
import re
import selectors
import socket
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from stackweave.lab import processes
from stackweave.lab.controller import ANY_PORT, RunningController
from stackweave.lab.emulated import EmulatedNetwork, EmulatedSwitch
from stackweave.network.addressing import Wiring

_PATIENCE = 900.0


def environment(checkout: Path) -> dict[str, str]:
    """It starts from compiled bytecode, as an installed controller does."""
    return {**os.environ, "PYTHONPATH": str(checkout / "controller"), "PYTHONDONTWRITEBYTECODE": ""}


class Followed(NamedTuple):
    """`seconds` run from an event to its last new rule or group, and `processor_seconds` on to convergence."""

    seconds: float
    changes: int
    processor_seconds: float


class Emulation:
    """The switches run only inside `run`, in the caller's thread."""

    def __init__(self, wiring: Wiring, controller: RunningController) -> None:
        self.controller, self.network = controller, EmulatedNetwork(wiring, self._changed)
        self.changes, self.last_addition, self.last_change, self.peak_megabytes = 0, 0.0, 0.0, 0.0
        self._selector = selectors.DefaultSelector()
        self._unsent: dict[socket.socket, bytearray] = {}
        self._requests = ThreadPoolExecutor(1)
        self._next_sample, self.hang_ups = 0.0, 0

    def connect(self) -> None:
        self.controller.wait_until_listening()
        for switch in self.network.switches.values():
            self._connect(switch)

    def _connect(self, switch: EmulatedSwitch) -> None:
        connection = socket.create_connection(self.controller.listen[:2])
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setblocking(False)
        self._selector.register(connection, selectors.EVENT_READ, switch)
        switch.connect(partial(self._write, connection))

    def close(self) -> None:
        for key in self._selector.get_map().values():
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()

    def run(self, seconds: float = _PATIENCE, until: Callable[[], bool] = lambda: False) -> None:
        end = time.perf_counter() + seconds
        while not until() and (now := time.perf_counter()) < end:
            self._flush()
            for key, _ in self._selector.select(0.001 if self._unsent else min(0.01, end - now)):
                self._read(key.fileobj, key.data)
            if now > self._next_sample:
                self._next_sample = now + 0.2
                self.peak_megabytes = max(
                    self.peak_megabytes, self.megabytes(), self.megabytes("VmHWM", False)
                )

    def request(self, method: str, route: str, body: Any = None) -> Any:
        answer = self._requests.submit(self.controller.send, method, route, body)
        self.run(until=answer.done)
        return answer.result(0)

    def converge(self) -> None:
        """The controller is asked only while the switches get nothing, since answering takes some of its time."""
        end = time.perf_counter() + _PATIENCE
        while time.perf_counter() < end:
            self.run(0.1)
            if time.perf_counter() > self.last_change + 0.1 and self.request("GET", "status")["converged"]:
                return
        sys.exit(f"the controller has not converged: {self.request('GET', 'status')}")

    def follow(self, event: Callable[[], object]) -> Followed:
        start, before, used = time.perf_counter(), self.changes, self.processor_seconds()
        event()
        self.run(until=lambda: self.changes > before)
        self.converge()
        return Followed(
            max(0, self.last_addition - start), self.changes - before, self.processor_seconds() - used
        )

    def megabytes(self, figure: str = "VmRSS", children: bool = True) -> float:
        """Of the controller and its child processes together."""
        pids, total = [self.controller.process.pid], 0
        if children:
            # Reading each thread's list of children would be slow for a controller with thousands of threads.
            for stat in Path("/proc").glob("[0-9]*/stat"):
                with suppress(OSError):
                    if int(stat.read_text().rpartition(")")[2].split()[1]) == pids[0]:
                        pids.append(int(stat.parent.name))
        for pid in pids:
            with suppress(OSError, IndexError):
                total += int(re.findall(rf"{figure}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])
        return total * 1024 / 1e6

    def processor_seconds(self) -> float:
        fields = Path(f"/proc/{self.controller.process.pid}/stat").read_text().rpartition(")")[2].split()
        return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")

    def _changed(self, added: int, removed: int) -> None:
        self.changes += added + removed
        self.last_change = time.perf_counter()
        if added:
            self.last_addition = self.last_change

    def _write(self, connection: socket.socket, data: bytes) -> None:
        self._unsent.setdefault(connection, bytearray()).extend(data)

    def _flush(self) -> None:
        for connection, data in list(self._unsent.items()):
            with suppress(BlockingIOError, ConnectionError):
                del data[: connection.send(data)]
            if not data:
                del self._unsent[connection]

    def _read(self, connection: Any, switch: EmulatedSwitch) -> None:
        with suppress(ConnectionError):
            if data := connection.recv(1 << 18):
                switch.receive(data)
                return
        self.hang_ups += 1
        self._selector.unregister(connection)
        self._unsent.pop(connection, None)
        connection.close()
        self._connect(switch)


@contextmanager
def emulating(
    checkout: Path, net: Path, wiring: Wiring, options: Sequence[str], with_file: bool = True
) -> Iterator[Emulation]:
    """The controller has just been started, and the switches have yet to `connect`."""
    listen, api = ANY_PORT.claim(), ANY_PORT.claim()
    command = [
        sys.executable,
        "-m",
        "stackweave",
        "run",
        *[str(net)] * with_file,
        f"--listen={listen}",
        f"--api={api}",
    ]
    with ExitStack() as cleanup:
        log = cleanup.enter_context(net.with_suffix(".log").open("w"))
        process = processes.start([*command, *options], env=environment(checkout), stderr=log)
        emulation = cleanup.enter_context(closing(Emulation(wiring, RunningController(process, listen, api))))
        cleanup.callback(processes.stop, process)
        yield emulation
