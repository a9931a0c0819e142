"""Where a packet goes, worked out from the rules alone, with the behaviour of a real switch."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from stackweave.flows.packet import Packet, Shim
from stackweave.flows.program import Program
from stackweave.flows.rules import (
    CONTROLLER,
    IN_PORT,
    MPLS,
    Action,
    DecMplsTtl,
    DecTtl,
    Output,
    PopMpls,
    PushMpls,
    Rule,
    SetField,
    SetMplsTtl,
    ToGroup,
)
from stackweave.network.wiring import Plug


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
    """`detail` is the host that got the packet, or else says what went wrong and where."""

    crossings: tuple[Crossing, ...]
    fate: Fate
    detail: str
    rules: tuple[tuple[str, Rule], ...]
    """Each rule that the packet matched, with its switch."""


class _Dropped(Exception):
    pass


class _Tables:
    """One switch's rules, indexed by the fields and masks that they match on."""

    def __init__(self, rules: tuple[Rule, ...]) -> None:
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
            raise _Dropped(f"no rule of table {table} matches")
        if tied:
            raise _Dropped(f"two rules of table {table} match at priority {best.priority}")
        return best


class Walker:
    def __init__(self, program: Program) -> None:
        self._network = program.network
        self._tables = {switch: _Tables(rules) for switch, rules in program.rules.items()}
        self._groups = {(name, group.number): group for name, own in program.groups.items() for group in own}
        self._peers = program.wiring.peers()
        self._hosts = {a.plug: name for name, a in program.wiring.hosts.items()}

    def walk(self, plug: Plug, packet: Packet, down: Container[Plug] = ()) -> Trace:
        """Follow a packet that enters at `plug` until it reaches a host, is dropped, or repeats itself."""
        crossings: list[Crossing] = []
        matched: list[tuple[str, Rule]] = []
        seen = set()

        def ending(fate: Fate, detail: str) -> Trace:
            return Trace(tuple(crossings), fate, detail, tuple(matched))

        while True:
            ageless = plug, packet._replace(ttl=0, labels=()), tuple(shim.label for shim in packet.labels)
            if ageless in seen:
                return ending(Fate.LOOP, f"it returns unchanged to {plug.switch}")
            seen.add(ageless)
            try:
                out, packet = self._visit(plug, packet, down, matched)
            except _Dropped as dropped:
                return ending(Fate.DROPPED, f"at {plug.switch}: {dropped}")
            if out in down:
                return ending(Fate.DROPPED, f"at {plug.switch}: port {out.port} is down")
            crossings.append(Crossing(out, packet))
            if out in self._hosts:
                return ending(Fate.DELIVERED, self._hosts[out])
            plug = self._peers[out]

    def _visit(
        self, plug: Plug, packet: Packet, down: Container[Plug], matched: list[tuple[str, Rule]]
    ) -> Crossing:
        most = self._network.node(plug.switch).max_labels
        table: int | None = 0
        context = {"in_port": plug.port, "metadata": 0}
        while table is not None:
            rule = self._tables[plug.switch].look_up(table, packet.fields() | context)
            matched.append((plug.switch, rule))
            actions = rule.actions
            if actions and isinstance(last := actions[-1], ToGroup):
                actions = actions[:-1] + self._bucket(plug.switch, last.group, down)
            for action in actions:
                if len(packet.labels) > most:
                    raise _Dropped(f"{len(packet.labels)} labels are more than its max_labels of {most}")
                if isinstance(action, Output):
                    return Crossing(self._out(plug, action.port), packet)
                packet = _apply(action, packet)
            if rule.metadata is not None:
                context["metadata"] = rule.metadata
            table = rule.goto
        raise _Dropped(rule.note or f"a rule of table {rule.table} drops it")

    def _bucket(self, switch: str, number: int, down: Container[Plug]) -> tuple[Action, ...]:
        if (switch, number) not in self._groups:
            raise _Dropped(f"there is no group {number}")
        for port, actions in self._groups[switch, number].buckets:
            if Plug(switch, port) not in down:
                return actions
        raise _Dropped("the link and its backup are both down")

    def _out(self, arrival: Plug, port: int) -> Plug:
        if port == CONTROLLER:
            raise _Dropped("it is sent to the controller")
        if port == arrival.port:
            raise _Dropped(f"it is sent back to port {port}, which takes IN_PORT")
        out = arrival if port == IN_PORT else Plug(arrival.switch, port)
        if out not in self._peers and out not in self._hosts:
            raise _Dropped(f"nothing is plugged into port {out.port}")
        return out


def _apply(action: Action, packet: Packet) -> Packet:
    beneath, top = packet.labels[:-1], packet.labels[-1] if packet.labels else None
    match action, top:
        case SetField("eth_src", value), _:
            return packet._replace(eth_src=value)
        case SetField("eth_dst", value), _:
            return packet._replace(eth_dst=value)
        case DecTtl(), None:
            return packet._replace(ttl=_lower(packet.ttl))
        case PushMpls(), _:
            # The TTL is copied outward. A pop never copies it back.
            return packet._replace(labels=(*packet.labels, top or Shim(0, 0, packet.ttl)))
        case PopMpls(kind), Shim() if kind == (MPLS if beneath else packet.ip_type):
            return packet._replace(labels=beneath)
        case DecMplsTtl(), Shim(label, tc, ttl):
            new = Shim(label, tc, _lower(ttl))
        case SetMplsTtl(ttl), Shim(label, tc, _):
            new = Shim(label, tc, ttl)
        case SetField("mpls_label", label), Shim(_, tc, ttl):
            new = Shim(label, tc, ttl)
        case SetField("mpls_tc", tc), Shim(label, _, ttl):
            new = Shim(label, tc, ttl)
        case _:
            raise _Dropped(f"{action} does not fit a packet with {len(packet.labels)} labels")
    return packet._replace(labels=(*beneath, new))


def _lower(ttl: int) -> int:
    if ttl <= 1:
        raise _Dropped("its TTL runs out")
    return ttl - 1
