"""Keeping what the controller has learnt, for its next start and for its standbys."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.intent.store import Store
from stackweave.control.messages import Lane, Message
from stackweave.control.problems import Problem
from stackweave.control.role import Role, RoleChanged

_RETRY = 1.0
_GRACE = 3.0


@dataclass(frozen=True, slots=True)
class Recalled(Message):
    """The active controller has changed the stored entries of one kind. Only a standby gets this message."""

    kind: str


@dataclass(frozen=True, slots=True)
class _Due(Message):
    kind: str


@dataclass(frozen=True, slots=True)
class _Written(Message):
    kind: str
    entries: Mapping[str, Any]
    error: Exception | None


class Memory(Concern):
    """A kind, such as "hosts", is a mapping from names to JSON values. One concern owns each kind."""

    def __init__(self, out: Outbox, store: Store, role: Role) -> None:
        super().__init__(out)
        self._store, self._role = store, role
        self._unwritten: dict[str, Mapping[str, Any]] = {}
        self._writing: set[str] = set()

    def recall(self, kind: str) -> Mapping[str, Any]:
        return self._unwritten[kind] if kind in self._unwritten else self._store.learnt(kind)

    def keep(self, kind: str, entries: Mapping[str, Any]) -> None:
        """Replace all the entries of a kind, which the caller must not change afterwards. A standby keeps nothing.

        Those that differ are written in the background, and a failed write is tried again.
        """
        if self._role.active:
            self._unwritten[kind] = entries
            self.out.after(0, _Due(kind))

    @handles(RoleChanged)
    def _role_changed(self, _: RoleChanged) -> None:
        if not self._role.active:
            for kind in self._unwritten:
                self.report([], kind)
                self.out.tell(Recalled(kind))
            self._unwritten.clear()

    @handles(_Due)
    def _due(self, message: _Due) -> None:
        if (kind := message.kind) in self._unwritten and kind not in self._writing:
            self._writing.add(kind)
            entries = self._unwritten[kind]
            job = partial(self._store.put_learnt, kind, entries)
            self.out.work(job, partial(_Written, kind, entries), Lane.STORE)

    @handles(_Written)
    def _written(self, message: _Written) -> None:
        self._writing.discard(kind := message.kind)
        if message.error and kind in self._unwritten:
            text = f"what was learnt of {kind} is not stored: {message.error}"
            remedy = "Mend the cause. The write is tried again every second."
            self.report([Problem("state-unwritten", kind, text, remedy)], kind, after=_GRACE)
            self.out.after(_RETRY, _Due(kind))
            return
        self.report([], kind)
        if self._unwritten.get(kind) is message.entries:
            del self._unwritten[kind]
        self._due(_Due(kind))
