"""Draining a switch or a link for maintenance, and bringing it back."""

from collections.abc import Callable
from typing import Any

from pydantic import BaseModel, Field

from stackweave.api.context import blueprint, context, snapshot
from stackweave.api.guard import only_known
from stackweave.api.names import link_by_names, name_of
from stackweave.api.topology import Difference, Reload
from stackweave.control.intent.edits import NotFound, ReplaceNetwork
from stackweave.errors import InputError
from stackweave.network.drain import drain_links, drain_switches
from stackweave.network.model import Network
from stackweave.paths.queries.query import read_links

routes = blueprint("drain")


class Switch(BaseModel):
    name: str


class Ends(BaseModel):
    ends: str = Field(description="The link's two switches, as A,B. Parallel links are drained together.")


@routes.put("/switches/<path:name>/drain", responses={200: Difference})
def drain_switch(path: Switch, query: Reload) -> dict[str, Any]:
    """Move transit traffic off a switch without losing any, wherever another path exists"""
    name = name_of(snapshot().program.wiring, path.name)
    return _amend(lambda network: drain_switches(network, [name]), query)


@routes.delete("/switches/<path:name>/drain", responses={200: Difference})
def undrain_switch(path: Switch, query: Reload) -> dict[str, Any]:
    """Bring a drained switch back into service"""
    name = name_of(snapshot().program.wiring, path.name)
    return _amend(lambda network: drain_switches(network, [name], False), query)


@routes.put("/links/<path:ends>/drain", responses={200: Difference})
def drain_link(path: Ends, query: Reload) -> dict[str, Any]:
    """Move traffic off a link without losing any, wherever another path exists"""
    ends = link_by_names(snapshot().program.wiring, path.ends)
    return _amend(lambda network: drain_links(network, *read_links(network, [ends])[0]), query)


@routes.delete("/links/<path:ends>/drain", responses={200: Difference})
def undrain_link(path: Ends, query: Reload) -> dict[str, Any]:
    """Bring a drained link back into service"""
    ends = link_by_names(snapshot().program.wiring, path.ends)
    return _amend(lambda network: drain_links(network, *read_links(network, [ends])[0], False), query)


def _amend(change: Callable[[Network], Network], query: Reload) -> dict[str, Any]:
    def found(network: Network) -> Network:
        try:
            return change(network)
        except InputError as error:
            raise NotFound(error.cause) from None

    only_known(query)
    controller = context().controller
    preview = controller.edit(ReplaceNetwork(found, query.dry_run))
    return {"applied": not query.dry_run, **controller.offload(preview.to_json)}
