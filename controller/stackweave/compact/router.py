"""Answers to path queries, from a scheme's tables."""

from dataclasses import replace
from typing import Any

from stackweave.compact.fabric import fabric_of
from stackweave.compact.routing import CompactRouting, build
from stackweave.compact.trace import NoRoute, Route, trace
from stackweave.errors import InputError, unknown
from stackweave.network.functions import protocol_name
from stackweave.network.model import Host


class CompactRouter:
    """Routes between any two nodes or hosts.

    Where a network has hosts, its tables lead only to them. A route to a switch then comes from the tables
    that the scheme makes with one address a switch.
    """

    def __init__(self, routing: CompactRouting) -> None:
        self.routing = routing
        self._to_switches = (
            {} if routing.network.hosts else {p.domain.protocol: routing for p in routing.parts}
        )

    def path(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> Route | None:
        try:
            return self.route(source, destination, protocol, deliver)
        except NoRoute:
            return None

    def answer(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> dict[str, Any]:
        """The route in the JSON form of a path, each hop with its `reason` and `why`."""
        try:
            route = self.route(source, destination, protocol, deliver)
        except NoRoute as error:
            return {"feasible": False, "reason": str(error)}
        return route.to_json() | {"scheme": self.routing.options.scheme}

    def route(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> Route:
        """Raises NoRoute."""
        network = self.routing.network
        ends = network.endpoint(source), network.endpoint(destination)
        asked = [protocol_name(name) for name in (protocol, deliver) if name is not None]
        for name in asked:
            if name not in network.protocols:
                raise InputError(unknown("protocol", name, network.protocols))
        needed = list(dict.fromkeys([*asked, *(end.protocol for end in ends if isinstance(end, Host))]))
        if len(needed) > 1:
            raise NoRoute(
                f"the route would join {needed[0]} to {needed[1]}, and compact routing converts nothing"
            )
        if isinstance(ends[1], Host):
            return trace(self.routing, source, destination)
        routed = (part.domain.protocol for part in self.routing.parts)
        refusals = []
        for name in needed or dict.fromkeys([*routed, *network.protocols]):
            try:
                return trace(self._switch_tables(name), source, destination)
            except NoRoute as error:
                refusals.append(error)
        raise refusals[0]

    def _switch_tables(self, protocol: str) -> CompactRouting:
        if protocol not in self._to_switches:
            network = self.routing.network
            if not fabric_of(network, protocol).nodes:
                raise NoRoute(f"no node forwards {protocol}")
            bare = build(replace(network, hosts=()), replace(self.routing.options, protocol=protocol))
            self._to_switches[protocol] = replace(bare, network=network)
        return self._to_switches[protocol]
