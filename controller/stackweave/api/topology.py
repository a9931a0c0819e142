from typing import Any, Literal

from flask import Response, request
from pydantic import BaseModel, Field, RootModel

from stackweave.api.context import blueprint, context, snapshot
from stackweave.api.guard import only_known
from stackweave.control.intent.edits import ReplaceNetwork
from stackweave.control.observe.discovery import State
from stackweave.control.observe.traffic import traffic
from stackweave.errors import InputError
from stackweave.flows.program import Unprotected
from stackweave.network.addressing import Plug
from stackweave.network.document import to_document
from stackweave.network.formats import native
from stackweave.network.formats.options import Options
from stackweave.network.formats.tidy import write_yaml
from stackweave.network.schema import NetworkFile

routes = blueprint("topology")


class Host(BaseModel):
    name: str
    at: str
    protocol: str
    address: str
    prefix_length: int
    port: int
    mac: str = Field(description="As given, learnt or assigned.")
    addresses: list[str] = Field(description="All its addresses, with their prefix lengths.")
    vlan: int | None
    routes: list[str]
    in_file: bool = Field(description="False for a host that was learnt.")


class Hosts(RootModel[list[Host]]):
    pass


class Traffic(BaseModel):
    """Rates between the last two polls, and the totals of the sending port."""

    bits_per_second: float
    packets_per_second: float
    drops_per_second: float
    bytes: int
    packets: int
    drops: int = Field(description="Dropped or damaged, at the sending port and at the receiving port.")


class Directions(BaseModel):
    """Null where the sending switch has given no counters."""

    forward: Traffic | None = Field(description="From `from` to `to`.")
    backward: Traffic | None


class Link(BaseModel):
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    up: bool = Field(description="Both switches are connected, and probes cross the link.")
    state: State
    in_use: bool = Field(description="Paths may take it.")
    in_file: bool
    interfaces: list[str | None] = Field(description="The two ports' names, or null where not known.")
    ports: list[int]
    cost: int | float
    directed: bool
    mtu: int | None = Field(description="The measured MTU, up to 9216. Null until it is measured.")
    traffic: Directions


class Links(RootModel[list[Link]]):
    pass


class Exposed(BaseModel):
    switch: str
    towards: str
    port: int
    traffic: str


class Exposures(RootModel[list[Exposed]]):
    pass


class Form(BaseModel):
    format: Literal["json", "yaml"] | None = Field(None, description="By default, as the Accept header says.")


class Reload(BaseModel):
    dry_run: bool = Field(False, description="Only show the difference.")


class Names(BaseModel):
    added: list[str]
    changed: list[str]
    removed: list[str]


class Counts(BaseModel):
    added: int
    changed: int
    removed: int


class SwitchDifference(Counts):
    name: str
    rules: list[str] = Field(description="The first changed rules: `+` is added, and `-` is removed.")


class Difference(BaseModel):
    applied: bool
    nodes: Names
    links: Names
    hosts: Names
    rules: Counts
    switches: list[SwitchDifference]
    warnings: list[str]


_FILE = {"schema": {"$ref": "#/components/schemas/NetworkFile"}}
NETWORK_BODY = {"required": True, "content": {"application/json": _FILE, "application/yaml": _FILE}}
"""For the schema. The file's own reader takes the body, since it knows YAML and gives line numbers."""


@routes.get("/network", responses={200: NetworkFile})
def network(query: Form) -> dict[str, Any] | Response:
    """The network as the operator gave it, with the switches and hosts that were learnt, in the file's form"""
    accepted = request.accept_mimetypes.best_match(["application/json", "application/yaml"])
    if query.format == "yaml" or (query.format is None and accepted == "application/yaml"):
        return Response(
            "".join(write_yaml(snapshot().intent.assignment.network, [])), mimetype="application/yaml"
        )
    return to_document(snapshot().intent.assignment.network)


@routes.put("/network", responses={200: Difference})
def replace_network(query: Reload) -> dict[str, Any]:
    """Replace the network without losing traffic, or show what that would change"""
    only_known(query)
    try:
        text = request.get_data().decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"the body is not UTF-8, at byte {error.start}") from None
    controller = context().controller
    new = controller.offload(lambda: native.read(text, Options()))
    difference: dict[str, Any] = controller.offload(
        controller.edit(ReplaceNetwork(new, query.dry_run)).to_json
    )
    return {"applied": not query.dry_run, **difference}


@routes.get("/hosts", responses={200: Hosts})
def hosts() -> list[dict[str, Any]]:
    """The hosts, with their given, learnt or assigned addresses and ports"""
    seen = snapshot()
    return [
        Host(
            name=name,
            at=attachment.host.at,
            protocol=attachment.host.protocol,
            address=str(attachment.address.ip),
            prefix_length=attachment.address.network.prefixlen,
            port=attachment.port,
            mac=seen.macs.get(attachment.host.at, {}).get(attachment, attachment.mac),
            addresses=[str(each) for each in (attachment.address, *attachment.host.more_addresses)],
            vlan=attachment.host.vlan,
            routes=[str(prefix) for prefix in attachment.host.routes],
            in_file=name in seen.intent.declared.hosts_by_name,
        ).model_dump()
        for name, attachment in seen.intent.assignment.wiring.hosts.items()
    ]


@routes.get("/links", responses={200: Links})
def links() -> list[dict[str, Any]]:
    """The links between switches: the file's in its order, then the cables that were only discovered"""
    seen = snapshot()

    def interface(plug: Plug) -> str | None:
        switch = seen.switches.named.get(plug.switch)
        port = switch.ports.get(plug.port) if switch else None
        return port.name if port else None

    def sent(near: Plug, far: Plug) -> dict[str, Any] | None:
        found = traffic(seen.counters, near, far)
        return found._asdict() if found else None

    return [
        {
            "from": live.link.source,
            "to": live.link.target,
            "up": live.state is State.UP,
            "state": live.state,
            "in_use": live.in_use,
            "in_file": live.in_file,
            "interfaces": [interface(plug) for plug in live.cable],
            "ports": [plug.port for plug in live.cable],
            "cost": live.link.cost,
            "directed": live.link.directed,
            "mtu": seen.mtus.get(live.name),
            "traffic": {"forward": sent(*live.cable), "backward": sent(*live.cable[::-1])},
        }
        for live in seen.cabling
    ]


@routes.get("/unprotected", responses={200: Exposures})
def unprotected() -> list[dict[str, Any]]:
    """The traffic that has no backup, and so waits for the controller when its link fails"""
    targets = snapshot().targets
    program = targets.program
    listed = list(program.unprotected)
    no_backups = not (listed or program.groups)
    for name, placement in program.placements.items():
        hops = placement.path.hops if placement.path else ()
        bare = [hops[position] for position in placement.unprotected]
        listed += [
            Unprotected(h.source, h.target, h.link, f"policy {name}") for h in bare if h.link is not None
        ]
    for index, cable in enumerate(program.wiring.cables):
        for near, far in (cable, cable[::-1]):
            if near.switch in targets.groupless or no_backups:
                listed.append(Unprotected(near.switch, far.switch, index, "all"))
    return [
        {
            "switch": each.switch,
            "towards": each.towards,
            "port": next(
                plug.port for plug in program.wiring.cables[each.link] if plug.switch == each.switch
            ),
            "traffic": each.traffic,
        }
        for each in listed
    ]
