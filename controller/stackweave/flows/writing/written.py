"""A plan written out as tables. A switch whose steps did not change keeps its tables from the previous plan."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from stackweave.flows.choices import Choices
from stackweave.flows.hashing import digest
from stackweave.flows.pipelines import STANDARD
from stackweave.flows.planning.plan import BACKUP_TURNS, TURNS, Plan
from stackweave.flows.rows import ABOUT, KEY, STEP, Rows
from stackweave.flows.rules import Group, Role, Rule
from stackweave.flows.tables import Change, Tables, compare
from stackweave.flows.writing.batches import Batches
from stackweave.flows.writing.draft import NAME, Draft
from stackweave.flows.writing.entrance import Entrance
from stackweave.flows.writing.labelling import Labelling
from stackweave.flows.writing.listing import Listing
from stackweave.flows.writing.receivers import Receivers
from stackweave.flows.writing.writer import Writer
from stackweave.network.addressing import Plug
from stackweave.paths.graph import NONE
from stackweave.paths.keys import Keys, mix
from stackweave.paths.wide_ints import Indices


class Written:
    """The tables of one plan. It also implements the program's `Transitions`, which rollouts use."""

    def __init__(
        self, plan: Plan, writer: Writer, choices: Choices, earlier: "Written | None" = None
    ) -> None:
        self.plan, self._writer = plan, writer
        self._names = plan.steps.topology.names
        self._receivers = Receivers(plan.sites, writer.alias)
        self.entrance = Entrance(plan, writer, self._receivers)
        self.labelling: Labelling = Labelling(plan, writer, earlier.labelling if earlier else None)
        self.numbers = self.labelling.numbers({})
        self._batches = Batches(plan, self._receivers, self.numbers, self.labelling)

        self._fixed: dict[str, list[Rule]] = writer.fixed(self.entrance.admit, choices)
        for switch, rule in self.entrance.drops():
            self._fixed[switch].append(rule)
        self._keys: dict[str, int] = dict(zip(self._names, self._switch_keys().tolist(), strict=True))
        self._fixed_rows: dict[str, Rows[Rule]] = {}
        kept = {}
        alike = earlier is not None and earlier._writer.facts == writer.facts
        for name, rules in self._fixed.items():
            if earlier and earlier._fixed.get(name) == rules:
                self._fixed_rows[name] = earlier._fixed_rows[name]
                if alike and earlier._keys[name] == self._keys[name]:
                    kept[name] = earlier.tables[name]
            else:
                self._fixed_rows[name] = Rows.of(map(STANDARD.place, rules))
        tables = kept | self.rewrite(self._keys.keys() - kept.keys(), {})
        self.tables: dict[str, Tables] = {name: tables[name] for name in self._names}

    def rules(self) -> Listing[Rule]:
        return Listing(self.tables, self.tables, self._rules_of)

    def groups(self) -> Listing[Group]:
        having = {name: own.groups for name, own in self.tables.items() if own.groups}
        return Listing(
            self.tables,
            having,
            lambda name: tuple(sorted(having[name], key=lambda each: (each.spreads, each.number))),
        )

    def stages(
        self, steps: Keys, moving: Keys, stuck: Keys, closed: Collection[Plug], backups: bool = False
    ) -> Indices:
        found = self.plan.find(steps)
        stages = np.ones(len(steps), np.int64)
        stages[found != NONE] = self.plan.stages(
            found[found != NONE], self.plan.find(moving), self.plan.find(stuck), closed, backups
        )
        return stages

    def rewrite(
        self,
        switches: Collection[str],
        spare: Mapping[int, int],
        turning: Keys | None = None,
        backups: bool = False,
    ) -> dict[str, Tables]:
        if turning is None or spare:
            return self._write(switches, spare, turning, backups)
        # Writing only the turning steps is enough, unless one of their numbers is then taken.
        tables = {}
        for name, part in self._write(switches, spare, turning, backups, whole=False).items():
            own = self.tables[name]
            rules, old_rules, _ = compare(part.rules, own.rules)
            groups, old_groups, _ = compare(part.groups, own.groups)
            if (old_rules == NONE).all() and (old_groups == NONE).all():
                tables[name] = own.after(Change(part.groups.take(groups), part.rules.take(rules)))
        clashing = {*switches} - tables.keys()
        return tables | (self._write(clashing, spare, turning, backups) if clashing else {})

    def _write(
        self,
        switches: Collection[str],
        spare: Mapping[int, int],
        turning: Keys | None,
        backups: bool,
        whole: bool = True,
    ) -> dict[str, Tables]:
        plan, batches = self.plan, self._batches
        if spare:
            batches = Batches(plan, self._receivers, self.labelling.numbers(spare), self.labelling)
        wanted = np.array([name in switches for name in self._names], bool)
        draft = Draft(plan.steps.topology.switch_key, spare)
        if whole:
            self.entrance.write(draft, batches, wanted)
        chosen = np.flatnonzero(wanted[batches.switches(plan.transit)])
        steps, turns = plan.transit[chosen], plan.turns[chosen]
        if turning is not None:
            asked = np.isin(steps, plan.find(turning))
            turns |= (TURNS | BACKUP_TURNS * backups) * asked
            if not whole:
                steps, turns = steps[asked], turns[asked]
        for step, _ in batches.each(draft, steps, turns):
            self._writer.transit(step)
        tables = draft.tables(
            {
                at: self._fixed_rows[self._names[at]] if whole else Rows()
                for at in np.flatnonzero(wanted).tolist()
            }
        )
        return {self._names[at]: own for at, own in tables.items()}

    def _switch_keys(self) -> Keys:
        """A key for each switch, which stays the same between plans if its steps and starts do."""
        keys, transit = np.zeros(len(self._names), np.uint64), self.plan.transit
        np.add.at(keys, self._batches.switches(transit), mix(self._batches.keys(transit), self.plan.turns))
        np.add.at(keys, *self.entrance.keys(self._batches))
        return keys

    @cached_property
    def _levels(self) -> Indices:
        levels, live = np.zeros(self.plan.live.max(initial=0) + 2, np.int64), self.plan.live
        levels[live] = self.plan.stages(live, live, live[:0], (), backups=True)
        return levels

    def _rules_of(self, switch: str) -> tuple[Rule, ...]:
        """The switch's rules with their notes and stages, in the order that the switch tries them."""
        steps, rows = self.plan.steps, self.tables[switch].rules
        fixed = dict(zip(self._fixed_rows[switch].keys.tolist(), self._fixed[switch], strict=True))
        names = self._receivers.names | {digest(name): name for name in self.plan.placements}
        found = self.plan.find(rows.data[:, STEP])
        listed = []
        for rule, (key, about), step in zip(
            rows, rows.data[:, (KEY, ABOUT)].tolist(), found.tolist(), strict=True
        ):
            if key in fixed:
                listed.append(STANDARD.place(fixed[key]))
                continue
            note = rule.note
            if NAME in note:
                by_label = rule.role is Role.TRANSIT
                note = note.replace(
                    NAME, steps.labels.words(steps.label.item(step)) if by_label else names[about]
                )
            # The odd stages are for rules that finish a step in a later table.
            stage = max(0, 2 * self._levels.item(step) - (rule.role is Role.TRANSLATED))
            listed.append(replace(rule, note=note, stage=stage))
        return tuple(
            sorted(listed, key=lambda rule: (rule.table, -rule.priority, [each[:2] for each in rule.match]))
        )
