"""One switch's connection, served by a thread of its own so that a slow switch holds up no other."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable

from stackweave.control import neighbours
from stackweave.control.channel import Channel, Disconnected
from stackweave.control.difference import difference
from stackweave.control.target import Target
from stackweave.flows import ofctl
from stackweave.flows.rules import Rule

log = logging.getLogger(__name__)

HEARTBEAT = 2.0
"""Seconds between barriers. os-ken notices that a connection has closed only when it next sends."""


class Session:
    """A switch that is not in the network has no `target`, and is sent nothing but heartbeats."""

    def __init__(
        self,
        channel: Channel,
        target: Target | None,
        report: Callable[[str], None],
        ended: Callable[["Session"], None],
    ) -> None:
        self.channel = channel
        self.name = target.name if target else f"dpid {channel.dpid:#x}"
        self.error: str | None = None
        self.sent = 0
        """The rules added or removed over this connection."""
        self._target = target
        self._report = report
        self._ended = ended
        self._applied: tuple[Rule, ...] | None = None
        self._frames: deque[tuple[int, bytes]] = deque(maxlen=256)
        self._wake = threading.Event()
        self._stopped = False

    @property
    def converged(self) -> bool:
        return self._target is not None and self._applied is self._target.rules and self.error is None

    def start(self) -> None:
        threading.Thread(target=self._run, name=self.name, daemon=True).start()

    def stop(self) -> None:
        self._stopped = True
        self._wake.set()

    def received(self, port: int, frame: bytes) -> None:
        self._frames.append((port, frame))
        self._wake.set()

    def _run(self) -> None:
        beat = 0.0
        try:
            while not self._stopped:
                self._wake.clear()
                if self._target:
                    self._serve(self._target)
                if time.monotonic() >= beat:
                    for host in self._target.silent_hosts() if self._target else ():
                        self.channel.send_frame(host.port, neighbours.probe(host))
                    self.channel.change((), ())
                    beat = time.monotonic() + HEARTBEAT
                self._wake.wait(max(0, beat - time.monotonic()))
        except Disconnected as error:
            log.debug("%s: %s", self.name, error)
        finally:
            self._ended(self)
            self.channel.close()

    def _serve(self, target: Target) -> None:
        replies = []
        for port, frame in [self._frames.popleft() for _ in range(len(self._frames))]:
            if host := target.hosts.get(port):
                mac, reply = neighbours.hear(host, frame)
                if mac:
                    target.learn(host, mac)
                if reply:
                    replies.append((port, reply))
        if self._applied is not target.rules:
            self._reconcile(target)
        # Only now, so that the answer to the host's first packet finds the rule that delivers it.
        for port, reply in replies:
            self.channel.send_frame(port, reply)

    def _reconcile(self, target: Target) -> None:
        installed = self.channel.read()
        target.recall([entry.rule for entry in installed])
        desired = target.rules
        add, remove = difference(desired, installed)
        refusals = self.channel.change(add, remove)
        self.sent += len(add) + len(remove)
        self.error = None
        if refusals:
            first = f"{refusals[0].cause} for {ofctl.text(refusals[0].rule)}"
            self.error = (
                f"{self.name} refused {len(refusals)} of {len(add) + len(remove)} changes, first {first}"
            )
            self._report(self.error)
        else:
            log.info(
                "%s holds its %d rules: %d added, %d removed", self.name, len(desired), len(add), len(remove)
            )
        self._applied = desired
