"""A whole program as switches with their own pipelines hold it."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache

from stackweave.errors import InputError
from stackweave.flows.pipelines import STANDARD, Pipeline
from stackweave.flows.pipelines.arranging import (
    arranged,
    arranged_group,
    arranged_rules,
    impossible,
    ungrouped,
    without_groups,
)
from stackweave.flows.pipelines.merging import Traced
from stackweave.flows.policy import Placement
from stackweave.flows.program import Program
from stackweave.flows.rules import Group, Rule
from stackweave.flows.tables import Tables
from stackweave.flows.writing.listing import Listing
from stackweave.network.lint import some


def as_profiled(program: Program) -> Program:
    """The program for the profiles in its network's file. An InputError names a switch that cannot hold it."""
    traits = {node.name: node.profile.traits for node in program.network.nodes if node.profile}
    if not traits:
        return program
    pipelines = {name: Pipeline.of(own) for name, own in traits.items()}
    groupless = [name for name, own in traits.items() if not own.groups and name in program.groups]
    tables = dict(program.tables)
    for name, pipeline in pipelines.items():
        tables[name] = arranged(without_groups(tables[name]) if name in groupless else tables[name], pipeline)
        for cause in impossible(tables[name].rules).values():
            raise InputError(cause, ("nodes", name, "profile"))
    notes = [no_groups_note(groupless)] if groupless else []
    return replace(in_pipelines(program, pipelines, tables, groupless), notes=(*program.notes, *notes))


def no_groups_note(switches: Collection[str]) -> str:
    return f"there are no backups on {some(list(switches), 5)}, for lack of fast-failover groups"


def in_pipelines(
    program: Program,
    pipelines: Mapping[str, Pipeline],
    tables: Mapping[str, Tables],
    groupless: Collection[str] = (),
) -> Program:
    """The program in the switches' pipelines.

    `tables` are already arranged. Its `transitions` still use the standard pipeline.
    """

    @cache
    def traced(name: str) -> list[Traced]:
        rules = program.rules[name]
        if name in groupless:
            groups = {group.number: group for group in program.groups[name]}
            rules = tuple(ungrouped(rule, groups) for rule in rules)
        return arranged_rules(rules, pipelines.get(name, STANDARD))

    def rules_of(name: str) -> tuple[Rule, ...]:
        if name not in pipelines and name not in groupless:
            return program.rules[name]
        return tuple(rule for rule, _ in traced(name))

    def groups_of(name: str) -> tuple[Group, ...]:
        return tuple(arranged_group(group, pipelines.get(name, STANDARD)) for group in program.groups[name])

    def moved(placement: Placement) -> Placement:
        if placement.rule is None or (name := placement.switch) is None or name not in pipelines:
            return placement
        given = program.rules[name]
        keys = (rule.key for rule, at in traced(name) if at >= 0 and given[at].key == placement.rule)
        return replace(placement, rule=next(keys, None))

    grouped = dict.fromkeys(name for name in program.groups if name not in groupless)
    return replace(
        program,
        rules=Listing(tables, tables, rules_of),
        groups=Listing(tables, grouped, groups_of),
        placements={name: moved(placement) for name, placement in program.placements.items()},
        pipelines=pipelines,
    )
