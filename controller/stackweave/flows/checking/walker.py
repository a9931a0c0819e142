"""Where a packet goes, worked out from the rules alone, with the behaviour of a real switch."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from stackweave.flows.checking import effects
from stackweave.flows.checking.effects import Dropped
from stackweave.flows.packet import Packet
from stackweave.flows.program import Program
from stackweave.flows.rules import (
    CONTROLLER,
    IN_PORT,
    LOCAL,
    MPLS,
    Action,
    Decap,
    Group,
    Output,
    PopMpls,
    Resubmit,
    Rule,
    SetField,
    ToGroup,
    mac_number,
)
from stackweave.flows.tables import Tables
from stackweave.flows.wires.native.layers import MAX_LABELS, MAX_RECIRCULATIONS
from stackweave.flows.wires.native.services import ENTRY_PORTS, TRANSLATOR_PORT, Services
from stackweave.network.addressing import Plug

_MOST_LOOK_UPS = 64
"""Open vSwitch's limit on how deeply look-ups nest."""
_CLEARED = dict.fromkeys(("metadata", "tun_ipv4_src", "tun_ipv6_src", "tun_ipv4_dst", "tun_ipv6_dst"), 0)
_SERVICE_PORTS = frozenset((LOCAL, TRANSLATOR_PORT, *ENTRY_PORTS.values()))


class Fate(StrEnum):
    DELIVERED = "delivered"
    DROPPED = "dropped"
    LOOP = "loop"


class Crossing(NamedTuple):
    """A packet as it leaves a switch's port."""

    plug: Plug
    packet: Packet


@dataclass(frozen=True)
class Trace:
    """The result of a walk. `detail` names the host that got the packet, or says what went wrong and where."""

    crossings: tuple[Crossing, ...]
    fate: Fate
    detail: str
    rules: tuple[tuple[str, Rule], ...]
    """Each rule that the packet matched, with its switch."""
    recirculations: int = 0
    """The most recirculations in any one switch visit."""


class Visit(NamedTuple):
    """What one switch does: `packet` leaves by `out`. `looked_up` is the packet as the last of `rules` saw it."""

    out: Plug
    packet: Packet
    rules: tuple[Rule, ...]
    looked_up: Packet


class _Tables:
    """One switch's rules, indexed by the fields and masks that they match on."""

    def __init__(self, rules: Iterable[Rule], groups: Iterable[Group]) -> None:
        self.groups = {group.number: group for group in groups}
        self._shapes: dict[int, dict[tuple[tuple[str, int], ...], dict[tuple[int, ...], Rule]]] = defaultdict(
            dict
        )
        for rule in sorted(rules, key=lambda rule: rule.priority):
            shape = tuple((field, -1 if mask is None else mask) for field, _, mask in rule.match)
            self._shapes[rule.table].setdefault(shape, {})[tuple(c.value for c in rule.match)] = rule

    def look_up(self, table: int, fields: dict[str, int]) -> Rule:
        best, tied = None, False
        for shape, rules in self._shapes[table].items():
            rule = rules.get(tuple([fields[name] & mask if name in fields else -1 for name, mask in shape]))
            if rule and (best is None or rule.priority >= best.priority):
                best, tied = rule, best is not None and rule.priority == best.priority
        if best is None:
            raise Dropped(f"no rule of table {table} matches")
        if tied:
            raise Dropped(f"two rules of table {table} match at priority {best.priority}")
        return best


@dataclass(slots=True)
class _Visit:
    """A packet's state inside a switch, besides its headers.

    The packet is `unparsed` once its last label is popped: the switch must recirculate it to read the inner
    headers.
    """

    switch: str
    down: Container[Plug]
    matched: list[tuple[str, Rule]]
    in_port: int
    registers: dict[str, int]
    flow: int
    look_ups: int = 0
    recirculations: int = 0
    unparsed: bool = False
    looked_up: Packet | None = None

    def recirculate(self) -> None:
        self.recirculations, self.unparsed = self.recirculations + 1, False
        if self.recirculations > MAX_RECIRCULATIONS:
            raise Dropped(f"it needs more than {MAX_RECIRCULATIONS} recirculations")


class Walker:
    """Walks packets through the program's tables, or through `held` if given.

    Each switch is indexed on first use.
    """

    def __init__(self, program: Program, held: Mapping[str, Tables] | None = None) -> None:
        self._program, self._held = program, held
        self._services, self._pipeline = program.services, program.pipeline
        self._most = {
            node.name: min(node.max_labels, MAX_LABELS) if program.services else node.max_labels
            for node in program.network.nodes
        }
        self._indexed: dict[str, _Tables] = {}
        self._peers = program.wiring.peers()
        self._hosts = {a.plug: name for name, a in program.wiring.hosts.items()}
        self._sharing = {(a.plug, mac_number(a.mac)): name for name, a in program.wiring.hosts.items()}

    def walk(self, plug: Plug, packet: Packet, down: Container[Plug] = (), flow: int = 0) -> Trace:
        """Follow a packet that enters at `plug` until it reaches a host, is dropped, or repeats itself.

        `flow` stands for the hash by which a select group picks a bucket: 0 picks the first, and so on.
        """
        crossings: list[Crossing] = []
        matched: list[tuple[str, Rule]] = []
        seen, recirculations = set(), 0

        def ending(fate: Fate, detail: str) -> Trace:
            return Trace(tuple(crossings), fate, detail, tuple(matched), recirculations)

        while True:
            if (ageless := (plug, *map(_ageless, packet.nested()))) in seen:
                return ending(Fate.LOOP, f"it returns unchanged to {plug.switch}")
            seen.add(ageless)
            visit = _Visit(plug.switch, down, matched, plug.port, dict(_CLEARED), flow)
            try:
                out, packet = self._run(visit, self._pipeline(plug.switch).first, packet)
            except Dropped as dropped:
                return ending(Fate.DROPPED, f"at {plug.switch}: {dropped}")
            recirculations = max(recirculations, visit.recirculations)
            if out in down:
                return ending(Fate.DROPPED, f"at {plug.switch}: port {out.port} is down")
            crossings.append(Crossing(out, packet))
            if out in self._hosts:
                return ending(Fate.DELIVERED, self._sharing.get((out, packet.eth_dst), self._hosts[out]))
            plug = self._peers[out]

    def visit(self, plug: Plug, packet: Packet, down: Container[Plug] = (), flow: int = 0) -> Visit:
        """One switch's part of a walk. Raises Dropped."""
        visit = _Visit(plug.switch, down, [], plug.port, dict(_CLEARED), flow)
        out, sent = self._run(visit, self._pipeline(plug.switch).first, packet)
        if out in down and out not in self._hosts:
            raise Dropped(f"port {out.port} is down")
        return Visit(out, sent, tuple(rule for _, rule in visit.matched), visit.looked_up or packet)

    def _tables(self, switch: str) -> _Tables:
        if switch not in self._indexed:
            if self._held is None:
                own = _Tables(self._program.rules[switch], self._program.groups.get(switch, ()))
            else:
                own = _Tables(self._held[switch].rules, self._held[switch].groups)
            self._indexed[switch] = own
        return self._indexed[switch]

    def _run(self, visit: _Visit, table: int, packet: Packet) -> Crossing:
        visit.look_ups += 1
        if visit.look_ups > _MOST_LOOK_UPS:
            raise Dropped("it goes round and round the switch's tables")
        if visit.unparsed:
            visit.recirculate()
        context = visit.registers | {"in_port": visit.in_port}
        rule = self._tables(visit.switch).look_up(table, packet.fields() | context)
        visit.matched.append((visit.switch, rule))
        visit.looked_up = packet
        if rule.actions[-1:] == (Output(CONTROLLER),) and rule.note:
            raise Dropped(rule.note)
        actions, most = rule.actions, self._most[visit.switch]
        while actions and isinstance(last := actions[-1], ToGroup):
            actions = actions[:-1] + self._bucket(visit, last.group)
        for left, action in enumerate(actions, 1 - len(actions)):
            if len(packet.labels) > most:
                raise Dropped(f"{len(packet.labels)} labels are more than its max_labels of {most}")
            if isinstance(action, Output):
                if not left:
                    return self._send(visit, action.port, packet)
                self._send_copy(visit, action.port, packet)
            elif isinstance(action, Resubmit):
                return self._run(visit, action.table, packet)
            else:
                packet = _act(visit, action, packet)
        if rule.goto is None:
            raise Dropped(rule.note or f"a rule of table {rule.table} drops it")
        if rule.metadata is not None:
            visit.registers["metadata"] = rule.metadata
        return self._run(visit, rule.goto, packet)

    def _bucket(self, visit: _Visit, number: int) -> tuple[Action, ...]:
        if (group := self._tables(visit.switch).groups.get(number)) is None:
            raise Dropped(f"there is no group {number}")
        live = [actions for port, actions in group.buckets if Plug(visit.switch, port) not in visit.down]
        if not live:
            raise Dropped(
                "all its links are down" if group.spreads else "the link and its backup are both down"
            )
        return live[visit.flow % len(live) if group.spreads else 0]

    def _send_copy(self, visit: _Visit, port: int, packet: Packet) -> None:
        """Check that an output before a rule's last action delivers nothing, since it would duplicate the
        packet.
        """
        try:
            self._send(replace(visit, matched=[], registers=dict(visit.registers)), port, packet)
        except Dropped:
            return
        raise Dropped("it is sent twice")

    def _send(self, visit: _Visit, port: int, packet: Packet) -> Crossing:
        if port == CONTROLLER:
            raise Dropped("it is sent to the controller")
        if port == visit.in_port:
            raise Dropped(f"it is sent back to port {port}, which takes IN_PORT")
        out = Plug(visit.switch, visit.in_port if port == IN_PORT else port)
        if self._services and out.port in _SERVICE_PORTS:
            return self._run(
                visit, self._pipeline(visit.switch).first, _serve(visit, out.port, packet, self._services)
            )
        if out not in self._peers and out not in self._hosts:
            raise Dropped(f"nothing is plugged into port {out.port}")
        return Crossing(out, packet)


def _ageless(packet: Packet) -> object:
    return packet._replace(ttl=0, labels=(), inner=None), tuple(shim.label for shim in packet.labels)


def _act(visit: _Visit, action: Action, packet: Packet) -> Packet:
    if isinstance(action, SetField) and action.field in _CLEARED:
        visit.registers[action.field] = action.value
        return packet
    if visit.unparsed and not (isinstance(action, SetField) and action.field.startswith("eth_")):
        visit.recirculate()
    if isinstance(action, Decap) and packet.bare:
        visit.recirculate()
    if isinstance(action, PopMpls):
        visit.unparsed = action.eth_type != MPLS
    return effects.apply(action, packet)


def _serve(visit: _Visit, port: int, packet: Packet, services: Services) -> Packet:
    """The packet as it comes back from a tunnel port or the translator. Updates the visit's input port."""
    held, visit.registers = visit.registers, dict(_CLEARED)
    if port == TRANSLATOR_PORT:
        visit.in_port, visit.recirculations, visit.unparsed = port, 0, False
        return effects.translate(packet, services, visit.switch)
    if port == LOCAL:
        visit.recirculate()
        visit.in_port, inner = effects.decapsulate(packet, services, visit.switch)
        outer = packet.headers()[-1]
        visit.registers |= {f"tun_{outer}_src": packet.source, f"tun_{outer}_dst": packet.destination}
        return inner
    visit.in_port, short = LOCAL, held["tun_ipv4_dst"]
    destination = IPv4Address(short) if short else IPv6Address(held["tun_ipv6_dst"])
    return effects.encapsulate(packet, port, destination, services, visit.switch)
