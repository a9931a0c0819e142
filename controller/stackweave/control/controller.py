"""The controller's view of the whole network: what each switch should hold, and which ones do."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from stackweave.control.channel import Channel
from stackweave.control.session import Session
from stackweave.control.target import Target
from stackweave.flows.program import Program

log = logging.getLogger(__name__)

Offload = Callable[[Callable[[], Any]], Any]
"""Runs a computation where it cannot keep the connections to switches waiting."""


class Controller:
    """The framework's app reports events here. None of these calls blocks."""

    def __init__(self, program: Program, offload: Offload = lambda work: work()) -> None:
        self.program = program
        self.offload = offload
        self.last_error: str | None = None
        self.targets = {name: Target(name, rules) for name, rules in program.rules.items()}
        for attachment in program.wiring.hosts.values():
            self.targets[attachment.host.at].hosts[attachment.port] = attachment
        self._names = {dpid: name for name, dpid in program.wiring.dpids.items()}
        self._sessions: dict[int, Session] = {}
        self._lock = threading.Lock()

    @property
    def converged(self) -> bool:
        """Whether every switch is connected and has confirmed its desired rules."""
        return all((session := self.session(name)) and session.converged for name in self.targets)

    @property
    def strangers(self) -> list[int]:
        """The datapath ids that are connected but not in the network."""
        return sorted(set(self._sessions.copy()) - set(self._names))

    def session(self, switch: str) -> Session | None:
        return self._sessions.get(self.program.wiring.dpids[switch])

    def connected(self, channel: Channel) -> Session:
        name = self._names.get(channel.dpid)
        if name is None:
            self.report(f"the switch at {channel.address} has dpid {channel.dpid:#x}, which no node has")
        else:
            log.info("%s connected from %s", name, channel.address)
        session = Session(channel, None if name is None else self.targets[name], self.report, self._ended)
        with self._lock:
            # A switch that has restarted comes back before its old connection is known to be dead.
            replaced, self._sessions[channel.dpid] = self._sessions.get(channel.dpid), session
        if replaced:
            replaced.stop()
        session.start()
        return session

    def report(self, error: str) -> None:
        log.error("%s", error)
        self.last_error = error

    def _ended(self, session: Session) -> None:
        with self._lock:
            if self._sessions.get(session.channel.dpid) is session:
                del self._sessions[session.channel.dpid]
                log.info("%s disconnected", session.name)
