"""How a part of the controller is written.

A concern is a class with its own state and its own handlers. It reads the concerns that it was given, and
reaches those built after it only by messages. It has no clock, thread or socket: it asks its outbox for effects.
`state.py` lists the concerns.
"""

import logging
import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Future
from typing import Any, TypeVar

from stackweave.control.channel import Channel, Reply, Request
from stackweave.control.effects import Answer, Bug, Close, Effect, Log, Send, Timer, Work
from stackweave.control.messages import Lane, Message
from stackweave.control.problems import Problem, Reported

Result = TypeVar("Result")
_Handler = TypeVar("_Handler", bound=Callable[..., None])

_GRID = 0.1


def handles(*kinds: type[Message]) -> Callable[[_Handler], _Handler]:
    """Marks a concern's method as a handler of these messages."""

    def mark(method: _Handler) -> _Handler:
        vars(method)["handles"] = kinds
        return method

    return mark


class Outbox:
    """Collects what the handlers of one step ask for. `now` is the time of that step."""

    def __init__(self) -> None:
        self.now = 0.0
        self.effects: list[Effect] = []
        self.messages: deque[Message] = deque()
        self.read_only: set[Channel] = set()
        """The connections over which this controller may not send packets."""

    def tell(self, message: Message) -> None:
        """Deliver a message within this step, after the present message has reached all its handlers."""
        self.messages.append(message)

    def at(self, time: float, message: Message) -> None:
        """Deliver a message at the given time. Repeated calls with an equal message deliver it once."""
        self.effects.append(Timer(time, message))

    def after(self, seconds: float, message: Message) -> None:
        """Deliver a message after a delay.

        With 0 seconds it follows the queued messages, so one run can handle them all.
        """
        self.effects.append(Timer(self.now + seconds, message))

    def about(self, seconds: float, message: Message) -> None:
        """As `after`, rounded up to a tenth of a second, so that routine work shares its wake-ups."""
        self.effects.append(Timer(math.ceil((self.now + seconds) / _GRID) * _GRID, message))

    def send(
        self, channel: Channel, request: Request[Reply], then: Callable[[Reply], Message] | None = None
    ) -> None:
        if not (request.sends_packets and channel in self.read_only):
            self.effects.append(Send(channel, request, then))

    def close(self, channel: Channel, cause: str) -> None:
        self.effects.append(Close(channel, cause))

    def work(
        self,
        job: Callable[[], Result],
        then: Callable[[Result | Exception], Message],
        lane: Lane = Lane.COMPUTE,
    ) -> None:
        """The job runs in another thread, so give it immutable values and never a concern."""
        self.effects.append(Work(job, then, lane))

    def answer(self, caller: Future[Result], result: Result | Exception) -> None:
        self.effects.append(Answer(caller, result))

    def info(self, kind: str, text: str, **details: Any) -> None:
        self.effects.append(Log(kind, text, logging.INFO, details))

    def warn(self, kind: str, text: str, *, repeats: bool = False, **details: Any) -> None:
        self.effects.append(Log(kind, text, logging.WARNING, details, repeats))

    def error(self, text: str, *, repeats: bool = False, **details: Any) -> None:
        self.effects.append(Log("error", text, logging.ERROR, details, repeats))

    def bug(self, error: Exception) -> None:
        self.effects.append(Bug(error))


class Concern:
    def __init__(self, out: Outbox) -> None:
        self.out = out

    def report(
        self, problems: Iterable[Problem], topic: Hashable = None, after: float = 0.0, quiet: bool = False
    ) -> None:
        """Replace this concern's problems on a topic. A problem that is no longer listed is cleared.

        A new problem counts once it has been in every report for `after` seconds. A `quiet` one is expected,
        and is logged as information instead of as a warning.
        """
        self.out.tell(Reported((self, topic), tuple(problems), after, quiet))
