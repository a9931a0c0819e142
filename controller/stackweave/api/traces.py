"""Live traces through the installed rules."""

import threading
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Annotated, Any, Literal

from flask import Flask, abort, current_app
from pydantic import BaseModel, BeforeValidator, Field, RootModel

from stackweave.api.context import blueprint, context, snapshot
from stackweave.api.names import attachment_at, name_of
from stackweave.api.paths import Path
from stackweave.api.policies import check_syntax
from stackweave.control.intent.policies import Whole
from stackweave.control.snapshot import Snapshot
from stackweave.control.tracing.journey import Journey, Sighting, begin
from stackweave.control.tracing.packets import SMALLEST
from stackweave.control.tracing.tracer import model_of, trace
from stackweave.errors import InputError, unknown
from stackweave.flows.policy import Policy
from stackweave.flows.rules import mac_text
from stackweave.network.addressing import Attachment, Wiring
from stackweave.network.schema import Entry
from stackweave.paths.path import Path as ComputedPath

_MOST_SECONDS = 60
"""How long to wait for another caller's traces to finish."""

routes = blueprint("traces")
routes.before_request(check_syntax)

_Protocol = Annotated[
    Literal["icmp", "tcp", "udp"],
    BeforeValidator(lambda text: text.lower() if isinstance(text, str) else text),
]


class TraceAll(Entry):
    source: str | None = Field(None, description="Only from this host, by its name or address.")
    size: int | None = Field(
        None,
        ge=SMALLEST,
        le=9216,
        description="Bytes of the IP packet. By default, the most that a host sends.",
    )
    protocol: _Protocol = "udp"
    port: Whole | None = Field(None, description="For tcp or udp. By default, one that no policy names.")


class TraceOne(TraceAll):
    source: str = Field(description="A host, by its name or address.")
    destination: str = Field(description="A host, by its name or address.")


class SeenHop(BaseModel):
    switch: str
    port: int = Field(description="Where the packet came in.")
    headers: list[str] = Field(description="The headers after the link's Ethernet header, outermost last.")
    labels: list[int] = Field(description="The MPLS labels, outermost last.")
    vlan: int | None = Field(description="The outermost tag.")
    eth_src: str
    eth_dst: str
    ttl: int = Field(description="The TTL of the outermost label or IP header.")
    frame_bytes: int
    rebuilt: bool = Field(
        description="The previous switch erases the mark, so the controller built this frame and sent it instead."
    )


class Trace(BaseModel):
    source: str
    destination: str
    protocol: str
    port: int | None
    size: int
    delivered: bool = Field(
        description="Whether the packet reached the destination's port, where it was intercepted."
    )
    matches: bool = Field(description="Whether it was delivered along `path`.")
    last_switch: str | None = Field(
        description="The last switch that it reached. Null if no packet was sent."
    )
    reason: str | None = Field(description="Why it was not delivered, or does not match.")
    hops: list[SeenHop]
    policy: str | None = Field(description="The policy that applies to this packet.")
    path: Path | None = Field(description="The computed path (with ECMP, the one taken). Null if none.")


class Traces(RootModel[list[Trace]]):
    pass


def install(app: Flask) -> None:
    app.extensions["tracing"] = threading.Lock()


@routes.post("/traces", responses={200: Trace})
def trace_one(body: TraceOne) -> dict[str, Any]:
    """Send a marked packet from one host's port through the installed rules, and see where it goes"""
    seen = snapshot()
    senders, receivers = (_addresses(seen.program.wiring, body, end) for end in ("source", "destination"))
    pairs = list(product(senders, receivers))
    ends = next((pair for pair in pairs if pair[0].address.version == pair[1].address.version), pairs[0])
    policies = _policies(seen).get((ends[0].host.name, ends[1].host.name), [])
    journey = context().controller.offload(
        lambda: begin(seen.targets, policies, ends, body.protocol, body.port, body.size)
    )
    return _traced(seen, [journey])[0]


@routes.post("/traces/all", responses={200: Traces})
def trace_all(body: TraceAll) -> list[dict[str, Any]]:
    """Trace every pair of hosts, and the traffic of every policy"""
    seen = snapshot()
    wiring = seen.program.wiring
    senders = list(wiring.attachments) if body.source is None else _addresses(wiring, body, "source")
    return _traced(seen, context().controller.offload(lambda: list(_journeys(seen, senders, body))))


def _addresses(wiring: Wiring, body: TraceAll, end: str) -> list[Attachment]:
    """The addresses of the host that the body names, or the single address that it gives."""
    text = getattr(body, end)
    if given := attachment_at(wiring, text):
        return [given]
    if (name := name_of(wiring, text)) in wiring.dpids:
        raise InputError(f"a trace joins two hosts, and {name!r} is a switch", (end,))
    if name not in wiring.hosts:
        abort(404, f"{end}: {unknown('host', name, wiring.hosts)}")
    return [each for each in wiring.attachments if each.host.name == name]


def _policies(seen: Snapshot) -> Mapping[tuple[str, str], list[Policy]]:
    by_pair: dict[tuple[str, str], list[Policy]] = {}
    for policy in seen.intent.policies.values():
        by_pair.setdefault((policy.source, policy.destination), []).append(policy)
    return by_pair


def _journeys(seen: Snapshot, senders: list[Attachment], body: TraceAll) -> Iterator[Journey]:
    """Hosts with an IP version in common are not also traced through a translator."""
    program, by_pair = seen.program, _policies(seen)
    versions = {(each.host.name, each.address.version) for each in program.wiring.attachments}
    for sender, receiver in product(senders, program.wiring.attachments):
        names = sender.host.name, receiver.host.name
        shared = any(all((name, version) in versions for name in names) for version in (4, 6))
        if names[0] == names[1] or (shared and sender.address.version != receiver.address.version):
            continue
        policies = by_pair.get(names, [])
        narrow = [(policy.ip_protocol, policy.port) for policy in policies if policy.ip_protocol]
        for protocol, port in dict.fromkeys([(body.protocol, body.port), *narrow]):
            yield begin(seen.targets, policies, (sender, receiver), protocol, port, body.size)


def _traced(seen: Snapshot, journeys: list[Journey]) -> list[dict[str, Any]]:
    controller, lock = context().controller, current_app.extensions["tracing"]
    if not lock.acquire(timeout=_MOST_SECONDS):
        abort(429, "other traces are still running; ask again later")
    try:
        # `stackweave trace --all` asks once for each host, and building the model is most of the work.
        last, model = current_app.extensions.get("tracing.model", (None, None))
        facts = seen.targets, [(switch.held, switch.ports) for switch in seen.switches.named.values()]
        if not (last and last[0] is facts[0] and last[1] == facts[1]):
            model = controller.offload(lambda: model_of(seen))
            current_app.extensions["tracing.model"] = facts, model
        trace(controller, seen, model, journeys)
    finally:
        lock.release()
    return [_report(journey, journey.nearest_path(seen.program)) for journey in journeys]


def _report(journey: Journey, path: ComputedPath | None) -> dict[str, Any]:
    return {
        "source": journey.sender.host.name,
        "destination": journey.receiver.host.name,
        "protocol": journey.protocol,
        "port": journey.port,
        "size": journey.size,
        "delivered": journey.delivered,
        "matches": journey.matches,
        "last_switch": journey.hops[-1].plug.switch if journey.hops else None,
        "reason": journey.reason,
        "hops": list(map(_hop, journey.hops)),
        "policy": journey.policy,
        "path": path.to_json() if path else None,
    }


def _hop(seen: Sighting) -> dict[str, Any]:
    packet = seen.packet
    lifetimes = (each.labels[-1].ttl if each.labels else each.ttl for each in packet.nested())
    return {
        "switch": seen.plug.switch,
        "port": seen.plug.port,
        "headers": list(packet.headers()),
        "labels": [shim.label for each in reversed([*packet.nested()]) for shim in each.labels],
        "vlan": packet.vlan,
        "eth_src": mac_text(packet.eth_src),
        "eth_dst": mac_text(packet.eth_dst),
        "ttl": next(filter(None, lifetimes), 0),
        "frame_bytes": seen.size,
        "rebuilt": seen.rebuilt,
    }
