from dataclasses import asdict
from typing import Any, Literal

from pydantic import BaseModel, Field, RootModel

from stackweave.api.context import blueprint, context, snapshot
from stackweave.api.guard import only_known
from stackweave.flows.labels import SidKind

routes = blueprint("labels")


class LabelFilter(BaseModel):
    switch: str | None = Field(None, description="Only the labels that this switch has a rule for.")
    kind: SidKind | None = None
    label: str | None = Field(None, description="Only this label.")


class Label(BaseModel):
    label: int | str = Field(description="A number, or an address on wires that carry labels in addresses.")
    kind: SidKind
    meaning: str
    use: Literal["ordinary", "backup", "policy"]
    protocol: str | None = Field(
        description="The packet's outermost protocol. Null for a node SID that is not in use, and in compact modes."
    )
    depth: int = Field(description="The packet's number of labels while this one is on top.")
    switches: list[str] = Field(description="The switches that have a rule for it.")
    policies: list[str] = Field(description="The policies whose packets carry it.")


class LabelList(RootModel[list[Label]]):
    pass


@routes.get("/labels", responses={200: LabelList})
def labels(query: LabelFilter) -> list[dict[str, Any]]:
    """Every label, with its kind and its meaning"""
    only_known(query)
    program = snapshot().program
    listed: list[dict[str, Any]] = context().controller.offload(
        lambda: list(map(asdict, program.meanings(query.switch, query.kind, query.label)))
    )
    return listed
