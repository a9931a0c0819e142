"""Marking a trace's packet so that a temporary rule can catch it, whatever the wire and the pipeline.

Nothing here knows which fields a wire uses. A mark is tried on a model of the switches' rules, and is used only
if the packet meets the same rules with it as without it, and still shows it where it is to be caught.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from stackweave.control.tracing.catcher import Placed
from stackweave.control.tracing.packets import MAC_MARKS, inner_mark
from stackweave.flows.checking.effects import Dropped
from stackweave.flows.checking.walker import Visit, Walker
from stackweave.flows.packet import Packet
from stackweave.flows.program import Program
from stackweave.flows.rules import CONTROLLER, Output, Rule, in_field_order, match
from stackweave.flows.tables import Tables
from stackweave.network.addressing import Plug

MOST_HOPS = 512
"""Twice what a TTL allows. A packet that makes more is in a loop."""

_FIELDS = ("eth_src", "eth_dst")
_TOP = 65535


class Leg(NamedTuple):
    """How to follow a packet from one switch to the next, where one of `traps` catches it by its `field`.

    `packet` is marked, and goes `through` the switch's tables from `plug`, or else straight out of `plug`.
    """

    plug: Plug
    packet: Packet
    through: bool
    field: str
    traps: dict[str, Rule]


class Run(NamedTuple):
    """A packet that can go all the way, since one of `guards` takes it in place of the host, as `arriving`."""

    packet: Packet
    guards: list[Placed]
    arriving: Packet


def with_field(packet: Packet, field: str, value: int) -> Packet:
    return packet._replace(eth_src=value) if field == "eth_src" else packet._replace(eth_dst=value)


class Model:
    """The switches as they are: the rules that each holds, and the ports that are down."""

    def __init__(self, program: Program, held: Mapping[str, Tables], down: frozenset[Plug]) -> None:
        self.program, self.peers = program, program.wiring.peers()
        self._down, self._walker = down, Walker(program, held)
        self._marks = dict(zip(program.wiring.dpids, MAC_MARKS, strict=False))
        self._neighbours: dict[str, set[str]] = {name: set() for name in program.wiring.dpids}
        for near, far in self.peers.items():
            self._neighbours[near.switch].add(far.switch)

    def visit(self, plug: Plug, packet: Packet, flow: int = 0) -> Visit:
        """Raises Dropped."""
        return self._walker.visit(plug, packet, self._down, flow)

    def onward(self, plug: Plug, packet: Packet, flow: int = 0) -> list[tuple[Plug, Packet, Visit]]:
        """Each arrival at a switch with its visit, until the packet is delivered, is dropped or has looped."""
        visits: list[tuple[Plug, Packet, Visit]] = []
        while len(visits) < MOST_HOPS:
            try:
                visits.append((plug, packet, visit := self.visit(plug, packet, flow)))
            except Dropped:
                break
            if visit.out not in self.peers:
                break
            plug, packet = self.peers[visit.out], visit.packet
        return visits

    def leg(self, plug: Plug, packet: Packet, visit: Visit) -> Leg:
        """How to follow the packet across one link.

        The mark names the sending switch, so only its neighbours catch it.
        """
        mark = self._marks[plug.switch]
        for field in _FIELDS:
            marked = with_field(packet, field, mark)
            try:
                tried = self.visit(plug, marked)
            except Dropped:
                continue
            if tried.rules == visit.rules and tried.packet == with_field(visit.packet, field, mark):
                return Leg(plug, marked, True, field, self._traps(plug.switch, field))
        field = _FIELDS[0]
        return Leg(
            visit.out, with_field(visit.packet, field, mark), False, field, self._traps(plug.switch, field)
        )

    def runs(self, plug: Plug, packet: Packet, flows: int) -> Iterator[Run]:
        """The options for sending a packet from here to its host's port, best first, or none if it would not
        arrive.

        A select group may choose any of `flows` paths, so each of them gets a guard.
        """
        usual = [self.onward(plug, packet, flow) for flow in range(flows)]
        lasts = [own[-1][2] for own in usual if own and own[-1][2].out not in self.peers]
        if len(lasts) < flows:
            return
        if not any(last.looked_up.inner or last.looked_up.labels for last in lasts):
            yield _run(packet, lasts, inner_mark(lasts[0].looked_up))
        for field in _FIELDS:
            marked = with_field(packet, field, MAC_MARKS[-1])
            tried = [self.onward(plug, marked, flow) for flow in range(flows)]
            if list(map(_rules_met, tried)) == list(map(_rules_met, usual)) and all(
                getattr(own[-1][2].looked_up, field) == MAC_MARKS[-1] for own in tried
            ):
                yield _run(marked, lasts, {field: MAC_MARKS[-1]})

    def _traps(self, switch: str, field: str) -> dict[str, Rule]:
        marked = match(**{field: self._marks[switch]})
        return {
            name: Rule(self.program.pipeline(name).first, _TOP, marked, (Output(CONTROLLER),))
            for name in self._neighbours[switch]
        }


def _rules_met(visits: list[tuple[Plug, Packet, Visit]]) -> list[tuple[Rule, ...]]:
    return [visit.rules for *_, visit in visits]


def _run(packet: Packet, lasts: list[Visit], mark: Mapping[str, int]) -> Run:
    return Run(packet, list(dict.fromkeys(_guard(last, mark) for last in lasts)), lasts[0].packet)


def _guard(visit: Visit, mark: Mapping[str, int]) -> Placed:
    """A copy of the delivery rule, one priority higher, that sends marked packets to the controller instead."""
    rule = visit.rules[-1]
    conditions = in_field_order(*match(**mark), *(each for each in rule.match if each.field not in mark))
    actions = (*rule.actions[:-1], Output(CONTROLLER))
    return visit.out.switch, replace(rule, priority=rule.priority + 1, match=conditions, actions=actions)
