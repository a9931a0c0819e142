"""Whether this controller is the one that changes the switches."""

from dataclasses import dataclass

from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Message


@dataclass(frozen=True, slots=True)
class Elected(Message):
    """The group has made this controller the active one, or with no `generation`, a standby.

    `active_api` is the URL of the active controller, if one is known. A standby `answers_hosts` while it can
    reach neither etcd nor the active controller.
    """

    generation: int | None
    active_api: str | None = None
    answers_hosts: bool = False


@dataclass(frozen=True, slots=True)
class RoleChanged(Message):
    """The controller has become active or a standby, or has a new generation id."""


class Role(Concern):
    """A controller that is in no group is always active. A standby sends no packet, and hears none."""

    def __init__(self, out: Outbox, grouped: bool) -> None:
        super().__init__(out)
        self.grouped = grouped
        self.generation: int | None = None
        self.answers_hosts = False
        self.active_api: str | None = None

    @property
    def active(self) -> bool:
        return not self.grouped or self.generation is not None

    @handles(Elected)
    def _elected(self, message: Elected) -> None:
        other, self.active_api = message.active_api != self.active_api, message.active_api
        changed = message.generation != self.generation
        if changed or message.answers_hosts != self.answers_hosts:
            self.generation, self.answers_hosts = message.generation, message.answers_hosts
            self.out.tell(RoleChanged())
        if changed and self.active:
            text = f"this controller is active, with generation id {self.generation}"
            self.out.info("role", text, role="active", generation=self.generation)
        elif changed or (other and self.active_api):
            behind = f" for the one at {self.active_api}" if self.active_api else ""
            self.out.info("role", f"this controller is a standby{behind}", role="standby")
