"""The routing modes. Each is a function from a Network to a Program, so the controller treats all alike."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from stackweave.compact.options import AUTO, SCHEMES
from stackweave.errors import InputError, unknown
from stackweave.flows.choices import Choices
from stackweave.flows.compact.anchoring import Anchoring
from stackweave.flows.compact.program import Earlier, anchoring_of, compile_compact
from stackweave.flows.multilayer import Multilayer
from stackweave.flows.pipelines.programs import as_profiled
from stackweave.flows.policy import Placement, Policy
from stackweave.flows.program import Program, Router
from stackweave.flows.wires import check_wire
from stackweave.network.model import Network
from stackweave.paths.solver import solve

MULTILAYER = "multilayer"


Mode = Callable[[Network, Sequence[Policy], Earlier], Program]
"""Compiles a network with its policies."""


def _multilayer(choices: Choices) -> Mode:
    multilayer = Multilayer(choices)
    return lambda network, policies, _: multilayer(network, policies)


def _compact(choices: Choices) -> Mode:
    def compile_(network: Network, policies: Sequence[Policy], earlier: Earlier) -> Program:
        refused = Placement(None, f"policies need the {MULTILAYER} mode")
        placements = {policy.name: refused for policy in policies}
        return replace(compile_compact(network, choices, earlier), placements=placements)

    return compile_


MODES: dict[str, Callable[[Choices], Mode]] = {
    MULTILAYER: _multilayer,
    **dict.fromkeys((*SCHEMES, AUTO), _compact),
}


def compile_network(
    network: Network, choices: Choices | None = None, policies: Sequence[Policy] = ()
) -> Program:
    """Each switch's rules. The same arguments always give the same rules."""
    return as_profiled(Compiler(choices or Choices()).compile(network, policies))


class Compiler:
    """Compiles one network after another, and recomputes only what a change affects."""

    def __init__(self, choices: Choices) -> None:
        if choices.mode not in MODES:
            raise InputError(unknown("mode", choices.mode, MODES))
        check_wire(choices.wire, choices.mode)
        self._choices, self._mode = choices, MODES[choices.mode](choices)
        self._asked: object = None
        self._followed: Anchoring | None = None
        self._last: Program | None = None

    def compile(self, network: Network, policies: Sequence[Policy] = (), earlier: Earlier = None) -> Program:
        """What `compile_network` gives, except that a compact mode keeps the colours and landmarks of `earlier`.

        That is by default the last result.
        """
        asked, earlier = (network, tuple(policies)), earlier or self._last
        followed = anchoring_of(earlier)
        if not (self._last and self._asked == asked and followed in (self._followed, self._last.anchoring)):
            # A controller that learns its network starts with no switch, for which a scheme has no tables.
            mode = self._mode if network.nodes else _multilayer(self._choices)
            self._last = mode(self._limited(network), asked[1], earlier)
            self._asked, self._followed = asked, followed
        return self._last

    def _limited(self, network: Network) -> Network:
        if self._choices.max_stack is not None:
            network = replace(network, max_stack=self._choices.max_stack)
        if most := self._choices.max_labels:
            nodes = tuple(replace(node, max_labels=min(node.max_labels, most)) for node in network.nodes)
            network = replace(network, nodes=nodes)
        return network


def router_for(network: Network, choices: Choices) -> Router:
    """The paths between the hosts of a Program's network, or of what a failure leaves of it."""
    if choices.mode == MULTILAYER:
        return solve(network, choices.algorithm, destinations=network.hosts_by_name)
    return compile_network(network, choices).router
