"""The multilayer mode: cheapest feasible paths, on the chosen wire."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from stackweave.flows.choices import LABELS, NATIVE, Choices
from stackweave.flows.policy import Policy
from stackweave.flows.program import Program
from stackweave.flows.wires.labels import compile_labels
from stackweave.flows.wires.native.program import compile_native
from stackweave.network.lint import some
from stackweave.network.model import Network

WIRES: dict[str, Callable[[Network, Choices, Sequence[Policy]], Program]] = {
    LABELS: compile_labels,
    NATIVE: compile_native,
}


def compile_multilayer(network: Network, choices: Choices, policies: Sequence[Policy] = ()) -> Program:
    """Backups are given up where they alone would overfill a table."""
    program = WIRES[choices.wire](network, choices, policies)
    if choices.protect and (full := program.overfull()):
        bare = WIRES[choices.wire](network, replace(choices, protect=False), policies)
        if not bare.overfull():
            return replace(
                bare, notes=(*bare.notes, f"no backups are installed: they would overfill {some(full)}")
            )
    return program
