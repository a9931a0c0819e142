"""How packets leave the switches: through which tunnels, and by which bypass when a link is down.

Only the legs that some entry uses are installed. Inside a leg of several links, a packet carries a label that
stands for the rest of the leg, so legs that meet share their rules from there on.

Most rules name their port. A switch drops a packet that is sent back by the port that it came in on, unless the
rule says so. Where that can happen, rules name an *exit* instead: two rules that test the port of entry. An exit
with a bypass has a third, for packets that came in by the bypass's port.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stackweave.compact.arrays import NONE, Longs
from stackweave.compact.bypasses import Bypass, Crossing
from stackweave.compact.folding import Folding
from stackweave.compact.overlay import Leg
from stackweave.compact.pins import SitePair
from stackweave.compact.routing import CompactRouting
from stackweave.network.functions import Kind

_MOST_TAGS = 1000
"""How many bypasses may share a link. A VLAN tag has 4,094 values, and old ones stay while new ones go in."""


class Step(NamedTuple):
    """One link of a leg. `then` is the next step, as a position among the steps, or NONE."""

    crossing: Crossing
    then: int


@dataclass(eq=False)
class Exits:
    """The exits of all switches.

    Each arc of each part, in `of_arc`, and each pinned path, in `of_pin`, begins with one of the `steps`. The
    `labelled` steps lie inside a leg. The link directions in `turning` need an exit even with no bypass. Each
    item of `tagged` is the rest of a bypass, starting with the direction by which it enters a switch.
    """

    steps: list[Step] = field(default_factory=list)
    of_arc: list[dict[int, int]] = field(default_factory=list)
    of_pin: dict[SitePair, int] = field(default_factory=dict)
    labelled: set[int] = field(default_factory=set)
    turning: set[int] = field(default_factory=set)
    bypass: dict[Crossing, Bypass] = field(default_factory=dict)
    tagged: set[Bypass] = field(default_factory=set)
    protected: set[tuple[str, str]] = field(default_factory=set)
    """The directions that have a bypass, by the names of their ends."""
    crowded_out: int = 0
    """How many directions have a bypass that the switches had no room for."""

    def by_direction(self) -> dict[int, list[Crossing]]:
        found = defaultdict(list)
        for crossing in sorted({step.crossing for step in self.steps}):
            found[crossing.direction].append(crossing)
        return found

    def exits(self, crossings: Sequence[Crossing]) -> list[Bypass]:
        """The bypass of each exit of one direction. It is empty for an exit that only turns packets back."""
        found = dict.fromkeys(self.bypass.get(crossing, ()) for crossing in crossings)
        return [bypass for bypass in found if bypass or crossings[0].direction in self.turning]

    def tunnel_rules(self, routing: CompactRouting) -> Longs:
        directions = [self.steps[step].crossing.direction for step in self.labelled]
        return routing.copies * np.bincount(routing.bypasses.sender[directions], minlength=len(routing.room))

    def rules(self, routing: CompactRouting) -> Longs:
        """How many rules each switch holds for tunnels, exits and bypasses."""
        directions = [rest[1] for rest in self.tagged]
        for direction, crossings in self.by_direction().items():
            directions += [direction] * sum(3 if bypass else 2 for bypass in self.exits(crossings))
        return self.tunnel_rules(routing) + np.bincount(
            routing.bypasses.sender[directions], minlength=len(routing.room)
        )


def plan_exits(routing: CompactRouting, foldings: Sequence[Folding], held: Longs, earlier: Exits) -> Exits:
    """Plan the tunnels, exits and bypasses.

    `held` is each switch's number of table rules; bypasses get the room left.
    """
    exits = Exits()
    known: dict[Step, int] = {}

    def lay(crossings: Sequence[Crossing]) -> int:
        step = NONE
        for crossing in reversed(crossings):
            if step != NONE:
                exits.labelled.add(step)
                if exits.steps[step].crossing.direction == crossing.direction ^ 1:
                    exits.turning.add(crossing.direction ^ 1)
            if (new := Step(crossing, step)) not in known:
                known[new] = len(exits.steps)
                exits.steps.append(new)
            step = known[new]
        return step

    for folding in foldings:
        arcs = folding.tables.used_arcs.tolist()
        exits.of_arc.append(first := {})
        for arc, crossings in zip(arcs, _crossings_of_arcs(routing, folding), strict=True):
            first[arc] = lay(crossings)
            if len(crossings) > 1:
                exits.turning.update((crossings[0].direction, crossings[-1].direction ^ 1))
            elif folding.turns[arc]:
                exits.turning.add(crossings[0].direction)
    for sites, leg in routing.pins.paths.items():
        if leg and leg.hops:
            exits.of_pin[sites] = lay(_crossings(leg, sites[0].protocol))
    if routing.options.protect:
        _protect(
            routing, exits, (routing.lasting_room - held - exits.rules(routing)).tolist(), earlier.protected
        )
    return exits


def _crossings_of_arcs(routing: CompactRouting, folding: Folding) -> Iterable[Sequence[Crossing]]:
    domain, arcs = folding.tables.domain, folding.tables.used_arcs
    if domain.overlay:
        return (_crossings(domain.leg(arc), domain.protocol) for arc in arcs.tolist())
    directions, stack = 2 * domain.link[arcs], (domain.protocol,)
    directions += routing.bypasses.sender[directions] != domain.switch[domain.tail[arcs]]
    return ((Crossing(direction, stack, stack),) for direction in directions.tolist())


def _crossings(leg: Leg, protocol: str) -> list[Crossing]:
    found: list[Crossing] = []
    for hop in leg.hops:
        assert hop.link is not None
        found.append(
            Crossing(2 * hop.link + hop.backwards, found[-1].after if found else (protocol,), hop.stack)
        )
    if leg.arrival and leg.arrival.kind is Kind.DECAP:
        found[-1] = found[-1]._replace(ends=True)
    return found


def _protect(routing: CompactRouting, exits: Exits, room: list[int], earlier: set[tuple[str, str]]) -> None:
    """Give each direction its bypasses, in the order of the links, if its sender has groups and all have room.

    Directions that had one `earlier` come first and may use a little more room, so that a small change moves no
    bypass.
    """
    sender, by_direction = routing.bypasses.sender.tolist(), exits.by_direction()
    tunnels, tags = routing.terrain.overlay is not None, Counter[int]()
    has_groups = [node.profile is None or node.profile.traits.groups for node in routing.network.nodes]
    names, leeway = list(routing.network.node_index), ((routing.room - routing.lasting_room) // 2).tolist()
    ends = {direction: (names[sender[direction]], names[sender[direction ^ 1]]) for direction in by_direction}
    for direction in sorted(by_direction, key=lambda direction: ends[direction] not in earlier):
        crossings, kept = by_direction[direction], ends[direction] in earlier
        if not has_groups[sender[direction]]:
            continue
        found = {crossing: routing.bypasses.find(crossing, tunnels) for crossing in crossings}
        if not (bypasses := set(found.values()) - {()}):
            continue
        tagged = {each[at:] for each in bypasses for at in range(len(each) - 1)} - exits.tagged
        # The far end may have to send the packet back along the bypass's last link.
        turning = {each[-1] ^ 1 for each in bypasses} - exits.turning
        need = [sender[rest[1]] for rest in tagged] + [sender[direction]] * 3 * len(bypasses)
        for back in turning:
            need += (
                [sender[back]]
                * 2
                * any(crossing not in exits.bypass for crossing in by_direction.get(back, ()))
            )
        freed = 2 * (direction in exits.turning and all(found.values()))
        room[sender[direction]] += freed
        if any(room[switch] + kept * leeway[switch] < need.count(switch) for switch in need) or any(
            tags[rest[0]] >= _MOST_TAGS for rest in tagged
        ):
            room[sender[direction]] -= freed
            exits.crowded_out += 1
            continue
        for switch in need:
            room[switch] -= 1
        tags.update(rest[0] for rest in tagged)
        exits.protected.add(ends[direction])
        exits.tagged |= tagged
        exits.turning |= turning
        exits.bypass |= {crossing: each for crossing, each in found.items() if each}
