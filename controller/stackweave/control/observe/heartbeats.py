"""A barrier to every connection in each round, which shows whether its switch is answering."""

import random
from dataclasses import dataclass

from stackweave.control.channel import Barrier, Channel, Connected, Disconnected
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.intent.current import CurrentIntent
from stackweave.control.messages import Message
from stackweave.control.observe.switches import Switches

LAG = 2.0
"""Seconds without an answer after which a switch counts as stalled, and rollouts stop waiting for it."""
PATIENCE = 15.0
"""Seconds without an answer after which a switch is disconnected."""
PROBES_A_SECOND = 400
"""Each round probes every link's two ends. Above this rate the rounds grow longer, so the load stays the same."""


def round_length(links: int) -> float:
    """The most seconds between two rounds of one switch."""
    return max(1.0, 2 * links / PROBES_A_SECOND)


@dataclass(frozen=True, slots=True)
class Round(Message):
    """A switch's turn for routine work. It comes about once a second, except while the switch is not answering."""

    name: str


@dataclass(frozen=True, slots=True)
class Answered(Message):
    """A switch has dealt with everything that was sent to it before the time `asked`."""

    channel: Channel
    asked: float


@dataclass(frozen=True, slots=True)
class StallChanged(Message):
    """A switch has stopped answering, or has started again."""

    name: str


@dataclass(frozen=True, slots=True)
class _Due(Message):
    channel: Channel


@dataclass(frozen=True, slots=True)
class _Overdue(Message):
    channel: Channel


class Heartbeats(Concern):
    def __init__(self, out: Outbox, current: CurrentIntent, switches: Switches) -> None:
        super().__init__(out)
        self._current, self._switches = current, switches
        self._deadlines: dict[Channel, float] = {}
        """For each connection with an unanswered barrier: when it will count as stalled or, if already stalled,
        as dead.
        """
        self._last_asked: dict[Channel, float] = {}
        self._chance = random.Random(0)

    def ping(self, channel: Channel) -> None:
        """Send a heartbeat now. `Answered` follows."""
        now = self._last_asked[channel] = self.out.now
        self.out.send(channel, Barrier(), lambda _: Answered(channel, now))
        if channel not in self._deadlines:
            self._expect(channel, LAG)

    @handles(Connected)
    def _connected(self, message: Connected) -> None:
        # A switch that has restarted comes back before its old connection is known to be dead.
        if (first := self._switches.served(message.channel.dpid)) is not message.channel:
            self.ping(first)
        self._schedule(message.channel)

    @handles(Disconnected)
    def _disconnected(self, message: Disconnected) -> None:
        self._deadlines.pop(message.channel, None)
        self._last_asked.pop(message.channel, None)

    @handles(_Due)
    def _due(self, message: _Due) -> None:
        if switch := self._switches.connected.get(message.channel):
            self._schedule(switch.channel)
            if switch.channel not in self._deadlines:
                self.ping(switch.channel)
                if switch.name:
                    self.out.tell(Round(switch.name))

    @handles(Answered)
    def _answered(self, message: Answered) -> None:
        if not (switch := self._switches.connected.get(channel := message.channel)):
            return
        self._deadlines.pop(channel, None)
        if message.asked < self._last_asked[channel]:
            self._expect(channel, LAG)
        if switch.stalled:
            self._set_stalled(channel, False)
        self._switches.alive(channel, message.asked)

    @handles(_Overdue)
    def _overdue(self, message: _Overdue) -> None:
        if (deadline := self._deadlines.get(channel := message.channel)) is None:
            return
        if self.out.now < deadline:
            self.out.about(deadline - self.out.now, message)
        elif self._switches.connected[channel].stalled:
            self.out.close(channel, f"no reply in {PATIENCE:g} seconds")
        else:
            # Counted from now, so that a controller which was itself paused drops no switch when it resumes.
            self._expect(channel, PATIENCE - LAG)
            self._set_stalled(channel, True)

    def _schedule(self, channel: Channel) -> None:
        interval = round_length(len(self._current.assignment.wiring.cables))
        # Switches that connected together drift apart, which spreads the load.
        self.out.about(interval * self._chance.uniform(0.75, 0.95), _Due(channel))

    def _expect(self, channel: Channel, seconds: float) -> None:
        self._deadlines[channel] = self.out.now + seconds
        self.out.about(seconds, _Overdue(channel))

    def _set_stalled(self, channel: Channel, stalled: bool) -> None:
        if name := self._switches.update(channel, stalled=stalled).name:
            self.out.tell(StallChanged(name))
