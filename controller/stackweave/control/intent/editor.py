"""The operator's edits, one at a time. Each is proposed, computed, judged, stored, and only then put in force.

The rules computed to judge an edit become the targets. So an edit is computed only once, and cannot fail after
it is stored. Link failures are handled between an edit's steps.
"""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from stackweave.control.compute.computation import Computation, ComputationEnded
from stackweave.control.compute.results import Basis, compute
from stackweave.control.compute.stages import Stages
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.install.rollout import Installer, RolloutEnded
from stackweave.control.intent.current import CurrentIntent, Intent
from stackweave.control.intent.edits import Edit, Version
from stackweave.control.intent.store import Store
from stackweave.control.messages import Lane, Message
from stackweave.control.observe.cabling import Cabling
from stackweave.control.observe.links import Links
from stackweave.errors import StackweaveError

FOLLOW = 3.0
"""Seconds for which the answer to an edit waits for the switches to follow it."""


class EditFailed(StackweaveError):
    """The controller could not carry out an edit, through no fault of the edit."""


@dataclass(frozen=True, slots=True)
class EditRequested(Message):
    edit: Edit[Any]
    caller: Future[Any]


@dataclass(frozen=True, slots=True)
class EditEnded(Message):
    """`result` is what the edit's caller is told."""

    edit: Edit[Any]
    result: Any


@dataclass(frozen=True, slots=True)
class _Trial:
    old: Version
    new: Version
    result: Any


@dataclass(frozen=True, slots=True)
class _Proposed(Message):
    old: Version
    intent: Intent | Exception


@dataclass(frozen=True, slots=True)
class _Judged(Message):
    trial: _Trial | Exception


@dataclass(frozen=True, slots=True)
class _Saved(Message):
    trial: _Trial
    error: Exception | None


@dataclass(frozen=True, slots=True)
class _WaitOver(Message):
    number: int


def _try(
    edit: Edit[Any], stages: Stages, old: Version, intent: Intent, cabling: Cabling, basis: Basis
) -> _Trial:
    new = Version(intent, cabling, compute(stages, basis))
    return _Trial(old, new, edit.judge(old, new))


class Editor(Concern):
    def __init__(
        self,
        out: Outbox,
        store: Store,
        current: CurrentIntent,
        links: Links,
        computation: Computation,
        installer: Installer,
    ) -> None:
        super().__init__(out)
        self._store, self._current, self._links = store, current, links
        self._computation, self._installer = computation, installer
        self._queue: deque[EditRequested] = deque()
        """The waiting edits. The first one is in progress."""
        self._in_force: _Trial | None = None
        """The first edit, once it is in force and only waits for the switches."""
        self._answered = 0

    @handles(EditRequested)
    def _requested(self, message: EditRequested) -> None:
        self._queue.append(message)
        if len(self._queue) == 1:
            self._begin()

    @handles(_Proposed)
    def _proposed(self, message: _Proposed) -> None:
        if isinstance(intent := message.intent, Exception):
            self._refuse(intent)
            return
        cabling, topology = self._links.foresee(intent)
        basis, edit = self._computation.basis(intent, topology), self._queue[0].edit
        self.out.work(
            partial(_try, edit, self._computation.stages, message.old, intent, cabling, basis), _Judged
        )

    @handles(_Judged)
    def _judged(self, message: _Judged) -> None:
        trial, edit = message.trial, self._queue[0].edit
        if isinstance(trial, Exception):
            self._refuse(trial)
        elif edit.dry_run:
            self._answer(trial.result)
        else:
            job = partial(edit.save, self._store, trial.new.intent, trial.result)
            self.out.work(job, partial(_Saved, trial), Lane.STORE)

    @handles(_Saved)
    def _saved(self, message: _Saved) -> None:
        if message.error:
            self._refuse(message.error)
            return
        trial, present = message.trial, self._current.assignment
        self._in_force, intent = trial, trial.new.intent
        self.out.after(FOLLOW, _WaitOver(self._answered))
        if intent.assignment is trial.old.intent.assignment:
            self._current.adopt(replace(intent, assignment=present))
        else:
            self._current.adopt(intent)
            if present is not trial.old.intent.assignment:
                # The old network's ports were stored meanwhile, perhaps after the new one's.
                self._current.repin(intent.assignment)
        self._computation.adopt(trial.new.computed)
        self._queue[0].edit.announce(self.out, trial.result)
        if not self._queue[0].edit.awaits_switches:
            self._answer(trial.result)

    @handles(RolloutEnded, ComputationEnded)
    def _progress(self, _: Message) -> None:
        if self._in_force and self._computation.up_to_date and self._installer.idle:
            self._answer(self._in_force.result)

    @handles(_WaitOver)
    def _wait_over(self, message: _WaitOver) -> None:
        if self._in_force and message.number == self._answered:
            self._answer(self._in_force.result)

    def _begin(self) -> None:
        if not (computed := self._computation.computed):
            self._refuse(EditFailed("nothing was changed, because the first rules are not computed yet"))
            return
        old = Version(self._current.intent, self._links.cabling, computed)
        self.out.work(partial(self._queue[0].edit.propose, old), partial(_Proposed, old))

    def _refuse(self, error: Exception) -> None:
        if not isinstance(error, StackweaveError):
            self.out.bug(error)
            error = EditFailed(f"nothing was changed, because the rules could not be computed: {error!r}")
        self._answer(error)

    def _answer(self, result: Any) -> None:
        self.out.tell(EditEnded(self._queue[0].edit, result))
        self.out.answer(self._queue.popleft().caller, result)
        self._in_force, self._answered = None, self._answered + 1
        if self._queue:
            self._begin()
