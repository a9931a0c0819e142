"""What the controller needs of a connection to a switch."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from stackweave.errors import StackweaveError
from stackweave.flows.rules import Group, Key, Rule
from stackweave.flows.tables import Change, Tables

PATIENCE = 15.0
"""Seconds that a switch may take over one reply."""


class Disconnected(StackweaveError):
    """The switch has gone, or has stopped answering."""


@dataclass(frozen=True, slots=True)
class Port:
    name: str
    up: bool


@dataclass(frozen=True)
class Features:
    """`entries` is the size of each table, or empty if the switch does not say. `groups` are fast-failover."""

    entries: Mapping[int, int] = field(default_factory=dict)
    groups: int = 0
    bundles: bool = False


class Count(NamedTuple):
    packets: int
    bytes: int


@dataclass(frozen=True)
class Reading:
    tables: Tables
    counts: Mapping[Key, Count]


@dataclass(frozen=True, slots=True)
class Refusal:
    item: Rule | Group
    cause: str
    table_full: bool = False


@dataclass(frozen=True)
class Outcome:
    """In a bundle, all of a change is `applied` or none. With barriers, part of it may be."""

    applied: Change
    refusals: tuple[Refusal, ...] = ()


class Channel(Protocol):
    """Calls block until the switch answers, and raise Disconnected if it does not."""

    dpid: int
    address: str

    def ports(self) -> Mapping[int, Port]:
        """As last reported, without reserved ports such as LOCAL. This does not block."""

    def features(self) -> Features: ...

    def read(self, patience: float = PATIENCE) -> Reading:
        """The rules that carry our cookie, and the groups that have our numbers."""

    def change(self, change: Change, groups: Container[int]) -> Outcome:
        """`groups` are those that the switch holds already."""

    def send_frames(self, frames: Sequence[tuple[int, bytes]]) -> None:
        """Send each frame out of its port, and wait for a barrier."""

    def close(self) -> None: ...
