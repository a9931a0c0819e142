from dataclasses import replace
from typing import Any, Literal

from flask import abort
from pydantic import BaseModel, Field, RootModel

from stackweave.api.context import blueprint, context
from stackweave.control.view import View
from stackweave.errors import unknown
from stackweave.flows import ofctl
from stackweave.flows.tables import difference

routes = blueprint("switches")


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
    installed: list[CountedFlow] | None = Field(description="Read from the switch now; null if it is silent.")
    desired_groups: list[str]
    installed_groups: list[str] | None
    in_sync: bool


class Named(BaseModel):
    name: str


def check_switch(name: str) -> View:
    """The present view, which has this switch."""
    view = context().controller.view
    if name not in view.targets.tables:
        abort(404, unknown("switch", name, view.targets.tables))
    return view


def _describe(view: View, name: str) -> dict[str, Any]:
    controller, desired = context().controller, view.targets.tables[name]
    session = controller.session(name)
    features = session.limits.features if session else None
    error = next((str(fault) for fault in view.targets.faults if fault.switch == name), None)
    state = "disconnected"
    if session:
        state = "error" if error else "converged" if controller.in_sync(name) else "syncing"
    sizes = features.entries if features else {}
    return {
        "name": name,
        "dpid": f"{view.intent.layout.wiring.dpids[name]:016x}",
        "state": state,
        "connected": session is not None,
        "address": session and session.channel.address,
        "rules": len(desired.rules),
        "rules_sent": session.sent if session else 0,
        "groups": len(desired.groups),
        "bundles": features and features.bundles,
        "fast_failover": features and features.groups > 0,
        "table_sizes": {str(table): sizes[table] for table in sorted(desired.sizes) if table in sizes},
        "error": error,
    }


@routes.get("/switches", responses={200: Switches})
def switches() -> list[dict[str, Any]]:
    """Each switch's state"""
    view = context().controller.view
    return [_describe(view, name) for name in view.targets.tables]


@routes.get("/switches/<path:name>/flows", responses={200: Flows})
def flows(path: Named) -> dict[str, Any]:
    """A switch's desired rules, and those that it holds with their counters"""
    view = check_switch(path.name)
    desired = view.targets.tables[path.name]
    listing = {
        "desired": [
            ofctl.to_json(rule) for rule in view.targets.program.rules[path.name] if desired.rule(rule.key)
        ],
        "installed": None,
        "desired_groups": [ofctl.group_text(group) for group in desired.groups],
        "installed_groups": None,
        "in_sync": False,
    }
    session = context().controller.session(path.name)
    if reading := session and session.look(5):
        notes = {rule: rule.note for rule in view.targets.program.rules[path.name] if desired.rule(rule.key)}
        listing["in_sync"] = not difference(desired, reading.tables)
        listing["installed"] = [
            ofctl.to_json(replace(rule, note=notes.get(rule, ""))) | reading.counts[rule.key]._asdict()
            for rule in reading.tables.rules
        ]
        listing["installed_groups"] = [ofctl.group_text(group) for group in reading.tables.groups]
    return _describe(view, path.name) | listing
