"""The links between switches: sending and hearing probes, and keeping the live topology up to date."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from stackweave.control.channel import PacketsOut
from stackweave.control.compute.results import TargetsChanged
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.intent.assignment import Assignment
from stackweave.control.intent.current import CurrentIntent, Intent, NetworkChanged
from stackweave.control.intent.memory import Memory, Recalled
from stackweave.control.messages import Message
from stackweave.control.observe import probes
from stackweave.control.observe.cabling import Cabling, Topology, mismatches, remember, survey
from stackweave.control.observe.discovery import BURST_GAP, Cable, Discovery, State
from stackweave.control.observe.heartbeats import Answered, Heartbeats, Round
from stackweave.control.observe.hosts import Hosts
from stackweave.control.observe.prober import Prober
from stackweave.control.observe.startup import Startup, StartupEnded, StartupReleased
from stackweave.control.observe.switches import (
    Confirmed,
    FrameIn,
    Joined,
    Left,
    PortsChanged,
    Switches,
    TablesRead,
)
from stackweave.control.observe.traffic import CountersRead, PortCounters
from stackweave.control.role import Role, RoleChanged
from stackweave.flows.packet import untagged
from stackweave.network.addressing import Plug

AWAY_AFTER = 3.0
"""Seconds for which a switch may be gone before transit traffic avoids it."""

_VERDICTS = "cables"
"""What the active controller of a group keeps for its standbys, which cannot probe."""
_VERDICT_AFTER = 0.4
"""Seconds from a cable's last probe to the barriers that let it be judged, without waiting for the next round."""
_SURVEY_GAP = 60e-6
"""Seconds between surveys, per link. This stops a burst of changes from monopolising the loop."""


@dataclass(frozen=True, slots=True)
class Surveyed(Message):
    """The links' states are up to date."""


@dataclass(frozen=True, slots=True)
class ProbingBegan(Message):
    """A switch has begun to return probes, so its cables are about to be found."""


@dataclass(frozen=True, slots=True)
class TopologyChanged(Message):
    """The set of links in use, or of switches that are away, has changed."""


@dataclass(frozen=True, slots=True)
class ProbeAtHost(Message):
    """A probe from `near` has arrived at `far`, which is the port of `host`."""

    near: Plug
    far: Plug
    host: str


@dataclass(frozen=True, slots=True)
class RivalProbe(Message):
    """A probe with another controller's signature has crossed a cable, where no host can have forged it."""

    cable: Cable


@dataclass(frozen=True, slots=True)
class _SurveyDue(Message):
    pass


@dataclass(frozen=True, slots=True)
class _BurstDue(Message):
    name: str


@dataclass(frozen=True, slots=True)
class _VerdictDue(Message):
    name: str


@dataclass(frozen=True, slots=True)
class _Gone(Message):
    name: str


@dataclass(frozen=True, slots=True)
class _DampingOver(Message):
    pass


class Links(Concern):
    def __init__(
        self,
        out: Outbox,
        role: Role,
        memory: Memory,
        current: CurrentIntent,
        switches: Switches,
        heartbeats: Heartbeats,
        hosts: Hosts,
        startup: Startup,
        counters: PortCounters,
        half_life: float,
    ) -> None:
        super().__init__(out)
        self._current, self._switches, self._heartbeats = current, switches, heartbeats
        self._role, self._memory, self._hosts, self._startup = role, memory, hosts, startup
        self._counters = counters
        self._discovery = Discovery(half_life)
        self._prober = Prober(self._discovery)
        self._dpids: dict[str, int] = {}
        self._absent: dict[str, float] = {}
        """The switches that return no probes, each with the time from which it counts as away."""
        self._last_burst: dict[str, float] = {}
        self._surveyed = self._verdicts_in = False
        self._next_survey = 0.0
        self.cabling: Cabling = survey(current.assignment, self._discovery, 0)
        self.topology = Topology.of(current.intent, self.cabling)
        """The input for computations. It remains the same object until its content changes."""
        self.totals: Counter[str] = Counter()

    @property
    def up_to_date(self) -> bool:
        """Whether `cabling` reflects every report so far."""
        return self._surveyed

    @property
    def settled(self) -> bool:
        """Whether the wait after the start is over, and no probe is out that could change `cabling`."""
        return self._surveyed and self._verdicts_in and not self._startup.waiting

    @property
    def busy(self) -> Mapping[Cable, float]:
        """The directions that lose probes but carry other packets, each with the time since when."""
        return self._discovery.busy

    def shared_lans(self) -> list[tuple[Plug, ...]]:
        """The sets of ports that a hub or an unmanaged switch joins."""
        return self._discovery.shared.lans()

    def foresee(self, intent: Intent) -> tuple[Cabling, Topology]:
        """The cabling and topology that a network would have, given what discovery knows now."""
        if (assignment := intent.assignment).network is self._current.assignment.network:
            return self.cabling, self.topology
        cabling = survey(assignment, self._discovery, self.out.now)
        return cabling, Topology.of(intent, cabling, self._away() & assignment.wiring.dpids.keys())

    @handles(NetworkChanged)
    def _network_changed(self, _: NetworkChanged) -> None:
        wiring, before = self._current.assignment.wiring, self._dpids
        self._dpids = wiring.dpids
        for name, dpid in before.items():
            if wiring.dpids.get(name) != dpid:
                self._discovery.forget(name, self.out.now)
                self._absent.pop(name, None)
                self._last_burst.pop(name, None)
        for name, dpid in wiring.dpids.items():
            if before.get(name) != dpid:
                self._miss(name, AWAY_AFTER)
        for name in self._switches.named:
            self._report_ports(name)  # A port may have gained or lost its host.
        self._expect(self._current.assignment)
        self._survey(edited=True)

    @handles(Joined, PortsChanged)
    def _ports_changed(self, message: Joined | PortsChanged) -> None:
        if message.name in self._switches.named:
            self._report_ports(message.name)

    @handles(Left)
    def _left(self, message: Left) -> None:
        self._stop_probing(message.name)
        self._survey_soon()

    @handles(TablesRead, Confirmed)
    def _tables_changed(self, message: TablesRead | Confirmed) -> None:
        name, listening = message.name, message.name in self._discovery.listening
        switch = self._switches.named.get(name)
        if not switch or switch.held is None or (listening and isinstance(message, Confirmed)):
            if self._startup.waiting:
                self._survey_soon()
            return
        if not probes.returns_probes(switch.held) or (self._role.active and not switch.writable):
            self._stop_probing(name)
        elif not listening:
            self._absent.pop(name, None)
            self._discovery.listen(name, self.out.now)
            self._startup.listening(name)
            self.out.tell(ProbingBegan())
            self._burst_soon(name)
        self._survey_soon()

    @handles(StartupEnded)
    def _startup_ended(self, _: StartupEnded) -> None:
        for name in list(self._absent):
            self._miss(name, AWAY_AFTER if name in self._switches.named else 0)
        self._survey()

    @handles(_Gone, _DampingOver)
    def _time_passed(self, message: _Gone | _DampingOver) -> None:
        if isinstance(message, _Gone) and (left := self._absent.get(message.name, 0) - self.out.now) > 0:
            self.out.about(left, message)
        elif isinstance(message, _DampingOver) or (
            message.name in self._absent and not self._startup.waiting
        ):
            self._survey_soon()

    @handles(TargetsChanged, StartupReleased)
    def _startup_may_end(self, _: Message) -> None:
        if self._startup.waiting:
            self._survey_soon()

    @handles(Recalled)
    def _recalled(self, message: Recalled) -> None:
        if message.kind == _VERDICTS:
            self._survey_soon()

    @handles(RoleChanged)
    def _role_changed(self, _: RoleChanged) -> None:
        self._discovery.adopt(self._memory.recall(_VERDICTS), self.out.now)
        for name in list(self._discovery.listening):
            self._stop_probing(name)
        for name, switch in self._switches.named.items():
            if not self._role.active and switch.held is not None:
                self._tables_changed(TablesRead(name))
        self._survey_soon()

    @handles(Round)
    def _round(self, message: Round) -> None:
        if self._role.active:
            self._probe(message.name, routine=True)

    @handles(_BurstDue)
    def _burst_due(self, message: _BurstDue) -> None:
        if self._role.active and self._discovery.in_burst(message.name):
            self._probe(message.name, routine=False)
            self._heartbeats.ping(self._switches.named[message.name].channel)

    @handles(_VerdictDue)
    def _verdict_due(self, message: _VerdictDue) -> None:
        if switch := self._switches.named.get(message.name):
            self._heartbeats.ping(switch.channel)

    @handles(Answered)
    def _answered(self, message: Answered) -> None:
        name = self._switches.name_of(message.channel)
        if name and self._discovery.answered(name, message.asked, self.out.now):
            self._survey_soon()

    @handles(CountersRead)
    def _counters_read(self, message: CountersRead) -> None:
        name = self._switches.name_of(message.channel)
        received = {port: own.packets_in for port, own in message.totals.items()}
        if name and self._discovery.counted(name, received, message.asked):
            self._survey_soon()

    def _note_tagged_probe(self, message: FrameIn) -> None:
        tag, frame = untagged(message.frame)
        if (
            tag
            and probes.looks_like_probe(frame)
            and probes.unseal(frame, self._prober.key)
            and (name := self._switches.name_of(message.channel))
        ):
            text = (
                f"probes reach the controller from {name} with the VLAN tag {tag}, and are ignored; if the switch "
                f"adds that tag, give it `profile: {{added_tag: {tag}}}`"
            )
            self.out.warn("cabling", text, repeats=True)

    @handles(FrameIn)
    def _frame_in(self, message: FrameIn) -> None:
        if not probes.looks_like_probe(message.frame):
            self._note_tagged_probe(message)
            return
        probe, name = probes.unseal(message.frame, self._prober.key), self._switches.name_of(message.channel)
        self.totals["probes_heard" if probe else "probes_rejected"] += 1
        claim = probe or probes.claimed(message.frame)
        if not (claim and name and (sender := self._switches.names.get(claim.dpid))):
            return
        near, far = Plug(sender, claim.port), Plug(name, message.port)
        if not probe:
            if self._discovery.proven((near, far)):
                self.out.tell(RivalProbe((near, far)))
        elif host := self._hosts.at(name).get(message.port):
            where = f"{name}:{message.port}, the port of host {host.host.name}"
            text = f"a probe from {sender}:{probe.port} arrived at {where}; it is ignored"
            self.out.warn("cabling", text, repeats=True)
            self.out.tell(ProbeAtHost(near, far, host.host.name))
        elif self._prober.proves(
            message.frame, near, far, probe.sent, self._current.assignment.network
        ) and self._discovery.heard(near, far, probe.sent, self.out.now):
            self._burst_soon(name)
            self._survey_soon()

    @handles(_SurveyDue)
    def _survey_due(self, _: _SurveyDue) -> None:
        if not self._surveyed:
            self._survey()

    def _expect(self, assignment: Assignment) -> None:
        links, cables = assignment.network.links, assignment.wiring.cables
        self._discovery.expect(
            cables, [cable for link, cable in zip(links, cables, strict=True) if not link.probe]
        )

    def _report_ports(self, name: str) -> None:
        hosts = self._hosts.at(name)
        ports = {n: port.up for n, port in self._switches.named[name].ports.items() if n not in hosts}
        if self._discovery.set_ports(name, ports, self.out.now):
            self._burst_soon(name)
            self._survey_soon()

    def _probe(self, name: str, routine: bool) -> None:
        now, in_burst = self.out.now, self._discovery.in_burst(name)
        shared = len(self._discovery.shared)
        if ports := self._discovery.to_probe(name, routine, now):
            channel = self._switches.named[name].channel
            frames = [f for port in ports for f in self._prober.frames(Plug(name, port), channel.dpid, now)]
            self.out.send(channel, PacketsOut(frames))
            self.totals["probes_sent"] += len(ports)
        for receiver in self._discovery.to_count():
            self._counters.poll(receiver)
            for end in filter(self._discovery.suspected, (name, receiver)) if routine else ():
                self.out.about(_VERDICT_AFTER, _VerdictDue(end))
        if len(self._discovery.shared) != shared:
            self._survey_soon()
        if in_burst:
            self._last_burst[name] = now
            self._burst_soon(name)
            if not self._discovery.in_burst(name):
                self._survey_soon()

    def _burst_soon(self, name: str) -> None:
        if self._discovery.in_burst(name):
            pause = self._last_burst.get(name, -BURST_GAP) + BURST_GAP - self.out.now
            self.out.after(max(pause, 0), _BurstDue(name))

    def _stop_probing(self, name: str) -> None:
        if name in self._discovery.listening:
            self._discovery.stop_probing(name)
            self._miss(name, AWAY_AFTER)

    def _miss(self, name: str, grace: float) -> None:
        self._absent[name] = self.out.now + grace
        self.out.about(grace, _Gone(name))

    def _away(self) -> frozenset[str]:
        if self._startup.waiting:
            return frozenset()
        named = self._switches.named
        gone = (name for name, since in self._absent.items() if self.out.now >= since)
        # A switch whose rules are being installed will soon return probes, so it does not count as away.
        return frozenset(name for name in gone if not (name in named and named[name].busy))

    def _survey_soon(self) -> None:
        if self._surveyed:
            self._surveyed = False
            self.out.after(max(0, self._next_survey - self.out.now), _SurveyDue())

    def _survey(self, edited: bool = False) -> None:
        discovery, assignment, now = self._discovery, self._current.assignment, self.out.now
        self._surveyed, self._next_survey = True, now + _SURVEY_GAP * len(self.cabling)
        if not self._role.active:
            discovery.adopt(self._memory.recall(_VERDICTS), now)
        elif self._role.grouped and not self._startup.waiting:
            self._memory.keep(_VERDICTS, discovery.verdicts(now))
        before, self.cabling = self.cabling, survey(assignment, discovery, now)
        if self.cabling != before:
            self._tell_changes(before)
        if (repinned := remember(assignment, self.cabling)) is not assignment:
            self._current.repin(repinned)
            self._expect(repinned)
        for live in self.cabling:
            if live.state is State.DAMPED:
                self.out.about(max(0, discovery.damped_until(live.cable) - now), _DampingOver())
        self._verdicts_in = not discovery.any_burst() and not any(
            live.state is State.UNVERIFIED and discovery.awaits_verdict(live.cable) for live in self.cabling
        )
        if self._verdicts_in:
            self._startup.surveyed(self.cabling)
        if edited or not self._startup.waiting:
            topology = Topology.of(self._current.intent, self.cabling, self._away())
            if not topology.same_as(self.topology):
                self.topology = topology
                self.out.tell(TopologyChanged())
        self.out.tell(Surveyed())

    def _tell_changes(self, before: Cabling) -> None:
        states = {live.cable: live.state for live in before}
        for live in self.cabling:
            if states.get(live.cable) is not live.state:
                details = {"from": live.link.source, "to": live.link.target, "state": str(live.state)}
                self.out.info("link", f"the link {live.name} is {live.state}", **details)
        known = {*mismatches(before)}
        intent = self._current.intent  # Where links are learnt, a cable that the file lacks is no mismatch.
        for text in mismatches(self.cabling[: len(intent.declared.links)] if intent.learnt else self.cabling):
            if text not in known:
                self.out.warn("cabling", text)
