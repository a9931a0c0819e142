"""The discrete-event simulator: whole ticks, FIFO links, timers, and links that fail and return."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from random import Random

from stackweave.network.bulk import collector_paused
from stackweave.simulation.process import Process

Watch = Callable[[int], None]
"""Called periodically with the number of messages sent so far."""

_Inboxes = defaultdict[int, list[tuple[int, object]]]
_WATCH_EVERY = 100_000
RETRY_EVERY = 100
"""Ticks after which a flow asks again for its route, in case it has none."""


@dataclass(frozen=True, slots=True)
class Cut:
    """A link that fails at the start of a tick or, if `time` is None, `delay` ticks after convergence.

    It returns after `downtime` ticks, or never.
    """

    ends: tuple[int, int]
    time: int | None = None
    downtime: int | None = None
    delay: int = 0


@dataclass(frozen=True, slots=True)
class Flow:
    """Traffic from `start` to `stop`, in ticks after convergence. None means the start or the end of the run."""

    source: int
    destination: int
    start: int | None = None
    stop: int | None = None


@dataclass(frozen=True, slots=True)
class Repair:
    """The measurements taken after the first failure."""

    messages: int
    time: int


@dataclass(frozen=True)
class Tally:
    """`time` is the tick of the last delivery. `memory` and `load` have a figure for each node.

    `setup` counts the messages up to the first convergence.
    """

    converged: bool
    messages: int
    entries: int
    time: int
    stages: dict[str, int]
    memory: list[int]
    load: list[int]
    repair: Repair | None
    setup: int


def run(
    nodes: Sequence[Process],
    cuts: Iterable[Cut] = (),
    flows: Sequence[Flow] = (),
    *,
    max_delay: int = 1,
    seed: int = 0,
    max_messages: int,
    watch: Watch | None = None,
) -> Tally:
    """Run until no message is in flight, or until more than `max_messages` have been sent.

    Each message takes 1 to `max_delay` ticks and never overtakes another on its link. A link that fails
    loses what it carries, and both its ends know at once, as they do when it returns.
    """
    with collector_paused():
        return _Simulator(nodes, max_delay, seed, max_messages, watch).run(list(cuts), flows)


class _Calendar(dict[int, _Inboxes]):
    """The messages due at each tick. Only ticks are kept in order, so a message costs constant time."""

    def __init__(self) -> None:
        self.ticks: list[int] = []

    def __missing__(self, tick: int) -> _Inboxes:
        heapq.heappush(self.ticks, tick)
        self[tick] = defaultdict(list)
        return self[tick]


@dataclass
class _Events:
    """The events of one tick, other than messages."""

    down: list[tuple[int, int]] = field(default_factory=list)
    up: list[tuple[int, int]] = field(default_factory=list)
    stopped: list[Flow] = field(default_factory=list)
    sending: list[Flow] = field(default_factory=list)
    timers: list[tuple[int, Hashable]] = field(default_factory=list)


class _TooMany(Exception):
    pass


class _Simulator:
    def __init__(
        self, nodes: Sequence[Process], max_delay: int, seed: int, max_messages: int, watch: Watch | None
    ) -> None:
        self.nodes, self.max_delay, self.max_messages, self.watch = nodes, max_delay, max_messages, watch
        self.random = Random(f"delays {seed}").random
        self.calendar = _Calendar()
        self.events: dict[int, _Events] = {}
        self.event_ticks: list[int] = []
        # For each live link out of each node, when its last message arrives.
        self.arrival = [dict.fromkeys(node.links, 0) for node in nodes]
        self.failed_weights: dict[tuple[int, int], int] = {}
        self.now = self.last_delivery = self.last_change = self.messages = self.entries = self.watched = 0
        self.setup: int | None = None
        self.first_cut: tuple[int, int] | None = None
        self.stages: Counter[str] = Counter()
        self.memory, self.load = [0] * len(nodes), [0] * len(nodes)

    def run(self, cuts: Sequence[Cut], flows: Sequence[Flow]) -> Tally:
        converged = True
        try:
            self._play(cuts, flows)
        except _TooMany:
            converged = False
        repair = None
        if self.first_cut:
            messages, time = self.first_cut
            repair = Repair(self.messages - messages, max(0, self.last_delivery - time))
        totals = self.messages, self.entries, self.last_delivery
        setup = self.messages if self.setup is None else self.setup
        return Tally(converged, *totals, dict(self.stages), self.memory, self.load, repair, setup)

    def _play(self, cuts: Sequence[Cut], flows: Sequence[Flow]) -> None:
        for cut in cuts:
            if cut.time is not None:
                self._schedule(cut, cut.time)
        for me, node in enumerate(self.nodes):
            node.start()
            self._finish_turn(me)
        self._at(0).sending += [flow for flow in flows if flow.start is None]
        converged = self._drain()
        self.setup = self.messages
        for cut in cuts:
            if cut.time is None:
                self._schedule(cut, converged + cut.delay)
        horizon = max((flow.start or 0 for flow in flows), default=0)
        for flow in flows:
            first = RETRY_EVERY if flow.start is None else flow.start
            for tick in range(first, horizon + 1 if flow.stop is None else flow.stop, RETRY_EVERY):
                self._at(converged + tick).sending.append(flow)
            if flow.stop is not None:
                self._at(converged + flow.stop).stopped.append(flow)
        silent = self._drain()
        if self.first_cut:  # A flow whose destination was cut off at its last try may have a path by now.
            self._at(silent).sending += [flow for flow in flows if flow.stop is None]
            self._drain()

    def _at(self, tick: int) -> _Events:
        if tick not in self.events:
            heapq.heappush(self.event_ticks, tick)
            self.events[tick] = _Events()
        return self.events[tick]

    def _schedule(self, cut: Cut, tick: int) -> None:
        self._at(tick).down.append(cut.ends)
        if cut.downtime is not None:
            self._at(tick + cut.downtime).up.append(cut.ends)

    def _drain(self) -> int:
        """Run until no event is left. Returns the first quiet tick, ignoring timers that did nothing."""
        ticks, event_ticks = self.calendar.ticks, self.event_ticks
        while ticks or event_ticks:
            if event_ticks and (not ticks or event_ticks[0] <= ticks[0]):
                self.now = heapq.heappop(event_ticks)
                self._happen(self.events.pop(self.now))
                continue
            self.now = heapq.heappop(ticks)
            for me, letters in self.calendar.pop(self.now).items():
                if letters:
                    receive = self.nodes[me].receive
                    for sender, message in letters:
                        receive(sender, message)
                    self.load[me] += len(letters)
                    self.last_delivery = self.now
                    letters.clear()
                    self._finish_turn(me)
        return max(self.last_delivery, self.last_change) + 1

    def _happen(self, events: _Events) -> None:
        if events.down:
            self._fail(events.down)
        if events.up:
            self._restore(events.up)
        for flow in events.stopped:
            self.nodes[flow.source].flow_stopped(flow.destination)
        for flow in events.sending:
            self.nodes[flow.source].route_wanted(flow.destination)
            self._finish_turn(flow.source)
        for me, timer in events.timers:
            self.nodes[me].timer_expired(timer)
            self._finish_turn(me)

    def _fail(self, pairs: list[tuple[int, int]]) -> None:
        self.first_cut = self.first_cut or (self.messages, self.now)
        self.last_change = self.now
        lost: dict[int, list[int]] = {}
        for a, b in pairs:
            for me, other in ((a, b), (b, a)):
                if other in self.arrival[me]:
                    del self.arrival[me][other]
                    self.failed_weights[me, other] = self.nodes[me].links.pop(other)
                    lost.setdefault(me, []).append(other)
        for inboxes in self.calendar.values():
            for me in lost.keys() & inboxes.keys():
                inboxes[me] = [letter for letter in inboxes[me] if letter[0] in self.arrival[me]]
        for me, neighbours in lost.items():
            self.nodes[me].links_down(neighbours)
            self._finish_turn(me)

    def _restore(self, pairs: list[tuple[int, int]]) -> None:
        self.last_change = self.now
        gained: dict[int, list[int]] = {}
        for a, b in pairs:
            for me, other in ((a, b), (b, a)):
                self.arrival[me][other] = 0
                self.nodes[me].links[other] = self.failed_weights.pop((me, other))
                gained.setdefault(me, []).append(other)
        for me, neighbours in gained.items():
            self.nodes[me].links_up(neighbours)
            self._finish_turn(me)

    def _finish_turn(self, me: int) -> None:
        node = self.nodes[me]
        before = node.memory()
        node.settle()
        self.memory[me] = max(self.memory[me], before, node.memory())
        while node.timers:
            ticks, timer = node.timers.pop()
            self._at(self.now + ticks).timers.append((me, timer))
        if not node.outbox:
            return
        sent = self._post(me)
        self.messages += sent
        self.load[me] += sent
        self.stages[node.stage] += sent
        if self.messages > self.max_messages:
            raise _TooMany
        if self.watch and self.messages >= self.watched + _WATCH_EVERY:
            self.watched = self.messages
            self.watch(self.messages)

    def _post(self, me: int) -> int:
        outbox, arrival, calendar = self.nodes[me].outbox, self.arrival[me], self.calendar
        soonest, spread, random = self.now + 1, self.max_delay, self.random
        next_tick = calendar[soonest] if spread == 1 else None
        sent = entries = 0
        for neighbours, message, size in outbox:
            letter = me, message
            for neighbour in neighbours:
                if neighbour not in arrival:
                    raise RuntimeError(f"node {me} has no link to node {neighbour} for {message!r}")
                if next_tick is not None:
                    next_tick[neighbour].append(letter)
                else:
                    due = arrival[neighbour] = max(soonest + int(random() * spread), arrival[neighbour])
                    calendar[due][neighbour].append(letter)
            sent += len(neighbours)
            entries += len(neighbours) * size
        outbox.clear()
        self.entries += entries
        return sent
