"""A switch's rules and groups as one value, and the steps that lead from one such value to another."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

from stackweave.flows.rules import Group, Key, Match, Rule, ToGroup


@dataclass(frozen=True)
class Change:
    """Applied in the order of its fields. A rule or group that is added replaces the one with its key."""

    groups: tuple[Group, ...] = ()
    rules: tuple[Rule, ...] = ()
    old_rules: tuple[Rule, ...] = ()
    old_groups: tuple[Group, ...] = ()

    def __len__(self) -> int:
        return len(self.groups) + len(self.rules) + len(self.old_rules) + len(self.old_groups)


@dataclass(frozen=True)
class Tables:
    rules: Mapping[Key, Rule] = field(default_factory=dict)
    groups: Mapping[int, Group] = field(default_factory=dict)

    @staticmethod
    def of(rules: Iterable[Rule], groups: Iterable[Group] = ()) -> "Tables":
        return Tables({rule.key: rule for rule in rules}, {group.number: group for group in groups})

    @cached_property
    def sizes(self) -> Counter[int]:
        """The number of rules in each table."""
        return Counter(key[0] for key in self.rules)

    def after(self, change: Change) -> "Tables":
        rules = {**self.rules, **{rule.key: rule for rule in change.rules}}
        groups = {**self.groups, **{group.number: group for group in change.groups}}
        for rule in change.old_rules:
            rules.pop(rule.key, None)
        for group in change.old_groups:
            groups.pop(group.number, None)
        return Tables(rules, groups)


@dataclass(frozen=True)
class Plan:
    """`steps`, by stage, move the traffic. `cleanup` removes what no packet needs once all steps are done."""

    steps: Mapping[int, Change] = field(default_factory=dict)
    cleanup: Change = field(default_factory=Change)

    def __bool__(self) -> bool:
        return bool(self.steps or self.cleanup)


MAKE_ROOM = -(2**31)
"""The stage before all others, for a switch that cannot hold its old and its new rules at once."""


def groups_of(rule: Rule) -> list[int]:
    return [action.group for action in rule.actions if type(action) is ToGroup]


def difference(desired: Tables, held: Tables) -> Change:
    """Later tables are filled first, so that no packet is sent on to a table that is not ready."""
    rules = [rule for key, rule in desired.rules.items() if held.rules.get(key) != rule]
    return Change(
        tuple(group for number, group in desired.groups.items() if held.groups.get(number) != group),
        tuple(sorted(rules, key=lambda rule: (-rule.table, -rule.priority))),
        tuple(rule for key, rule in held.rules.items() if key not in desired.rules),
        tuple(group for number, group in held.groups.items() if number not in desired.groups),
    )


def in_stages(change: Change, desired: Tables, make_room: bool = False) -> Plan:
    """Each group goes in with the first rule that uses it, and old rules go last.

    The exception is an old rule that hides a desired one. Its removal is what moves the traffic, so it belongs
    to the hidden rule's stage.
    """
    rules, groups, hiding = defaultdict(list), defaultdict(list), defaultdict(list)
    first_use: dict[int, int] = {}
    for rule in change.rules:
        rules[rule.stage].append(rule)
        for number in groups_of(rule):
            first_use[number] = min(rule.stage, first_use.get(number, rule.stage))
    for group in change.groups:
        groups[first_use.get(group.number, 0)].append(group)
    unused = []
    acting = {(r.table, r.match): r for r in desired.rules.values() if r.actions or r.goto} if change else {}
    for rule in change.old_rules:
        if make_room:
            hiding[MAKE_ROOM].append(rule)
        elif hidden := _hidden_by(rule, acting):
            hiding[hidden.stage].append(rule)
        else:
            unused.append(rule)
    steps = {
        stage: Change(tuple(groups[stage]), tuple(rules[stage]), tuple(hiding[stage]))
        for stage in {*rules, *groups, *hiding}
    }
    return Plan(steps, Change(old_rules=tuple(unused), old_groups=change.old_groups))


def _hidden_by(rule: Rule, acting: Mapping[tuple[int, Match], Rule]) -> Rule | None:
    for size in range(len(rule.match) - 1, 0, -1):
        for part in combinations(rule.match, size):
            if (wider := acting.get((rule.table, part))) and wider.priority < rule.priority:
                return wider
    return None
