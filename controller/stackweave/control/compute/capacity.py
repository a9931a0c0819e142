"""What a switch can hold: what the file says, what the switch says, and what its refusals have shown."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from stackweave.control.channel import Features, Refusal
from stackweave.flows.edge import CLASSIFY
from stackweave.flows.rules import Group, Rule, ToGroup
from stackweave.flows.tables import Change, Tables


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

    def takes_groups(self, count: int) -> bool:
        refused = any(isinstance(item, Group) for item in self.refused)
        return not refused and (self.features is None or count <= self.features.groups)

    def after(self, refusals: tuple[Refusal, ...], change: Change, held: Tables) -> "Limits":
        """Learn from the answer to a change, which was sent when the switch had `held`."""
        full, refused = dict(self.full), dict(self.refused)
        overflowed: set[int] = set()
        for refusal in refusals:
            item = refusal.item
            if not (refusal.table_full and isinstance(item, Rule) and item in change.rules):
                refused[item] = refusal.cause
            elif item.table not in overflowed:
                overflowed.add(item.table)
                ahead = change.rules[: change.rules.index(item)]
                size = held.sizes[item.table]
                size += sum(rule.table == item.table and rule.key not in held.rules for rule in ahead)
                if size < self.room(item.table)[0] and item.key not in held.rules:
                    full[item.table] = size, refusal.cause
                else:
                    refused[item] = refusal.cause
        return replace(self, full=full, refused=refused)


def surplus(desired: Tables, limits: Limits, held: Tables) -> dict[Rule, str]:
    """The rules that cannot go in, each with the cause. Those that guard the switch or are in place come first."""
    rules = desired.rules.values()
    left_out = (
        {rule: limits.refused[rule] for rule in rules if rule in limits.refused} if limits.refused else {}
    )
    if limits.fits(desired):
        return left_out
    sizes: Counter[int] = Counter()
    for rule in sorted(rules, key=lambda r: (r.table != CLASSIFY, bool(r.match), r.key not in held.rules)):
        room, cause = limits.room(rule.table)
        if sizes[rule.table] >= room:
            left_out.setdefault(rule, cause)
        elif sizes.total() == limits.max_flows:
            left_out.setdefault(
                rule, f"{len(rules):,} rules are more than its max_flows of {limits.max_flows:,}"
            )
        elif rule not in left_out:
            sizes[rule.table] += 1
    return left_out


def without_groups(tables: Tables) -> Tables:
    """Each rule does what its group does while no link has failed."""

    def direct(rule: Rule) -> Rule:
        if rule.actions and isinstance(last := rule.actions[-1], ToGroup):
            return replace(rule, actions=rule.actions[:-1] + tables.groups[last.group].buckets[0].actions)
        return rule

    return Tables({key: direct(rule) for key, rule in tables.rules.items()})
