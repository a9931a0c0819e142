"""The connected switches: who they are, their ports and limits, and what they hold."""

from collections import Counter, deque
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from stackweave.control.channel import (
    AddMeters,
    Apply,
    Channel,
    Connected,
    Disconnected,
    Features,
    Outcome,
    PacketIn,
    PortStatus,
    ReadFeatures,
    Request,
)
from stackweave.control.compute.capacity import Limits
from stackweave.control.compute.traits import Shown
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.intent.assignment import Assignment
from stackweave.control.intent.current import CurrentIntent, NetworkChanged
from stackweave.control.messages import Message
from stackweave.control.observe.roster import UNKNOWN_LIMITS, Roster, Switch
from stackweave.flows.meters import RATES, needs_meters
from stackweave.flows.ofctl import place_text
from stackweave.flows.packet import untagged
from stackweave.flows.tables import Change, Tables


@dataclass(frozen=True, slots=True)
class Joined(Message):
    """A switch of the network is connected. It may not have been read yet."""

    name: str


@dataclass(frozen=True, slots=True)
class Left(Message):
    """A switch has disconnected, or has been taken out of the network."""

    name: str


@dataclass(frozen=True, slots=True)
class PortsChanged(Message):
    name: str


@dataclass(frozen=True, slots=True)
class LimitsChanged(Message):
    name: str


@dataclass(frozen=True, slots=True)
class FeaturesKnown(Message):
    name: str


@dataclass(frozen=True, slots=True)
class TablesRead(Message):
    """A switch holds something that we did not send it: it is new, or someone else has changed it."""

    name: str


@dataclass(frozen=True, slots=True)
class Confirmed(Message):
    """A switch has answered a change that `sender` asked for. `taken` is false if any of it was refused."""

    name: str
    sender: Concern
    taken: bool


@dataclass(frozen=True, slots=True)
class FrameIn(PacketIn):
    """A packet-in as it reached the switch: without the tag that some add to untagged frames for the controller."""


@dataclass(frozen=True, slots=True)
class Ask(Message):
    """A request from outside the loop, which must not change the switch."""

    channel: Channel
    request: Request[Any]
    caller: Future[Any]


@dataclass(frozen=True, slots=True)
class _Replied(Message):
    caller: Future[Any]
    reply: Any


@dataclass(frozen=True, slots=True)
class _FeaturesRead(Message):
    channel: Channel
    features: Features


@dataclass(frozen=True, slots=True)
class _Applied(Message):
    channel: Channel
    outcome: Outcome


class Switches(Concern):
    def __init__(self, out: Outbox, current: CurrentIntent) -> None:
        super().__init__(out)
        self.connected: dict[Channel, Switch] = {}
        self.named: dict[str, Switch] = {}
        self.departed: dict[str, Switch] = {}
        """Each switch of the network as it was when it last disconnected, until it is read again."""
        self.names: dict[int, str] = {}
        """The network's switches, by datapath id."""
        self.totals: Counter[str] = Counter()
        self._current = current
        self._claimants: dict[int, list[Channel]] = {}
        """The connections that claim each datapath id. The first is served, and the others wait for it to close."""
        self._unnamed: dict[Channel, Switch] = {}
        self._changes: dict[Channel, deque[tuple[Change, Concern]]] = {}
        self._roster: Roster | None = None

    @property
    def roster(self) -> Roster:
        if self._roster is None:
            strangers = self.strangers()
            duplicates = sorted(self._duplicate_error(s) for s in self._unnamed.values() if s.duplicate)
            self._roster = Roster(
                dict(self.named), strangers, (*map(_stranger_error, strangers), *duplicates)
            )
        return self._roster

    def strangers(self) -> tuple[Switch, ...]:
        """The unknown switches, unless they are about to be learnt."""
        return () if self._current.intent.learnt else self.unknown()

    def unknown(self) -> tuple[Switch, ...]:
        found = (s for channel, s in self._unnamed.items() if self.served(channel.dpid) is channel)
        return tuple(sorted(found, key=lambda switch: switch.channel.dpid))

    def served(self, dpid: int) -> Channel:
        return self._claimants[dpid][0]

    def name_of(self, channel: Channel) -> str | None:
        switch = self.connected.get(channel)
        return switch.name if switch else None

    def limits_of(self, name: str) -> Limits:
        """What the switch has said and shown of itself, also if it has since disconnected."""
        switch = self.named.get(name) or self.departed.get(name)
        return switch.limits if switch else UNKNOWN_LIMITS

    def limits(self, assignment: Assignment) -> dict[str, Limits]:
        """For each switch of a network, with the file's `max_flows` and `profile`."""
        return {
            node.name: replace(own, max_flows=node.max_flows, profile=node.profile)
            if node.max_flows or node.profile != own.profile
            else own
            for node in assignment.network.nodes
            for own in [self.limits_of(node.name)]
        }

    def held(self) -> dict[str, Tables]:
        """What each switch holds, or held when it left."""
        known = (*self.departed.items(), *self.named.items())
        return {name: switch.held for name, switch in known if switch.held is not None}

    def update(self, channel: Channel, **changes: Any) -> Switch:
        before = self.connected[channel]
        self._file(switch := replace(before, **changes))
        if switch.name and switch.limits is not before.limits and switch.limits != before.limits:
            self.out.tell(LimitsChanged(switch.name))
        return switch

    def read_features(self, channel: Channel) -> None:
        self.out.send(channel, ReadFeatures(), partial(_FeaturesRead, channel))

    def change(self, channel: Channel, change: Change, sender: Concern) -> None:
        """Queue a change to a switch's tables.

        All changes go through here, one at a time, and each ends in `Confirmed`.
        """
        queue = self._changes.setdefault(channel, deque())
        queue.append((change, sender))
        if len(queue) == 1:
            self._apply(self.update(channel, busy=True), change)

    def permit(self, channel: Channel, writable: bool) -> None:
        """Allow or stop all changes and packets to a switch."""
        self.update(channel, writable=writable)
        (self.out.read_only.discard if writable else self.out.read_only.add)(channel)

    def rejoin(self, channel: Channel) -> None:
        """Treat a switch as if it had just connected again, so that it is read afresh."""
        if name := (switch := self.connected[channel]).name:
            if switch.held is not None:
                self.departed[name] = switch
            self.update(channel, held=None)
            self.out.tell(Left(name))
            self.out.tell(Joined(name))
            if switch.limits.features and switch.limits.features.bundles:
                self.out.tell(FeaturesKnown(name))  # Open vSwitch is slow to list them.
            else:
                self.read_features(channel)  # A slave is refused a bundle even by a switch that has them.

    def alive(self, channel: Channel, since: float) -> None:
        """A served connection has answered.

        So connections that claimed its dpid before `since` are duplicates, not reconnects.
        """
        for other in self._claimants[channel.dpid][1:] if self.name_of(channel) else ():
            if self.connected[other].since <= since and not self.connected[other].duplicate:
                self.out.error(self._duplicate_error(self.update(other, duplicate=True)))

    @handles(NetworkChanged)
    def _network_changed(self, _: NetworkChanged) -> None:
        before, self.names = (
            self.names,
            {d: name for name, d in self._current.assignment.wiring.dpids.items()},
        )
        for dpid, name in before.items():
            if self.names.get(dpid) != name:
                self.departed.pop(name, None)
                if switch := self.named.pop(name, None):
                    self.update(switch.channel, name=None)
                    self.out.tell(Left(name))
        for first, *_others in self._claimants.values():
            self._admit(first)
        for name, switch in list(self.named.items()):
            if (profile := self._current.assignment.network.node(name).profile) != switch.limits.profile:
                self.update(switch.channel, limits=replace(switch.limits, profile=profile))

    @handles(Connected)
    def _connected(self, message: Connected) -> None:
        channel = message.channel
        ports = {n: replace(port, up=True) if port.uncertain else port for n, port in message.ports.items()}
        live = frozenset(number for number, port in ports.items() if port.live)
        self._file(switch := Switch(channel, ports, self.out.now, shown_live=live))
        self._claimants.setdefault(channel.dpid, []).append(channel)
        if (
            self.served(channel.dpid) is channel
            and not self._admit(channel)
            and not self._current.intent.learnt
        ):
            self.out.error(_stranger_error(switch), repeats=True)

    @handles(Disconnected)
    def _disconnected(self, message: Disconnected) -> None:
        channel = message.channel
        if not (switch := self.connected.pop(channel, None)):
            return
        self._roster = None
        self._unnamed.pop(channel, None)
        self._changes.pop(channel, None)
        self.out.read_only.discard(channel)
        if name := switch.name:
            del self.named[name]
            if switch.held is not None:
                self.departed[name] = switch
            self.out.info("switch", f"{name} disconnected: {message.cause}", switch=name, connected=False)
            self.out.tell(Left(name))
        self._claimants[channel.dpid].remove(channel)
        if self._claimants[channel.dpid]:
            self._admit(self.served(channel.dpid))
        else:
            del self._claimants[channel.dpid]

    @handles(PacketIn)
    def _packet_in(self, message: PacketIn) -> None:
        tag, frame = untagged(message.frame)
        switch = self.connected.get(message.channel)
        if not (tag and switch and tag == switch.limits.traits.added_tag):
            frame = message.frame
        self.out.tell(FrameIn(message.channel, message.port, frame, message.reason, message.cookie))

    @handles(PortStatus)
    def _port_status(self, message: PortStatus) -> None:
        if switch := self.connected.get(message.channel):
            ports = {number: port for number, port in switch.ports.items() if number != message.number}
            live, before = switch.shown_live - {message.number}, switch.ports.get(message.number)
            if port := message.port:
                live = switch.shown_live | {message.number} if port.live else switch.shown_live
                # A link that returns may be called both live and down. Probes then decide.
                returns = port.uncertain and not (before and before.up and not before.uncertain)
                up = returns or (port.up and (port.live or message.number not in live))
                ports[message.number] = replace(port, up=up)
            # It may have refused an output to this port, which it did not have then.
            limits = replace(switch.limits, refused={}) if port and not before else switch.limits
            self.update(message.channel, ports=ports, shown_live=live, limits=limits)
            if switch.name and ports != switch.ports:
                self.out.tell(PortsChanged(switch.name))

    @handles(_FeaturesRead)
    def _features_read(self, message: _FeaturesRead) -> None:
        if switch := self.connected.get(message.channel):
            self.update(message.channel, limits=switch.limits.with_features(message.features))
            if switch.name:
                self.out.tell(FeaturesKnown(switch.name))

    @handles(_Applied)
    def _applied(self, message: _Applied) -> None:
        channel, outcome = message.channel, message.outcome
        if not (queue := self._changes.get(channel)):
            return
        switch, (change, sender) = self.connected[channel], queue.popleft()
        held, limits = switch.held or Tables(), switch.limits
        if outcome.refusals and switch.writable:
            limits = limits.after(outcome.refusals, change, held)
        if outcome.rate and not limits.traits.rate:
            limits = limits.knowing("rate", Shown(outcome.rate, "behaviour", "the time that a change took"))
        if switch.others and switch.name:
            switch = self._note_replaced(switch, outcome.applied)
        self.totals["rules_sent"] += (sent := len(outcome.applied))
        # A switch that was renamed meanwhile is being read afresh.
        after = None if switch.held is None else held.after(outcome.applied)
        switch = self.update(channel, held=after, limits=limits, sent=switch.sent + sent, busy=bool(queue))
        if switch.name:
            self.out.tell(Confirmed(switch.name, sender, switch.writable and not outcome.refusals))
        if queue:
            self._apply(switch, queue[0][0])

    @handles(Ask)
    def _ask(self, message: Ask) -> None:
        if message.channel in self.connected:
            self.out.send(message.channel, message.request, partial(_Replied, message.caller))
        else:
            self.out.answer(message.caller, None)

    @handles(_Replied)
    def _replied(self, message: _Replied) -> None:
        self.out.answer(message.caller, message.reply)

    def _apply(self, switch: Switch, change: Change) -> None:
        if not switch.writable:
            self.out.tell(_Applied(switch.channel, Outcome(Change())))
            return
        bundle = bool(switch.limits.features and switch.limits.features.bundles)
        traits = switch.limits.traits
        if switch.limits.meters and needs_meters(change):
            self.out.send(switch.channel, AddMeters(dict(zip(switch.limits.meters, RATES, strict=True))))
        request = Apply(change, switch.held or Tables(), bundle, traits.cookies, traits.rate)
        self.out.send(switch.channel, request, partial(_Applied, switch.channel))

    def _note_replaced(self, switch: Switch, applied: Change) -> Switch:
        """A switch holds one rule for a table, priority and match, so ours may have displaced another program's."""
        added, others = Tables.of(applied.rules), dict(switch.others)
        for key, theirs in switch.others.items():
            if (ours := added.rule(key)) and others.pop(key) != ours:
                text = f"our rule has replaced another program's on {switch.name}: {place_text(theirs)}"
                self.out.warn("foreign-rule", text, switch=switch.name)
        return self.update(switch.channel, others=others)

    def _file(self, switch: Switch) -> None:
        self.connected[switch.channel], self._roster = switch, None
        if switch.name:
            self.named[switch.name] = switch
            if switch.held is not None:
                self.departed.pop(switch.name, None)
            self._unnamed.pop(switch.channel, None)
        else:
            self._unnamed[switch.channel] = switch

    def _admit(self, channel: Channel) -> bool:
        """Give a connection its name, if the network has one for it."""
        name = self.names.get(channel.dpid)
        if name and not self.connected[channel].name:
            # Until its features are read, assume that it is the same switch as before.
            known, profile = self.limits_of(name), self._current.assignment.network.node(name).profile
            self._file(replace(self.connected[channel], name=name, duplicate=False, limits=known, held=None))
            self.update(channel, limits=replace(known, full={}, refused={}, profile=profile))
            self.out.info("switch", f"{name} connected from {channel.address}", switch=name, connected=True)
            self.out.tell(Joined(name))
            self.read_features(channel)
        return name is not None

    def _duplicate_error(self, switch: Switch) -> str:
        channel = switch.channel
        first = self.connected[self.served(channel.dpid)]
        return (
            f"duplicate dpid: the switch at {channel.address} claims {channel.dpid:#x}, "
            f"which {first.name} at {first.channel.address} has; it gets no rules"
        )


def _stranger_error(switch: Switch) -> str:
    channel = switch.channel
    return f"unknown switch: the one at {channel.address} has dpid {channel.dpid:#x}, which no node has"
