from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any, Literal, get_args

from flask import abort
from pydantic import BaseModel, Field, RootModel

from stackweave.api.context import blueprint, context, snapshot
from stackweave.api.names import name_of
from stackweave.control.compute.capacity import Limits
from stackweave.control.compute.traits import Shown, Source
from stackweave.control.snapshot import Snapshot
from stackweave.errors import unknown
from stackweave.flows import ofctl
from stackweave.flows.rules import Rule
from stackweave.network.profiles import TRAITS, Profile, Traits, plain_traits

routes = blueprint("switches")

_PATIENCE = 5.0


class Trait(BaseModel):
    value: bool | int | list[int] | None
    source: Source
    evidence: str | None = Field(description="Such as the error that the switch sent.")


class Switch(BaseModel):
    name: str
    dpid: str = Field(description="16 hexadecimal digits.")
    state: Literal["disconnected", "syncing", "converged", "error"]
    connected: bool
    address: str | None
    rules: int = Field(description="Desired.")
    rules_sent: int = Field(description="Added or removed since the switch connected.")
    groups: int = Field(description="Desired.")
    bundles: bool | None = Field(description="Whether changes go in bundles. Null until the switch has said.")
    fast_failover: bool | None
    table_sizes: dict[str, int] = Field(description="What the switch says of the tables in use.")
    error: str | None
    profile: str | dict[str, Any] = Field(description="The profile in use, in the network file's form.")
    profile_source: Source = Field(description="The most authoritative source of its `traits`.")
    traits: dict[str, Trait]


class Switches(RootModel[list[Switch]]):
    pass


class Flow(BaseModel):
    table: int
    priority: int
    rule: str = Field(description="In the syntax of ovs-ofctl.")
    note: str


class CountedFlow(Flow):
    packets: int
    bytes: int


class Flows(Switch):
    desired: list[Flow]
    installed: list[CountedFlow] | None = Field(
        description="Read from the switch now; null if it does not answer."
    )
    desired_groups: list[str]
    installed_groups: list[str] | None
    in_sync: bool


class Named(BaseModel):
    name: str = Field(description="Or the dpid.")


def find_switch(given: str) -> tuple[Snapshot, str]:
    """The present snapshot, and the name that it has for this name or dpid."""
    seen = snapshot()
    name = name_of(seen.program.wiring, given)
    if name not in seen.targets.tables:
        abort(404, unknown("switch", given, seen.targets.tables))
    return seen, name


def _describe(seen: Snapshot, name: str) -> dict[str, Any]:
    desired, switch = seen.targets.tables[name], seen.switches.named.get(name)
    features = switch.limits.features if switch else None
    error = next((str(fault) for fault in seen.targets.faults if fault.switch == name), None)
    state = "disconnected"
    if switch:
        state = "error" if error else "converged" if seen.in_sync(name) else "syncing"
    sizes = features.entries if features else {}
    return {
        "name": name,
        "dpid": f"{seen.intent.assignment.wiring.dpids[name]:016x}",
        "state": state,
        "connected": switch is not None,
        "address": switch and switch.channel.address,
        "rules": len(desired.rules),
        "rules_sent": switch.sent if switch else 0,
        "groups": len(desired.groups),
        "bundles": features and features.bundles,
        "fast_failover": features and features.groups > 0,
        "table_sizes": {str(table): sizes[table] for table in sorted(desired.sizes) if table in sizes},
        "error": error,
        **_profile(seen.intent.assignment.network.node(name).profile, switch.limits if switch else Limits()),
    }


def _profile(given: Profile | None, limits: Limits) -> dict[str, Any]:
    limits = limits if limits.profile == given else replace(limits, profile=given)
    values, usual = plain_traits(asdict(limits.traits)), plain_traits(asdict(Traits()))
    shown = {trait: limits.shown.get(trait, Shown(None, "default")) for trait in TRAITS}
    found = {t: values[t] for t in TRAITS if values[t] != usual[t] and shown[t].source != "file"}
    stated = given.to_json() if given else {}
    both = {**({"like": stated} if isinstance(stated, str) else stated), **found}
    sources = (
        [each.source for each in shown.values()]
        + ["features"] * bool(limits.features)
        + ["file"] * bool(given)
    )
    return {
        "profile": both if found else stated or "standard",
        "profile_source": max(sources, key=get_args(Source).index),
        "traits": {
            trait: {"value": values[trait], "source": each.source, "evidence": each.evidence or None}
            for trait, each in shown.items()
        },
    }


@routes.get("/switches", responses={200: Switches})
def switches() -> list[dict[str, Any]]:
    """Each switch's state"""
    seen = snapshot()
    return [_describe(seen, name) for name in seen.targets.tables]


@routes.get("/switches/<path:name>/flows", responses={200: Flows})
def flows(path: Named) -> dict[str, Any]:
    """A switch's desired rules, and those that it holds with their counters"""
    (seen, name), controller = find_switch(path.name), context().controller
    desired, switch = seen.targets.tables[name], seen.switches.named.get(name)
    listing = controller.ask(switch.channel, switch.reading(), _PATIENCE) if switch else None

    def describe() -> dict[str, Any]:
        # Learnt addresses and a switch's limits change the program's rules, but not what they are for.
        notes = {rule.key: rule.note for rule in seen.program.rules[name]}

        def noted(rules: Iterable[Rule]) -> list[Rule]:
            in_order = sorted(
                rules, key=lambda rule: (rule.table, -rule.priority, [each[:2] for each in rule.match])
            )
            return [replace(rule, note=notes.get(rule.key, "")) for rule in in_order]

        held, counts = (listing.tables(), listing.counts()) if listing else (None, {})
        return {
            "desired": [ofctl.to_json(rule) for rule in noted(desired.rules)],
            "installed": held and [ofctl.to_json(r) | counts[r.key]._asdict() for r in noted(held.rules)],
            "desired_groups": [ofctl.group_text(group) for group in desired.groups],
            "installed_groups": held and [ofctl.group_text(group) for group in held.groups],
            "in_sync": held == desired,
        }

    rules: dict[str, Any] = controller.offload(describe)
    return _describe(seen, name) | rules
