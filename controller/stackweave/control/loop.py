"""The control loop's step, and its timers. Neither reads a clock or waits."""

import heapq
import math
from collections.abc import Iterator
from itertools import count

from stackweave.control.effects import Bug, Effect, Timer
from stackweave.control.messages import Message
from stackweave.control.state import State


def step(state: State, message: Message, now: float) -> list[Effect]:
    """Give a message to its handlers, and then the messages that they tell each other. Returns their effects."""
    out = state.out
    out.now, out.effects = now, []
    out.tell(message)
    while out.messages:
        message = out.messages.popleft()
        for handler in state.handlers.get(type(message), ()):
            try:
                handler(message)
            except Exception as error:
                out.effects.append(Bug(error))
                if channel := getattr(message, "channel", None):
                    # The switch connects again, and is read afresh.
                    out.close(channel, repr(error))
    return out.effects


class Timers:
    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Message]] = []
        self._due: dict[Message, float] = {}
        self._order = count()

    @property
    def next(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def add(self, timer: Timer) -> None:
        if timer.due < self._due.get(timer.message, math.inf):
            self._due[timer.message] = timer.due
            heapq.heappush(self._heap, (timer.due, next(self._order), timer.message))

    def expired(self, now: float) -> Iterator[Message]:
        while self._heap and self._heap[0][0] <= now:
            due, _, message = heapq.heappop(self._heap)
            if self._due.get(message) == due:
                del self._due[message]
                yield message
