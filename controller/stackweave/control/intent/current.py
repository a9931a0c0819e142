"""The intent that is in force."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.intent.assignment import Assignment, Pin, assign
from stackweave.control.intent.learnt import Learnt
from stackweave.control.intent.store import Store
from stackweave.control.messages import Lane, Message, Started
from stackweave.control.role import Role
from stackweave.flows.policy import Policy
from stackweave.network.model import Network


@dataclass(frozen=True, eq=False)
class Intent:
    """What the operator wants.

    With `learnt`, the assignment's network is the `given` network plus what was learnt.
    """

    assignment: Assignment
    policies: Mapping[str, Policy]
    learnt: Learnt | None = None
    """The learnt switches, links and hosts, or None if learning is off."""
    given: Network | None = None

    @property
    def declared(self) -> Network:
        """The operator's own part of the network."""
        return self.given or self.assignment.network

    def facts(self) -> dict[str, Any]:
        """What to store beside the operator's network."""
        return {"pins": self.assignment.pins()} | ({"learnt": self.learnt.to_json()} if self.learnt else {})


def intent_for(
    declared: Network, learnt: Learnt | None, pins: Iterable[Pin] | None, policies: Mapping[str, Policy]
) -> Intent:
    pins = list(pins or ())
    own = assign(declared, pins)
    if learnt is None:
        return Intent(own, policies)
    learnt = learnt.beside(declared, own.wiring.dpids)
    dpids = (pin for pin in own.assigned() if pin[0][0] == "dpid")
    return Intent(
        assign(learnt.joined_to(declared, own.wiring.dpids), [*dpids, *pins]), policies, learnt, declared
    )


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
        """Adopt and store new port numbers for the links of the current network."""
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
