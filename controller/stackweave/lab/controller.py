"""`stackweave run` as a child process, and a client for its API."""

import json
import os
import socket
import ssl
import sys
import urllib.parse
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from subprocess import Popen, TimeoutExpired
from typing import Any

from stackweave.daemon.listeners import LOOPBACK, Endpoint
from stackweave.daemon.settings import TOKEN_VARIABLE
from stackweave.errors import InputError
from stackweave.lab import processes
from stackweave.lab.requirements import LabError

ANY_PORT = Endpoint(LOOPBACK, 0)

_OUR_OWN = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
"""TLS for a child process on loopback. Its certificate is for its public name, so it cannot be verified here."""
_OUR_OWN.check_hostname, _OUR_OWN.verify_mode = False, ssl.CERT_NONE
_DIRECT = urllib.request.build_opener(
    urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=_OUR_OWN)
)


def fetch(url: str, method: str = "GET", body: Any = None) -> Any:
    """JSON from this machine, past any proxy that the environment names."""
    headers = {"Content-Type": "application/json"}
    if token := os.environ.get(TOKEN_VARIABLE):
        headers["Authorization"] = f"Bearer {token.strip()}"
    data = None if body is None else json.dumps(body).encode()
    with _DIRECT.open(urllib.request.Request(url, data, headers, method=method), timeout=600) as response:
        return json.loads(response.read() or "null")


@dataclass(frozen=True)
class RunningController:
    process: "Popen[bytes]"
    listen: Endpoint
    api: Endpoint

    @property
    def url(self) -> str:
        given = getattr(self.process, "args", None)  # There is no process if this one serves the API.
        arguments = given if isinstance(given, list) else []
        secure = any(str(each).startswith("--api-cert") for each in arguments)
        return f"http{'s' * secure}://{self.api}/api/v1"

    def get(self, route: str, **query: str) -> Any:
        return fetch(f"{self.url}/{route}?{urllib.parse.urlencode(query)}")

    def send(self, method: str, route: str, body: Any = None) -> Any:
        return fetch(f"{self.url}/{route}", method, body)

    def wait_until_listening(self) -> None:
        """Wait until the controller listens.

        A switch whose connection is refused waits a second or more to retry.
        """

        def listening() -> bool:
            self._check_alive()
            with socket.socket(socket.AF_INET6 if ":" in self.listen.host else socket.AF_INET) as probe:
                return probe.connect_ex(self.listen[:2]) == 0

        processes.wait_for(listening, "the controller to start", 900)

    def status(self) -> Any:
        """The controller's status.

        This waits for the first computation, in which the controller may reject the network.
        """
        try:
            return self.get("status")
        except OSError:
            with suppress(TimeoutExpired):
                self.process.wait(5)
            self._check_alive()
            raise

    def wait_until_converged(self, seconds: float = 300) -> None:
        def converged() -> bool:
            status = self.status()
            if not status["converged"] and status["errors"]:
                raise LabError(f"the switches could not be programmed: {status['errors'][0]}")
            return bool(status["converged"])

        processes.wait_for(converged, "the switches to be programmed", seconds)

    def _check_alive(self) -> None:
        if (status := self.process.poll()) is not None:
            failure = InputError if status == 2 else LabError
            raise failure(f"the controller stopped with status {status}")


@contextmanager
def controlling(
    net: str,
    options: Sequence[str] = (),
    listen: Endpoint = ANY_PORT,
    api: Endpoint = ANY_PORT,
    outside: socket.socket | None = None,
) -> Iterator[RunningController]:
    """Start the controller, which also serves its API on `outside`, a socket from beyond the lab."""
    listen, api = listen.claim(), api.claim()
    inherited = [outside.fileno()] if outside else []
    command = [sys.executable, "-m", "stackweave", "run", "--quiet", f"--listen={listen}", f"--api={api}"]
    command += [*options, *(f"--api-fd={number}" for number in inherited), "--", net]
    process = processes.start(command, pass_fds=inherited)
    try:
        yield RunningController(process, listen, api)
    finally:
        processes.stop(process)
