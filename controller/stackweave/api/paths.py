"""Path queries. One that needs a search is bounded in memory and time, and few run at once."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, TypeVar

from flask import abort
from pydantic import BaseModel, ConfigDict, Field, RootModel

from stackweave.api.context import blueprint, context, snapshot
from stackweave.api.guard import only_known
from stackweave.api.names import attachment_at, by_names, link_by_names
from stackweave.errors import InputError
from stackweave.flows.answers import WireRoutes
from stackweave.flows.program import Program
from stackweave.network.addressing import Wiring
from stackweave.network.model import MaxStack
from stackweave.network.schema import stack_height
from stackweave.paths.memory import TooLarge, limited
from stackweave.paths.metrics import METRICS
from stackweave.paths.queries.explanation import describe, report
from stackweave.paths.queries.query import (
    DEFAULT_BUDGET,
    Constraints,
    Query,
    Several,
    read_links,
    read_overheads,
)
from stackweave.paths.routes import Routes
from stackweave.paths.several import report as report_several
from stackweave.paths.solver import solve

MOST_BYTES = 1_000_000_000
MOST_SECONDS = 20
MOST_BUDGET = 10_000
MOST_WAYPOINTS = 32
MOST_PATHS = 1000

Result = TypeVar("Result")

routes = blueprint("paths")
_searching = threading.BoundedSemaphore(2)


class Target(BaseModel):
    destination: str = Field(description="A node.")
    max_stack: str | None = Field(None, description="A number or `unbounded`. By default, the controller's.")


class Question(Target):
    source: str = Field(description="A node or a host, by its name, dpid or address.")
    destination: str = Field(description="A node or a host, by its name, dpid or address.")
    protocol: str | None = Field(
        None, description="The first stack, such as ipv4/ipv6. By default, the best protocol."
    )
    deliver: str | None = Field(None, description="The last stack. By default, the best protocol.")
    metric: str = Field("cost", description=f"One of {', '.join(METRICS)}.")
    avoid: list[str] = Field([], description="Nodes to keep off.")
    avoid_link: list[str] = Field([], description="Links to avoid, each as A,B.")
    via: list[str] = Field([], max_length=MOST_WAYPOINTS, description="Nodes to pass through, in order.")
    bandwidth: float | None = Field(
        None, description="Mbit/s, needed on a link each time that it is crossed."
    )
    duplex: bool = Field(False, description="Give each direction its own bandwidth.")
    budget: int = Field(
        DEFAULT_BUDGET,
        ge=1,
        le=MOST_BUDGET,
        description="The most extra searches for a bandwidth or for several paths.",
    )
    mtu: int | None = Field(None, description="Bytes that every link must have left after outer headers.")
    overhead: list[str] = Field([], description="Header sizes for the MTU, each as PROTOCOL=BYTES.")
    paths: int | None = Field(None, ge=1, le=MOST_PATHS, description="How many of the best paths to return.")
    disjoint: Literal["links", "nodes"] | None = Field(
        None, description="Return the best two paths that share no link, or no node."
    )


class Piece(BaseModel):
    model_config = ConfigDict(extra="allow")

    source: str = Field(alias="from")
    target: str = Field(alias="to")


class Hop(Piece):
    function: str
    stack: list[str] = Field(description="On this link, outermost last.")
    labels: list[int | str] | None = Field(
        None, description="The labels on this link, outermost last. Null if unknown."
    )
    headers: list[str] | None = Field(
        None, description="On the native wire: the headers after the link's Ethernet header, outermost last."
    )
    shim: bool | None = Field(None, description="On the native wire: whether `headers` has an NSH shim.")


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
    wire: str | None = None
    mtu: int | None = Field(None, description="The largest IP packet that the source can send along it.")
    overhead: int | None = Field(None, description="The most bytes by which a packet grows on any link.")
    shim: bool | None = Field(None, description="On the native wire: whether any hop has an NSH shim.")
    source_address: str | None = Field(
        None, description="On the native wire: the source address that the receiver sees."
    )
    destination_address: str | None = Field(
        None, description="On the native wire: the address that the sender must use."
    )
    carried: bool | None = Field(
        None,
        description="Whether the rules carry it. If not, its labels are those that rules for it would have.",
    )
    drained: list[str] = Field(
        [], description="The drained switches, and links as A,B, that it cannot avoid."
    )
    metric: str = "cost"
    value: int | float | None = Field(
        None, description="The path's value in the metric. Null for unlimited bandwidth."
    )
    optimal: bool = Field(
        True, description="False if the budget ran out before the path was proved the best."
    )
    policies: list[str] = Field(
        [], description="The policies between these two hosts. Their traffic takes their own paths."
    )


class Reached(BaseModel):
    node: str
    stack: list[str]
    links_left: int | None = Field(description="Null if no links lead to the destination.")


class Fix(BaseModel):
    node: str
    function: str


class NoPath(BaseModel):
    feasible: Literal[False]
    reason: str
    optimal: bool = Field(True, description="False if the budget ran out, so that a path may still exist.")
    reached: Reached | None = Field(None, description="How far the packet gets.")
    taller_helps: bool | None = Field(
        None, description="Whether a higher max_stack gives a path. Null if unknown."
    )
    taller_stack: int | None = Field(None, description="The least max_stack that has a path.")
    constraints: list[str] = Field([], description="Dropping any one of these constraints gives a path.")
    fixes: list[Fix] = Field([], description="Each would make a path.")
    complete: bool = Field(True, description="False if not every remedy was tried.")


class Paths(BaseModel):
    """The answer to `paths` or `disjoint`. If not even one path exists, it also has the fields of NoPath."""

    feasible: bool
    paths: list[Path] = Field(description="Best first.")
    optimal: bool = Field(description="False if the budget ran out: more paths or a better pair may exist.")
    disjoint: str | None = None
    cost: int | float | None = Field(None, description="The total cost of the two disjoint paths.")
    reason: str | None = Field(None, description="Why there are none.")


class Answer(RootModel[Path | NoPath | Paths]):
    pass


class Route(BaseModel):
    source: str
    destination: str
    protocol_in: str
    protocol_out: str
    cost: int | float
    hops: int


class Table(RootModel[list[Route]]):
    pass


@routes.get("/paths", responses={200: Answer})
def paths(query: Question) -> dict[str, Any]:
    """The path that the rules carry, or the best under a metric or constraints; or why there is none"""
    only_known(query)
    seen = snapshot()
    query = _by_names(seen.program.wiring, query)
    pair, stored = (query.source, query.destination), seen.intent.policies
    names = sorted(name for name, policy in stored.items() if (policy.source, policy.destination) == pair)
    return _answer(seen.program, query, seen.mtus_by_link) | ({"policies": names} if names else {})


def _by_names(wiring: Wiring, query: Question) -> Question:
    """Replace addresses and dpids by names.

    An end given by its address also sets the protocol, as a host may have several.
    """
    update: dict[str, Any] = {"avoid_link": [link_by_names(wiring, link) for link in query.avoid_link]}
    for end, field in ((query.source, "protocol"), (query.destination, "deliver")):
        if (found := attachment_at(wiring, end)) and getattr(query, field) is None:
            update[field] = found.host.protocol
    return by_names(wiring, query, "source", "destination", "via", "avoid").model_copy(update=update)


def _answer(program: Program, query: Question, mtus: dict[int, int]) -> dict[str, Any]:
    network, router = program.network, program.router
    _must_exist(network.endpoint, query.source, query.destination)
    constraints = Constraints(
        avoid_nodes=tuple(query.avoid),
        avoid_links=read_links(network, query.avoid_link),
        via=tuple(query.via),
        max_stack=_height(program, query),
        bandwidth=query.bandwidth,
        duplex=query.duplex,
        mtu=query.mtu,
        overheads=read_overheads(query.overhead),
    )
    ends = query.source, query.destination, query.protocol, query.deliver
    wanted = Query(*ends, query.metric, constraints, budget=query.budget)
    if several := Several(query.paths, query.disjoint):
        add = partial(router.describe, query=wanted, mtus=mtus) if isinstance(router, WireRoutes) else None
        return _bounded(partial(report_several, network, wanted, several, add))
    search = (
        partial(router.describe.report, wanted, mtus=mtus)
        if isinstance(router, WireRoutes)
        else partial(report, network, wanted)
    )
    stacked = "/" in f"{query.protocol}{query.deliver}"
    if stacked or query.metric != "cost" or constraints != Constraints(max_stack=_height(program)):
        return _bounded(search)
    if not isinstance(router, WireRoutes):
        answer: dict[str, Any] = context().controller.offload(lambda: router.answer(*ends))
        return answer
    if path := context().controller.offload(lambda: router.path(*ends)):
        told = describe(path, "cost", path.cost, optimal=True)
        described: dict[str, Any] = context().controller.offload(
            lambda: router.describe(path, told, wanted, mtus=mtus)
        )
        return described
    try:
        return _bounded(search)
    except TooLarge:  # Still report that there is no path, even if the explanation needs too much memory.
        return router.answer(*ends) | {"complete": False}


@routes.get("/routes", responses={200: Table})
def routes_to(query: Target) -> list[dict[str, Any]]:
    """Every node's cheapest feasible routes to one node"""
    only_known(query)
    program = snapshot().program
    query = by_names(program.wiring, query, "destination")
    _must_exist(program.network.node, query.destination)
    network, height = program.network, _height(program, query)
    return _bounded(
        lambda: [r._asdict() for r in solve(network, "tc", height, destinations=[query.destination])]
    )


def _must_exist(find: Callable[[str], object], *names: str) -> None:
    try:
        for name in names:
            find(name)
    except InputError as error:
        abort(404, error.cause)


def _height(program: Program, query: Target | None = None) -> MaxStack:
    if query is None or query.max_stack is None:
        return program.router.max_stack if isinstance(program.router, Routes) else program.network.max_stack
    try:
        height: MaxStack = stack_height(query.max_stack)
    except InputError as error:
        raise InputError(error.cause, ("max_stack",)) from None
    return height


def _bounded(search: Callable[[], Result]) -> Result:
    def work() -> Result:
        # Taken in the worker's own thread: under eventlet, waiting in the server's would stop the controller.
        if not _searching.acquire(timeout=MOST_SECONDS):
            raise TooLarge("the controller is busy with other searches; ask again later")
        try:
            with limited(MOST_BYTES, MOST_SECONDS):
                return search()
        finally:
            _searching.release()

    result: Result = context().controller.offload(work)
    return result
