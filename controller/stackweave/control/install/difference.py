"""The changes that take the switches to their targets, in an order that loses no packet.

1. Rules that no packet can meet yet go in first, everywhere at once.
2. A rule that moves traffic goes in once everything further along its new path is in place.
3. Old rules go last, when the packets that used them have arrived.

Between the stages a packet may be on a path that is half old, so a switch whose next hop changes can get the
packet from its new next hop. It has a rule that turns such packets back, until the old rules go.

A label or mark must never mean two things. One whose new number still has an old meaning gets a spare number
first, and its own in the next rollout.

A switch that is absent keeps its old rules. Whatever needs its new ones waits, and so does the removal of
whatever its packets may use. A switch that has lost its rules counts as absent until the others have moved, since
their old rules and its new ones could form a loop. If a second switch is empty or absent, some of the others cannot
move first. Its rules then go in by stages, like any that move traffic.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stackweave.control.compute.capacity import Limits
from stackweave.control.compute.targets import Targets
from stackweave.control.install.hiding import has_tagged_label, wider_shapes
from stackweave.flows.pipelines import Pipeline
from stackweave.flows.rows import MEANING, MOVE, SHAPE, STAGE, STEP, Rows, key_of
from stackweave.flows.rules import Group, Role, Rule
from stackweave.flows.shapes import Item
from stackweave.flows.tables import Change, Tables, compare, group_numbers, groups_needed, in_safe_order
from stackweave.network.addressing import Plug
from stackweave.paths.keys import Keys, positions

Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]

WAITS = -1
"""The stage of a rule that cannot go in while some switch is absent."""
_MAKE_ROOM, _LAST = -2, 1 << 40
_NOTHING, _MOVES_BACKUP, _MOVES_INGRESS, _MOVES_TRANSIT = range(4)
_SPARE_ATTEMPTS = 20
_EMPTY = Tables()


@dataclass(frozen=True)
class Rollout:
    """A stage starts when the one before is confirmed everywhere. `cleanup` follows once packets have drained."""

    stages: tuple[Mapping[str, Change], ...] = ()
    cleanup: Mapping[str, Change] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.stages or self.cleanup)


def plan_rollout(
    targets: Targets, held: Mapping[str, Tables], absent: Collection[str], limits: Mapping[str, Limits]
) -> Rollout:
    """`held` has the last known tables of absent switches too. A switch that has no target is emptied."""
    desired = {name: targets.tables.get(name, _EMPTY) for name in held}
    retirement = targets.program.retirement
    gaps = {
        name: _Gap(desired[name], own, retirement is None)
        for name, own in held.items()
        if desired[name] != own
    }
    behind = {name: gaps.pop(name) for name in absent if name in gaps and name in targets.tables}
    gaps = {name: gap for name, gap in gaps.items() if name not in absent}
    if not gaps:
        return Rollout()
    empty = {name for name, gap in gaps.items() if not gap.held.rules}
    moving = bool(empty) and any(gap.moves_paths() for gap in gaps.values())
    if moving and len(empty) == 1 and not behind and targets.program.transitions:
        first = plan_rollout(targets, held, {*absent, *empty}, limits).stages
        return Rollout((*first, {name: gaps[name].filling() for name in empty}))
    unknown = targets.tables.keys() - held.keys()
    linked = (end for link in targets.program.network.links for end in (link.source, link.target))
    lingering = bool(behind) or bool(unknown and not unknown.isdisjoint(linked))
    final = _with_interim_rules(targets, gaps, held, absent, limits, lingering)

    stages: dict[int, dict[str, Change]] = {}
    cleanup = {}
    host_ports = {host.plug for host in targets.program.wiring.hosts.values()} if lingering else set()
    for (name, gap), order in zip(gaps.items(), _order(targets, gaps, behind, moving), strict=True):
        own, pipeline = limits.get(name) or Limits(), targets.program.pipeline(name)
        if moving and name in empty and targets.program.transitions:
            # Together, so that no policy's traffic meets only the ordinary rule.
            order[(gap.roles == Role.INGRESS) & (order != WAITS)] = _LAST
        gap.hold_admissions(order)
        for stage, change in (
            [(0, gap.filling())] if name in empty and not moving else gap.in_stages(order, own, pipeline)
        ):
            stages.setdefault(stage, {})[name] = change
        if removal := gap.removal(final[name], own):
            if lingering and name in targets.tables:
                removal = _unused_by_absent(name, pipeline, removal, gap, host_ports)
            if removal:
                cleanup[name] = removal
    rollout = Rollout(tuple(stages[stage] for stage in sorted(stages)), cleanup)
    return _retired_in_order(rollout, retirement) if retirement else rollout


def _retired_in_order(rollout: Rollout, retirement: Callable[[str, Rows[Rule]], Indices]) -> Rollout:
    """Remove old routes starting at the ingress, so that none leads to a switch that has already lost its
    route.

    After stages that add rules, packets must drain first. The cleanup then removes only the first old routes,
    and the next rollout removes the others in stages.
    """
    removals: dict[int, dict[str, Change]] = {}
    last = {}
    for name, change in rollout.cleanup.items():
        order = retirement(name, change.old_rules)
        for stage in {*order.tolist()} - {0}:
            removals.setdefault(stage, {})[name] = Change(old_rules=change.old_rules.take(order == stage))
        if rest := replace(change, old_rules=change.old_rules.take(order == 0)):
            last[name] = rest
    stages = tuple(removals[stage] for stage in sorted(removals, reverse=True))
    if rollout.stages:
        return Rollout(rollout.stages, stages[0] if stages else last)
    return Rollout(stages, last)


class _Gap:
    """How one switch's tables differ from the desired ones. With `uncovers`, see `uncovered`."""

    def __init__(self, desired: Tables, held: Tables, uncovers: bool = True) -> None:
        self.desired, self.held, self._uncovers = desired, held, uncovers
        self._new, self._replaced, old = compare(desired.rules, held.rules)
        self.rules, self.old_rules = desired.rules.take(self._new), held.rules.take(old)
        new_groups, self._replaced_groups, old_groups = compare(desired.groups, held.groups)
        self.groups, self.old_groups = desired.groups.take(new_groups), held.groups.take(old_groups)
        self.replaces: Mask = self._replaced >= 0
        self.ingress_waits = False
        self._removed_early = np.zeros(len(old), bool)

    def _was(self, column: int) -> Keys:
        """For each new rule, this column of the rule that it replaces, or 0."""
        values = np.zeros(len(self.rules), np.uint64)
        values[self.replaces] = self.held.rules.data[self._replaced[self.replaces], column]
        return values

    @cached_property
    def reroutes(self) -> Mask:
        """Which new rules may forward differently from the installed rule with the same key."""
        moves = self.rules.data[:, MOVE]
        differs: Mask = (moves == 0) | (moves != self._was(MOVE))
        return differs

    @cached_property
    def roles(self) -> Indices:
        return np.array([shape.blank.role or 0 for shape in self.rules.shapes()], np.int64)

    def clashes(self) -> list[int]:
        """The meanings whose numbers stand for something else on the switch now."""
        if not (self.replaces.any() or self.groups):
            return []
        meanings, was = self.rules.data[:, MEANING], self._was(MEANING)
        # A label's rule may change while its meaning stays. A rule that finishes a function changes meaning
        # when it changes.
        other = np.where(was != 0, was != meanings, self.roles >= Role.RESUME)
        groups = self.groups.data[self._replaced_groups >= 0, MEANING]
        return [
            meaning for meaning in (*meanings[self.replaces & other].tolist(), *groups.tolist()) if meaning
        ]

    @cached_property
    def uncovered(self) -> tuple[Indices, Indices]:
        """The old rules whose removal moves traffic, and the desired rule that then takes the packets of each.

        A rule that turns packets back is among them only if the rule that it hides changes.
        """
        hiding, hidden = [], []
        is_new = np.zeros(len(self.desired.rules) + 1, bool)
        is_new[self._new] = True
        for shape, at, words in self.old_rules.by_shape() if self._uncovers else ():
            for other, columns, numbers in wider_shapes(shape):
                found = positions(self.desired.rules.keys, key_of(other, list(words.T[columns]), len(at)))
                matters = is_new[found] if other.blank.role is Role.TRANSIT else found >= 0
                for old, wider in zip(at[matters].tolist(), found[matters].tolist(), strict=True):
                    if self.desired.rules.data.item(wider, SHAPE) in numbers:
                        hiding.append(old)
                        hidden.append(wider)
        pairs = dict(zip(reversed(hiding), reversed(hidden), strict=True))
        return np.array(list(pairs), np.int64), np.array(list(pairs.values()), np.int64)

    @cached_property
    def movers(self) -> Rows[Rule]:
        """The new rules, and then the desired rules that are uncovered."""
        return Rows.joined([self.rules, self.desired.rules.take(self.uncovered[1])])

    def effects(self, others_move: bool) -> Indices:
        """What each of the `movers` does to traffic the moment that it goes in."""
        steps, later = self.rules.data[:, STEP], self.roles != Role.INGRESS
        if others_move and not self.held.rules:
            # Old rules elsewhere may lead here. Tagged labels go first, lest their packets take the plain rules.
            plain = np.array([not has_tagged_label(shape.blank) for shape in self.rules.shapes()], bool)
            return np.where(steps != 0, np.where(later, _MOVES_TRANSIT * plain, _MOVES_INGRESS), _NOTHING)
        # A new rule that turns packets back takes them from the rule of its step that is being replaced.
        in_use = self.replaces | ((self.roles == Role.TRANSIT) & _has(steps[self.replaces & later], steps))
        effects = np.where(self.reroutes, np.where(later, _MOVES_TRANSIT, _MOVES_INGRESS), _MOVES_BACKUP)
        effects *= (in_use | ~later) & bool(self.held.rules)
        return np.append(effects, np.full(len(self.uncovered[1]), _MOVES_TRANSIT))

    def rerouted_steps(self) -> Keys:
        """The steps whose packets the switch does not yet send where the desired rules do."""
        return self.movers.data[np.append(self.reroutes, np.ones(len(self.uncovered[1]), bool)), STEP]

    def turning_steps(self, all_changed: bool) -> Keys:
        """The steps that may get a packet from the port to which they will send it."""
        moved = self.replaces & (self.roles == Role.TRANSIT) & (self.reroutes | all_changed)
        uncovered = self.desired.rules.data[self.uncovered[1], STEP]
        steps: Keys = np.append(self.rules.data[moved, STEP], uncovered)
        return steps[np.flatnonzero(steps)]

    def hold_admissions(self, order: Indices) -> None:
        """Hold back the admission rules while an ingress rule waits, since the old ingress rules expect the old
        marks.
        """
        adding = order[: len(self.rules)]
        self.ingress_waits = WAITS in adding[self.roles == Role.INGRESS]
        if self.ingress_waits:
            adding[(adding == _LAST) & (self.roles == Role.CLASSIFY)] = WAITS

    def moves_paths(self) -> bool:
        return bool(
            (
                self.replaces & self.reroutes & (self.roles != Role.CLASSIFY) & (self.roles != Role.DELIVER)
            ).any()
        )

    def filling(self) -> Change:
        """The change that fills a switch which holds no rules."""
        return Change(self.groups, in_safe_order(self.rules))

    def in_stages(self, order: Indices, limits: Limits, pipeline: Pipeline) -> Iterator[tuple[int, Change]]:
        """`order` has the stage of each of the `movers`. Groups go first, since no rule uses them yet."""
        adding, removing = order[: len(self.rules)], np.full(len(self.old_rules), WAITS)
        if self._uncovers and not self.ingress_waits:
            # Old ingress rules go before the pause, or they would feed the rules that the cleanup removes.
            blanks = (shape.blank for shape in self.old_rules.shapes())
            feeding = [Role.INGRESS in (blank.role, pipeline.role(blank.table)) for blank in blanks]
            removing[np.array(feeding, bool)] = _LAST + 1
        removing[self.uncovered[0]] = order[len(self.rules) :]
        if not _has_room(limits, self.held, self.rules.take((adding != WAITS) & ~self.replaces)):
            removing[:] = _MAKE_ROOM
        removing[_among(self.old_rules, limits.refused)] = WAITS
        self._removed_early[self.uncovered[0]] = True
        self._removed_early[removing != WAITS] = True
        for stage in {*adding.tolist(), *removing.tolist(), *([0] if self.groups else [])} - {WAITS}:
            rules = in_safe_order(self.rules.take(adding == stage))
            groups = self.groups if stage == 0 else Rows[Group]()
            yield stage, Change(groups, rules, self.old_rules.take(removing == stage))

    def removal(self, final: Tables, limits: Limits) -> Change:
        """What is left to remove after the stages, to reach the `final` tables."""
        rules, groups = self.old_rules.take(~self._removed_early), self.old_groups
        if final is not self.desired:
            rules = _not_in(final.rules, Rows.joined([rules, self.desired.rules]))
            groups = _not_in(final.groups, Rows.joined([groups, self.desired.groups]))
            # An interim rule that has the key of a final one stays until the next rollout, and so do its groups.
            staying = self.desired.rules.take(positions(final.rules.keys, self.desired.rules.keys) >= 0)
            groups = groups.take(~np.isin(group_numbers(groups), groups_needed(staying, self.desired.groups)))
        if limits.refused:
            rules = rules.take(~_among(rules, limits.refused))
            groups = groups.take(~_among(groups, limits.refused))
        return Change(old_rules=rules, old_groups=groups)


def _has(keys: Keys, wanted: Keys) -> Mask:
    return positions(np.sort(keys), wanted) >= 0


def _not_in(kept: Rows[Item], rows: Rows[Item]) -> Rows[Item]:
    return rows.take(positions(kept.keys, rows.keys) < 0)


def _among(rows: Rows[Any], items: Collection[Rule | Group]) -> Mask:
    return np.isin(rows.digests, Rows.of(items).digests) if items else np.zeros(len(rows), bool)


def _has_room(limits: Limits, held: Tables, additions: Rows[Rule]) -> bool:
    if len(held.rules) + len(additions) <= limits.sure_room:
        return True
    return not additions or limits.fits(held.after(Change(rules=additions)))


def _with_interim_rules(
    targets: Targets,
    gaps: dict[str, _Gap],
    held: Mapping[str, Tables],
    absent: Collection[str],
    limits: Mapping[str, Limits],
    lingering: bool,
) -> dict[str, Tables]:
    """Put spare numbers and turn-back rules into `gaps`, and give the tables that stay after the cleanup."""
    final = {name: gap.desired for name, gap in gaps.items()}
    plan = targets.program.transitions
    if plan is None or targets.faults:
        return final
    spare: dict[int, int] = {}
    for _ in range(_SPARE_ATTEMPTS):
        if not (clashes := {meaning for gap in gaps.values() for meaning in gap.clashes()}):
            break
        spare |= {meaning: spare.get(meaning, 0) + 1 for meaning in clashes}
        for name, tables in plan.rewrite(held.keys() - {*absent}, spare).items():
            final[name] = targets.adapt(name, tables)
            gaps[name] = _Gap(final[name], held[name])
    turning = {name: steps for name, gap in gaps.items() if len(steps := gap.turning_steps(lingering))}
    if turning:
        for name, tables in plan.rewrite(
            turning, spare, np.concatenate([*turning.values()]), lingering
        ).items():
            gap, own = _Gap(targets.adapt(name, tables), held[name]), limits.get(name) or Limits()
            # If the interim rules do not fit, skip them. That loses a few packets instead of blocking every
            # path.
            if not own.refuses(gap.desired) and _has_room(own, gap.held, gap.rules.take(~gap.replaces)):
                gaps[name] = gap
    return final


def _order(
    targets: Targets, gaps: Mapping[str, _Gap], behind: Mapping[str, _Gap], others_move: bool
) -> list[Indices]:
    """For each switch, the stage of each of its `movers`."""
    columns = np.concatenate([gap.movers.data[:, (STAGE, STEP)] for gap in gaps.values()])
    order, steps = columns[:, 0].astype(np.int64), columns[:, 1]
    if plan := targets.program.transitions:
        effects = np.concatenate([gap.effects(others_move) for gap in gaps.values()])
        stuck = np.concatenate([steps[:0], *(gap.rerouted_steps() for gap in behind.values())])
        closed = [Plug(name, port) for name, gap in behind.items() for port in _unadmitted_ports(gap)]
        moving, backups = effects >= _MOVES_INGRESS, effects == _MOVES_BACKUP
        order[:] = 0
        order[moving] = plan.stages(steps[moving], steps[effects == _MOVES_TRANSIT], stuck, closed)
        order[backups] = plan.stages(steps[backups], steps[:0], stuck, closed, backups=True) if behind else 1
        # A rule of no step that changes in place may mark hosts' packets for the new ingress rules.
        order[(steps == 0) & (effects != _NOTHING)] = _LAST
    return np.split(order, np.cumsum([len(gap.movers) for gap in gaps.values()])[:-1])


def _in_port(rule: Rule) -> int | None:
    return next((value for name, value, _ in rule.match if name == "in_port"), None)


def _unadmitted_ports(gap: _Gap) -> list[int]:
    return [port for rule in gap.rules.take(gap.roles == Role.CLASSIFY) if (port := _in_port(rule))]


def _unused_by_absent(
    switch: str, pipeline: Pipeline, removal: Change, gap: _Gap, host_ports: Collection[Plug]
) -> Change:
    """The part of a removal that concerns only the switch's own hosts, or groups that nothing uses."""

    def local(rule: Rule) -> bool:
        role, port = pipeline.role(rule.table), _in_port(rule)
        if role is Role.CLASSIFY:
            return pipeline.role(rule.goto) is Role.INGRESS or Plug(switch, port or 0) in host_ports
        return role is Role.DELIVER or (role is Role.INGRESS and not gap.ingress_waits)

    roles = [pipeline.role(shape.blank.table) for shape in removal.old_rules.shapes()]
    candidates = removal.old_rules.take([at for at, role in enumerate(roles) if role is not Role.TRANSIT])
    used = np.append(
        groups_needed(gap.held.rules, gap.held.groups), groups_needed(gap.rules, gap.desired.groups)
    )
    return replace(
        removal,
        old_rules=candidates.take([at for at, rule in enumerate(candidates) if local(rule)]),
        old_groups=removal.old_groups.take(~np.isin(group_numbers(removal.old_groups), used)),
    )
