"""A connection to a switch, as the loop sees it: the requests that the loop sends, and the messages that come back.

A new kind of request is a subclass of `Request`, here or in its concern's module, and a function in `openflow`
that is registered with `exchanges.exchange`.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar

from stackweave.control.messages import Message
from stackweave.flows.rules import Group, Key, Rule
from stackweave.flows.tables import Change, Tables
from stackweave.network.profiles import Traits

Reply = TypeVar("Reply")
Frames = Sequence[tuple[int, bytes]]
"""Frames, each with its port number."""


@dataclass(frozen=True, slots=True)
class Port:
    """A switch port. `live` is the liveness, such as BFD's, that some switches report.

    An `uncertain` port is reported as both live and down.
    """

    name: str
    up: bool
    live: bool = False
    uncertain: bool = False


@dataclass(frozen=True)
class Features:
    """What a switch reports about itself.

    `entries` is the size of each table, or empty if the switch does not say. `groups` counts fast-failover
    groups.
    """

    entries: Mapping[int, int] = field(default_factory=dict)
    groups: int = 0
    bundles: bool = False
    lacks: frozenset[str] = frozenset()
    """The traits that its features rule out, and `goto` if its first table leads nowhere."""
    meters: tuple[int, ...] = ()
    """The numbers of our meters, if it has any."""
    lengths: bool = False
    """Whether a rule can check a packet's length."""


class Count(NamedTuple):
    packets: int
    bytes: int


class Listing(Protocol):
    """Our rules and groups as a switch listed them, not yet parsed.

    The methods are ordered from cheapest to costliest.
    """

    def digest(self) -> int:
        """Equal for two listings that differ only in their counters and ages."""

    def shows(self, tables: Tables) -> bool:
        """True only if the switch holds exactly these tables.

        It may be false if the switch encodes equal rules differently.
        """

    def counts(self, keys: Collection[Key] | None = None) -> dict[Key, Count]:
        """The counters of these rules, or of all."""

    def tables(self) -> Tables: ...

    def others(self) -> list[Rule]:
        """The rules of other programs, which no other method shows."""


@dataclass(frozen=True, slots=True)
class Refusal:
    item: Rule | Group
    cause: str
    table_full: bool = False


@dataclass(frozen=True)
class Outcome:
    """The result of a change. A bundle applies all of it or none. With barriers, only part may be `applied`."""

    applied: Change
    refusals: tuple[Refusal, ...] = ()
    rate: int | None = None
    """The changes per second that the switch managed, if it was slow for long enough to measure."""


class Request(Generic[Reply]):
    """Something to send to a switch. The type's parameter is the type of its reply."""

    __slots__ = ()
    sends_packets: ClassVar[bool] = False
    """Such a request is dropped if the controller may not write to the switch."""


@dataclass(frozen=True, slots=True)
class Barrier(Request[None]):
    """Answered once the switch has dealt with all that was sent before."""


@dataclass(frozen=True, slots=True)
class PacketsOut(Request[None]):
    """Send frames out of ports. The switch does not confirm them."""

    sends_packets = True
    frames: Frames


@dataclass(frozen=True, slots=True)
class PacketsThrough(Request[None]):
    """Each frame goes through the switch's tables, as if it had arrived at its port."""

    frames: Frames


@dataclass(frozen=True, slots=True)
class ReadFeatures(Request[Features]):
    pass


@dataclass(frozen=True, slots=True)
class AddMeters(Request[None]):
    """Add meters, each with its rate in packets per second. An existing meter is left unchanged."""

    rates: Mapping[int, int]


@dataclass(frozen=True, slots=True)
class ReportExpired(Request[None]):
    """Have the switch send up the packets whose TTL runs out."""


@dataclass(frozen=True, slots=True)
class ReadTables(Request[Listing]):
    """All of a switch's rules and groups. `Switch.reading` gives the request that suits a switch."""

    own_tables: Collection[int] = ()
    """On a switch that keeps no cookies, the lasting rules of these tables count as ours."""
    in_slices: bool = False
    """Whether to ask for a few rules at a time. That takes its `ports`, and the rules that are `expected`."""
    ports: Collection[int] = ()
    expected: Tables = field(default_factory=Tables)


@dataclass(frozen=True, slots=True)
class DeclareTables(Request[str | None]):
    """Set the switch's pipeline, which erases all its rules. The reply is the switch's error, if any."""

    tables: tuple[int, ...]
    traits: Traits


@dataclass(frozen=True, slots=True)
class Apply(Request[Outcome]):
    """Apply a change to a switch that holds `held`. Use `Switches.change`, which tracks what a switch holds."""

    change: Change
    held: Tables
    bundle: bool
    cookies: bool = True
    rate: int | None = None


@dataclass(frozen=True, slots=True)
class RoleReply:
    """`generation` is the latest generation id that the switch has seen."""

    master: bool
    generation: int | None
    error: str | None = None


@dataclass(frozen=True, slots=True)
class SetRole(Request[RoleReply]):
    """Become master with this generation id.

    Become a slave if there is no id, or the switch has seen a later one.
    """

    generation: int | None


class Channel(Protocol):
    """A connection to a switch. Only the loop's thread calls its methods, and they never block."""

    dpid: int
    address: str

    def __hash__(self) -> int: ...

    def send(self, request: Request[Reply], then: Callable[[Reply], Message] | None) -> None: ...

    def close(self, cause: str) -> None:
        """Close the connection. A `Disconnected` message follows."""


@dataclass(frozen=True, slots=True)
class Connected(Message):
    """The handshake is done. `ports` leaves out reserved ones, such as LOCAL."""

    channel: Channel
    ports: Mapping[int, Port]


@dataclass(frozen=True, slots=True)
class Disconnected(Message):
    channel: Channel
    cause: str


@dataclass(frozen=True, slots=True)
class Demoted(Message):
    """The switch has refused a request because this controller is a slave."""

    channel: Channel


@dataclass(frozen=True, slots=True)
class PortStatus(Message):
    """`port` is None if it was deleted."""

    channel: Channel
    number: int
    port: Port | None


@dataclass(frozen=True, slots=True)
class PacketIn(Message):
    """`reason` is OpenFlow's: 0 for a table miss, 1 for an output action, 2 for an expired TTL."""

    channel: Channel
    port: int
    frame: bytes
    reason: int = 1
    cookie: int = 0
