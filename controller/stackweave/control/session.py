"""One switch's connection, served by a thread of its own so that a slow switch holds up no other."""

import _thread
import logging
import random
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

from stackweave.control.channel import Channel, Count, Disconnected, Reading
from stackweave.control.compute.capacity import Limits
from stackweave.control.observe.discovery import BURST_GAP
from stackweave.flows.rules import Key
from stackweave.flows.tables import Change, Tables, difference, group_numbers

log = logging.getLogger(__name__)

Frames = list[tuple[int, bytes]]
Done = Callable[["Session", bool], None]
"""Told whether the switch took the whole of a change."""


class Keeper(Protocol):
    """Whoever keeps the sessions. Each call comes from the session's own thread."""

    probe_interval: float
    audit_interval: float

    def holds(self, session: "Session", drift: int) -> None:
        """`held` has changed: by `drift` rules and groups that someone else touched, if that is not 0."""

    def hurried(self, session: "Session") -> bool: ...

    def questions(self, session: "Session", routine: bool, now: float) -> Frames: ...

    def answers(self, session: "Session", frames: Frames) -> tuple[Change, Frames]: ...

    def answered(self, session: "Session", asked: float) -> None: ...

    def ended(self, session: "Session", cause: str) -> None: ...


class Session:
    """Until it is given a `name`, the switch is a stranger or a duplicate, and is sent nothing but barriers."""

    def __init__(self, channel: Channel, keeper: Keeper) -> None:
        self.channel = channel
        self.name: str | None = None
        self.since = time.monotonic()
        self.answered = 0.0
        self.held: Tables | None = None
        """What the switch holds, or None until it has been read. It is replaced, never changed."""
        self.counts: Mapping[Key, Count] = {}
        self.limits = Limits()
        self.sent = 0
        """The rules and groups that were added or removed over this connection."""
        self._keeper = keeper
        self._jobs: deque[tuple[Change, Done | None]] = deque()
        self._frames: deque[tuple[int, bytes]] = deque(maxlen=256)
        self._wake = threading.Event()
        self._stopped = False
        self._working: float | None = None
        self._next_round = self._next_burst = self._audited = 0.0
        self._haste = random.uniform(0.5, 1.0)

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    @property
    def stalled(self) -> float:
        """Seconds for which the switch has kept its thread waiting."""
        return 0.0 if self._working is None else time.monotonic() - self._working

    def start(self) -> None:
        # Thread.start would wait until the thread runs, and keep hundreds of other switches waiting too.
        _thread.start_new_thread(self._run, ())

    def stop(self) -> None:
        self._stopped = True
        self._wake.set()

    def wake(self, check: bool = False) -> None:
        """With `check`, find out at once whether the switch is still there."""
        if check:
            self._next_round = 0.0
        self._wake.set()

    def submit(self, change: Change, done: Done | None = None) -> None:
        """Changes are applied in order. After one is refused, those behind it are dropped."""
        self._jobs.append((change, done))
        self._wake.set()
        if self._stopped and done:
            done(self, False)

    def look(self, patience: float) -> Reading | None:
        """Read the switch from the caller's thread. None if it does not answer in time."""
        try:
            return self.channel.read(patience)
        except Disconnected:
            return None

    def received(self, port: int, frame: bytes) -> None:
        self._frames.append((port, frame))
        self._wake.set()

    def _run(self) -> None:
        cause = "the connection has closed"
        try:
            while not self._stopped:
                self._wake.clear()
                self._working = time.monotonic()
                if self.name and self.held is None:
                    self.limits = replace(self.limits, features=self.channel.features())
                    self._audit()
                self._work()
                self._answer_hosts()
                pause = self._probe()
                due = self._audited + self._haste * self._keeper.audit_interval
                if self.held is not None and not self.busy and time.monotonic() >= due:
                    self._audit()
                self._working = None
                self._wake.wait(pause)
        except Disconnected as error:
            cause = str(error)
        except Exception as error:
            # The switch will connect again, and be read afresh.
            log.exception("the session of %s failed", self.name)
            cause = repr(error)
        finally:
            self._stopped = True
            self._keeper.ended(self, cause)
            self._drop_jobs()
            self.channel.close()

    def _work(self) -> None:
        while self._jobs:
            change, done = self._jobs[0]
            if self._apply(change):
                self._jobs.popleft()
                if done:
                    done(self, True)
            else:
                self._drop_jobs()
            self._keeper.holds(self, 0)

    def _drop_jobs(self) -> None:
        while self._jobs:
            if done := self._jobs.popleft()[1]:
                done(self, False)

    def _apply(self, change: Change) -> bool:
        held = self.held or Tables()
        outcome = self.channel.change(change, set(group_numbers(held.groups).tolist()))
        self.sent += len(outcome.applied)
        if outcome.refusals:
            self.limits = self.limits.after(outcome.refusals, change, held)
        self.held = held.after(outcome.applied)
        return not outcome.refusals

    def _answer_hosts(self) -> None:
        if self._frames and self.held is not None:
            frames = [self._frames.popleft() for _ in range(len(self._frames))]
            change, replies = self._keeper.answers(self, frames)
            # First, so that the answer to the host's first packet finds the rule that delivers it.
            if change:
                self._apply(change)
                self._keeper.holds(self, 0)
            if replies:
                self.channel.send_frames(replies)

    def _probe(self) -> float:
        """Send what is due, and give the seconds until more is. The barrier doubles as a heartbeat."""
        now = time.monotonic()
        routine = now >= self._next_round
        if routine or (now >= self._next_burst and self._keeper.hurried(self)):
            if routine:
                # Switches that connected together drift apart, which spreads the load.
                self._next_round = now + self._keeper.probe_interval * random.uniform(0.8, 1.0)
            questions = self._keeper.questions(self, routine, now)
            self.channel.send_frames(questions)
            self.answered = now
            self._next_burst = time.monotonic() + BURST_GAP if questions else 0.0
            self._keeper.answered(self, now)
        due = min(self._next_round, self._next_burst) if self._keeper.hurried(self) else self._next_round
        return max(0.0, due - time.monotonic())

    def _audit(self) -> None:
        reading, before = self.channel.read(), self.held
        self.counts, self._audited = reading.counts, time.monotonic()
        if reading.tables != before:
            self.held = reading.tables
            self._keeper.holds(self, 0 if before is None else len(difference(before, reading.tables)))
