"""The chain of computations from the live network to each switch's tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from stackweave.control.compute.capacity import Limits
from stackweave.control.compute.refusals import Fault, withhold
from stackweave.control.compute.targets import Fitting, Macs, Refused, Targets, edge_additions
from stackweave.flows.choices import Choices
from stackweave.flows.compact.program import Earlier
from stackweave.flows.modes import Compiler
from stackweave.flows.pipelines import STANDARD
from stackweave.flows.pipelines.programs import in_pipelines, no_groups_note
from stackweave.flows.policy import Policy
from stackweave.flows.size_checks import Sizes, size_checks
from stackweave.flows.tables import Tables
from stackweave.network.lint import some
from stackweave.network.model import Network


@dataclass(frozen=True)
class Inputs:
    """`network` is the live one."""

    network: Network
    policies: tuple[Policy, ...] = ()
    limits: Mapping[str, Limits] = field(default_factory=dict)
    macs: Macs = field(default_factory=dict)
    held: Mapping[str, Tables] = field(default_factory=dict)
    sizes: Sizes = field(default_factory=Sizes)
    earlier: Earlier = None


class Stages:
    """Keeps each stage's last result, so it belongs to one thread."""

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self._protected = Compiler(choices), Fitting()
        self._bare = Compiler(replace(choices, protect=False)), Fitting()

    def targets(self, inputs: Inputs) -> Targets:
        """Where the switches lack room, backups are given up first, and then whole paths."""
        limits, macs, held = inputs.limits, inputs.macs, inputs.held
        wanted = inputs.network, inputs.policies, inputs.earlier
        compiler, fitting = self._protected
        program, notes = compiler.compile(*wanted), list[str]()
        edges = edge_additions(macs, size_checks(program, self.choices, inputs.sizes), limits)
        tables, refused = fitting.fit(program, limits, edges, held)
        crowded: tuple[str, ...] = ()
        if refused and any(own.groups for own in program.tables.values()):
            compiler, fitting = self._bare
            bare_tables, bare_refused = fitting.fit(bare := compiler.compile(*wanted), limits, edges, held)
            if _count(bare_refused) < _count(refused):
                notes.append(f"no link has a backup, for lack of room on {some(list(refused), 5)}")
                crowded = tuple(refused)
                program, tables, refused = bare, bare_tables, bare_refused
        groupless = tuple(n for n, own in program.tables.items() if own.groups and not tables[n].groups)
        if groupless:
            notes.append(no_groups_note(groupless))
        if pipelines := {name: own.pipeline for name, own in limits.items() if own.pipeline != STANDARD}:
            program = in_pipelines(program, pipelines, tables)
        faults: tuple[Fault, ...] = ()
        if refused:
            whole = tables
            tables, faults = withhold(program, inputs.policies, whole, held, refused)
            if not all(limits[name].fits(own) for name, own in tables.items() if name in limits):
                tables, faults = withhold(program, inputs.policies, whole, {}, refused)
        return Targets(program, tables, faults, groupless, (*program.notes, *notes), edges, crowded)


def _count(refused: Refused) -> int:
    return sum(map(len, refused.values()))
