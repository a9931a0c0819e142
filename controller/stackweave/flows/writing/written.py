"""A plan written out as tables. A switch whose steps did not change keeps its tables from the previous plan."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from stackweave.flows.choices import Choices
from stackweave.flows.hashing import digest
from stackweave.flows.pipelines import STANDARD
from stackweave.flows.planning.plan import BACKUP_TURNS, TURNS, Plan
from stackweave.flows.planning.records import Records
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
from stackweave.paths.engines.stack_states import Mask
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
        switches, keys = self.entrance.keys(self._batches)
        self._switch = np.append(self._batches.switches(plan.transit), switches)
        """Of each entry: the transit steps, and then the starts."""
        self._entry_key: Keys = np.append(mix(self._batches.keys(plan.transit), plan.turns), keys)
        self._keys: dict[str, int] = self._switch_keys(slice(None))
        self._fixed_rows: dict[str, Rows[Rule]] = {}
        kept, changed = {}, []
        alike = earlier is not None and earlier._writer.facts == writer.facts
        for name, rules in self._fixed.items():
            if earlier and earlier._fixed.get(name) == rules:
                self._fixed_rows[name] = earlier._fixed_rows[name]
                if alike and earlier._keys[name] == self._keys[name]:
                    kept[name] = earlier.tables[name]
                elif alike:
                    changed.append(name)
            else:
                self._fixed_rows[name] = Rows.of(map(STANDARD.place, rules))
        if changed and earlier and earlier.plan.steps is plan.steps:
            kept |= self._grown(earlier, changed)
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
        turns, tables = self.plan.turns, {}
        if turning is not None:
            asked = np.isin(self.plan.transit, self.plan.find(turning))
            turns = turns | (TURNS | BACKUP_TURNS * backups) * asked
            if not spare:
                entries = np.append(asked, np.zeros(len(self._switch) - len(asked), bool))
                tables = _joined(self.tables, self._write(switches, spare, turns, entries))
        rest = {*switches} - tables.keys()
        return tables | (self._write(rest, spare, turns) if rest else {})

    def _grown(self, earlier: "Written", switches: Collection[str]) -> dict[str, Tables]:
        """The tables of those switches that have only gained entries, as with a new host or policy."""
        known = Records()
        known.intern(earlier._entry_key)
        count = known.count
        new = known.intern(self._entry_key)[0] >= count
        old = self._switch_keys(~new)
        growing = [name for name in switches if old[name] == earlier._keys[name]]
        parts = self._write(growing, {}, self.plan.turns, new) if growing else {}
        # Rules with different matches could share a mark unnoticed, so a switch that gains marks is written whole.
        return _joined(
            earlier.tables, {n: part for n, part in parts.items() if part.rules.data[:, STEP].all()}
        )

    def _write(
        self, switches: Collection[str], spare: Mapping[int, int], turns: Indices, entries: Mask | None = None
    ) -> dict[str, Tables]:
        """The whole tables of these switches, or only the rules and groups of these entries."""
        plan, batches = self.plan, self._batches
        if spare:
            batches = Batches(plan, self._receivers, self.labelling.numbers(spare), self.labelling)
        wanted = np.array([name in switches for name in self._names], bool)
        chosen = wanted[self._switch] if entries is None else wanted[self._switch] & entries
        transit, starts = np.split(chosen, [len(plan.transit)])
        draft = Draft(plan.steps.topology.switch_key, spare)
        self.entrance.write(draft, batches, starts)
        for step, _ in batches.each(draft, plan.transit[transit], turns[transit]):
            self._writer.transit(step)
        fixed = self._fixed_rows if entries is None else dict.fromkeys(self._names, Rows[Rule]())
        tables = draft.tables({at: fixed[self._names[at]] for at in np.flatnonzero(wanted).tolist()})
        return {self._names[at]: own for at, own in tables.items()}

    def _switch_keys(self, entries: Mask | slice) -> dict[str, int]:
        """A key for each switch, which stays the same between plans if these entries of it do."""
        keys = np.zeros(len(self._names), np.uint64)
        np.add.at(keys, self._switch[entries], self._entry_key[entries])
        return dict(zip(self._names, keys.tolist(), strict=True))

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


def _joined(tables: Mapping[str, Tables], parts: Mapping[str, Tables]) -> dict[str, Tables]:
    """Each switch's tables with its part added. A switch is left out if the part takes a number that is in use."""
    joined = {}
    for name, part in parts.items():
        own = tables[name]
        rules, old_rules, _ = compare(part.rules, own.rules)
        groups, old_groups, _ = compare(part.groups, own.groups)
        if (old_rules == NONE).all() and (old_groups == NONE).all():
            joined[name] = own.after(Change(part.groups.take(groups), part.rules.take(rules)))
    return joined
