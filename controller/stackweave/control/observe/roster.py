"""What is known of the connected switches at one moment, as values that any thread may read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stackweave.control.channel import Channel, Count, Port, ReadTables
from stackweave.control.compute.capacity import Limits
from stackweave.flows.rules import Key, Rule
from stackweave.flows.tables import Tables

UNKNOWN_LIMITS = Limits()


@dataclass(frozen=True, eq=False, slots=True)
class Switch:
    """One switch connection.

    If it has no `name`, it is unknown to the network or a duplicate, and gets no rules.
    """

    channel: Channel
    ports: Mapping[int, Port]
    since: float
    name: str | None = None
    held: Tables | None = None
    """The rules and groups that the switch holds, or None until it has been read."""
    limits: Limits = UNKNOWN_LIMITS
    busy: bool = False
    """A change is on its way, so `held` may be out of date."""
    stalled: bool = False
    """A heartbeat is overdue."""
    writable: bool = True
    """False in a group of controllers, unless the switch has taken this one as its master."""
    duplicate: bool = False
    """An older connection with the same datapath id has proved to be alive."""
    sent: int = 0
    """The rules and groups that were added or removed over this connection."""
    counts: Mapping[Key, Count] = field(default_factory=dict)
    """The counters of the policies' rules, as of the last audit."""
    others: Mapping[Key, Rule] = field(default_factory=dict)
    """The rules of other programs, as of the last audit."""
    shown_live: frozenset[int] = frozenset()
    """The ports that the switch has ever reported as live. Such a port counts as down when it is no longer live."""

    def reading(self) -> ReadTables:
        """The request for its rules, in a form that it can answer."""
        traits = self.limits.traits
        own_tables = () if traits.cookies else tuple(self.limits.pipeline.tables.values())
        return ReadTables(own_tables, not traits.long_listings, tuple(self.ports), self.held or Tables())


@dataclass(frozen=True, eq=False, slots=True)
class Roster:
    """The switches at one moment. `strangers` are connected but not in the network."""

    named: Mapping[str, Switch]
    strangers: tuple[Switch, ...]
    errors: tuple[str, ...]
