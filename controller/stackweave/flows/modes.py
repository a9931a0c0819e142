"""The routing modes. Each is a function from a Network to a Program, so the controller treats all alike."""

from collections.abc import Callable
from dataclasses import replace

from stackweave.errors import InputError, unknown
from stackweave.flows.choices import Choices
from stackweave.flows.multilayer import compile_multilayer
from stackweave.flows.program import Program
from stackweave.network.model import Network

WIRES = ("labels",)
MODES: dict[str, Callable[[Network, Choices], Program]] = {
    "multilayer": lambda network, choices: compile_multilayer(network, choices.algorithm),
}


def compile_network(network: Network, choices: Choices | None = None) -> Program:
    """Each switch's rules. The same network and choices always give the same rules."""
    choices = choices or Choices()
    for what, name, known in (("mode", choices.mode, MODES), ("wire", choices.wire, WIRES)):
        if name not in known:
            raise InputError(unknown(what, name, known))
    if choices.max_stack is not None:
        network = replace(network, max_stack=choices.max_stack)
    if most := choices.max_labels:
        nodes = tuple(replace(node, max_labels=min(node.max_labels, most)) for node in network.nodes)
        network = replace(network, nodes=nodes)
    return MODES[choices.mode](network, choices)
