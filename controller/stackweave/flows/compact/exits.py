"""The rules for tunnels, exits and bypasses, as `stackweave.compact.exits` plans and counts them.

A tunnel's label is the source MAC address, and a digest of the rest of the tunnel, so a label never changes its
meaning. A packet on a bypass has a VLAN tag, which each switch swaps and the last but one removes.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from stackweave.compact.arrays import NONE
from stackweave.compact.bypasses import Bypass, Crossing
from stackweave.compact.encoding import Encoding
from stackweave.flows.compact.header import NO_TUNNEL, tunnel_label
from stackweave.flows.edge import ORDINARY
from stackweave.flows.hashing import digest, hashed
from stackweave.flows.program import Unprotected
from stackweave.flows.rules import (
    GROUP_IDS,
    IN_PORT,
    TAGGED,
    Action,
    Bucket,
    Group,
    Output,
    PopVlan,
    PushVlan,
    Role,
    Rule,
    SetField,
    ToGroup,
    match,
)
from stackweave.network.addressing import Plug, Wiring

IN_TUNNEL = 900
"""The priority of a tunnel's label, above every route."""

_TAGS = range(2, 4095)
_BYPASS_STAGE, _EXIT_STAGE, _TUNNEL_STAGE = 0, 1, 2

Tags = Mapping[Plug, Mapping[str, int]]
"""For each output port, the VLAN tag that stands for each remaining part of a bypass."""


class Leaving(NamedTuple):
    """The last actions of a rule that sends a packet to the next switch."""

    actions: tuple[Action, ...] = ()
    metadata: int | None = None
    goto: Role | None = None


class ExitRules:
    """Writes the rules for exits. `earlier` has the tags that the switches hold now, which keep their meanings."""

    def __init__(self, wiring: Wiring, encoding: Encoding, earlier: Tags) -> None:
        self._exits, self._plugs = encoding.exits, [plug for cable in wiring.cables for plug in cable]
        self._by_direction = self._exits.by_direction()
        self._of_direction = {
            direction: self._exits.exits(crossings) for direction, crossings in self._by_direction.items()
        }
        self._labels: list[int] = []
        for (direction, *kind), then in self._exits.steps:
            self._labels.append(tunnel_label(digest(repr((self._plugs[direction], kind, self._label(then))))))
        self.groups: dict[str, dict[int, Group]] = defaultdict(dict)
        self.tags: dict[Plug, dict[str, int]] = defaultdict(dict)
        for rest in sorted(self._exits.tagged):
            plug, meaning = self._plugs[rest[0]], self._meaning(rest)
            old, own = earlier.get(plug, {}), self.tags[plug]
            own[meaning] = old.get(meaning) or hashed(meaning, _TAGS, {*old.values(), *own.values()})

    def start(self, step: int) -> Leaving:
        """The actions that start a step, for a packet that is not yet in a tunnel."""
        crossing, then = self._exits.steps[step]
        return self._by(crossing, *([] if then == NONE else [SetField("eth_src", self._label(then))]))

    def unprotected(self) -> Iterator[Unprotected]:
        for direction, crossings in self._by_direction.items():
            for stack in dict.fromkeys(each.after for each in crossings if each not in self._exits.bypass):
                yield Unprotected(
                    self._plugs[direction].switch, self._far(direction), direction >> 1, " in ".join(stack)
                )

    def __iter__(self) -> Iterator[tuple[str, Rule]]:
        yield from self._tunnels()
        for direction, bypasses in self._of_direction.items():
            for bypass in bypasses:
                yield from ((self._plugs[direction].switch, rule) for rule in self._exit(direction, bypass))
        yield from map(self._bypass, sorted(self._exits.tagged))

    def _far(self, direction: int) -> str:
        return self._plugs[direction ^ 1].switch

    def _label(self, step: int) -> int:
        return NO_TUNNEL if step == NONE else self._labels[step]

    def _meaning(self, rest: Bypass) -> str:
        return " ".join(str(self._plugs[direction].port) for direction in rest)

    def _tag(self, rest: Bypass) -> int:
        return TAGGED | self.tags[self._plugs[rest[0]]][self._meaning(rest)]

    def _number(self, direction: int, bypass: Bypass) -> int:
        """The metadata that names an exit."""
        return self._of_direction[direction].index(bypass) << 32 | self._plugs[direction].port

    def _by(self, crossing: Crossing, *actions: Action) -> Leaving:
        direction, bypass = crossing.direction, self._exits.bypass.get(crossing, ())
        if bypass in self._of_direction[direction]:
            return Leaving(actions, self._number(direction, bypass), Role.TRANSIT)
        return Leaving((*actions, Output(self._plugs[direction].port)))

    def _tunnels(self) -> Iterator[tuple[str, Rule]]:
        steps = self._exits.steps
        ends: list[str] = []
        for crossing, then in steps:
            ends.append(self._far(crossing.direction) if then == NONE else ends[then])
        for step in sorted(self._exits.labelled):
            crossing, then = steps[step]
            leaving = self._by(crossing, SetField("eth_src", self._label(then)))
            note = f"tunnel to {ends[step]}: on as {' in '.join(crossing.after)}"
            rule = Rule(
                Role.INGRESS, IN_TUNNEL, match(eth_src=self._labels[step]), *leaving, note, _TUNNEL_STAGE
            )
            yield self._plugs[crossing.direction].switch, rule

    def _exit(self, direction: int, bypass: Bypass) -> Iterator[Rule]:
        port, switch, far = self._plugs[direction].port, self._plugs[direction].switch, self._far(direction)
        arrivals: dict[int | None, str] = {None: f"on to {far}", port: f"back to {far}"}
        if bypass:
            spare = self._plugs[bypass[0]].port
            tagging = (PushVlan(), SetField("vlan_vid", self._tag(bypass))) if len(bypass) > 1 else ()
            arrivals[spare] = f"on to {far}, or if that link is down, back to {self._far(bypass[0])}"
        for in_port, note in arrivals.items():
            action: Action = _output(port, in_port)
            if bypass:
                buckets = Bucket(port, (action,)), Bucket(spare, (*tagging, _output(spare, in_port)))
                action = self._group(switch, buckets)
            packets = match(in_port=in_port, metadata=self._number(direction, bypass))
            yield Rule(
                Role.TRANSIT,
                ORDINARY + (in_port is not None),
                packets,
                (action,),
                note=note,
                stage=_EXIT_STAGE,
            )

    def _group(self, switch: str, buckets: tuple[Bucket, ...]) -> ToGroup:
        number = hashed(repr(buckets), GROUP_IDS, self.groups[switch])
        self.groups[switch][number] = Group(number, buckets)
        return ToGroup(number)

    def _bypass(self, rest: Bypass) -> tuple[str, Rule]:
        entry = self._plugs[rest[0] ^ 1]
        retag = SetField("vlan_vid", self._tag(rest[1:])) if len(rest) > 2 else PopVlan()
        actions = retag, _output(self._plugs[rest[1]].port, entry.port)
        packets, note = (
            match(in_port=entry.port, vlan_vid=self._tag(rest)),
            f"bypass to {self._far(rest[-1])}",
        )
        return entry.switch, Rule(
            Role.CLASSIFY, 2 * ORDINARY, packets, actions, note=note, stage=_BYPASS_STAGE
        )


def _output(port: int, in_port: int | None) -> Output:
    return Output(IN_PORT if port == in_port else port)
