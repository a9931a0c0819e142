from typing import Any, Literal

from flask import abort
from pydantic import BaseModel, ConfigDict, Field, RootModel

from stackweave.api.context import blueprint, context
from stackweave.errors import InputError

routes = blueprint("paths")


class Question(BaseModel):
    source: str = Field(description="A node or a host.")
    destination: str = Field(description="A node or a host.")
    protocol: str | None = Field(None, description="What the packet starts as. By default, the cheapest.")
    deliver: str | None = Field(None, description="What the packet arrives as. By default, the cheapest.")


class Piece(BaseModel):
    model_config = ConfigDict(extra="allow")

    source: str = Field(alias="from")
    target: str = Field(alias="to")


class Hop(Piece):
    function: str
    stack: list[str] = Field(description="On this link, outermost last.")


class Segment(Piece):
    first_hop: int
    last_hop: int


class Tunnel(Segment):
    inner: str
    outer: str
    height: int


class Path(BaseModel):
    feasible: Literal[True]
    cost: int | float
    hops: list[Hop]
    tunnels: list[Tunnel]
    segments: list[Segment]


class NoPath(BaseModel):
    feasible: Literal[False]
    reason: str


class Answer(RootModel[Path | NoPath]):
    pass


@routes.get("/paths", responses={200: Answer})
def paths(query: Question) -> dict[str, Any]:
    """The path that the rules carry, or why there is none"""
    controller = context().controller
    program = controller.program
    try:
        for name in (query.source, query.destination):
            program.network.endpoint(name)
    except InputError as error:
        abort(404, error.cause)
    answer: dict[str, Any] = controller.offload(
        lambda: program.router.answer(query.source, query.destination, query.protocol, query.deliver)
    )
    return answer
