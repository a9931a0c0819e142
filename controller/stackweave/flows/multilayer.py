"""The multilayer mode: cheapest feasible paths, on the chosen wire."""

from collections.abc import Sequence
from dataclasses import replace

from stackweave.flows.answers import WireRoutes
from stackweave.flows.choices import Choices
from stackweave.flows.planning.planner import Planner
from stackweave.flows.policy import Policy
from stackweave.flows.program import Program, same_family
from stackweave.flows.wires import wire_named
from stackweave.flows.writing.meanings import Meanings
from stackweave.flows.writing.written import Written
from stackweave.network.addressing import assign_wiring
from stackweave.network.lint import some
from stackweave.network.model import Host, Network


class Multilayer:
    """Compiles successive networks. It reuses earlier work, but gives the same result as a fresh compilation."""

    def __init__(self, choices: Choices) -> None:
        self._choices, self._wire, self._planner = choices, wire_named(choices.wire), Planner(choices)
        self._last: Written | None = None
        self._bare: Multilayer | None = None

    def __call__(self, network: Network, policies: Sequence[Policy]) -> Program:
        """Compile the network. Backups are left out if they alone would overfill a table."""
        program = self._compile(network, policies)
        if self._choices.protect and (full := program.overfull()):
            self._bare = self._bare or Multilayer(replace(self._choices, protect=False))
            if not (bare := self._bare(network, policies)).overfull():
                note = f"no backups are installed: they would overfill {some(full)}"
                return replace(bare, notes=(*bare.notes, note))
        return program

    def _compile(self, network: Network, policies: Sequence[Policy]) -> Program:
        self._wire.check_profiles(network)
        network, notes = self._wire.carried(network)
        wiring = assign_wiring(network)
        services = self._wire.services(network, wiring)
        writer = self._wire.writer(network, wiring, services)
        plan = self._planner.plan(network, wiring, writer.carriage, policies)
        written = self._last = Written(plan, writer, self._choices, self._last)
        labels = Meanings(plan, writer, written.labelling, written.numbers)
        paths = ((policy, plan.placements[policy.name].path) for policy in policies)
        notes += tuple(filter(None, (self._wire.warning(policy, path) for policy, path in paths if path)))
        return Program(
            network,
            wiring,
            written.rules(),
            WireRoutes(plan.routes, self._wire.name, labels),
            notes,
            _any_family if writer.carriage.translates else same_family,
            written.groups(),
            plan.unprotected(),
            written.entrance.placements(),
            services,
            written,
            equal_paths=plan.equal_paths if plan.spreads else None,
            labels=labels,
        )


def _any_family(source: Host, destination: Host) -> bool:
    return True
