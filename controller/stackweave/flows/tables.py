"""A switch's rules and groups as one value, and the change that leads from one such value to another."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stackweave.flows.rows import SHAPE, WORDS, Rows
from stackweave.flows.rules import Group, Key, Rule, ToGroup
from stackweave.flows.shapes import SHAPES, Item
from stackweave.paths.keys import Keys, positions


@dataclass(frozen=True)
class Change:
    """Additions and removals, applied in the order of the fields.

    An added entry replaces the one with the same key.
    """

    groups: Rows[Group] = field(default_factory=Rows)
    rules: Rows[Rule] = field(default_factory=Rows)
    old_rules: Rows[Rule] = field(default_factory=Rows)
    old_groups: Rows[Group] = field(default_factory=Rows)

    def __post_init__(self) -> None:
        # A select group may point to failover groups, so it is added after them and removed before them.
        for name, last in (("groups", True), ("old_groups", False)):
            if len(own := getattr(self, name)) > 1 and (spreading := _spreading(own)).any():
                object.__setattr__(self, name, own.take(np.argsort(spreading == last, kind="stable")))

    @staticmethod
    def of(
        groups: Iterable[Group] = (),
        rules: Iterable[Rule] = (),
        old_rules: Iterable[Rule] = (),
        old_groups: Iterable[Group] = (),
    ) -> "Change":
        return Change(Rows.of(groups), Rows.of(rules), Rows.of(old_rules), Rows.of(old_groups))

    def __len__(self) -> int:
        return len(self.groups) + len(self.rules) + len(self.old_rules) + len(self.old_groups)


@dataclass(frozen=True, eq=False)
class Tables:
    """A switch's rules and groups, sorted by key and without duplicates. Build one with `Tables.of`."""

    rules: Rows[Rule] = field(default_factory=Rows)
    groups: Rows[Group] = field(default_factory=Rows)

    @staticmethod
    def of(rules: Iterable[Rule], groups: Iterable[Group] = ()) -> "Tables":
        """Build tables. If two entries have the same key, the later one is kept."""
        return Tables(_by_key(Rows.of(rules)), _by_key(Rows.of(groups)))

    @cached_property
    def digest(self) -> tuple[int, int]:
        return int(self.rules.digests.sum()), int(self.groups.digests.sum())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tables) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def sizes(self) -> Counter[int]:
        """The number of rules in each table."""
        sizes: Counter[int] = Counter()
        numbers, counts = np.unique(self.rules.data[:, SHAPE], return_counts=True)
        for number, count in zip(numbers.tolist(), counts.tolist(), strict=True):
            sizes[SHAPES[number].blank.table] += count
        return sizes

    def rule(self, key: Key) -> Rule | None:
        return _with_key_of(Rule(*key), self.rules)

    def group(self, number: int) -> Group | None:
        return _with_key_of(Group(number, ()), self.groups)

    def after(self, change: Change) -> "Tables":
        return Tables(
            _changed(self.rules, change.rules, change.old_rules),
            _changed(self.groups, change.groups, change.old_groups),
        )


def _with_key_of(item: Item, rows: Rows[Item]) -> Item | None:
    (at,) = positions(rows.keys, Rows.of([item]).keys).tolist()
    return None if at < 0 else rows[at]


def _by_key(rows: Rows[Item]) -> Rows[Item]:
    order = np.argsort(rows.keys, kind="stable")
    keys = rows.keys[order]
    return rows.take(order[np.append(keys[:-1] != keys[1:], True)]) if len(rows) else rows


def _changed(rows: Rows[Item], added: Rows[Item], removed: Rows[Item]) -> Rows[Item]:
    rows = _by_key(Rows.joined([rows, added])) if added else rows
    return rows.take(positions(np.sort(removed.keys), rows.keys) < 0) if removed else rows


def groups_used(rules: Rows[Rule]) -> Keys:
    """The number of the group that each rule ends in, or 0."""
    numbers = np.zeros(len(rules), np.uint64)
    for shape, at, words in rules.by_shape():
        if shape.blank.actions and type(shape.blank.actions[-1]) is ToGroup:
            numbers[at] = words[:, -1 - (shape.blank.metadata is not None)]
    return numbers


def groups_needed(rules: Rows[Rule], groups: Rows[Group]) -> Keys:
    """The numbers of the groups that these rules lead to, directly or through one of these select groups."""
    used = groups_used(rules)
    spreading = groups.take(_spreading(groups) & np.isin(group_numbers(groups), used))
    chained = [a.group for group in spreading for _, own in group.buckets for a in own if type(a) is ToGroup]
    return np.append(used, np.array(chained, np.uint64))


def _spreading(groups: Rows[Group]) -> NDArray[np.bool_]:
    return np.array([shape.blank.spreads for shape in groups.shapes()], bool)


def group_numbers(groups: Rows[Group]) -> Keys:
    return groups.data[:, WORDS] if groups else np.zeros(0, np.uint64)


def compare(
    desired: Rows[Item], held: Rows[Item]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Positions of the rows to send, of the held row that each replaces (or -1), and of those to remove."""
    found = positions(held.keys, desired.keys)
    differing = np.flatnonzero((found < 0) | (held.digests[found] != desired.digests) if held else found < 0)
    spare = np.ones(len(held) + 1, bool)
    spare[found] = False
    return differing, found[differing], np.flatnonzero(spare[:-1])


def in_safe_order(rules: Rows[Rule]) -> Rows[Rule]:
    """The rules with later tables first, so that no packet is sent to a table that is not ready."""
    if len(rules) < 2:
        return rules
    places = [shape.blank.table << 16 | shape.blank.priority for shape in rules.shapes()]
    return rules.take(np.argsort(-np.array(places, np.int64), kind="stable"))


def difference(desired: Tables, held: Tables) -> Change:
    if desired == held:
        return Change()
    rules, _, old_rules = compare(desired.rules, held.rules)
    groups, _, old_groups = compare(desired.groups, held.groups)
    added = in_safe_order(desired.rules.take(rules))
    return Change(
        desired.groups.take(groups), added, held.rules.take(old_rules), held.groups.take(old_groups)
    )
