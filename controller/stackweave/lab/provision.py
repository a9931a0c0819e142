"""Tunnel ports and translators for the switches of a running lab."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPException
from typing import Any

from stackweave.errors import StackweaveError
from stackweave.flows.wires.native.services import Services
from stackweave.lab import processes
from stackweave.lab.equipment import TRANSLATOR_PROGRAMS, Equipment
from stackweave.lab.names import Names
from stackweave.lab.ovs import OpenVSwitch
from stackweave.lab.requirements import require_programs
from stackweave.network.addressing import assign_wiring
from stackweave.network.document import from_document
from stackweave.network.model import Network

_AT_ONCE = 200
"""Switches in one command, whose line has a limited length."""
_POLL = 0.5


class Provisioner:
    def __init__(self, ovs: OpenVSwitch, network: Network) -> None:
        self._ovs, self._network = ovs, network
        self._wiring, self._bridges = assign_wiring(network), Names(network).bridge
        self._translating: set[str] = set()

    def provision(self, *names: str) -> None:
        """Set up the given switches, or all. Each gets tunnel ports, since a reload may need them."""
        ovs, services = self._ovs, Services.of(self._network, self._wiring)
        switches = [Equipment(services, name, self._bridges[name]) for name in names or self._bridges]
        self._translating.difference_update(names)
        for start in range(0, len(switches), _AT_ONCE):
            ovs.vsctl(
                *(command for each in switches[start : start + _AT_ONCE] for command in each.tunnel_ports())
            )
        ovs.call(
            "ip",
            "-batch",
            "-",
            stdin="".join(" ".join(c) + "\n" for each in switches for c in each.addressing()),
        )
        self._start_translators(self._network)

        def routed() -> bool:
            known = ovs.call("ovs-appctl", "ovs/route/show")
            return all(f" {block} " in known for each in switches for block in each.routes())

        processes.wait_for(routed, "Open vSwitch to learn its tunnels' routes")

    @contextmanager
    def following(self, present: Callable[[], Any]) -> Iterator[None]:
        """Start the translators that reloads call for. `present` gives the controller's network as a document."""
        stop = threading.Event()

        def follow() -> None:
            known = None
            while not stop.wait(_POLL):
                try:
                    with suppress(OSError, HTTPException):  # The user may have stopped the controller.
                        if (document := present()) != known:
                            known = document
                            self._start_translators(from_document(document))
                except StackweaveError as error:
                    print(f"stackweave: warning: a translator could not be started: {error}", file=sys.stderr)

        threading.Thread(target=follow, name="translators", daemon=True).start()
        try:
            yield
        finally:
            stop.set()

    def _start_translators(self, network: Network) -> None:
        """A reload can change what the lab's switches do, but not which switches and hosts it has."""
        self._network, services = network, Services.of(network, self._wiring)
        for name in services.translators:
            if name not in self._translating:
                require_programs(TRANSLATOR_PROGRAMS)
                self._ovs.call("sh", "-e", stdin=Equipment(services, name, self._bridges[name]).translator())
                self._translating.add(name)
