"""The intent that is in force."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.intent.assignment import Assignment
from stackweave.control.intent.store import Store
from stackweave.control.messages import Lane, Message, Started
from stackweave.control.role import Role
from stackweave.flows.policy import Policy


@dataclass(frozen=True, eq=False)
class Intent:
    """What the operator wants."""

    assignment: Assignment
    policies: Mapping[str, Policy]


@dataclass(frozen=True, slots=True)
class NetworkChanged(Message):
    """The intent has another network. This also announces the first."""


@dataclass(frozen=True, slots=True)
class _PinsSaved(Message):
    error: Exception | None


class CurrentIntent(Concern):
    def __init__(self, out: Outbox, role: Role, intent: Intent, store: Store) -> None:
        super().__init__(out)
        self.intent = intent
        self._role, self._store = role, store

    @property
    def assignment(self) -> Assignment:
        return self.intent.assignment

    def adopt(self, intent: Intent) -> None:
        """Put in force an intent that is already stored."""
        before, self.intent = self.intent, intent
        if intent.assignment is not before.assignment:
            self.out.tell(NetworkChanged())

    def repin(self, assignment: Assignment) -> None:
        """Take on and store other port numbers for the links of the same network."""
        self.intent, store = replace(self.intent, assignment=assignment), self._store
        if self._role.active:
            self.out.work(lambda: store.put_facts(pins=assignment.pins()), _PinsSaved, Lane.STORE)

    @handles(Started)
    def _started(self, _: Started) -> None:
        self.out.tell(NetworkChanged())

    @handles(_PinsSaved)
    def _pins_saved(self, message: _PinsSaved) -> None:
        if message.error:
            self.out.error(
                f"the ports on which links were found are not stored: {message.error}", repeats=True
            )
