from typing import Any

from pydantic import BaseModel, Field, RootModel

from stackweave.api.context import blueprint, context
from stackweave.network.document import to_document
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


class Hosts(RootModel[list[Host]]):
    pass


class Link(BaseModel):
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    up: bool = Field(description="Both switches are connected and report their port as up.")
    interfaces: list[str | None] = Field(description="The two ports' names, or null where not known.")
    ports: list[int]
    cost: int | float
    directed: bool


class Links(RootModel[list[Link]]):
    pass


@routes.get("/network", responses={200: NetworkFile})
def network() -> dict[str, Any]:
    """The network, in the file's form"""
    return to_document(context().controller.program.network)


@routes.get("/hosts", responses={200: Hosts})
def hosts() -> list[dict[str, Any]]:
    """The hosts, with their assigned addresses and ports"""
    controller = context().controller
    return [
        Host(
            name=name,
            at=attachment.host.at,
            protocol=attachment.host.protocol,
            address=str(attachment.address.ip),
            prefix_length=attachment.address.network.prefixlen,
            port=attachment.port,
            mac=controller.targets[attachment.host.at].mac(attachment),
        ).model_dump()
        for name, attachment in controller.program.wiring.hosts.items()
    ]


@routes.get("/links", responses={200: Links})
def links() -> list[dict[str, Any]]:
    """The links between switches, in the file's order"""
    controller = context().controller
    known = {name: s.channel.ports() for name in controller.targets if (s := controller.session(name))}
    listed = []
    for link, plugs in zip(controller.program.network.links, controller.program.wiring.cables, strict=True):
        ports = [known.get(plug.switch, {}).get(plug.port) for plug in plugs]
        listed.append(
            {
                "from": link.source,
                "to": link.target,
                "up": all(port and port.up for port in ports),
                "interfaces": [port and port.name for port in ports],
                "ports": [plug.port for plug in plugs],
                "cost": link.cost,
                "directed": link.directed,
            }
        )
    return listed
