"""Traffic lost when a link is cut, repaired, made dearer or drained, between hosts in Mininet. Needs root.

scripts/private python benchmarks/failover.py [--framework=ryu]
"""

import json
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from measure import Targets
from stackweave.lab.controller import RunningController, controlling
from stackweave.lab.emulation import Lab, emulating
from stackweave.lab.isolation import isolated, socket_in
from stackweave.lab.processes import wait_for
from stackweave.lab.requirements import call, require_lab
from stackweave.network.document import from_document

RATE = 1000
"""Packets a second, so that a lost packet is a lost millisecond."""
ROUNDS = 5
LINK = "b-eth2"
"""In the middle of the path, whose backup turns back through the first switch."""
POLICY = {"source": "h1", "destination": "h2", "protocol": "udp", "port": 5353, "segment_list": ["b", "c"]}


def ring(cost: int = 1) -> dict[str, Any]:
    """IPv4 hosts at a and c, and a tunnel either way round a ring of IPv6 switches."""
    edge, core = {"functions": ["tunnel ipv4 in ipv6", "forward ipv6"]}, {"functions": ["forward ipv6"]}
    links = [{"from": a, "to": b, "cost": cost if a == "a" else 1} for a, b in ("ab", "bc", "cd", "de", "ea")]
    nodes = {name: edge if name in "ac" else core for name in "abcde"}
    hosts = {"h1": {"at": "a"}, "h2": {"at": "c"}}
    return {"srgb": [16000, 23999], "nodes": nodes, "links": links, "hosts": hosts}


def lost(lab: Lab, event: Callable[[], object], port: int = 0) -> int:
    """The packets from h1 to h2 that go missing from shortly before the event until shortly after it."""
    sender, receiver = (
        socket_in(lab.mininet[h].pid, socket.AF_INET, socket.SOCK_DGRAM) for h in ("h1", "h2")
    )
    receiver.bind(("10.0.2.2", port))
    receiver.settimeout(0.5)
    address, stop, sent, arrived = receiver.getsockname(), threading.Event(), 0, set()

    def send() -> None:
        nonlocal sent
        start = time.monotonic()
        while not stop.wait(max(0, start + sent / RATE - time.monotonic())):
            sender.sendto(sent.to_bytes(8), address)
            sent += 1

    def receive() -> None:
        while not stop.is_set():
            with suppress(TimeoutError):
                while True:
                    arrived.add(receiver.recv(8))

    threads = [threading.Thread(target=work) for work in (send, receive)]
    with sender, receiver:
        for thread in threads:
            thread.start()
        try:
            time.sleep(0.2)
            event()
            time.sleep(0.3)
        finally:
            stop.set()
            for thread in threads:
                thread.join()
    return sent - len(arrived)


def settle(controller: RunningController, cost: int) -> None:
    wait_for(lambda: controller.get("paths", source="h1", destination="h2")["cost"] == cost, "the new path")
    controller.wait_until_converged(30)


def one_round(lab: Lab, controller: RunningController, port: int) -> dict[str, int]:
    def resume() -> None:
        controller.process.send_signal(signal.SIGCONT)
        settle(controller, 3)

    def repair() -> None:
        call("ip", "link", "set", LINK, "up")
        settle(controller, 2)

    def reload() -> None:
        for cost in (9, 1):
            controller.send("PUT", "network", ring(cost))
            settle(controller, min(cost + 1, 3))

    def drain() -> None:
        for route in ("links/b,c/drain", "switches/b/drain"):
            for method, cost in (("PUT", 3), ("DELETE", 2)):
                controller.send(method, route)
                settle(controller, cost)

    figures = {"nothing happens": lost(lab, lambda: None, port)}
    controller.process.send_signal(signal.SIGSTOP)
    figures["cut"] = lost(lab, partial(call, "ip", "link", "set", LINK, "down"), port)
    figures["the controller leaves the backup"] = lost(lab, resume, port)
    figures["the link returns"] = lost(lab, repair, port)
    figures["two reloads move the path"] = lost(lab, reload, port)
    figures["a link and a switch are drained and return"] = lost(lab, drain, port)
    return figures


def measure(net: str) -> int:
    targets = Targets()
    with (
        controlling(net, ["--damping=0", *sys.argv[1:]]) as controller,
        emulating(from_document(ring()), controller) as lab,
    ):
        controller.send("POST", "policies", POLICY)
        for traffic, port in (("ordinary traffic", 9), ("a policy", 5353)):
            report(targets, traffic, [one_round(lab, controller, port) for _ in range(ROUNDS)])
    targets.exit()
    return 0


def report(targets: Targets, traffic: str, rounds: list[dict[str, int]]) -> None:
    for what in rounds[0]:
        print(f"{traffic}, {what}: {[each[what] for each in rounds]} packets lost")
    worst = {what: max(each[what] for each in rounds) for what in rounds[0]}
    baseline = worst.pop("nothing happens")
    targets.at_most(
        f"{traffic}: ms lost at a cut, with the controller stopped",
        (worst.pop("cut") - baseline) * 1000 / RATE,
        50,
    )
    for what, figure in worst.items():
        targets.at_most(f"{traffic}: packets lost beyond the baseline when {what}", figure - baseline, 0)


def main(measure: Callable[[str], int]) -> None:
    """Run a measurement in the lab's namespaces, with the ring's file."""
    require_lab()
    with tempfile.TemporaryDirectory() as folder:
        (net := Path(folder, "net.json")).write_text(json.dumps(ring()))
        sys.exit(isolated(partial(measure, str(net))))


if __name__ == "__main__":
    main(measure)
