from dataclasses import replace
from typing import Any, Literal

from flask import abort
from pydantic import BaseModel, Field, RootModel

from stackweave.api.context import blueprint, context
from stackweave.control.difference import difference
from stackweave.errors import unknown
from stackweave.flows import ofctl

routes = blueprint("switches")


class Switch(BaseModel):
    name: str
    dpid: str = Field(description="16 hexadecimal digits.")
    state: Literal["disconnected", "syncing", "converged", "error"]
    connected: bool
    address: str | None
    rules: int = Field(description="Desired.")
    rules_sent: int = Field(description="Added or removed since the switch connected.")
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
    installed: list[CountedFlow] | None = Field(description="Read from the switch now; null if it is away.")
    in_sync: bool


class Named(BaseModel):
    name: str


def check_switch(name: str) -> None:
    if name not in (known := context().controller.targets):
        abort(404, unknown("switch", name, known))


def _describe(name: str) -> dict[str, Any]:
    controller = context().controller
    session = controller.session(name)
    state = "disconnected"
    if session:
        state = "error" if session.error else "converged" if session.converged else "syncing"
    return {
        "name": name,
        "dpid": f"{controller.program.wiring.dpids[name]:016x}",
        "state": state,
        "connected": session is not None,
        "address": session and session.channel.address,
        "rules": len(controller.targets[name].rules),
        "rules_sent": session.sent if session else 0,
        "error": session and session.error,
    }


@routes.get("/switches", responses={200: Switches})
def switches() -> list[dict[str, Any]]:
    """Each switch's state"""
    return [_describe(name) for name in context().controller.targets]


@routes.get("/switches/<path:name>/flows", responses={200: Flows})
def flows(path: Named) -> dict[str, Any]:
    """A switch's desired rules, and those that it holds with their counters"""
    check_switch(path.name)
    desired = context().controller.targets[path.name].rules
    listing = {"desired": [ofctl.to_json(rule) for rule in desired], "installed": None, "in_sync": False}
    if session := context().controller.session(path.name):
        installed = session.channel.read()
        notes = {rule: rule.note for rule in desired}
        listing["in_sync"] = not any(difference(desired, installed))
        listing["installed"] = [
            ofctl.to_json(replace(entry.rule, note=notes.get(entry.rule, "")))
            | {"packets": entry.packets, "bytes": entry.bytes}
            for entry in installed
        ]
    return _describe(path.name) | listing
