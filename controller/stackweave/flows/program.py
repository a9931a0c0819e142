"""What every routing mode gives: each switch's rules, and the paths that they carry."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from stackweave.flows.policy import Placement
from stackweave.flows.rules import Group, Rule
from stackweave.flows.wires.native.services import Services
from stackweave.network.addressing import Attachment, Wiring
from stackweave.network.model import Host, Network
from stackweave.paths.path import Path


class Router(Protocol):
    """Answers for any two nodes or hosts, as `Routes` does."""

    def path(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> Path | None: ...

    def answer(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> dict[str, Any]: ...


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
    """Of the switches that have any."""
    unprotected: tuple[Unprotected, ...] = ()
    placements: Mapping[str, Placement] = field(default_factory=dict)
    """By the name of the policy."""
    services: Services | None = None
    """The tunnel ports and translators that the rules rely on. Only the native wire has any."""

    def seen_by(self, viewer: Attachment, host: Attachment) -> Attachment:
        """`host`, with the address that `viewer` uses for it."""
        return self.services.seen_by(viewer, host) if self.services else host

    def overfull(self) -> list[str]:
        """The switches that have more rules than their `max_flows`."""
        return [n.name for n in self.network.nodes if n.max_flows and len(self.rules[n.name]) > n.max_flows]


def in_order(rules: Mapping[str, Iterable[Rule]]) -> dict[str, tuple[Rule, ...]]:
    """Each switch's rules as it would try them: by table, then by falling priority."""
    return {
        name: tuple(sorted(own, key=lambda rule: (rule.table, -rule.priority))) for name, own in rules.items()
    }
