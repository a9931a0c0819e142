"""What the controller needs of a connection to a switch."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from stackweave.errors import StackweaveError
from stackweave.flows.rules import Rule


class Disconnected(StackweaveError):
    """The switch has gone, or has stopped answering."""


@dataclass(frozen=True, slots=True)
class Installed:
    """One of our rules as a switch reports it. `handle` is what the channel needs to delete it."""

    rule: Rule
    packets: int = 0
    bytes: int = 0
    handle: object = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Port:
    name: str
    up: bool


@dataclass(frozen=True, slots=True)
class Refusal:
    rule: Rule
    cause: str


class Channel(Protocol):
    """Calls block until the switch answers, and raise Disconnected if it does not."""

    dpid: int
    address: str

    def ports(self) -> dict[int, Port]:
        """As last reported. This does not block."""

    def read(self) -> list[Installed]:
        """The rules that carry our cookie."""

    def change(self, add: Sequence[Rule], remove: Sequence[Installed]) -> list[Refusal]:
        """Add, then remove, and wait for a barrier to confirm it."""

    def send_frame(self, port: int, frame: bytes) -> None: ...

    def close(self) -> None: ...
