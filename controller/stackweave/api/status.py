from dataclasses import asdict
from typing import Any, Literal

from pydantic import BaseModel, Field

import stackweave
from stackweave.api.context import blueprint, context, snapshot
from stackweave.control.observe.cabling import mismatches
from stackweave.flows.ofctl import text

routes = blueprint("status")


class Refused(BaseModel):
    switch: str
    cause: str
    count: int
    rules: list[str] = Field(description="The first twenty, in the syntax of ovs-ofctl.")
    paths: list[list[str]] = Field(description="The pairs of hosts, source first, that are held back.")
    policies: list[str]


class HealthProblem(BaseModel):
    kind: str = Field(description="Such as `link-silent`.")
    place: str = Field(description="The switch, port, link, host or policy.")
    message: str
    remedy: str
    switches: list[str] = Field(description="The switches that it concerns.")
    hosts: list[str] = Field(description="The hosts that it concerns.")


class Status(BaseModel):
    role: Literal["active", "standby"] = Field(description="A controller that is in no group is active.")
    active_controller: str | None = Field(description="In a group, the URL of the active controller.")
    healthy: bool = Field(description="Nothing is known to stop or endanger the declared traffic.")
    problems: list[HealthProblem] = Field(description="Why the network is not healthy, oldest first.")
    converged: bool = Field(
        description="Every switch is connected and has confirmed the rules for the present state."
    )
    switches: int = Field(description="In the network.")
    connected: int
    unknown_switches: list[str] = Field(description="Datapath ids that are connected but not in the network.")
    last_error: str | None
    errors: list[str] = Field(description="What is wrong now.")
    refused: list[Refused] = Field(description="Rules that a switch cannot take.")
    cabling: list[str] = Field(description="Where the cables and ports differ from the network file.")
    mode: str
    wire: str
    framework: str
    notes: list[str]
    version: str


@routes.get("/status", responses={200: Status})
def status() -> dict[str, Any]:
    """Whether the network is healthy, and the switches hold their rules"""
    seen, choices = snapshot(), context().choices
    return Status(
        role="active" if seen.active else "standby",
        active_controller=seen.active_api,
        healthy=seen.healthy,
        problems=[HealthProblem(**asdict(problem)) for problem in seen.problems],
        converged=seen.converged,
        switches=len(seen.targets.tables),
        connected=len(seen.switches.named),
        unknown_switches=[f"{switch.channel.dpid:016x}" for switch in seen.switches.strangers],
        last_error=context().controller.events.last_error,
        errors=seen.errors(),
        refused=[
            Refused(
                switch=fault.switch,
                cause=fault.cause,
                count=len(fault.rules),
                rules=[text(rule) for rule in fault.rules[:20]],
                paths=[list(pair) for pair in fault.paths],
                policies=list(fault.policies),
            )
            for fault in seen.targets.faults
        ],
        cabling=[*mismatches(seen.cabling), *seen.missing_ports()],
        mode=choices.mode,
        wire=choices.wire,
        framework=context().framework,
        notes=list(seen.targets.notes),
        version=stackweave.__version__,
    ).model_dump()
