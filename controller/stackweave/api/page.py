"""The web page: its files, and the routes that only it needs."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeVar

from flask import Blueprint, Response, abort, current_app, request
from pydantic import BaseModel, Field

from stackweave.api.context import blueprint, context, snapshot
from stackweave.api.names import by_names
from stackweave.api.paths import NoPath, Path, Piece, _bounded, _must_exist
from stackweave.control.tracing.journey import USUAL_PORT, host_packet
from stackweave.drawing.bends import bends
from stackweave.drawing.layout import Point, layout
from stackweave.drawing.marks import Role, colours, marks
from stackweave.flows.checking.walker import Fate, Walker
from stackweave.flows.modes import MULTILAYER, router_for
from stackweave.network.addressing import Attachment
from stackweave.network.document import settings
from stackweave.network.model import Network
from stackweave.paths.finder import find_path
from stackweave.paths.queries.query import Constraints, Query, read_links

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

Made = TypeVar("Made")

routes = blueprint("page")
assets = Blueprint("assets", __name__, static_folder="static", static_url_path="/static")
"""The page's static files. They hold no network data, so they need no token."""


@assets.get("/")
def index() -> Response:
    return assets.send_static_file("index.html")


@assets.after_request
def _confine(response: Response) -> Response:
    response.headers["Content-Security-Policy"] = POLICY
    response.headers["X-Content-Type-Options"] = "nosniff"
    return response


class PlacedHost(BaseModel):
    at: str
    address: str


class PlacedNode(BaseModel):
    name: str
    x: float
    y: float = Field(description="Upward. Neighbours are about 1 apart.")
    protocols: list[str]
    role: Role
    settings: dict[str, Any] = Field(description="As in the network file.")
    host: PlacedHost | None = Field(description="Null for a switch.")


class PlacedLink(Piece):
    bend: float = Field(description="How far the control point of its curve lies to the left of its middle.")
    settings: dict[str, Any] = Field(description="As in the network file.")


class Map(BaseModel):
    version: str = Field(description="Changes whenever the map does. It is also the ETag.")
    colours: dict[str, str] = Field(description="By protocol.")
    nodes: list[PlacedNode] = Field(description="The switches, and then the hosts.")
    links: list[PlacedLink] = Field(description="As `/links` lists them.")


class HostPair(BaseModel):
    source: str = Field(description="A host.")
    destination: str = Field(description="A host.")
    protocol: Literal["icmp", "tcp", "udp"] = Field("udp", description="With `port`, it picks the policy.")
    port: int = Field(USUAL_PORT, ge=1, le=65535)


class LabelledHop(Piece):
    labels: list[int] = Field(description="The MPLS labels on this link, outermost last.")


class Walk(BaseModel):
    delivered: bool
    detail: str = Field(description="What becomes of the packet.")
    hops: list[LabelledHop]


class CompactQuestion(BaseModel):
    source: str = Field(description="A node or a host.")
    destination: str = Field(description="A node or a host.")
    protocol: str | None = None
    deliver: str | None = None
    avoid_link: list[str] = Field([], description="Build the tables without these links, each as A,B.")


class Comparison(BaseModel):
    route: Path | NoPath = Field(description="As the scheme's tables give it.")
    shortest: Path | None = Field(description="The cheapest feasible path, which stretch is measured by.")


@routes.get("/page/map", responses={200: Map})
def page_map() -> Any:
    """Where each node, host and link is drawn, and in what colours"""
    seen = snapshot()
    network, hosts = seen.intent.assignment.network, seen.intent.assignment.wiring.hosts
    # Only the operator's network places the nodes, so that they stay put as cables come and go.
    places = _kept("places", (network,), lambda: layout(network))
    links = (*network.links, *(live.link for live in seen.cabling if not live.in_file))
    version, body = _kept("map", (network, links), lambda: _map(replace(network, links=links), hosts, places))
    response = Response(body, mimetype="application/json", headers={"Cache-Control": "private, no-cache"})
    response.set_etag(version)
    return response.make_conditional(request)


@routes.get("/page/labels", responses={200: Walk})
def page_labels(query: HostPair) -> dict[str, Any]:
    """The labels on each link, from walking one host's packet to another through the desired rules"""
    program = snapshot().program
    hosts, query = program.wiring.hosts, by_names(program.wiring, query, "source", "destination")
    for name in (query.source, query.destination):
        _must_exist(program.network.endpoint, name)
        if name not in hosts:
            abort(400, f"the rules carry packets between hosts, and {name!r} is a node")
    sender, receiver = hosts[query.source], hosts[query.destination]
    if not program.carries(sender.host, receiver.host):
        detail = f"the {context().choices.wire} wire does not carry {query.source} to {query.destination}"
        return {"delivered": False, "detail": detail, "hops": []}
    walker = _kept("walker", (program,), lambda: Walker(program))
    trace = walker.walk(sender.plug, host_packet(program, sender, receiver, query.protocol, query.port))
    delivered = trace.fate is Fate.DELIVERED
    beyond = {near: far.switch for near, far in program.wiring.peers().items()}
    beyond |= {attachment.plug: name for name, attachment in hosts.items()}
    hops: list[dict[str, Any]] = [{"from": query.source, "to": sender.host.at, "labels": []}]
    for plug, packet in trace.crossings:
        labels = [shim.label for each in reversed([*packet.nested()]) for shim in each.labels]
        hops.append({"from": plug.switch, "to": beyond[plug], "labels": labels})
    ending = {Fate.DELIVERED: "reaches", Fate.DROPPED: "is dropped", Fate.LOOP: "loops, as"}[trace.fate]
    return {"delivered": delivered, "detail": f"the packet {ending} {trace.detail}", "hops": hops}


@routes.get("/page/compact-route", responses={200: Comparison})
def page_compact_route(query: CompactQuestion) -> dict[str, Any]:
    """A compact scheme's route, beside a shortest one"""
    program, choices = snapshot().program, context().choices
    if choices.mode == MULTILAYER:
        abort(409, f"the mode is {MULTILAYER}, whose paths are the cheapest already")
    network, query = program.network, by_names(program.wiring, query, "source", "destination")
    _must_exist(network.endpoint, query.source, query.destination)
    ends = query.source, query.destination, query.protocol, query.deliver
    avoided = read_links(network, query.avoid_link)
    Query(*ends, constraints=Constraints(avoid_links=avoided)).check(network)

    def compare() -> dict[str, Any]:
        rest, router = network, program.router
        if pairs := set(map(frozenset, avoided)):
            links = (link for link in network.links if {link.source, link.target} not in pairs)
            rest = replace(network, links=tuple(links))
            router = router_for(rest, choices)
        route = router.answer(*ends)
        if not route.get("hops"):
            return {"route": route, "shortest": None}
        (delivered,) = route["hops"][-1]["stack"]
        open_ended = replace(rest, nodes=tuple(replace(node, accepts=None) for node in rest.nodes))
        path = find_path(open_ended, Query(*ends[:2], route["protocol"], delivered)).path
        return {"route": route, "shortest": path and path.to_json()}

    return _bounded(compare)


def _kept(name: str, sources: tuple[object, ...], make: Callable[[], Made]) -> Made:
    """The result of `make`, cached until one of its sources changes."""
    last, made = current_app.extensions.get(key := f"stackweave.page.{name}", (None, None))
    if last != sources:
        made = context().controller.offload(make)
        current_app.extensions[key] = sources, made
    kept: Made = made
    return kept


def _map(network: Network, hosts: Mapping[str, Attachment], places: Mapping[str, Point]) -> tuple[str, str]:
    """The drawing's version, and the drawing as JSON."""
    nodes = [
        {
            "name": name,
            "x": places[name][0],
            "y": places[name][1],
            "protocols": mark.protocols,
            "role": mark.role,
            "settings": settings(network.endpoint(name)),
            "host": {"at": host.host.at, "address": str(host.address.ip)}
            if (host := hosts.get(name))
            else None,
        }
        for name, mark in marks(network).items()
    ]
    links = [
        {"from": link.source, "to": link.target, "bend": bend, "settings": settings(link)}
        for link, bend in zip(network.links, bends(network, places), strict=True)
    ]
    drawn = {"colours": colours(network), "nodes": nodes, "links": links}
    version = hashlib.sha256(json.dumps(drawn).encode()).hexdigest()[:16]
    return version, json.dumps({"version": version} | drawn)
