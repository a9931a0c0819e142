"""What stops or endangers traffic. Any concern reports its own problems with `Concern.report`."""

from collections.abc import Hashable
from dataclasses import dataclass

from stackweave.control.messages import Message


@dataclass(frozen=True, slots=True)
class Problem:
    """Two problems with the same `kind` and `place` are the same problem, even if a figure in the text differs."""

    kind: str
    """Lower-case words with hyphens, such as `link-silent`. docs/health.md lists them all."""
    place: str
    """A switch, port, link, host or policy, such as `s1`, `s1:2` or `s1:2 - s2:1`."""
    message: str
    """What is wrong. It names the place, since the log shows it alone."""
    remedy: str
    switches: tuple[str, ...] = ()
    hosts: tuple[str, ...] = ()
    """The switches and hosts to mark on the map."""


@dataclass(frozen=True, slots=True)
class Reported(Message):
    """All the problems that `source` knows of now. A new one counts once it has lasted `after` seconds."""

    source: Hashable
    problems: tuple[Problem, ...]
    after: float = 0.0
    quiet: bool = False
