"""A switch's rules, moved from the standard pipeline into its own. A standard switch's are left as they are."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from stackweave.flows.hashing import digest
from stackweave.flows.pipelines import STANDARD, Pipeline
from stackweave.flows.pipelines.merging import Traced, merge
from stackweave.flows.rows import STEP, WORDS, Rows
from stackweave.flows.rules import (
    MPLS,
    TAGGED,
    Action,
    Condition,
    DecMplsTtl,
    DecTtl,
    Foreign,
    Group,
    PushMpls,
    PushVlan,
    Resubmit,
    Role,
    Rule,
    SetMplsTtl,
    ToGroup,
    match,
)
from stackweave.flows.tables import Change, Tables, groups_used

AGEING = (DecTtl, DecMplsTtl, SetMplsTtl)
_LABELLED = Condition("eth_type", MPLS)
_AFTER_PUSH = 1000
"""The priority of a rule that finishes a push, above all others in its table."""
_TOO_FEW_TABLES = Foreign("it has too few tables, or no metadata, for these rules; use --wire labels or mac")
_NO_SPLIT = Foreign(
    "it needs metadata and a later table to set a label or tag that it has pushed; for labels, use --wire mac"
)


def arranged(tables: Tables, pipeline: Pipeline) -> Tables:
    """The tables moved into `pipeline`. Each new row keeps the rollout columns of the row that it came from."""
    if pipeline == STANDARD:
        return tables
    traced = list(_arrange(list(tables.rules), pipeline))
    data = Rows.of(rule for rule, _ in traced).data
    origins = np.array([origin for _, origin in traced], np.int64)
    data[origins >= 0, STEP:WORDS] = tables.rules.data[origins[origins >= 0], STEP:WORDS]
    groups = Rows.of(arranged_group(group, pipeline) for group in tables.groups).annotated_like(tables.groups)
    return Tables(Tables.of(Rows[Rule](data)).rules, groups)


def arranged_rules(rules: Sequence[Rule], pipeline: Pipeline) -> list[Traced]:
    """The rules moved into `pipeline`, with their notes, in the order that the switch tries them."""
    distinct = {rule.key: (rule, origin) for rule, origin in _arrange(rules, pipeline)}
    return sorted(distinct.values(), key=lambda pair: (pair[0].table, -pair[0].priority))


def arranged_group(group: Group, pipeline: Pipeline) -> Group:
    buckets = (each._replace(actions=_actions(each.actions, pipeline)) for each in group.buckets)
    return replace(group, buckets=tuple(buckets))


def impossible(rules: Rows[Rule]) -> dict[Rule, str]:
    """The arranged rules that the switch's pipeline cannot express, each with the reason."""
    return {
        rule: action.text
        for shape, at, _ in rules.by_shape()
        for action in shape.blank.actions
        if isinstance(action, Foreign)
        for rule in rules.take(at)
    }


def without_groups(tables: Tables) -> Tables:
    """Replace each group by the actions of its first bucket. This leaves no backups, and one path for all flows."""
    groups = {group.number: group for group in tables.groups}
    grouped = tables.rules.take(np.flatnonzero(groups_used(tables.rules)))
    direct = Rows.of(ungrouped(rule, groups) for rule in grouped)
    return Tables(tables.rules).after(Change(rules=direct.annotated_like(grouped)))


def ungrouped(rule: Rule, groups: Mapping[int, Group]) -> Rule:
    actions = rule.actions
    while actions and isinstance(last := actions[-1], ToGroup):
        actions = actions[:-1] + groups[last.group].buckets[0].actions
    return rule if actions is rule.actions else replace(rule, actions=actions)


def _arrange(rules: Sequence[Rule], pipeline: Pipeline) -> Iterator[Traced]:
    traced: Iterable[Traced] = [(rule, at) for at, rule in enumerate(rules)]
    if Role.INGRESS not in pipeline.tables:
        traced = _merged(list(traced), pipeline)
    if pipeline.lead_in:
        yield Rule(0, 0, goto=pipeline.first, note="to the first table", role=Role.CLASSIFY), -1
    for rule, origin in traced:
        if not (pipeline.mpls or rule.actions or rule.goto is not None) and _LABELLED in rule.match:
            # The switch may refuse even this match, and the catch-all drop rule has the same effect.
            continue
        if not pipeline.set_on_push and (at := early_setting(rule)) is not None:
            rule, rest = _split(rule, at, pipeline)
            if rest:
                yield _renumbered(rest, pipeline), -1
        yield _renumbered(rule, pipeline), origin


def _merged(rules: list[Traced], pipeline: Pipeline) -> Iterator[Traced]:
    kept = {STANDARD.tables[role] for role in pipeline.tables if role != Role.CLASSIFY}

    def merges(rule: Rule) -> bool:
        return rule.goto is not None and (rule.goto not in kept or rule.metadata is not None)

    yield from merge(rules, STANDARD.first, merges)
    for rule, origin in rules:
        if rule.table in kept and not any(each.field == "metadata" for each in rule.match):
            yield rule, origin


def early_setting(rule: Rule) -> int | None:
    """The position of an action that sets a header just pushed, or None.

    OpenFlow 1.3.1 forbids that unless the rule matches the header.
    """
    labelled = _LABELLED in rule.match
    tagged = any(field == "vlan_vid" and value & TAGGED for field, value, _ in rule.match)
    for at, action in enumerate(rule.actions[:-1]):
        if (isinstance(action, PushMpls) and not labelled) or (isinstance(action, PushVlan) and not tagged):
            return at + 1
    return None


def _split(rule: Rule, at: int, pipeline: Pipeline) -> tuple[Rule, Rule | None]:
    """Split a rule after its push.

    A rule in a later table does the rest, and is shared by rules with the same rest.
    """
    later = Role.TRANSIT if rule.table < STANDARD.tables[Role.TRANSIT] else Role.RESUME
    if not pipeline.metadata or later not in pipeline.tables or rule.table >= STANDARD.tables[later]:
        return replace(rule, actions=(_NO_SPLIT,)), None
    table, rest = STANDARD.tables[later], rule.actions[at:]
    mark = digest(repr((rest, rule.goto))) | 1 << 63
    pushed = match(metadata=mark, eth_type=MPLS)
    if isinstance(rule.actions[at - 1], PushVlan):
        pushed = match(metadata=mark, vlan_vid=(TAGGED, TAGGED))
    second = Rule(
        table, _AFTER_PUSH, pushed, rest, rule.metadata, rule.goto, "after the push", 0, Role.RESUME
    )
    return replace(rule, actions=rule.actions[:at], metadata=mark, goto=table), second


def _renumbered(rule: Rule, pipeline: Pipeline) -> Rule:
    table, goto = _table(rule.table, pipeline), _table(rule.goto, pipeline)
    if table is None or (goto is None) != (rule.goto is None):
        return replace(rule, actions=(_TOO_FEW_TABLES,), goto=None)
    priority = 1 if table in pipeline.foreign_misses and not (rule.priority or rule.match) else rule.priority
    return replace(rule, table=table, priority=priority, goto=goto, actions=_actions(rule.actions, pipeline))


def _table(standard: int | None, pipeline: Pipeline) -> int | None:
    role = STANDARD.role(standard)
    return None if role is None else pipeline.tables.get(role)


def _actions(actions: tuple[Action, ...], pipeline: Pipeline) -> tuple[Action, ...]:
    kept: list[Action] = []
    for action in actions:
        if isinstance(action, Resubmit):
            table = _table(action.table, pipeline)
            kept.append(_TOO_FEW_TABLES if table is None else Resubmit(table))
        elif pipeline.ttl or not isinstance(action, AGEING):
            kept.append(action)
    return tuple(kept)
