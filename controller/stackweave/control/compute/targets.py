"""From a live network to the tables that each switch should hold, within its limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from stackweave.control.compute.capacity import Limits, surplus, without_groups
from stackweave.control.compute.refusals import Fault, withhold
from stackweave.control.observe.hosts import deliveries
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.policy import Policy
from stackweave.flows.program import Program
from stackweave.flows.rules import Rule
from stackweave.flows.tables import Tables
from stackweave.network.addressing import Attachment
from stackweave.network.lint import some
from stackweave.network.model import Network

Macs = Mapping[str, Mapping[Attachment, str]]
_Refused = dict[str, dict[Rule, str]]
_EMPTY = Tables()


@dataclass(frozen=True)
class Targets:
    """`groupless` are the switches whose backups are left out, since they cannot hold the groups."""

    program: Program
    tables: Mapping[str, Tables]
    faults: tuple[Fault, ...] = ()
    groupless: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class _Fitting:
    """Fits one Program to the switches. A switch's result is kept while its limits and addresses stay."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._known: dict[str, tuple[object, Tables, dict[Rule, str]]] = {}

    @cached_property
    def _whole(self) -> dict[str, Tables]:
        groups = self.program.groups
        return {name: Tables.of(rules, groups.get(name, ())) for name, rules in self.program.rules.items()}

    def fit(
        self, limits: Mapping[str, Limits], macs: Macs, held: Mapping[str, Tables]
    ) -> tuple[dict[str, Tables], _Refused]:
        for name, whole in self._whole.items():
            facts = limits[name], macs.get(name)
            if name not in self._known or self._known[name][0] != facts:
                tables = whole if limits[name].takes_groups(len(whole.groups)) else without_groups(whole)
                if name in macs:
                    tables = tables.after(deliveries(macs[name], tables))
                self._known[name] = facts, tables, surplus(tables, limits[name], held.get(name, _EMPTY))
        known = self._known.items()
        return {name: each[1] for name, each in known}, {name: each[2] for name, each in known if each[2]}


class Compilation:
    """The rules for one live network and its policies. `targets` can take seconds."""

    def __init__(
        self, network: Network, choices: Choices, policies: tuple[Policy, ...], program: Program
    ) -> None:
        self.network, self.policies, self._choices = network, policies, choices
        self._protected = _Fitting(program)
        self._last: tuple[object, Targets] | None = None

    @cached_property
    def _bare(self) -> _Fitting:
        return _Fitting(compile_network(self.network, replace(self._choices, protect=False), self.policies))

    def targets(self, limits: Mapping[str, Limits], macs: Macs, held: Mapping[str, Tables]) -> Targets:
        """Where the switches lack room, backups are given up first, and then whole paths."""
        if self._last and self._last[0] == (limits, macs):
            return self._last[1]
        fitting, notes = self._protected, list[str]()
        tables, refused = fitting.fit(limits, macs, held)
        if refused and any(fitting.program.groups.values()):
            bare = self._bare.fit(limits, macs, held)
            if _count(bare[1]) < _count(refused):
                notes.append(f"no link has a backup, for want of room on {some(list(refused), 5)}")
                fitting, (tables, refused) = self._bare, bare
        program = fitting.program
        groupless = tuple(name for name, own in program.groups.items() if own and not tables[name].groups)
        if groupless:
            notes.append(
                f"there are no backups on {some(list(groupless), 5)}, for want of fast-failover groups"
            )
        faults: tuple[Fault, ...] = ()
        if refused:
            whole = tables
            tables, faults = withhold(program, self.policies, whole, held, refused)
            if not all(limits[name].fits(own) for name, own in tables.items()):
                tables, faults = withhold(program, self.policies, whole, {}, refused)
        self._last = (limits, macs), Targets(program, tables, faults, groupless, (*program.notes, *notes))
        return self._last[1]


def _count(refused: _Refused) -> int:
    return sum(map(len, refused.values()))
