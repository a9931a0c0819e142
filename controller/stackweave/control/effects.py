"""What comes out of the control loop: the effects that handlers ask for."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from stackweave.control.channel import Channel, Request
from stackweave.control.messages import Lane, Message


@dataclass(frozen=True, slots=True)
class Send:
    """Send a request to a switch. `then` turns the reply into a message, unless the connection closes first."""

    channel: Channel
    request: Request[Any]
    then: Callable[[Any], Message] | None


@dataclass(frozen=True, slots=True)
class Close:
    channel: Channel
    cause: str


@dataclass(frozen=True, slots=True)
class Timer:
    """Deliver a message at a given time.

    If an equal message is already waiting, only the earlier one is delivered.
    """

    due: float
    message: Message


@dataclass(frozen=True, slots=True)
class Work:
    """Run a job outside the loop. `then` makes a message of its result, or of the exception that it raised."""

    job: Callable[[], Any]
    then: Callable[[Any], Message]
    lane: Lane


@dataclass(frozen=True, slots=True)
class Answer:
    """Return a result or an exception to a waiting caller, once the snapshot includes this step."""

    caller: Future[Any]
    result: Any


@dataclass(frozen=True, slots=True)
class Log:
    """An event for the log and the event stream. One that `repeats` is told at most once a minute."""

    kind: str
    text: str
    level: int
    details: Mapping[str, Any]
    repeats: bool = False


@dataclass(frozen=True, slots=True)
class Bug:
    """A handler or a job has raised an exception that nothing expects."""

    error: Exception


Effect = Send | Close | Timer | Work | Answer | Log | Bug
