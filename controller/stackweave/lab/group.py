"""Several controllers on an etcd of their own, and a takeover to watch."""

import os
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from stackweave.daemon.listeners import Endpoint
from stackweave.lab import processes
from stackweave.lab.controller import ANY_PORT, RunningController, controlling
from stackweave.lab.etcd import etcd_cluster


@dataclass(frozen=True)
class Takeover:
    """The seconds from the signal until a standby is active, and until it has confirmed every switch's rules."""

    heir: RunningController
    active_after: float
    converged_after: float
    rules_sent: int

    def __str__(self) -> str:
        return (
            f"the controller at {self.heir.api} took over after {self.active_after:.1f} s, "
            f"had checked every switch after {self.converged_after:.1f} s, and sent {self.rules_sent:,} rules"
        )


class ControllerGroup:
    def __init__(
        self, net: str, options: Sequence[str], outside: socket.socket | None, cleanup: ExitStack
    ) -> None:
        self.controllers: list[RunningController] = []
        self._net, self._options, self._outside, self._cleanup = net, options, outside, cleanup

    def add(self, listen: Endpoint, api: Endpoint, options: Sequence[str] = ()) -> None:
        self.controllers.append(self._start(len(self.controllers), listen, api, options))
        self._publish()

    def active(self) -> RunningController:
        def found() -> RunningController | None:
            alive = (each for each in self.controllers if each.process.poll() is None)
            return next((each for each in alive if each.status()["role"] == "active"), None)

        return processes.wait_for(found, "a controller to be active")

    def take_over(self, clean: bool = False) -> Takeover:
        """Kill the active controller, or with `clean` stop it, and wait for a standby to take its place."""
        leaving = self.active()
        before = {each.api: _rules_sent(each) for each in self.controllers if each.process.poll() is None}
        start = time.monotonic()
        (leaving.process.terminate if clean else leaving.process.kill)()
        others = [each for each in self.controllers if each is not leaving and each.api in before]
        heir = processes.wait_for(
            lambda: next((each for each in others if each.status()["role"] == "active"), None), "a takeover"
        )
        active_after = time.monotonic() - start
        heir.wait_until_converged()
        converged_after = time.monotonic() - start
        leaving.process.wait()
        return Takeover(heir, active_after, converged_after, _rules_sent(heir) - before[heir.api])

    def restart(self) -> None:
        """Start again those that have ended, and wait until all agree with the switches."""
        for number, each in enumerate(self.controllers):
            if each.process.poll() is not None:
                self.controllers[number] = self._start(number, each.listen, each.api)
        self._publish()
        for each in self.controllers:
            each.wait_until_listening()
            each.wait_until_converged()

    def stop(self) -> None:
        """Kill all controllers at once, so that none takes over or warns that its switches are gone."""
        for each in self.controllers:
            each.process.kill()

    def _start(
        self, number: int, listen: Endpoint, api: Endpoint, options: Sequence[str] = ()
    ) -> RunningController:
        outside = None if number else self._outside
        return self._cleanup.enter_context(
            controlling(self._net, [*self._options, *options], listen, api, outside)
        )

    def _publish(self) -> None:
        os.environ["STACKWEAVE_APIS"] = " ".join(each.url for each in self.controllers)
        os.environ["STACKWEAVE_PIDS"] = " ".join(str(each.process.pid) for each in self.controllers)


def _rules_sent(controller: RunningController) -> int:
    return sum(switch["rules_sent"] or 0 for switch in controller.get("switches"))


@contextmanager
def controller_group(
    size: int,
    net: str,
    options: Sequence[str] = (),
    listen: Endpoint = ANY_PORT,
    api: Endpoint = ANY_PORT,
    outside: socket.socket | None = None,
    first_options: Sequence[str] = (),
) -> Iterator[ControllerGroup]:
    """Only inside `isolation.isolated`. The first controller is active, and has `listen`, `api` and `outside`."""
    with ExitStack() as cleanup:
        etcd = cleanup.enter_context(etcd_cluster(Path("/run/etcd")))
        group = ControllerGroup(net, [*options, f"--etcd={etcd.urls[0]}"], outside, cleanup)
        group.add(listen, api, first_options)
        group.controllers[0].wait_until_listening()
        group.active()
        for _ in range(1, size):
            group.add(ANY_PORT, ANY_PORT)
        yield group
