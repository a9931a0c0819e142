"""The ports' counters, polled at a limited rate, and the traffic on each link that follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from stackweave.control.channel import Channel, Request
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Message
from stackweave.control.observe.heartbeats import Round
from stackweave.control.observe.switches import Left, Switches
from stackweave.network.addressing import Plug

POLLS_A_SECOND = 100
"""Each poll reads all ports of one switch. More switches are polled less often, so the load is the same."""

_SHORTEST_PAUSE = 1.4
"""The fewest seconds between two polls of a switch. This makes every second round a poll."""


class Counters(NamedTuple):
    """One port's totals, or their rates per second. Drops include errors."""

    packets_in: float = 0
    packets_out: float = 0
    bytes_in: float = 0
    bytes_out: float = 0
    drops_in: float = 0
    drops_out: float = 0


@dataclass(frozen=True, slots=True)
class ReadCounters(Request[Mapping[int, Counters]]):
    """Read every port's counters. The reply is empty if the switch refuses."""


@dataclass(frozen=True, slots=True)
class Reading:
    """A switch's counters at a time, with the reading before."""

    time: float
    totals: Mapping[int, Counters]
    earlier: "Reading | None" = None

    def rates(self, port: int) -> Counters:
        """A port's rates. They are zero until there are two readings, and for a counter that has been reset."""
        if not (self.earlier and port in self.earlier.totals):
            return Counters()
        pairs = zip(self.totals[port], self.earlier.totals[port], strict=True)
        return Counters(*(max(0, new - old) / (self.time - self.earlier.time) for new, old in pairs))


class Traffic(NamedTuple):
    """The traffic in one direction of a link."""

    bits_per_second: float
    packets_per_second: float
    drops_per_second: float
    bytes: int
    packets: int
    drops: int


def traffic(readings: Mapping[str, Reading], near: Plug, far: Plug) -> Traffic | None:
    """What `near` sends, with the drops at both ends. None if its switch has given no counters."""
    sender, receiver = readings.get(near.switch), readings.get(far.switch)
    if not (sender and near.port in sender.totals):
        return None
    totals, rates = sender.totals[near.port], sender.rates(near.port)
    drops, drop_rate = totals.drops_out, rates.drops_out
    if receiver and far.port in receiver.totals:
        drops += receiver.totals[far.port].drops_in
        drop_rate += receiver.rates(far.port).drops_in
    per_second = (round(rate, 1) for rate in (8 * rates.bytes_out, rates.packets_out, drop_rate))
    return Traffic(*per_second, int(totals.bytes_out), int(totals.packets_out), int(drops))  # type: ignore[call-arg, arg-type]


@dataclass(frozen=True, slots=True)
class CountersRead(Message):
    """The reply to a request that was sent at the time `asked`."""

    channel: Channel
    asked: float
    totals: Mapping[int, Counters]


class PortCounters(Concern):
    def __init__(self, out: Outbox, switches: Switches) -> None:
        super().__init__(out)
        self._switches = switches
        self._readings: dict[str, Reading] = {}
        self._published: Mapping[str, Reading] | None = None
        self._asked: dict[str, float] = {}

    @property
    def readings(self) -> Mapping[str, Reading]:
        """The latest reading of each connected switch. The mapping is replaced, never mutated."""
        if self._published is None:
            self._published = dict(self._readings)
        return self._published

    def poll(self, name: str) -> None:
        """Read a switch's counters now. `CountersRead` follows."""
        if switch := self._switches.named.get(name):
            self._asked[name] = self.out.now
            self.out.send(switch.channel, ReadCounters(), partial(CountersRead, switch.channel, self.out.now))

    @handles(Round)
    def _round(self, message: Round) -> None:
        pause = max(_SHORTEST_PAUSE, len(self._switches.named) / POLLS_A_SECOND)
        if self.out.now >= self._asked.get(message.name, -pause) + pause:
            self.poll(message.name)

    @handles(CountersRead)
    def _read(self, message: CountersRead) -> None:
        if not (name := self._switches.name_of(message.channel)):
            return
        last = self._readings.get(name)
        # Discovery can ask several times a second, which is too short a time to give a rate.
        if not last or message.asked >= last.time + _SHORTEST_PAUSE / 2:
            earlier = Reading(last.time, last.totals) if last else None
            self._readings[name], self._published = Reading(message.asked, message.totals, earlier), None

    @handles(Left)
    def _left(self, message: Left) -> None:
        self._asked.pop(message.name, None)
        self._readings.pop(message.name, None)
        self._published = None
