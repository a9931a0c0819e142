"""The tables that each switch should hold: a program, fitted to the switches' limits and the hosts' addresses."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stackweave.control.compute.capacity import Limits, surplus
from stackweave.control.compute.refusals import Fault
from stackweave.flows.deliveries import deliveries
from stackweave.flows.meters import with_meters
from stackweave.flows.pipelines import Pipeline
from stackweave.flows.pipelines.arranging import arranged, without_groups
from stackweave.flows.program import Program
from stackweave.flows.rules import Rule
from stackweave.flows.size_checks import SizeCheck
from stackweave.flows.tables import Change, Tables
from stackweave.network.addressing import Attachment

Macs = Mapping[str, Mapping[Attachment, str]]
"""By switch, the hosts' MAC addresses that differ from the assigned ones."""
Refused = dict[str, dict[Rule, str]]
"""By switch, the rules that cannot go in, each with the cause."""

_EMPTY = Tables()


@dataclass(frozen=True)
class EdgeAdditions:
    """What only a running controller knows of a switch's edge, and adds to the program's rules."""

    macs: Mapping[Attachment, str] | None = None
    size_check: SizeCheck | None = None
    meters: tuple[int, ...] = ()

    def added_to(self, tables: Tables) -> Tables:
        if self.macs:
            tables = tables.after(deliveries(self.macs, tables))
        if self.size_check:
            tables = tables.after(Change.of(rules=self.size_check.rules()))
        return with_meters(tables, self.meters) if self.meters else tables


def edge_additions(
    macs: Macs, size_checks: Mapping[str, SizeCheck], limits: Mapping[str, Limits]
) -> dict[str, EdgeAdditions]:
    """The additions for each switch that needs any, limited to what the switch supports."""
    found = {name: EdgeAdditions(own) for name, own in macs.items()}
    for name, own in limits.items():
        if own.meters or own.checks_lengths:
            check = size_checks.get(name) if own.checks_lengths else None
            found[name] = EdgeAdditions(macs.get(name), check, own.meters)
    return found


@dataclass(frozen=True)
class Targets:
    """`groupless` are the switches whose backups are left out, since they cannot hold the groups."""

    program: Program
    tables: Mapping[str, Tables]
    faults: tuple[Fault, ...] = ()
    groupless: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    edges: Mapping[str, EdgeAdditions] = field(default_factory=dict)
    crowded: tuple[str, ...] = ()
    """The switches whose lack of room leaves the whole network without backups."""

    def adapt(self, switch: str, tables: Tables) -> Tables:
        """Apply to another version of a switch's tables the same adaptations that its target got."""
        return _adapted(
            tables, switch not in self.groupless, self.edges.get(switch), self.program.pipeline(switch)
        )


def _adapted(tables: Tables, groups: bool, edge: EdgeAdditions | None, pipeline: Pipeline) -> Tables:
    tables = tables if groups else without_groups(tables)
    return arranged(edge.added_to(tables) if edge else tables, pipeline)


class Fitting:
    """Fits programs to the switches. A switch's result is kept while its rules, limits and addresses stay."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[object, Tables, dict[Rule, str]]] = {}

    def fit(
        self,
        program: Program,
        limits: Mapping[str, Limits],
        edges: Mapping[str, EdgeAdditions],
        held: Mapping[str, Tables],
    ) -> tuple[dict[str, Tables], Refused]:
        known = {}
        for name, whole in program.tables.items():
            own = limits.get(name) or Limits()
            facts = whole, own, edges.get(name)
            if name in self._known and self._known[name][0] == facts:
                known[name] = self._known[name]
            else:
                tables = _adapted(
                    whole, not whole.groups or own.takes_groups(len(whole.groups)), facts[2], own.pipeline
                )
                known[name] = facts, tables, surplus(tables, own, held.get(name, _EMPTY))
        self._known = known
        return {n: each[1] for n, each in known.items()}, {n: each[2] for n, each in known.items() if each[2]}
