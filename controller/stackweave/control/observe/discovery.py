"""Decides each cable's state from port reports and probes. It has no clock and no thread: each call is told the
time.

A cable is judged by counting probes, never by a timer. A probe counts as lost only once the switch that should
have returned it has answered a later barrier, so neither a slow switch nor a busy controller takes a link down.
A full queue loses probes too, so those that were sent while the far port still received other packets do not count.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from enum import StrEnum
from typing import Any

from stackweave.control.observe.damping import HALF_LIFE, Penalty
from stackweave.control.observe.shared_ports import SharedPorts
from stackweave.network.addressing import Plug

Cable = tuple[Plug, Plug]
"""Where the order matters, from the sender to the receiver."""

MISSES = 3
"""How many probes in a row must be lost before a cable counts as down."""
BURST, BURST_GAP = MISSES + 1, 0.12
"""A port that has just appeared gets this many probes, this many seconds apart, until one is heard."""

_FLIGHT = 0.1
_OLDEST = 30.0
_CHATTER = 4
"""This many packets between two counter readings do not prove that a cable works: they may be probes or a
neighbour's own.
"""


class State(StrEnum):
    UP = "up"
    UNVERIFIED = "unverified"
    """No failure is known, but probes have yet to cross it, or one of its switches is away."""
    DOWN = "down"
    SILENT = "silent"
    DAMPED = "damped"
    MISSING = "missing"
    """One of its ports does not exist, or leads somewhere else."""


def turned(cable: Cable) -> Cable:
    return cable[1], cable[0]


class Discovery:
    def __init__(self, half_life: float = HALF_LIFE) -> None:
        self.listening: dict[str, float] = {}
        """The switches that are connected and return probes, each with the time since when."""
        self.busy: dict[Cable, float] = {}
        """The directions that lose probes but carry other packets, each with the time since when."""
        self.shared = SharedPorts()
        self._no_penalty = Penalty(half_life)
        self._ports: dict[str, Mapping[int, bool]] = {}
        self._answered: dict[str, float] = {}
        self._peers: dict[Plug, Plug] = {}
        self._crosses: dict[Cable, bool] = {}
        self._unanswered: dict[Plug, deque[float]] = defaultdict(lambda: deque(maxlen=2 * BURST))
        self._newest: dict[Plug, float] = {}
        self._bursts: dict[str, dict[int, int]] = defaultdict(dict)
        self._expected: dict[str, dict[Plug, Plug]] = defaultdict(dict)
        self._suspects: dict[str, set[Cable]] = defaultdict(set)
        """The cables with enough unanswered probes to be judged, under each of their switches."""
        self._penalties: dict[Plug, Penalty] = {}
        self._doubted: dict[str, dict[Cable, tuple[float, float] | None]] = defaultdict(dict)
        """By receiving switch: each direction that has missed a probe, with its last counter reading and when
        it was taken.
        """
        self._to_count: set[str] = set()
        self._trusted: dict[Plug, Plug] = {}

    def expect(self, cables: Iterable[Cable], trusted: Iterable[Cable] = ()) -> None:
        """Set the cables to watch even if no probe has crossed them.

        `trusted` cables are judged by port state alone.
        """
        self._trusted = {near: far for cable in trusted for near, far in _both(cable)}
        self._expected.clear()
        for near, far in (direction for cable in cables for direction in _both(cable)):
            self._expected[near.switch][near] = far
        for switch in self._ports:
            self._check_expected(switch)

    def set_ports(self, switch: str, ports: Mapping[int, bool], now: float) -> bool:
        """Record whether each port that could hold a link is up. Returns whether anything changed."""
        known, self._ports[switch] = self._ports.get(switch), ports
        if known == ports:
            return False
        before = known or {}
        for port in {*before, *ports}:
            plug = Plug(switch, port)
            if ports.get(port) and not before.get(port):
                self._burst(plug)
            elif not ports.get(port) and ports.get(port) != before.get(port):
                self._bursts[switch].pop(port, None)
                self._unplug(plug, now, forget=port not in ports)
                self.shared.forget(plug)
        self._check_expected(switch)
        return True

    def listen(self, switch: str, now: float) -> None:
        self.listening[switch] = now
        for port, up in self._ports[switch].items():
            if up:
                self._burst(Plug(switch, port))

    def stop_probing(self, switch: str) -> None:
        """Stop probing a switch. Its cables keep their state, since it most likely still forwards."""
        self.listening.pop(switch, None)

    def forget(self, switch: str, now: float) -> None:
        self.set_ports(switch, {}, now)
        self.stop_probing(switch)
        for known in (self._ports, self._answered, self._bursts, self._suspects, self._doubted):
            known.pop(switch, None)

    def in_burst(self, switch: str) -> bool:
        return switch in self.listening and bool(self._bursts[switch])

    def any_burst(self) -> bool:
        return any(map(self._bursts.get, self.listening))

    def to_probe(self, switch: str, routine: bool, now: float) -> list[int]:
        """The ports to probe now: all in a routine round, and otherwise those in a burst."""
        if switch not in self.listening:
            return []
        bursts = self._bursts[switch]
        ports = [port for port, up in self._ports[switch].items() if up] if routine else list(bursts)
        ports = (
            [port for port in ports if Plug(switch, port) not in self._trusted] if self._trusted else ports
        )
        self._bursts[switch] = {port: left - 1 for port, left in bursts.items() if left > 1}
        for port in ports:
            (sent := self._unanswered[near := Plug(switch, port)]).append(now)
            self.shared.probed(near)
            for far in (
                (self._peers.get(near), self._expected[switch].get(near)) if self.overdue(near) else ()
            ):
                if far and self._crosses.get((near, far)) is not False:
                    self._doubted[far.switch].setdefault((near, far), None)
                    self._to_count.add(far.switch)
                    if len(sent) >= MISSES:
                        self._suspects[switch].add((near, far))
                        self._suspects[far.switch].add((near, far))
        return ports

    def to_count(self) -> set[str]:
        """The switches whose counters to read now, since a probe for one of their ports is overdue."""
        switches, self._to_count = self._to_count, set()
        return switches

    def suspected(self, switch: str) -> bool:
        """Whether a verdict on one of its cables may be waiting for the switch to answer a barrier."""
        return bool(self._suspects.get(switch))

    def counted(self, switch: str, received: Mapping[int, float], asked: float) -> bool:
        """Record how many packets each port had received by the time `asked`.

        Returns whether a cable has become busy.
        """
        doubted, known = self._doubted.get(switch, {}), len(self.busy)
        for direction, last in list(doubted.items()):
            (near, far), sent = direction, self._unanswered.get(direction[0])
            if not sent or self._crosses.get(direction) is False:
                del doubted[direction]
            elif far.port in received and asked >= sent[0]:
                doubted[direction] = received[far.port], asked
                if last and received[far.port] > last[0] + _CHATTER:
                    # The cable worked at some time after the last count. It may have been cut since.
                    self._unanswered[near] = deque((time for time in sent if time >= last[1]), sent.maxlen)
                    self.busy.setdefault(direction, asked)
        return len(self.busy) > known

    def answered(self, switch: str, asked: float, now: float) -> bool:
        """The switch has answered a barrier that was sent at the time `asked`. Returns whether a cable is lost."""
        self._answered[switch], lost = asked, False
        for direction in self._suspects.pop(switch, ()):
            (near, far), sent = direction, self._unanswered.get(direction[0], ())
            if (
                len(sent) < MISSES
                or far.switch not in self.listening
                or self._crosses.get(direction) is False
            ):
                continue
            last = min(self._answered.get(near.switch, 0), self._answered.get(far.switch, 0) - _FLIGHT)
            if sum(self.listening[far.switch] <= time < last for time in sent) >= MISSES:
                self._lose(direction, now)
                lost = True
            else:
                self._suspects[switch].add(direction)
        return lost

    def heard(self, near: Plug, far: Plug, sent: float, now: float) -> bool:
        """A genuine probe from `near` has arrived at `far`. Returns whether anything changed."""
        if not (now - _OLDEST < sent <= now and near != far and self._is_up(near) and self._is_up(far)):
            return False
        if flooded := self.shared.heard(near, far, sent) and len(self.shared) > 0:
            self._unplug_shared()
        if sent <= self._newest.get(near, 0.0) or not self._may_join(near, far):
            return flooded
        self._newest[near] = sent
        self._unanswered.pop(near, None)
        self._doubted[far.switch].pop((near, far), None)
        was_busy = self.busy.pop((near, far), None) is not None
        in_burst = self._bursts[near.switch].pop(near.port, None) is not None
        if self._crosses.get((near, far)):
            return in_burst or was_busy or flooded
        for plug, other in ((near, far), (far, near)):
            if self._peers.get(plug, other) != other:
                self._unplug(plug, now, forget=True)
        self._peers[near], self._peers[far] = far, near
        self._crosses[near, far] = True
        if not self._crosses.get((far, near)):
            self._burst(far)
        return True

    def cables(self) -> list[Cable]:
        """Every cable that a probe has ever crossed, working or not, listed once."""
        return [(a, b) for a, b in self._peers.items() if (a.switch, a.port) < (b.switch, b.port)]

    def state(self, cable: Cable, directed: bool, now: float) -> State:
        for plug, other in _both(cable):
            if self._peers.get(plug, other) != other:
                return State.MISSING
            if not self._may_be_up(plug):
                return State.DOWN if plug.port in self._ports[plug.switch] else State.MISSING
        if self._trusted.get(cable[0]) == cable[1]:
            return State.UP if all(plug.switch in self.listening for plug in cable) else State.UNVERIFIED
        verdicts = [self._crosses.get(direction) for direction in ((cable,) if directed else _both(cable))]
        if False in verdicts:
            # A port that has just come up stays `down` until its first probes have had time to cross.
            returning = any(plug.port in self._bursts[plug.switch] for plug in cable)
            return State.DOWN if returning else State.SILENT
        if self._penalties and any(self._penalties.get(plug, self._no_penalty).damps(now) for plug in cable):
            return State.DAMPED
        watched = cable[0].switch in self.listening and cable[1].switch in self.listening
        return State.UP if watched and all(verdicts) else State.UNVERIFIED

    def damped_until(self, cable: Cable) -> float:
        return max(self._penalties.get(plug, self._no_penalty).ends for plug in cable)

    def proven(self, cable: Cable) -> bool:
        return all(self._crosses.get(direction) for direction in _both(cable))

    def verdicts(self, now: float) -> dict[str, Any]:
        """What the probes have shown, as JSON with an entry for each port that has been judged."""
        entries: dict[Plug, dict[str, Any]] = defaultdict(dict)
        for near, far in self._peers.items():
            entries[near]["peer"] = [far.switch, far.port]
        for (near, far), crosses in self._crosses.items():
            entries[near].setdefault("crosses", []).append([far.switch, far.port, crosses])
        for plug, penalty in self._penalties.items():
            if penalty.damps(now):
                entries[plug]["damped"] = True
        return {f"{plug.switch}:{plug.port}": entry for plug, entry in entries.items()}

    def adopt(self, verdicts: Mapping[str, Any], now: float) -> None:
        """Take another controller's `verdicts` in place of our own, and await no probe."""
        for known in (self._peers, self._crosses, self._penalties, self._bursts, self._unanswered, self.busy):
            known.clear()
        for name, entry in verdicts.items():
            switch, _, port = name.rpartition(":")
            near = Plug(switch, int(port))
            if "peer" in entry:
                self._peers[near] = Plug(*entry["peer"])
            for *far, crosses in entry.get("crosses", ()):
                self._crosses[near, Plug(*far)] = crosses
            if entry.get("damped"):
                self._penalties[near] = self._no_penalty.highest(now)
        # The other controller stores its entries in batches, so half of a cable may be all that has come.
        self._peers = {near: far for near, far in self._peers.items() if self._peers.get(far) == near}

    def awaits_verdict(self, cable: Cable) -> bool:
        """Whether probes will soon say more of an unverified cable."""
        listening = all(plug.switch in self.listening for plug in cable)
        return listening and not any(direction in self.busy for direction in _both(cable))

    def _may_join(self, near: Plug, far: Plug) -> bool:
        """Whether a probe can prove a cable between these ports.

        On a shared LAN only the expected cable is believed.
        """
        if near in self.shared or far in self.shared:
            return self._expected[near.switch].get(near) == far
        # The first sign of a hub is a probe between other ports. It must not displace a cable that works.
        return not any(
            peer != other and self.proven((plug, peer)) and not (self.overdue(plug) or self.overdue(peer))
            for plug, other in _both((near, far))
            if (peer := self._peers.get(plug))
        )

    def overdue(self, near: Plug) -> bool:
        """Whether a probe was still unanswered when the next was sent."""
        return len(self._unanswered.get(near, ())) > 1

    def _unplug_shared(self) -> None:
        """Forget the cables that were taken for real before their ports were known to be shared."""
        for plug in (plug for lan in self.shared.lans() for plug in lan):
            if (other := self._peers.get(plug)) and self._expected[plug.switch].get(plug) != other:
                for direction in _both((plug, other)):
                    self._crosses.pop(direction, None)
                    self.busy.pop(direction, None)
                    del self._peers[direction[0]]

    def _check_expected(self, switch: str) -> None:
        """An expected cable with a port that is down or absent must be proved by a probe before it is used."""
        for near, far in self._expected[switch].items():
            if not self._is_up(near) and self._peers.get(near) != far:
                for direction in _both((near, far)):
                    self._crosses[direction] = False
                    self.busy.pop(direction, None)

    def _is_up(self, plug: Plug) -> bool:
        return self._ports.get(plug.switch, {}).get(plug.port, False)

    def _may_be_up(self, plug: Plug) -> bool:
        return plug.switch not in self._ports or self._is_up(plug)

    def _burst(self, plug: Plug) -> None:
        self._bursts[plug.switch][plug.port] = BURST
        self._unanswered.pop(plug, None)

    def _lose(self, direction: Cable, now: float) -> None:
        if self._crosses.get(direction):
            self._penalties[direction[0]] = self._penalties.get(direction[0], self._no_penalty).after_failure(
                now
            )
            # A probe that is still in flight must not bring the cable back.
            self._newest[direction[0]] = now
        self._crosses[direction] = False
        self.busy.pop(direction, None)

    def _unplug(self, plug: Plug, now: float, forget: bool) -> None:
        if other := self._peers.get(plug):
            for direction in _both((plug, other)):
                self._lose(direction, now)
                if forget:
                    del self._peers[direction[0]]


def _both(cable: Cable) -> tuple[Cable, Cable]:
    return cable, turned(cable)
