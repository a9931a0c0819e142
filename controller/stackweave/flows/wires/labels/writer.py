"""A plan's steps as rules that push, swap and pop MPLS labels."""

from collections.abc import Callable

from stackweave.errors import InputError
from stackweave.flows import edge
from stackweave.flows.choices import Choices
from stackweave.flows.edge import ORDINARY, Admission
from stackweave.flows.labels import SidKind
from stackweave.flows.planning.steps import Carriage
from stackweave.flows.rules import (
    IN_PORT,
    MPLS,
    DecMplsTtl,
    DecTtl,
    Output,
    PopMpls,
    PushMpls,
    Role,
    Rule,
    SetField,
    SetMplsTtl,
    match,
)
from stackweave.flows.writing.draft import NAME
from stackweave.flows.writing.writer import TAGS, Actions, Label, LabelKind, Move, Step, Writer
from stackweave.network.addressing import Attachment, Wiring
from stackweave.network.model import Network
from stackweave.network.profiles import common_labels
from stackweave.network.sids import node_sids

# Each kind of label has its own range, so a new label never displaces one of another kind. MPLS reserves 0 to
# 15.
_TO_NODES, _TO_LINKS, _STEERED = range(16, 1 << 18), range(1 << 18, 1 << 19), range(1 << 19, 1 << 20)
_WITH_SRGB = {
    SidKind.NODE: _TO_NODES,
    SidKind.TUNNEL: _TO_LINKS,
    SidKind.ADJACENCY: range(2 << 18, 3 << 18),
    SidKind.BINDING: range(3 << 18, 4 << 18),
}
_TAGGED = 0x0A * TAGS
"""A label's tag rides in the source MAC address, which then begins with 0a."""
_PUSH, _POP = PushMpls(), PopMpls(MPLS)


class LabelsWriter(Writer):
    def __init__(self, network: Network, wiring: Wiring) -> None:
        super().__init__(network, wiring)
        self.carriage = Carriage(tuple(node.max_labels for node in network.nodes))
        self._usable = common_labels(node.profile for node in network.nodes)
        self._by_kind = _WITH_SRGB
        if self._usable != common_labels(()):
            quarter = len(self._usable) // 4
            self._by_kind = {kind: self._usable[at * quarter :][:quarter] for at, kind in enumerate(SidKind)}
        if block := network.srgb:
            if not all(label in self._usable for label in block):
                cause = f"the profiles allow only the labels from {self._usable[0]:,} to {self._usable[-1]:,}"
                raise InputError(cause, ("srgb",))
            self.node_sids, self.facts = node_sids(network), block
            self.ranges = {kind: _outside(own, *block) for kind, own in self._by_kind.items()}

    def numbers_for(self, kind: LabelKind) -> range:
        if self.ranges:
            if not self.ranges[kind.sid]:
                own = self._by_kind[kind.sid]
                cause = f"{kind.sid} labels have run out: the block covers {own.start:,} to {own.stop - 1:,}"
                raise InputError(f"{cause}, which they come from; make it smaller", ("srgb",))
            return self.ranges[kind.sid]
        to_nodes, to_links, steered = _TO_NODES, _TO_LINKS, _STEERED
        if self._by_kind is not _WITH_SRGB:
            to_nodes, to_links = self._by_kind[SidKind.NODE], self._by_kind[SidKind.TUNNEL]
            steered = self._usable[2 * len(to_nodes) :]
        return steered if kind.steered else to_nodes if kind.to_hosts else to_links

    def fixed(self, admit: Callable[[Attachment], Admission], choices: Choices) -> dict[str, list[Rule]]:
        rules = edge.edge_rules(self.wiring, admit, MPLS, Role.TRANSIT, choices)
        unknown = Rule(Role.TRANSIT, 0, note="unknown label")
        return {switch: [*own, unknown] for switch, own in rules.items()}

    def ingress(self, step: Step, long: bool) -> tuple[Actions, Role | None]:
        if step.move.port is None:
            return (), Role.DELIVER
        # Set a fixed traffic class, because a cached swap would copy the first packet's class to all others.
        bottom: Actions = DecTtl(), _PUSH, _setting(step.move.top[0]), SetField("mpls_tc", 0)
        if self.node_sids:  # On every packet, so that no host can choose its own tag.
            tag = step.move.top[0].tag
            bottom = *bottom, SetField("eth_src", tag | _TAGGED if tag else edge.GATEWAY_MAC)
        return (*bottom, *[SetMplsTtl(255)] * long, *_leave(step, step.move.top[0], None, ())), None

    def transit(self, step: Step) -> None:
        label, move = step.label, step.move
        # Open vSwitch caches a rewritten label whole. Unless the rule reads the bottom-of-stack bit and the
        # TTL, later packets inherit those of the first.
        fields = {"eth_type": MPLS, "mpls_label": label.number, "mpls_bos": int(label.depth == 1)}
        note, usual = f"{NAME}: {move.function}", ORDINARY
        if label.tag:  # Above the ordinary rules for the same node SID.
            fields["eth_src"], usual = label.tag | _TAGGED, ORDINARY + 2
        if move.port is None:
            pops: Actions = (
                *[_POP] * (label.depth - 1),
                PopMpls(edge.ETH_TYPES[edge.ip_version(move.function.gives)]),
            )
            pops = DecMplsTtl(), *pops  # So that traceroute shows the last switch too.
            step.batch.add(Rule(Role.TRANSIT, usual, match(**fields), pops, None, Role.DELIVER, note))
            return
        # A switch drops a packet sent back out of its input port, unless the action names IN_PORT.
        for turn in (None, *step.turns):
            actions, priority = _leave(step, label, turn, (DecMplsTtl(),)), usual + (turn is not None)
            step.batch.add(Rule(Role.TRANSIT, priority, match(in_port=turn, **fields), actions, note=note))


def _outside(numbers: range, first: int, last: int) -> range:
    """The larger of the parts below and above a block."""
    return max(
        range(numbers.start, min(first, numbers.stop)),
        range(max(last + 1, numbers.start), numbers.stop),
        key=len,
    )


def _setting(label: Label) -> SetField:
    return SetField("mpls_label", label.number)


def _leave(step: Step, on_top: Label, turn: int | None, aging: Actions) -> Actions:
    """The actions that send on a packet with `on_top` as its top label.

    A bucket is an action set: at most a pop, a push, a TTL decrement and a new label, in that order.
    """

    def rewrite(move: Move, present: Label | None) -> Actions:
        output = Output(IN_PORT if move.port == turn or move.port is None else move.port)
        if not move.top:
            return _POP, *aging, output
        swap = () if move.top[0] == present else (_setting(move.top[0]),)
        pushes = (action for label in move.top[1:] for action in (_PUSH, _setting(label)))
        return *aging, *swap, *pushes, output

    move, backup = step.move, step.backup
    if backup is None or move.port is None or backup.port is None:
        return rewrite(move, on_top)
    before: Actions = ()
    if len(move.top) > 1:  # What must come before the last push cannot be in its bucket.
        before = rewrite(move._replace(top=move.top[:-1]), on_top)[:-1]
        move, on_top, aging = move._replace(top=move.top[-2:]), move.top[-2], ()
    return *before, step.failover(rewrite(move, on_top), rewrite(backup, on_top))
