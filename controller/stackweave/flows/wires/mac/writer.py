"""A plan's steps as rules that match and rewrite the destination MAC address.

A frame has room for one label, so a binding label stands for each nesting of tunnels. The TTL is not
decremented in transit, since that would take a rule for each IP version.
"""

from collections.abc import Callable

from stackweave.flows import edge
from stackweave.flows.choices import Choices
from stackweave.flows.edge import ORDINARY, Admission
from stackweave.flows.planning.steps import Carriage
from stackweave.flows.rules import IN_PORT, DecTtl, Output, Role, Rule, SetField, mac_text, match
from stackweave.flows.writing.draft import NAME
from stackweave.flows.writing.writer import Actions, Label, LabelKind, Move, Step, Writer
from stackweave.network.addressing import Attachment, Wiring
from stackweave.network.model import Network

# Locally administered unicast addresses. Each kind has its own, so that no new label displaces one of another kind.
_TO_NODES, _TO_LINKS, _STEERED = (
    range(prefix << 24, prefix + 1 << 24) for prefix in (0x02_53_58, 0x02_53_59, 0x02_53_5A)
)


class MacWriter(Writer):
    def __init__(self, network: Network, wiring: Wiring) -> None:
        super().__init__(network, wiring)
        self.carriage = Carriage((1,) * len(network.nodes))

    def numbers_for(self, kind: LabelKind) -> range:
        return _STEERED if kind.steered else _TO_NODES if kind.to_hosts else _TO_LINKS

    def spell(self, label: Label) -> str:
        return mac_text(label.number)

    def fixed(self, admit: Callable[[Attachment], Admission], choices: Choices) -> dict[str, list[Rule]]:
        rules = edge.edge_rules(self.wiring, admit, None, Role.TRANSIT, choices)
        unknown = Rule(Role.TRANSIT, 0, note="unknown label")
        return {switch: [*own, unknown] for switch, own in rules.items()}

    def ingress(self, step: Step, long: bool) -> tuple[Actions, Role | None]:
        if step.move.port is None:
            return (), Role.DELIVER
        return (DecTtl(), *_leave(step, None, None)), None

    def transit(self, step: Step) -> None:
        address, note = step.label.number, f"{NAME}: {step.move.function}"
        if step.move.port is None:
            step.batch.add(Rule(Role.TRANSIT, ORDINARY, match(eth_dst=address), (), None, Role.DELIVER, note))
            return
        # A switch drops a packet sent back out of its input port, unless the action names IN_PORT.
        for turn in (None, *step.turns):
            arriving, priority = match(in_port=turn, eth_dst=address), ORDINARY + (turn is not None)
            step.batch.add(Rule(Role.TRANSIT, priority, arriving, _leave(step, step.label, turn), note=note))


def _leave(step: Step, present: Label | None, turn: int | None) -> Actions:
    """The actions that send on a frame which has the label `present`, or none yet."""

    def rewrite(move: Move) -> Actions:
        (label,) = move.top
        output = Output(IN_PORT if move.port == turn or move.port is None else move.port)
        return (output,) if label == present else (SetField("eth_dst", label.number), output)

    if step.backup is None or step.backup.port is None:
        return rewrite(step.move)
    return (step.failover(rewrite(step.move), rewrite(step.backup)),)
