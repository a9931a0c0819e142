"""The tables that each switch should hold: a program, fitted to the switches' limits and the hosts' addresses."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from stackweave.control.compute.capacity import Limits, surplus
from stackweave.control.compute.refusals import Fault
from stackweave.flows.deliveries import deliveries
from stackweave.flows.pipelines import Pipeline
from stackweave.flows.pipelines.arranging import arranged, without_groups
from stackweave.flows.program import Program
from stackweave.flows.rules import Rule
from stackweave.flows.tables import Tables
from stackweave.network.addressing import Attachment

Macs = Mapping[str, Mapping[Attachment, str]]
"""By switch, the hosts' MAC addresses that differ from the assigned ones."""
Refused = dict[str, dict[Rule, str]]
"""By switch, the rules that cannot go in, each with the cause."""

_EMPTY = Tables()


@dataclass(frozen=True)
class Targets:
    """`groupless` are the switches whose backups are left out, since they cannot hold the groups."""

    program: Program
    tables: Mapping[str, Tables]
    faults: tuple[Fault, ...] = ()
    groupless: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    macs: Macs = field(default_factory=dict)
    crowded: tuple[str, ...] = ()
    """The switches for whose sake the whole network goes without backups."""

    def adapt(self, switch: str, tables: Tables) -> Tables:
        """Another version of a switch's tables in the program, changed as its target was."""
        return _adapted(
            tables, switch not in self.groupless, self.macs.get(switch), self.program.pipeline(switch)
        )


def _adapted(
    tables: Tables, groups: bool, macs: Mapping[Attachment, str] | None, pipeline: Pipeline
) -> Tables:
    tables = tables if groups else without_groups(tables)
    return arranged(tables.after(deliveries(macs, tables)) if macs else tables, pipeline)


class Fitting:
    """Fits programs to the switches. A switch's result is kept while its rules, limits and addresses stay."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[object, Tables, dict[Rule, str]]] = {}

    def fit(
        self, program: Program, limits: Mapping[str, Limits], macs: Macs, held: Mapping[str, Tables]
    ) -> tuple[dict[str, Tables], Refused]:
        known = {}
        for name, whole in program.tables.items():
            own = limits.get(name) or Limits()
            facts = whole, own, macs.get(name)
            if name in self._known and self._known[name][0] == facts:
                known[name] = self._known[name]
            else:
                tables = _adapted(
                    whole, not whole.groups or own.takes_groups(len(whole.groups)), facts[2], own.pipeline
                )
                known[name] = facts, tables, surplus(tables, own, held.get(name, _EMPTY))
        self._known = known
        return {n: each[1] for n, each in known.items()}, {n: each[2] for n, each in known.items() if each[2]}
