"""Reports the effects of failures: host pairs with no path left, and traffic with no backup left."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from stackweave.control.compute.computation import Computation
from stackweave.control.compute.results import Computed, TargetsChanged
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.install.rollout import RolloutEnded
from stackweave.control.intent.assignment import Assignment
from stackweave.control.messages import Lane, Message
from stackweave.control.observe.cabling import Topology
from stackweave.control.problems import Problem
from stackweave.flows.choices import Choices
from stackweave.flows.modes import compile_network
from stackweave.flows.program import Program
from stackweave.flows.reach import reach
from stackweave.network.lint import some


class _Intact:
    """A network with all its links, to compare with. It is studied in the checking thread, at the first failure."""

    def __init__(self, assignment: Assignment, choices: Choices, program: Program | None = None) -> None:
        self.assignment, self._choices, self._program = assignment, choices, program

    @cached_property
    def study(self) -> tuple[NDArray[np.bool_], set[tuple[str, str]]]:
        links = zip(self.assignment.network.links, self.assignment.wiring.cables, strict=True)
        program = self._program or compile_network(
            Topology(self.assignment, tuple(links), frozenset()).network, self._choices
        )
        self._program = None
        return reach(program, program.network.hosts), _unprotected(program)


def _unprotected(program: Program) -> set[tuple[str, str]]:
    return {(each.switch, each.towards) for each in program.unprotected}


def _losses(intact: _Intact, program: Program) -> list[Problem]:
    (joined, unprotected), hosts = intact.study, program.network.hosts
    lost = joined & ~reach(program, hosts)
    np.fill_diagonal(lost, False)
    problems = []
    if count := int(lost.sum()):
        pairs = [f"{hosts[a].name} -> {hosts[b].name}" for a, b in np.argwhere(lost)[:6].tolist()]
        more = f" and {count - len(pairs):,} more" if count > len(pairs) else ""
        text = f"a failure has left no path for {', '.join(pairs)}{more}"
        # The hosts that have lost the most peers are those on the small side of the cut.
        losses = lost.sum(axis=0) + lost.sum(axis=1)
        worst = tuple(hosts[at].name for at in np.flatnonzero(2 * losses > losses.max()).tolist())
        remedy = "Mend the links that are out of use, or add one that goes around them."
        problems.append(Problem("hosts-separated", "network", text, remedy, hosts=worst))
    if exposed := sorted(_unprotected(program) - unprotected):
        text = f"a failure has left no backup for traffic on {some([f'{a} -> {b}' for a, b in exposed])}"
        remedy = (
            "Mend the links that are out of use before another fails. GET /unprotected lists the traffic."
        )
        problems.append(Problem("backups-lost", "network", text, remedy))
    return problems


def _without_room(computed: Computed) -> Iterator[Problem]:
    """Report the switches with no room for backups.

    One that has no fast-failover groups at all gets only a note.
    """
    targets, limits = computed.targets, computed.basis.limits
    names = [name for name in targets.groupless if limits[name].features and limits[name].traits.groups]
    if names := [*targets.crowded, *names]:
        text = f"backups are left out, for lack of room for their rules or groups on {some(names)}"
        remedy = "Make room on the switch, or accept slower repairs with --no-protect."
        yield Problem("backups-lost", "switches", text, remedy, tuple(names))


@dataclass(frozen=True, slots=True)
class _Compared(Message):
    computed: Computed
    losses: list[Problem] | Exception


class Separation(Concern):
    """Compares once the switches hold the new rules, so a problem stays until its repair is installed."""

    def __init__(self, out: Outbox, computation: Computation) -> None:
        super().__init__(out)
        self._computation = computation
        self._intact: _Intact | None = None
        self._judged: Computed | None = None
        self._comparing = False

    @handles(TargetsChanged)
    def _targets_changed(self, message: TargetsChanged) -> None:
        computed, choices = message.computed, self._computation.stages.choices
        assignment = computed.basis.topology.assignment
        if _is_intact(computed):
            self._intact = _Intact(assignment, choices, computed.targets.program)
        elif not (self._intact and self._intact.assignment.network is assignment.network):
            self._intact = _Intact(assignment, choices)
        self.report(_without_room(computed), "room")

    @handles(RolloutEnded)
    def _compare(self, _: Message) -> None:
        computed = self._computation.computed
        if self._comparing or not (computed and self._intact) or computed is self._judged:
            return
        self._judged = computed
        if _is_intact(computed):
            self.report([])
        else:
            self._comparing = True
            job = partial(_losses, self._intact, computed.targets.program)
            self.out.work(job, partial(_Compared, computed), Lane.CHECK)

    @handles(_Compared)
    def _compared(self, message: _Compared) -> None:
        self._comparing = False
        if isinstance(message.losses, Exception):
            self.out.bug(message.losses)
        else:
            self.report(message.losses)
        self._compare(message)


def _is_intact(computed: Computed) -> bool:
    """Whether every link of the file is in use. Those come first in a topology, and in the file's order."""
    topology = computed.basis.topology
    declared = topology.assignment.network.links
    return len(topology.links) >= len(declared) and all(
        link is used for link, (used, _) in zip(declared, topology.links, strict=False)
    )
