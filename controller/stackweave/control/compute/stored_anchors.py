"""A compact mode's colours and landmarks, stored so that the next controller routes as this one does."""

from dataclasses import dataclass

from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.intent.memory import Memory, Recalled
from stackweave.control.messages import Message, Started
from stackweave.control.role import Role
from stackweave.flows.compact.anchoring import Anchoring
from stackweave.flows.compact.program import Earlier
from stackweave.flows.program import Program

_KIND, _ENTRY = "anchors", "all"
"""One entry holds them all, so that it is written whole or not at all."""


@dataclass(frozen=True, slots=True)
class AnchorsRecalled(Message):
    pass


class StoredAnchors(Concern):
    def __init__(self, out: Outbox, role: Role, memory: Memory) -> None:
        super().__init__(out)
        self._role, self._memory = role, memory
        self._stored: Anchoring | None = None

    def to_follow(self, own: Program | None, provisional: bool) -> Earlier:
        """What the next program should keep the anchors of: that which the switches are likely to hold."""
        stored, in_charge = self._stored, self._role.active and not provisional
        if in_charge or not stored or (own and own.anchoring and own.anchoring.same_choice(stored)):
            return own
        return stored

    def keep(self, program: Program) -> None:
        own, stored = program.anchoring, self._stored
        if self._role.active and own and not (stored and own.document == stored.document):
            self._stored = own
            self._memory.keep(_KIND, {_ENTRY: own.document})

    @handles(Started, Recalled)
    def _recall(self, message: Started | Recalled) -> None:
        if isinstance(message, Recalled) and message.kind != _KIND:
            return
        self._stored = None
        if document := self._memory.recall(_KIND).get(_ENTRY):
            try:
                self._stored = Anchoring.of(document)
            except ValueError as error:
                self.out.warn("note", f"the stored colours and landmarks are chosen afresh, since {error}")
            self.out.tell(AnchorsRecalled())
