"""What a switch can hold: what the file says, what the switch says, and what its refusals have shown."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stackweave.control.channel import Features, Refusal
from stackweave.flows.rows import Rows
from stackweave.flows.rules import Group, Role, Rule, ToGroup
from stackweave.flows.tables import Change, Tables, groups_used
from stackweave.paths.keys import positions


@dataclass(frozen=True)
class Limits:
    """`features` is None until the switch has connected. `full` has the sizes at which tables overflowed."""

    max_flows: int | None = None
    features: Features | None = None
    full: Mapping[int, tuple[int, str]] = field(default_factory=dict)
    refused: Mapping[Rule | Group, str] = field(default_factory=dict)

    def room(self, table: int) -> tuple[float, str]:
        """How many rules the table takes, and how that is known."""
        if table in self.full:
            return self.full[table]
        if self.features and self.features.entries:
            size = self.features.entries.get(table, 0)
            return size, f"table {table} holds {size:,} rules, so it would answer OFPFMFC_TABLE_FULL"
        return float("inf"), ""

    def fits(self, tables: Tables) -> bool:
        return len(tables.rules) <= (self.max_flows or len(tables.rules)) and all(
            size <= self.room(table)[0] for table, size in tables.sizes.items()
        )

    def refuses(self, tables: Tables) -> list[Rule]:
        """Those of these rules that the switch has refused."""
        return [item for item in self.refused if isinstance(item, Rule) and tables.rule(item.key) == item]

    def takes_groups(self, count: int) -> bool:
        refused = any(isinstance(item, Group) for item in self.refused)
        return not refused and (self.features is None or count <= self.features.groups)

    def after(self, refusals: tuple[Refusal, ...], change: Change, held: Tables) -> "Limits":
        """Learn from the answer to a change, which was sent when the switch had `held`."""
        full, refused = dict(self.full), dict(self.refused)
        sent = {rule: position for position, rule in enumerate(change.rules)}
        new = positions(held.rules.keys, change.rules.keys) < 0
        overflowed: set[int] = set()
        for refusal in refusals:
            item = refusal.item
            if not (refusal.table_full and isinstance(item, Rule) and item in sent):
                refused[item] = refusal.cause
            elif item.table not in overflowed:
                overflowed.add(item.table)
                ahead = (at for rule, at in sent.items() if at < sent[item] and rule.table == item.table)
                size = held.sizes[item.table] + int(new[list(ahead)].sum())
                if size < self.room(item.table)[0] and new[sent[item]]:
                    full[item.table] = size, refusal.cause
                else:
                    refused[item] = refusal.cause
        return replace(self, full=full, refused=refused)


def surplus(desired: Tables, limits: Limits, held: Tables) -> dict[Rule, str]:
    """The rules that cannot go in, each with the cause.

    Room goes first to the rules that admit or drop frames, and then to those that are installed already.
    """
    left_out = {rule: limits.refused[rule] for rule in limits.refuses(desired)}
    if limits.fits(desired):
        return left_out
    is_new = (positions(held.rules.keys, desired.rules.keys) < 0).tolist()
    ranked = sorted(
        zip(desired.rules, is_new, strict=True),
        key=lambda pair: (pair[0].role is not Role.CLASSIFY, bool(pair[0].match), pair[1], -pair[0].priority),
    )
    sizes: Counter[int] = Counter()
    for rule, _ in ranked:
        room, cause = limits.room(rule.table)
        if sizes[rule.table] >= room:
            left_out.setdefault(rule, cause)
        elif sizes.total() == limits.max_flows:
            cause = f"{len(ranked):,} rules are more than its max_flows of {limits.max_flows:,}"
            left_out.setdefault(rule, cause)
        elif rule not in left_out:
            sizes[rule.table] += 1
    return left_out


def without_groups(tables: Tables) -> Tables:
    """Each rule does what its group's first bucket does: no backups, and one path for all flows."""
    usual = {group.number: group.buckets[0].actions for group in tables.groups}
    usual |= {n: own[:-1] + usual[own[-1].group] for n, own in usual.items() if isinstance(own[-1], ToGroup)}
    numbers = groups_used(tables.rules)
    grouped = tables.rules.take(np.flatnonzero(numbers))
    direct = (
        replace(rule, actions=rule.actions[:-1] + usual[number])
        for rule, number in zip(grouped, numbers[numbers != 0].tolist(), strict=True)
    )
    return Tables(tables.rules).after(Change(rules=Rows.of(direct).annotated_like(grouped)))
