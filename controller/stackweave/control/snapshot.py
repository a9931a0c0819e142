"""What the API sees of the loop's state: one immutable value, replaced after each batch of messages."""

from collections.abc import Mapping
from dataclasses import dataclass

from stackweave.control.compute.targets import Macs, Targets
from stackweave.control.intent.current import Intent
from stackweave.control.observe.cabling import Cabling
from stackweave.control.observe.missing_ports import missing_ports
from stackweave.control.observe.roster import Roster
from stackweave.control.observe.traffic import Reading
from stackweave.control.problems import Problem
from stackweave.control.state import State
from stackweave.flows.program import Program


@dataclass(frozen=True, eq=False, slots=True)
class Snapshot:
    intent: Intent
    cabling: Cabling
    switches: Roster
    counters: Mapping[str, Reading]
    """The port counters of each connected switch."""
    macs: Macs
    mtus: Mapping[str, int]
    """The measured MTU of each link, by name."""
    targets: Targets
    """The targets for this intent. After a failed computation, they are for the previous links."""
    unfit: Mapping[str, str]
    """For each policy that is invalid on the current network, the reason."""
    failure: str | None
    converged: bool
    """Every switch is connected, and has confirmed the rules for the present state."""
    problems: tuple[Problem, ...]
    active: bool
    """False on a standby."""
    active_api: str | None
    """In a group, the URL of the active controller."""
    generation: int | None
    outranked_by: int | None
    """The generation id for which a switch has refused `generation`."""
    totals: Mapping[str, float]
    """The running totals of the metrics."""

    @property
    def program(self) -> Program:
        return self.targets.program

    @property
    def mtus_by_link(self) -> dict[int, int]:
        """The measured MTUs, by the index of the link in the program's network."""
        found = {live.cable: self.mtus[live.name] for live in self.cabling if live.name in self.mtus}
        return {at: found[cable] for at, cable in enumerate(self.program.wiring.cables) if cable in found}

    @property
    def healthy(self) -> bool:
        """Nothing is known to stop or endanger the declared traffic."""
        return not self.problems

    def errors(self) -> list[str]:
        """What is wrong now."""
        return [*filter(None, [self.failure]), *map(str, self.targets.faults), *self.switches.errors]

    def missing_ports(self) -> list[str]:
        return [port.message for port in missing_ports(self.program, self.switches.named)]

    def in_sync(self, name: str) -> bool:
        switch = self.switches.named.get(name)
        return bool(switch and not switch.busy and switch.held == self.targets.tables[name])


def take_snapshot(state: State) -> Snapshot | None:
    """None until the first rules are computed. This runs often, so it only gathers values that are ready."""
    if not (computed := state.computation.computed):
        return None
    return Snapshot(
        intent=state.current.intent,
        cabling=state.links.cabling,
        switches=state.switches.roster,
        counters=state.counters.readings,
        macs=state.hosts.macs,
        mtus=state.mtus.measured,
        targets=computed.targets,
        unfit=computed.unfit,
        failure=state.computation.failure,
        converged=state.convergence.converged,
        problems=state.health.problems,
        active=state.role.active,
        active_api=state.role.active_api,
        generation=state.role.generation,
        outranked_by=state.mastership.outranked_by,
        totals={
            **state.switches.totals,
            **state.audits.totals,
            **state.links.totals,
            **state.computation.totals,
        },
    )
