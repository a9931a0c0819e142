from typing import Any

from pydantic import BaseModel, Field

import stackweave
from stackweave.api.context import blueprint, context

routes = blueprint("status")


class Status(BaseModel):
    converged: bool = Field(description="Every switch is connected and has confirmed its rules.")
    switches: int = Field(description="In the network.")
    connected: int
    unknown_switches: list[str] = Field(description="Datapath ids that are connected but not in the network.")
    last_error: str | None
    mode: str
    wire: str
    framework: str
    notes: list[str]
    version: str


@routes.get("/status", responses={200: Status})
def status() -> dict[str, Any]:
    """Whether the switches hold their rules"""
    controller, choices = context().controller, context().choices
    return Status(
        converged=controller.converged,
        switches=len(controller.targets),
        connected=sum(controller.session(name) is not None for name in controller.targets),
        unknown_switches=[f"{dpid:016x}" for dpid in controller.strangers],
        last_error=controller.last_error,
        mode=choices.mode,
        wire=choices.wire,
        framework=context().framework,
        notes=list(controller.program.notes),
        version=stackweave.__version__,
    ).model_dump()
