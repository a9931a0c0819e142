"""Several tables multiplied out into one, for switches that lack the tables or the metadata.

Each rule that goes to a merged table becomes one rule for each rule of that table that its packets can match. The
merged rule matches what both did, and does what both did. So the switch treats every packet as it did before.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from stackweave.flows.rules import (
    FIELD_BITS,
    Action,
    Condition,
    Foreign,
    Meter,
    PopMpls,
    PopVlan,
    Rule,
    SetField,
    in_field_order,
)

_SLOTS = 8
"""The priorities that each rule of the second table gets, for the rules of later tables."""
_BAND = 1024 * _SLOTS
"""The band of priorities reserved for each priority of the first table whose rules continue in another table."""
_MOST_BANDS = 7
_FRAME = {"in_port", "metadata", "eth_dst", "eth_src", "eth_type", "vlan_vid"}
"""The fields that a label does not hide."""

HIDDEN_ADDRESS = Foreign(
    "it has one table, so it cannot pop a label and then choose among several hosts; use --wire mac"
)
TOO_NESTED = Foreign("its merged tables have too few priorities for routes that nest so deeply")

Traced = tuple[Rule, int]
"""A rule, and the position of the given rule that it stands for, or -1."""


class _Passage(NamedTuple):
    """The packets that take one chain of rules. `written` has the values that its actions have left in fields."""

    match: Mapping[str, Condition]
    written: Mapping[str, int]
    actions: tuple[Action, ...]
    popped: bool
    rules: tuple[Rule, ...]


def merge(rules: Sequence[Traced], first: int, merges: Callable[[Rule], bool]) -> Iterator[Traced]:
    """The rules of table `first`, merged with the tables that it reaches through rules for which `merges` is
    true.

    A merged rule's priority depends only on the priorities of its parts, so its key survives changes to other
    rules.
    """
    tables: dict[int, list[Rule]] = defaultdict(list)
    origin = {rule.key: at for rule, at in rules}
    for rule, _ in sorted(rules, key=lambda pair: -pair[0].priority):
        tables[rule.table].append(rule)
    bands = {rule.priority for rule in tables[first] if merges(rule)}
    crowded_out = set(sorted(bands)[:-_MOST_BANDS])
    bands -= crowded_out
    for rule in tables[first]:
        base = rule.priority + _BAND * sum(band < rule.priority for band in bands)
        if merges(rule) and rule.priority in crowded_out:
            yield (
                replace(rule, priority=base, actions=(TOO_NESTED,), metadata=None, goto=None),
                origin[rule.key],
            )
            continue
        if not merges(rule):
            yield replace(rule, priority=base), origin[rule.key]
            continue
        start = _Passage({each.field: each for each in rule.match}, {"metadata": 0}, (), False, ())
        for second in _next(_after(start, rule), tables):
            decisive = second.rules[-1]
            ends = list(_to_the_end(second, tables, merges))
            for passage, slot in zip(ends, _slots(ends), strict=True):
                last = passage.rules[-1]
                merged = replace(
                    last,
                    table=first,
                    priority=base + decisive.priority * _SLOTS + min(slot, _SLOTS - 1),
                    match=in_field_order(*passage.match.values()),
                    actions=_tidied(passage.actions) if slot < _SLOTS else (TOO_NESTED,),
                    note="; ".join(filter(None, (each.note for each in passage.rules))),
                    # Not the admission's stage, which is the last: the next switches may move after this one.
                    stage=max(each.stage for each in passage.rules[1:]),
                    role=decisive.role,
                )
                sends = last.actions or last.goto is not None
                yield (merged if sends else replace(merged, actions=())), origin.get(decisive.key, -1)


def _to_the_end(
    passage: _Passage, tables: Mapping[int, list[Rule]], merges: Callable[[Rule], bool]
) -> Iterator[_Passage]:
    if not merges(passage.rules[-1]):
        yield passage
        return
    for longer in _next(passage, tables):
        yield from _to_the_end(longer, tables, merges)


def _next(passage: _Passage, tables: Mapping[int, list[Rule]]) -> list[_Passage]:
    """The passage, extended by each rule of its next table that can match, in the order that they are tried."""
    table = passage.rules[-1].goto
    assert table is not None
    found = []
    for rule in tables[table]:
        if (narrower := _narrowed(passage, rule)) is not None:
            found.append(_after(passage._replace(match=narrower), rule))
            if narrower == passage.match and not passage.popped:
                return found  # This rule matches all the remaining packets.
    if passage.popped:
        # The switch's only look-up happens while a label hides the address, so the address cannot be matched.
        sending = [each for each in found if each.rules[-1].actions]
        if len({each.actions for each in sending}) > 1:
            return [sending[0]._replace(actions=(HIDDEN_ADDRESS,))]
        found = sending[:1]
    if passage.popped and found:
        return found
    return [*found, _after(passage, Rule(table, 0, role=tables[table][0].role if tables[table] else None))]


def _narrowed(passage: _Passage, rule: Rule) -> dict[str, Condition] | None:
    """The match on arrival that selects the passage's packets which also match `rule`, or None if none do."""
    conditions = dict(passage.match)
    for wanted in rule.match:
        if wanted.field in passage.written:
            if passage.written[wanted.field] & _mask(wanted) != wanted.value:
                return None
        elif wanted.field in _FRAME or not passage.popped:
            if (both := _both(conditions.get(wanted.field, wanted), wanted)) is None:
                return None
            conditions[wanted.field] = both
    return conditions


def _after(passage: _Passage, rule: Rule) -> _Passage:
    written, popped = dict(passage.written), passage.popped
    for action in rule.actions:
        if isinstance(action, SetField):
            written[action.field] = action.value
        elif isinstance(action, PopVlan):
            written["vlan_vid"] = 0
        elif isinstance(action, PopMpls):
            written["eth_type"], popped = action.eth_type, True
    if rule.metadata is not None:
        written["metadata"] = rule.metadata
    return _Passage(passage.match, written, passage.actions + rule.actions, popped, (*passage.rules, rule))


def _mask(condition: Condition) -> int:
    return (1 << FIELD_BITS[condition.field]) - 1 if condition.mask is None else condition.mask


def _both(one: Condition, other: Condition) -> Condition | None:
    """The condition that holds where both do, or None if they exclude each other."""
    if (one.value ^ other.value) & _mask(one) & _mask(other):
        return None
    mask = _mask(one) | _mask(other)
    return Condition(
        one.field, one.value | other.value, None if mask + 1 == 1 << FIELD_BITS[one.field] else mask
    )


def _slots(passages: Sequence[_Passage]) -> list[int]:
    """The lowest priorities that put each passage above the later ones that share packets with it."""
    slots = [0] * len(passages)
    for at in reversed(range(len(passages) - 1)):
        own = passages[at].match
        for later in range(at + 1, len(passages)):
            other = passages[later].match
            if slots[later] >= slots[at] and all(_both(own[f], other[f]) for f in own.keys() & other.keys()):
                slots[at] = slots[later] + 1
    return slots


def _tidied(actions: tuple[Action, ...]) -> tuple[Action, ...]:
    """A meter comes first. A MAC address is set only once, since hardware may refuse to set it twice."""
    last = {a.field: at for at, a in enumerate(actions) if isinstance(a, SetField) and a.field in _FRAME}
    kept = (
        action
        for at, action in enumerate(actions)
        if not (isinstance(action, SetField) and action.field.startswith("eth_") and at < last[action.field])
    )
    return tuple(sorted(kept, key=lambda action: not isinstance(action, Meter)))
