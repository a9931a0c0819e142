"""A switch's traits as its features and its refusals show them."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from stackweave.control.channel import Features, Refusal
from stackweave.flows.pipelines.arranging import AGEING, early_setting
from stackweave.flows.rules import MPLS, Group, Meter, PopMpls, PushMpls, Rule
from stackweave.network.profiles import Traits

Source = Literal["default", "features", "behaviour", "refusals", "file"]


class Shown(NamedTuple):
    """One trait's value, and how it is known.

    It is `guessed` if the rule could have been refused for another reason.
    """

    value: Any
    source: Source
    evidence: str = ""
    guessed: bool = False


_NO_TABLE = ("OFPFMFC_BAD_TABLE_ID", "OFPBRC_BAD_TABLE_ID")
_NO_INSTRUCTION = ("OFPBIC_UNSUP_INST", "OFPBIC_UNKNOWN_INST")
_NO_METADATA = ("OFPBIC_UNSUP_METADATA", "OFPBIC_UNSUP_METADATA_MASK")
_NO_FIELD = ("OFPBMC_BAD_FIELD", "OFPBMC_BAD_TYPE", "OFPBMC_BAD_VALUE", "OFPBMC_BAD_PREREQ")
_NO_ACTION = ("OFPBAC_BAD_TYPE", "OFPBAC_UNSUPPORTED_ORDER", "OFPFMFC_UNKNOWN")
_NO_SETTING = ("OFPBAC_BAD_SET_TYPE", "OFPBAC_BAD_ARGUMENT")
_NO_EXTENSION = ("OFPBAC_BAD_EXPERIMENTER", "OFPBAC_BAD_EXP_TYPE")


def from_features(features: Features) -> dict[str, Shown]:
    """The traits that a switch's features show.

    A switch that lists only table 0 may have more, so that is not believed.
    """
    shown: dict[str, Any] = dict.fromkeys(features.lacks - {"goto"}, False)
    if not features.groups:
        shown["groups"] = False
    # A table with room for one rule is there only to lead to the next.
    listed = tuple(sorted(table for table, size in features.entries.items() if size != 1))
    if "goto" in features.lacks and listed:
        shown["tables"] = listed[:1]
    elif listed and listed != (0,) and not {0, 1} <= features.entries.keys():
        shown["tables"] = listed
    return {trait: Shown(value, "features") for trait, value in shown.items()}


def from_refusals(
    refusals: tuple[Refusal, ...], traits: Traits, learnt: Mapping[str, Shown], features: Features | None
) -> dict[str, Shown]:
    """`learnt`, with what these refusals add. The switch was taken to have `traits` when it got the rules."""
    found, tables = dict(learnt), traits.tables
    for refusal in refusals:
        if isinstance(rule := refusal.item, Rule) and not refusal.table_full:
            if fewer := _fewer_tables(rule, refusal.cause, tables, features):
                found["tables"] = Shown(tables := fewer, "refusals", refusal.cause)
            for trait, guessed in _lacks(rule, refusal.cause, traits):
                if trait not in found or found[trait].guessed:
                    found[trait] = Shown(False, "refusals", refusal.cause, guessed)
    if "mpls" in found and "ttl" in found and found["ttl"].guessed:
        del found["ttl"]  # The switch refused the label, not the TTL action.
    return found


def uses_mpls(item: Rule | Group) -> bool:
    if isinstance(item, Group):
        return any(uses_mpls(Rule(0, 0, (), bucket.actions)) for bucket in item.buckets)
    return ("eth_type", MPLS, None) in item.match or any(
        isinstance(a, PushMpls | PopMpls) for a in item.actions
    )


def _fewer_tables(
    rule: Rule, cause: str, tables: tuple[int, ...], features: Features | None
) -> tuple[int, ...]:
    """The tables that remain usable after this refusal, or none if it says nothing about tables."""
    if cause in _NO_INSTRUCTION and rule.goto is not None and rule.metadata is None:
        return tables[:1]
    read_only = cause == "OFPFMFC_EPERM" and rule.table == 0
    missing = rule.table if cause in _NO_TABLE or read_only else None
    if (missing := rule.goto if cause == "OFPBIC_BAD_TABLE_ID" else missing) not in tables:
        return ()
    listed = features.entries if features else {}
    return tuple(table for table in tables if table < missing or (table > missing and table in listed))


def _lacks(rule: Rule, cause: str, traits: Traits) -> Iterator[tuple[str, bool]]:
    """The trait that the switch lacks, if this refusal shows one, and whether that is a guess."""
    labelled, ages = uses_mpls(rule), any(isinstance(action, AGEING) for action in rule.actions)
    writes_metadata = rule.metadata is not None and cause in _NO_INSTRUCTION + _NO_METADATA
    if writes_metadata or (cause in _NO_FIELD and any(each.field == "metadata" for each in rule.match)):
        yield "metadata", False
    elif cause == "OFPBAC_MATCH_INCONSISTENT" and early_setting(rule) is not None:
        yield "set_on_push", False
    elif any(isinstance(a, Meter) for a in rule.actions) and (cause in _NO_INSTRUCTION or "METER" in cause):
        yield "meters", False
    elif cause in _NO_EXTENSION:
        yield "extensions", False
    elif cause in _NO_ACTION and ages:
        if traits.mpls or not labelled:
            yield "ttl", labelled
    elif labelled and cause in _NO_ACTION + _NO_FIELD + _NO_SETTING:
        yield "mpls", False
