"""The connected switches, and all that they tell us. Many threads report here, and none of the calls blocks."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from stackweave.control.channel import Channel
from stackweave.control.events import Events
from stackweave.control.intent.assignment import Assignment
from stackweave.control.observe import probes
from stackweave.control.observe.cabling import Cabling, survey
from stackweave.control.observe.damping import HALF_LIFE
from stackweave.control.observe.discovery import Discovery, State
from stackweave.control.observe.hosts import Hosts
from stackweave.control.session import Frames, Session
from stackweave.flows.deliveries import deliveries
from stackweave.flows.tables import Change, Tables
from stackweave.network.addressing import Attachment, Plug

PROBES_A_SECOND, AUDITED_RULES_A_SECOND = 400, 5000
"""Above these rates the rounds grow longer, so the load on the controller stays the same."""

AWAY_AFTER = 3.0
"""Seconds for which a switch may be gone before traffic is steered around it."""
WARM_WAIT, COLD_WAIT = 10.0, 3.0
"""Seconds to wait for the next switch after a start: if any came with rules, and if none did.

Open vSwitch tries to connect every 8 seconds at worst.
"""

_QUIET_FOR = 60.0


@dataclass(frozen=True)
class Sighting:
    """The network at one moment. It is `settled` if no probe is out that could change `cabling`."""

    generation: int
    cabling: Cabling
    settled: bool
    starting: bool
    sessions: Mapping[str, Session]
    macs: Mapping[str, Mapping[Attachment, str]]


class Fleet:
    def __init__(self, layout: Assignment, half_life: float = HALF_LIFE) -> None:
        self.generation = 0
        """Rises with everything that may call for other rules."""
        self.news = threading.Event()
        self.probe_interval, self.audit_interval = 1.0, 2.0
        self.counts: Counter[str] = Counter()
        self.hosts = Hosts()
        self.last_held: dict[str, Tables] = {}
        """What each switch held when it left."""
        self.events = Events()
        self._lock = threading.RLock()
        self._key = secrets.token_bytes(32)
        self._discovery = Discovery(half_life)
        self._connections: dict[int, list[Session]] = {}
        """By datapath id. The first is served; the others claim the same id, and wait."""
        self._named: dict[str, Session] = {}
        self._read: set[Session] = set()
        self._duplicates: set[Session] = set()
        self._left: dict[str, float] = {}
        self._complaints: dict[str, float] = {}
        self._starting, self._warm = True, False
        self._arrived: set[str] = set()
        self._last_arrival: float | None = None
        self._names: dict[int, str] = {}
        self.arrange(layout)
        self.pace(2 * len(layout.wiring.cables), 0)

    def session(self, switch: str) -> Session | None:
        return self._named.get(switch)

    def strangers(self) -> list[Session]:
        """The switches that are connected but not in the network."""
        with self._lock:
            return [own[0] for dpid, own in sorted(self._connections.items()) if dpid not in self._names]

    def errors(self) -> list[str]:
        with self._lock:
            return [*map(_unknown, self.strangers()), *sorted(map(self._duplicate, self._duplicates))]

    def touch(self) -> None:
        with self._lock:
            self.generation += 1
        self.news.set()

    def arrange(self, layout: Assignment) -> None:
        """Take on a new network."""
        with self._lock:
            now, before = time.monotonic(), self._names
            self._names = {dpid: name for name, dpid in layout.wiring.dpids.items()}
            self.hosts.place(layout.wiring.hosts.values())
            for dpid, name in before.items():
                if self._names.get(dpid) != name:
                    self._discovery.forget(name, now)
                    self.last_held.pop(name, None)
                    self._left.pop(name, None)
                    if session := self._named.pop(name, None):
                        session.name = None
            self._left |= {name: now for dpid, name in self._names.items() if before.get(dpid) != name}
            for first, *_ in self._connections.values():
                self._admit(first)
            self.touch()

    def begin(self) -> None:
        """The switches that came while the first rules were computed have their time from now."""
        with self._lock:
            self._last_arrival = self._last_arrival and time.monotonic()

    def sight(self, layout: Assignment) -> Sighting:
        with self._lock:
            now, discovery = time.monotonic(), self._discovery
            discovery.judge(layout.wiring.cables, now)
            absent = {name for name in layout.wiring.dpids if name not in discovery.listening}
            cabling = self.foresee(layout)
            unverified = [live.link for live in cabling if live.state is State.UNVERIFIED]
            settled = not any(map(discovery.hurried, self._named)) and all(
                link.source in absent or link.target in absent for link in unverified
            )
            if self._starting and self._last_arrival is not None:
                overdue = now > self._last_arrival + (WARM_WAIT if self._warm else COLD_WAIT)
                expected = {end for link in unverified for end in (link.source, link.target)}
                unread = any(s.busy or s not in self._read for s in self._named.values())
                if (settled and not unread and expected <= set(self._named)) or overdue:
                    self._starting = False
                    self._left |= {name: now if name in self._named else now - AWAY_AFTER for name in absent}
                    return self.sight(layout)
            sessions = {name: session for name, session in self._named.items() if session in self._read}
            return Sighting(self.generation, cabling, settled, self._starting, sessions, self.hosts.learnt())

    def foresee(self, layout: Assignment) -> Cabling:
        """The links of this network, which need not be the present one, by what is known now."""
        with self._lock:
            now, listening = time.monotonic(), self._discovery.listening
            gone = {name for name, left in self._left.items() if now > left + AWAY_AFTER}
            filling = {name for name, session in self._named.items() if session.busy}
            away = gone - filling - listening.keys()
            return survey(layout, self._discovery, () if self._starting else away, now)

    def macs(self) -> Mapping[str, Mapping[Attachment, str]]:
        with self._lock:
            return self.hosts.learnt()

    def pace(self, ports: int, rules: int) -> None:
        self.probe_interval = max(1.0, ports / PROBES_A_SECOND)
        self.audit_interval = max(2.0, rules / AUDITED_RULES_A_SECOND)

    def forgive(self) -> None:
        """Forget what the switches have refused, so that it is tried again."""
        with self._lock:
            for session in self._named.values():
                session.limits = replace(session.limits, full={}, refused={})
            self.touch()

    def complain(self, message: str, error: bool = True) -> None:
        """Report something that tends to repeat, at most once a minute."""
        with self._lock:
            now = time.monotonic()
            self._complaints = {text: at for text, at in self._complaints.items() if now < at + _QUIET_FOR}
            if message in self._complaints or len(self._complaints) > 100:
                return
            self._complaints[message] = now
        if error:
            self.events.error(message)
        else:
            self.events.warn("cabling", message)

    def connected(self, channel: Channel) -> Session:
        """The caller starts the session, once it can pass on the switch's replies."""
        session = Session(channel, self)
        with self._lock:
            claimants = self._connections.setdefault(channel.dpid, [])
            claimants.append(session)
            if len(claimants) > 1:
                # A switch that has restarted comes back before its old connection is known to be dead.
                claimants[0].wake(check=True)
            elif not self._admit(session):
                self.complain(_unknown(session))
        return session

    def ports_changed(self, session: Session) -> None:
        with self._lock:
            if name := session.name:
                hosts = self.hosts.at(name)
                ports = {n: port.up for n, port in session.channel.ports().items() if n not in hosts}
                if self._discovery.set_ports(name, ports, time.monotonic()):
                    self.touch()
                    session.wake()

    def probed(self, session: Session, port: int, frame: bytes) -> None:
        """Something that looks like a probe has arrived at a switch's port."""
        probe = probes.unseal(frame, self._key)
        with self._lock:
            self.counts["probes_heard" if probe else "probes_rejected"] += 1
            if not (probe and session.name and (sender := self._names.get(probe.dpid))):
                return
            near, far = Plug(sender, probe.port), Plug(session.name, port)
            if host := self.hosts.at(far.switch).get(port):
                where = f"{far.switch}:{port}, the port of host {host.host.name}"
                self.complain(f"a probe from {sender}:{near.port} arrived at {where}; it is ignored", False)
            elif self._discovery.heard(near, far, probe.sent, time.monotonic()):
                self.touch()
                session.wake()

    def holds(self, session: Session, drift: int) -> None:
        with self._lock:
            name, held, now = session.name, session.held, time.monotonic()
            if name and held is not None:
                if session not in self._read:
                    self._read.add(session)
                    self._warm |= bool(held.rules and not session.sent)
                    self.hosts.recall(name, held)
                listens = any(map(probes.returns_probes, held.rules))
                if listens and name not in self._discovery.listening:
                    self._discovery.listen(name, now)
                    session.wake(check=True)
                    if name not in self._arrived:
                        self._arrived.add(name)
                        self._last_arrival = now
                elif not listens:
                    self._deafen(name)
            self.counts["drift"] += drift
            self.touch()
        if drift and name:
            message = f"someone else has changed {drift} of the rules and groups of {name}; mending them"
            self.events.warn("drift", message, switch=name, changes=drift)

    def hurried(self, session: Session) -> bool:
        with self._lock:
            return session.name is not None and self._discovery.hurried(session.name)

    def questions(self, session: Session, routine: bool, now: float) -> Frames:
        with self._lock:
            if not (name := session.name) or name not in self._discovery.listening:
                return []
            ports = self._discovery.to_probe(name, routine, now)
            self.counts["probes_sent"] += len(ports)
            frames = self.hosts.questions(name, now)
        dpid = session.channel.dpid
        return frames + [(port, probes.seal(probes.Probe(dpid, port, now), self._key)) for port in ports]

    def answers(self, session: Session, frames: Frames) -> tuple[Change, Frames]:
        moved, replies = {}, []
        with self._lock:
            for port, frame in frames:
                host, reply = self.hosts.hear(session.name or "", port, frame)
                if host:
                    moved[host] = self.hosts.mac(host)
                    self.touch()
                if reply:
                    replies.append((port, reply))
        for host, mac in moved.items():
            self.events.emit("host", f"{host.host.name} is at {mac}", host=host.host.name, mac=mac)
        return deliveries(moved, session.held or Tables()), replies

    def answered(self, session: Session, asked: float) -> None:
        with self._lock:
            if session.name:
                self._discovery.answered(session.name, asked)
                for other in self._connections[session.channel.dpid][1:]:
                    if other.since < asked and other not in self._duplicates:
                        self._duplicates.add(other)
                        self.events.error(self._duplicate(other))

    def ended(self, session: Session, cause: str) -> None:
        with self._lock:
            claimants = self._connections[session.channel.dpid]
            claimants.remove(session)
            self._read.discard(session)
            self._duplicates.discard(session)
            self.counts["rules_sent"] += session.sent
            if name := session.name:
                del self._named[name]
                session.name = None
                self._deafen(name)
                if session.held is not None:
                    self.last_held[name] = session.held
                self.events.emit("switch", f"{name} disconnected: {cause}", switch=name, connected=False)
            if claimants:
                self._admit(claimants[0])
            else:
                del self._connections[session.channel.dpid]
            self.touch()

    def rules_sent(self) -> int:
        with self._lock:
            return self.counts["rules_sent"] + sum(s.sent for own in self._connections.values() for s in own)

    def _admit(self, session: Session) -> bool:
        if (name := self._names.get(session.channel.dpid)) is None:
            return False
        if session.name is None:
            session.name, self._named[name] = name, session
            self._duplicates.discard(session)
            self.last_held.pop(name, None)
            if name not in self._arrived:
                self._last_arrival = time.monotonic()
            message = f"{name} connected from {session.channel.address}"
            self.events.emit("switch", message, switch=name, connected=True)
        self.ports_changed(session)
        if session.held is not None:
            self._read.discard(session)
            self.holds(session, 0)
        self.touch()
        session.wake()
        return True

    def _deafen(self, name: str) -> None:
        if name in self._discovery.listening:
            self._discovery.deafen(name)
            self._left[name] = time.monotonic()

    def _duplicate(self, session: Session) -> str:
        channel, first = session.channel, self._connections[session.channel.dpid][0]
        return (
            f"duplicate dpid: the switch at {channel.address} claims {channel.dpid:#x}, "
            f"which {first.name} at {first.channel.address} has; it gets no rules"
        )


def _unknown(session: Session) -> str:
    channel = session.channel
    return f"unknown switch: the one at {channel.address} has dpid {channel.dpid:#x}, which no node has"
