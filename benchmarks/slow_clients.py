"""How long the API takes to answer beside 500 clients that are idle or send a byte at a time.

scripts/private python benchmarks/slow_clients.py [--framework=ryu]
"""

import socket
import ssl
import statistics
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection, HTTPSConnection

from measure import Targets
from stackweave.daemon.listeners import Endpoint
from stackweave.lab.controller import controlling
from stackweave.lab.requirements import call

CLIENTS, REQUESTS = 500, 100


def waits(api: Endpoint, trust: ssl.SSLContext | None) -> list[float]:
    """The seconds that each request takes, on a connection of its own."""
    found = []
    for _ in range(REQUESTS):
        start = time.perf_counter()
        connection = HTTPSConnection(str(api), context=trust) if trust else HTTPConnection(str(api))
        with closing(connection):
            connection.request("GET", "/api/v1/status")
            assert connection.getresponse().read()
        found.append(time.perf_counter() - start)
        time.sleep(0.02)
    return found


def waits_in_a_crowd(api: Endpoint, trust: ssl.SSLContext | None) -> list[float]:
    """Half of the crowd is silent from the start. Each of the others sends one byte of a header a second."""
    with ExitStack() as held:
        slow = [held.enter_context(socket.create_connection(api[:2])) for _ in range(CLIENTS)][::2]
        if trust:
            slow = [held.enter_context(trust.wrap_socket(each, server_hostname=api.host)) for each in slow]
        stop = threading.Event()

        def dribble() -> None:
            while not stop.wait(1):
                for each in slow:
                    each.send(b"G")

        (thread := threading.Thread(target=dribble)).start()
        held.callback(thread.join)
        held.callback(stop.set)
        return waits(api, trust)


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as folder:
        certificate, key = f"{folder}/api.pem", f"{folder}/api.key"
        subject = ["-subj", "/CN=api", "-addext", "subjectAltName=IP:127.0.0.1"]
        call(
            "openssl",
            "req",
            "-x509",
            "-nodes",
            "-newkey",
            "rsa:2048",
            *subject,
            "-out",
            certificate,
            "-keyout",
            key,
        )
        for name, trust in (("HTTP", None), ("HTTPS", ssl.create_default_context(cafile=certificate))):
            options = [f"--api-cert={certificate}", f"--api-key={key}"] if trust else []
            with controlling("4in6", [*options, *sys.argv[1:]]) as controller:
                controller.wait_until_listening()
                alone, crowded = waits(controller.api, trust), waits_in_a_crowd(controller.api, trust)
            usual, figure = statistics.median(alone), statistics.median(crowded)
            print(
                f"{name}: {usual * 1e3:.1f} ms alone, {figure * 1e3:.1f} ms in the crowd, "
                f"{max(crowded) * 1e3:.0f} at worst"
            )
            targets.at_most(f"{name}: the median wait in the crowd, against that alone", figure / usual, 5)
    targets.exit()


if __name__ == "__main__":
    main()
