"""Events, which go to the log and to every reader of the event stream."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

log = logging.getLogger(__name__)

KEPT = 2000
"""How many events are kept. A reader that falls further behind misses events, and blocks nobody."""

_QUIET_FOR = 60.0


@dataclass(frozen=True, slots=True)
class Event:
    id: int
    time: float
    kind: str
    message: str
    details: Mapping[str, Any]

    def to_json(self) -> dict[str, Any]:
        return {"id": self.id, "time": self.time, "kind": self.kind, "message": self.message, **self.details}


class Events:
    def __init__(self) -> None:
        self.last_error: str | None = None
        self.counts: Counter[str] = Counter()
        # Counting from the clock keeps the ids rising across a restart.
        self.last_id = int(time.time() * 1000)
        self._kept: deque[Event] = deque(maxlen=KEPT)
        self._news = threading.Condition()
        self._told: dict[str, float] = {}

    def emit(self, kind: str, message: str, level: int = logging.INFO, **details: Any) -> None:
        log.log(level, "%s", message if message.isprintable() else repr(message)[1:-1])
        with self._news:
            if level >= logging.ERROR:
                self.last_error = message
            self.last_id += 1
            self.counts[kind] += 1
            self._kept.append(Event(self.last_id, time.time(), kind, message, details))
            self._news.notify_all()

    def warn(self, kind: str, message: str, **details: Any) -> None:
        self.emit(kind, message, logging.WARNING, **details)

    def error(self, message: str, **details: Any) -> None:
        self.emit("error", message, logging.ERROR, **details)

    def complain(self, message: str) -> None:
        """Report an error that tends to repeat, at most once a minute."""
        if not self.told_lately(message):
            self.error(message)

    def told_lately(self, message: str) -> bool:
        """Whether to suppress this message, because it or a hundred others were reported in the last minute."""
        with self._news:
            now = time.monotonic()
            self._told = {text: at for text, at in self._told.items() if now < at + _QUIET_FOR}
            if message in self._told or len(self._told) > 100:
                return True
            self._told[message] = now
            return False

    def after(self, seen: int, seconds: float) -> list[Event]:
        """The events that follow the one with the id `seen`, waiting this long for the first."""
        with self._news:
            self._news.wait_for(lambda: self.last_id > seen, seconds)
            return list(islice(self._kept, max(0, len(self._kept) - (self.last_id - seen)), None))
