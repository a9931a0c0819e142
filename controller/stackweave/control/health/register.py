"""The list of present problems. It logs each when it appears and when it clears."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Message
from stackweave.control.problems import Problem, Reported


@dataclass(frozen=True, slots=True)
class _Entry:
    problem: Problem
    counts_from: float
    quiet: bool
    logged: bool = False


@dataclass(frozen=True, slots=True)
class _Lasted(Message):
    source: Hashable


class Health(Concern):
    def __init__(self, out: Outbox) -> None:
        super().__init__(out)
        self._entries: dict[Hashable, dict[tuple[str, str], _Entry]] = {}
        self._problems: tuple[Problem, ...] | None = ()

    @property
    def problems(self) -> tuple[Problem, ...]:
        """Oldest first."""
        if self._problems is None:
            entries = [entry for own in self._entries.values() for entry in own.values() if entry.logged]
            entries.sort(key=lambda entry: entry.counts_from)
            self._problems = tuple(entry.problem for entry in entries)
        return self._problems

    @handles(Reported)
    def _reported(self, message: Reported) -> None:
        before, entries = self._entries.pop(message.source, {}), {}
        for problem in message.problems:
            known = before.get(key := (problem.kind, problem.place))
            new = _Entry(problem, self.out.now + message.after, message.quiet)
            entries[key] = replace(known, problem=problem) if known else new
        for key, entry in before.items():
            if entry.logged and key not in entries:
                self._log(entry, present=False)
        if entries:
            self._entries[message.source] = entries
            self._lasted(_Lasted(message.source))
        if entries != before:
            self._problems = None

    @handles(_Lasted)
    def _lasted(self, message: _Lasted) -> None:
        entries = self._entries.get(message.source, {})
        for key, entry in entries.items():
            if entry.counts_from > self.out.now:
                self.out.at(entry.counts_from, message)
            elif not entry.logged:
                entries[key], self._problems = replace(entry, logged=True), None
                self._log(entry, present=True)

    def _log(self, entry: _Entry, present: bool) -> None:
        problem = entry.problem
        details = {"problem": problem.kind, "place": problem.place, "present": present}
        if present and entry.quiet:
            self.out.info("problem", problem.message, remedy=problem.remedy, **details)
        elif present:
            text = f"{problem.message}. {problem.remedy}"
            self.out.warn("problem", text, repeats=False, remedy=problem.remedy, **details)
        else:
            self.out.info("problem", f"cleared: {problem.message}", **details)
