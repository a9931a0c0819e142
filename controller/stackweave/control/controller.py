"""Running the loop: its thread, its clock, its workers, and the calls by which other threads reach it."""

import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, Protocol

from stackweave.control.channel import Channel, Reply, Request
from stackweave.control.compute.computation import AwaitRules
from stackweave.control.compute.stages import Stages
from stackweave.control.concern import Result
from stackweave.control.effects import Answer, Bug, Close, Effect, Log, Send, Timer, Work
from stackweave.control.events import Events
from stackweave.control.intent.current import Intent
from stackweave.control.intent.editor import EditRequested
from stackweave.control.intent.edits import Edit
from stackweave.control.intent.store import Store
from stackweave.control.loop import Timers, step
from stackweave.control.messages import Lane, Message, Started
from stackweave.control.observe.damping import HALF_LIFE
from stackweave.control.observe.switches import Ask
from stackweave.control.snapshot import Snapshot, take_snapshot
from stackweave.control.state import State
from stackweave.flows.choices import Choices

log = logging.getLogger(__name__)

Offload = Callable[[Callable[[], Any]], Any]
"""Runs a computation without blocking the loop. It is needed only with green threads."""

_LONGEST_WAIT = 60.0
_CHECKS_AT_ONCE = 200
"""Under Ryu, checks and computations take turns in one thread. With one check a turn the checks would pile up,
and each holds the program of its time.
"""


class Poller(Protocol):
    """What the loop's thread does between messages. A server reads and writes its connections here."""

    def wait(self, seconds: float) -> None:
        """Wait at most `seconds`. Return at once if `wake` was called since the last return."""

    def wake(self) -> None:
        """End the current `wait`. Any thread may call this."""


class Sleeper:
    """The poller for when the connections are served elsewhere, as they are by Ryu."""

    def __init__(self) -> None:
        self._woken = threading.Event()

    def wait(self, seconds: float) -> None:
        time.sleep(0)  # Other green threads get a turn even if the loop is never idle.
        self._woken.wait(seconds)
        self._woken.clear()

    def wake(self) -> None:
        self._woken.set()


class Controller:
    """Runs the control loop.

    Nothing runs until `start`, and `snapshot` is available once `wait_for_rules` returns.
    """

    snapshot: Snapshot

    def __init__(
        self,
        intent: Intent,
        choices: Choices,
        store: Store | None = None,
        half_life: float = HALF_LIFE,
        offload: Offload = lambda job: job(),
    ) -> None:
        self.offload = offload
        self.events = Events()
        self._state = State(intent, Stages(choices), store or Store(), half_life)
        self._inbox: deque[Message] = deque([Started()])
        self._timers = Timers()
        self._answers: list[Answer] = []
        self._jobs: dict[Lane, queue.Queue[Work | None]] = {lane: queue.Queue() for lane in Lane}
        self._poller: Poller = Sleeper()
        self._stopped = False

    def start(self, poller: Poller | None = None) -> None:
        self._poller = poller or self._poller
        threading.Thread(target=self._run, name="loop", daemon=True).start()
        for lane in Lane:
            threading.Thread(target=self._work, args=(lane,), name=lane.value, daemon=True).start()

    def stop(self) -> None:
        """Send nothing more. The switches keep their rules."""
        self._stopped = True
        self._poller.wake()
        for jobs in self._jobs.values():
            jobs.put(None)

    def post(self, message: Message) -> None:
        """Queue a message for the loop. Any thread may call this."""
        self._inbox.append(message)
        self._poller.wake()

    def call(self, message: Callable[[Future[Result]], Message], seconds: float | None = None) -> Result:
        """Post a message that has a caller, and wait for its handler's answer. Raises TimeoutError."""
        caller: Future[Result] = Future()
        self.post(message(caller))
        return caller.result(seconds)

    def wait_for_rules(self) -> None:
        """Wait for the first computation, and raise its exception if it fails."""
        self.call(AwaitRules)

    def edit(self, edit: Edit[Result]) -> Result:
        """Returns once the edit is stored and in force. If it raises, nothing was changed."""
        result: Result = self.call(lambda caller: EditRequested(edit, caller))
        return result

    def ask(self, channel: Channel, request: Request[Reply], seconds: float) -> Reply | None:
        """A switch's reply, or None if it does not answer in time."""
        try:
            reply: Reply | None = self.call(lambda caller: Ask(channel, request, caller), seconds)
        except TimeoutError:
            return None
        return reply

    def _run(self) -> None:
        while True:
            idle = 0 if self._inbox else self._timers.next - time.monotonic()
            self._poller.wait(min(max(idle, 0), _LONGEST_WAIT))
            if self._stopped:
                return
            # Messages come before timers, so that a reply which is here already never counts as late.
            for _ in range(len(self._inbox)):
                self._step(self._inbox.popleft())
            for message in self._timers.expired(time.monotonic()):
                self._step(message)
            self._publish()

    def _step(self, message: Message) -> None:
        for effect in step(self._state, message, time.monotonic()):
            try:
                self._perform(effect)
            except Exception as error:
                self._perform(Bug(error))

    def _perform(self, effect: Effect) -> None:
        match effect:
            case Timer():
                self._timers.add(effect)
            case Send(channel, request, then):
                channel.send(request, then)
            case Close(channel, cause):
                channel.close(cause)
            case Work():
                self._jobs[effect.lane].put(effect)
            case Answer():
                self._answers.append(effect)
            case Log(kind, text, level, details, repeats):
                if not (repeats and self.events.told_lately(text)):
                    self.events.emit(kind, text, level, **details)
            case Bug(error):
                if not self.events.told_lately(text := f"internal error, please report it: {error!r}"):
                    log.error("internal error", exc_info=error)
                    self.events.error(text)

    def _publish(self) -> None:
        if snapshot := take_snapshot(self._state):
            self.snapshot = snapshot
        for answer in self._answers:
            if isinstance(answer.result, Exception):
                answer.caller.set_exception(answer.result)
            else:
                answer.caller.set_result(answer.result)
        self._answers.clear()

    def _work(self, lane: Lane) -> None:
        while self._do_jobs(lane):
            pass

    def _do_jobs(self, lane: Lane) -> bool:
        """Wait for a job and do it, with any checks that wait behind it. False once the controller has stopped."""
        jobs = self._jobs[lane]
        batch = [jobs.get()]
        while lane is Lane.CHECK and len(batch) < _CHECKS_AT_ONCE and not jobs.empty():
            batch.append(jobs.get())
        job = partial(_attempt_all, list(filter(None, batch)))
        for message in job() if lane is Lane.STORE else self.offload(job):
            self.post(message)
        return all(batch)


def _attempt_all(batch: list[Work]) -> list[Message]:
    return [work.then(attempt(work.job)) for work in batch]


def attempt(job: Callable[[], Result]) -> Result | Exception:
    try:
        return job()
    except Exception as error:
        return error
