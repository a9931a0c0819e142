"""Whether this controller is the one that changes the switches."""

from dataclasses import dataclass

from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Message


@dataclass(frozen=True, slots=True)
class Elected(Message):
    """The group has made this controller the active one, or with no `generation`, a standby."""

    generation: int | None


@dataclass(frozen=True, slots=True)
class RoleChanged(Message):
    """The controller has become active or a standby, or has a new generation id."""


class Role(Concern):
    """A controller that is in no group is always active. A standby sends no packet, and hears none."""

    def __init__(self, out: Outbox, grouped: bool) -> None:
        super().__init__(out)
        self.grouped = grouped
        self.generation: int | None = None

    @property
    def active(self) -> bool:
        return not self.grouped or self.generation is not None

    @handles(Elected)
    def _elected(self, message: Elected) -> None:
        if message.generation != self.generation:
            self.generation = message.generation
            self.out.tell(RoleChanged())
