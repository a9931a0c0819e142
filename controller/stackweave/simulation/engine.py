"""The discrete-event simulator: whole ticks, FIFO links, and links that fail."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from random import Random

from stackweave.network.bulk import collector_paused
from stackweave.simulation.process import Process

Watch = Callable[[int], None]
"""Is told now and then how many messages have been sent."""

_Inboxes = defaultdict[int, list[tuple[int, object]]]
_WATCH_EVERY = 100_000


@dataclass(frozen=True, slots=True)
class Cut:
    """A link that fails at the start of a tick or, if `time` is None, once nothing else is left to happen."""

    ends: tuple[int, int]
    time: int | None = None


@dataclass(frozen=True, slots=True)
class Repair:
    """What followed the first failure."""

    messages: int
    time: int


@dataclass(frozen=True)
class Tally:
    """`time` is the tick of the last delivery. `memory` and `load` have a figure for each node."""

    converged: bool
    messages: int
    entries: int
    time: int
    stages: dict[str, int]
    memory: list[int]
    load: list[int]
    repair: Repair | None


def run(
    nodes: Sequence[Process],
    cuts: Iterable[Cut] = (),
    *,
    max_delay: int = 1,
    seed: int = 0,
    max_messages: int,
    watch: Watch | None = None,
) -> Tally:
    """Run until no message is in flight, or until more than `max_messages` have been sent.

    Each message takes 1 to `max_delay` ticks and never overtakes another on its link. A link that fails
    loses what it carries, and both its ends know at once.
    """
    with collector_paused():
        return _Simulator(nodes, cuts, max_delay, seed, max_messages, watch).run()


class _Calendar(dict[int, _Inboxes]):
    """The messages due at each tick. Only ticks are kept in order, so a message costs constant time."""

    def __init__(self) -> None:
        self.ticks: list[int] = []

    def open(self, tick: int) -> _Inboxes:
        heapq.heappush(self.ticks, tick)
        self[tick] = defaultdict(list)
        return self[tick]

    __missing__ = open


class _TooMany(Exception):
    pass


class _Simulator:
    def __init__(
        self,
        nodes: Sequence[Process],
        cuts: Iterable[Cut],
        max_delay: int,
        seed: int,
        max_messages: int,
        watch: Watch | None,
    ) -> None:
        self.nodes, self.max_delay, self.max_messages, self.watch = nodes, max_delay, max_messages, watch
        self.random = Random(f"delays {seed}").random
        self.calendar = _Calendar()
        self.cuts: dict[int | None, list[tuple[int, int]]] = {}
        for cut in cuts:
            self.cuts.setdefault(cut.time, []).append(cut.ends)
        # For each live link out of each node, when its last message arrives.
        self.arrival = [dict.fromkeys(node.links, 0) for node in nodes]
        self.now = self.last_delivery = self.messages = self.entries = self.watched = 0
        self.first_cut: tuple[int, int] | None = None
        self.stages: Counter[str] = Counter()
        self.memory, self.load = [0] * len(nodes), [0] * len(nodes)

    def run(self) -> Tally:
        converged = True
        try:
            self._play()
        except _TooMany:
            converged = False
        repair = None
        if self.first_cut:
            messages, time = self.first_cut
            repair = Repair(self.messages - messages, max(0, self.last_delivery - time))
        totals = self.messages, self.entries, self.last_delivery
        return Tally(converged, *totals, dict(self.stages), self.memory, self.load, repair)

    def _play(self) -> None:
        for time in self.cuts:
            if time is not None:
                self.calendar.open(time)
        for me, node in enumerate(self.nodes):
            node.start()
            self._finish_turn(me)
        self._drain()
        if None in self.cuts:
            self.now += 1
            self._cut(self.cuts[None])
            self._drain()

    def _drain(self) -> None:
        while self.calendar.ticks:
            self.now = heapq.heappop(self.calendar.ticks)
            inboxes = self.calendar.pop(self.now)
            if self.now in self.cuts:
                self._cut(self.cuts[self.now])
            for me, letters in inboxes.items():
                if self.first_cut:
                    letters[:] = [letter for letter in letters if letter[0] in self.arrival[me]]
                if letters:
                    receive = self.nodes[me].receive
                    for sender, message in letters:
                        receive(sender, message)
                    self.load[me] += len(letters)
                    self.last_delivery = self.now
                    letters.clear()
                    self._finish_turn(me)

    def _cut(self, pairs: list[tuple[int, int]]) -> None:
        self.first_cut = self.first_cut or (self.messages, self.now)
        lost: dict[int, list[int]] = {}
        for a, b in pairs:
            for me, other in ((a, b), (b, a)):
                if other in self.arrival[me]:
                    del self.arrival[me][other], self.nodes[me].links[other]
                    lost.setdefault(me, []).append(other)
        for me, neighbours in lost.items():
            self.nodes[me].links_down(neighbours)
            self._finish_turn(me)

    def _finish_turn(self, me: int) -> None:
        node = self.nodes[me]
        before = node.memory()
        node.settle()
        self.memory[me] = max(self.memory[me], before, node.memory())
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
