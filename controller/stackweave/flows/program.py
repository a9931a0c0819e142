"""What every routing mode gives: each switch's rules, and the paths that they carry."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from stackweave.flows.labels import Labels, Meaning, SidKind
from stackweave.flows.pipelines import STANDARD, Pipeline
from stackweave.flows.policy import Placement
from stackweave.flows.rows import Rows
from stackweave.flows.rules import Group, Rule
from stackweave.flows.tables import Tables
from stackweave.flows.wires.native.services import Services
from stackweave.flows.writing.listing import Listing
from stackweave.network.addressing import Attachment, Plug, Wiring
from stackweave.network.model import Host, Network
from stackweave.paths.keys import Keys
from stackweave.paths.path import Path

if TYPE_CHECKING:  # It loads Numba.
    from stackweave.flows.compact.anchoring import Anchoring


class Router(Protocol):
    """Finds the path between any two nodes or hosts, as `Routes` does."""

    def path(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> Path | None: ...

    def answer(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> dict[str, Any]: ...


class Transitions(Protocol):
    """What a rollout needs of a plan, to move traffic without loss. Steps are named by their keys."""

    def stages(
        self, steps: Keys, moving: Keys, stuck: Keys, closed: Collection[Plug], backups: bool = False
    ) -> NDArray[np.int64]:
        """The stage of a rule for each of these steps: from 1, and after every `moving` step further on its path.

        It is -1 if that path needs a step that is `stuck`, or enters a port that is `closed`. With `backups`,
        the backups along the path count too.
        """

    def rewrite(
        self,
        switches: Collection[str],
        spare: Mapping[int, int],
        turning: Keys | None = None,
        backups: bool = False,
    ) -> dict[str, Tables]:
        """These switches' tables for the time of a rollout.

        Each meaning in `spare` gets an alternative number, chosen by its count there. The `turning` steps also
        serve packets that arrive by the port of their next hop, and with `backups` by their backup's.
        """


def same_family(source: Host, destination: Host) -> bool:
    return source.ip_version == destination.ip_version


@dataclass(frozen=True, slots=True)
class Unprotected:
    """`traffic` that `switch` sends to `towards` on the network's link number `link` has no backup."""

    switch: str
    towards: str
    link: int
    traffic: str


@dataclass(frozen=True)
class Program:
    """`carries` says whether the rules are meant to carry a pair of hosts that has a path.

    `notes` is what the mode wants its user to know, such as a choice that it made.
    """

    network: Network
    wiring: Wiring
    rules: Mapping[str, tuple[Rule, ...]]
    router: Router
    notes: tuple[str, ...] = ()
    carries: Callable[[Host, Host], bool] = same_family
    groups: Mapping[str, tuple[Group, ...]] = field(default_factory=dict)
    """The groups of each switch that has any."""
    unprotected: Sequence[Unprotected] = ()
    placements: Mapping[str, Placement] = field(default_factory=dict)
    """How each policy is carried, by the policy's name."""
    services: Services | None = None
    """The tunnel ports and translators that the rules rely on. Only the native wire has any."""
    transitions: Transitions | None = field(default=None, compare=False, repr=False)
    """What a rollout needs to move traffic without loss. If None, it orders rules by their `stage`."""
    retirement: Callable[[str, Rows[Rule]], NDArray[np.int64]] | None = field(
        default=None, compare=False, repr=False
    )
    """The order in which to remove a switch's old rules, highest first, in a mode whose old rules still match
    packets.
    """
    equal_paths: Callable[..., Sequence[Path]] | None = field(default=None, compare=False, repr=False)
    """With `ecmp`: the paths over which two hosts' flows are spread, or none if they all take one."""
    pipelines: Mapping[str, Pipeline] = field(default_factory=dict)
    """The pipeline of each switch that does not use the standard one."""
    labels: Labels | None = field(default=None, compare=False, repr=False)
    """What its labels mean."""
    anchoring: "Anchoring | None" = field(default=None, compare=False, repr=False)
    """What a compact mode has chosen."""

    def pipeline(self, switch: str) -> Pipeline:
        return self.pipelines.get(switch, STANDARD)

    def paths(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> Sequence[Path]:
        """The paths that ordinary flows between two hosts take, in the order of their select group's buckets."""
        spread = self.equal_paths(source, destination, protocol, deliver) if self.equal_paths else ()
        if spread and self.network.hosts_by_name[source].at not in self.groups:
            return spread[:1]  # Its switch has no groups.
        return spread or [path for path in [self.router.path(source, destination, protocol, deliver)] if path]

    @cached_property
    def tables(self) -> Mapping[str, Tables]:
        """Each switch's rules and groups as rows."""
        rules, groups = self.rules, self.groups
        if isinstance(rules, Listing) and isinstance(groups, Listing) and rules.tables is groups.tables:
            return rules.tables
        return {name: Tables.of(own, self.groups.get(name, ())) for name, own in self.rules.items()}

    def seen_by(self, viewer: Attachment, host: Attachment) -> Attachment:
        """`host`, with the address that `viewer` uses for it."""
        return self.services.seen_by(viewer, host) if self.services else host

    def meanings(
        self, switch: str | None = None, kind: SidKind | None = None, label: str | None = None
    ) -> list[Meaning]:
        """The labels that match what is given, by kind and then by label."""
        if switch is not None:
            self.network.node(switch)
        label = label and label.strip().lower()
        kept = (
            each
            for each in self.labels or ()
            if kind in (None, each.kind)
            and label in (None, str(each.label))
            and switch in (None, *each.switches)
        )
        order = list(SidKind)
        return sorted(
            kept, key=lambda each: (order.index(each.kind), isinstance(each.label, str), each.label)
        )

    def overfull(self) -> list[str]:
        """The switches that have more rules than their `max_flows`."""
        rules = self.rules
        counted = (
            {name: own.rules for name, own in rules.tables.items()} if isinstance(rules, Listing) else rules
        )
        return [n.name for n in self.network.nodes if n.max_flows and len(counted[n.name]) > n.max_flows]


def in_order(rules: Mapping[str, Iterable[Rule]]) -> dict[str, tuple[Rule, ...]]:
    """Each switch's rules, placed in its tables and in the order that it tries them."""
    return {
        name: tuple(sorted(map(STANDARD.place, own), key=lambda rule: (rule.table, -rule.priority)))
        for name, own in rules.items()
    }
