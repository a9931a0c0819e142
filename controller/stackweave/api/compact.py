from typing import Any

from flask import abort
from pydantic import BaseModel, Field

from stackweave.api.context import blueprint, context
from stackweave.api.switches import Named, find_switch
from stackweave.compact.report import switch_tunnels, switch_view
from stackweave.compact.router import CompactRouter

routes = blueprint("compact")


class Managed(BaseModel):
    name: str
    address: str
    via: str = Field(description="The waypoint that the switch writes in the header.")


class CompactTable(BaseModel):
    protocol: str
    colour: int | None = Field(description="The colour that the switch manages, if any.")
    is_landmark: bool
    ball: list[str] = Field(description="The switches near this one, itself included.")
    landmarks: list[str] = Field(description="Those of the switch's component.")
    managed: list[Managed] = Field(
        description="The destinations whose route this switch looks up for others."
    )
    entries: int = Field(description="As the papers count them.")


class CompactTunnel(BaseModel):
    protocol: str = Field(description="What the tunnel carries.")
    to: str = Field(description="The switch that looks the packet up next.")
    through: list[str] = Field(description="The switches that the tunnel passes through.")
    stacks: list[list[str]] = Field(description="The stack on each link, outermost last.")


class CompactSwitch(BaseModel):
    name: str
    scheme: str = Field(description="The scheme. In the auto mode, the chosen one.")
    tables: list[CompactTable] = Field(description="One for each protocol that the switch routes.")
    tunnels: list[CompactTunnel] = Field(description="The installed tunnels that start here.")


@routes.get("/switches/<path:name>/compact", responses={200: CompactSwitch})
def compact(path: Named) -> dict[str, Any]:
    """A switch's ball, landmarks, managed destinations and tunnels, in a compact mode"""
    seen, name = find_switch(path.name)
    router = seen.program.router
    if not isinstance(router, CompactRouter):
        abort(409, f"the mode is {context().choices.mode}; only compact modes have balls and landmarks")
    routing = router.routing
    return {
        "name": name,
        "scheme": routing.options.scheme,
        "tables": switch_view(routing, name),
        "tunnels": switch_tunnels(routing, name),
    }
