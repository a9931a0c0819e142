"""Answers to path queries, from a scheme's tables."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from stackweave.compact.arrays import NONE, Flags
from stackweave.compact.fabric import forwarders
from stackweave.compact.overlay import Site
from stackweave.compact.routing import CompactRouting, build
from stackweave.compact.trace import NoRoute, Route, cannot_convert, trace
from stackweave.errors import InputError, unknown
from stackweave.network.functions import protocol_name
from stackweave.network.model import Host, Node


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
        choices = self._protocols(ends, *(name and protocol_name(name) for name in (protocol, deliver)))
        refusals = []
        for sent, delivered in choices:
            try:
                tables = self.routing if isinstance(ends[1], Host) else self._switch_tables(delivered)
                return trace(tables, source, destination, sent, delivered)
            except NoRoute as error:
                refusals.append(error)
        raise refusals[0]

    def joins(self, senders: Sequence[Host], receivers: Sequence[Host]) -> Flags:
        """Whether each sender has a route to each receiver, in their first protocols."""
        routing, sites = self.routing, {site: place for place, site in enumerate(self.routing.terrain.served)}
        part = np.full(len(sites), NONE)
        for number, tables in enumerate(routing.parts):
            part[[sites[tables.domain.site(node)] for node in np.unique(tables.domain.home).tolist()]] = (
                number
            )
        joined = np.equal.outer(part, part) & (part != NONE)
        for (source, target), leg in routing.pins.paths.items():
            joined[sites[source], sites[target]] = leg is not None
        rows, columns = (
            np.array([sites[Site(routing.network.node_index[h.at], h.protocol)] for h in hosts], np.int64)
            for hosts in (senders, receivers)
        )
        found: Flags = joined[np.ix_(rows, columns)]
        return found

    def _protocols(
        self, ends: tuple[Host | Node, Host | Node], sent: str | None, delivered: str | None
    ) -> list[tuple[str, str]]:
        """The protocols to try at the two ends. They differ only between hosts. Raises NoRoute."""
        routed = (part.domain.protocol for part in self.routing.parts)
        every = tuple(dict.fromkeys([*routed, *self.routing.network.protocols]))
        choices = []
        for end, asked in zip(ends, (sent, delivered), strict=True):
            own = end.protocols if isinstance(end, Host) else every
            if asked and asked not in own:
                raise NoRoute(cannot_convert(asked, own[0]))
            choices.append([asked] if asked else own)
        pairs = sorted(product(choices[0], choices[1]), key=lambda pair: pair[0] != pair[1])
        if all(isinstance(end, Host) for end in ends):
            return pairs
        if pairs[0][0] != pairs[0][1]:
            raise NoRoute(cannot_convert(*pairs[0]))
        return [pair for pair in pairs if pair[0] == pair[1]]

    def _switch_tables(self, protocol: str) -> CompactRouting:
        if protocol not in self._to_switches:
            network = self.routing.network
            if not forwarders(network, protocol):
                raise NoRoute(f"no node forwards {protocol}")
            bare = build(replace(network, hosts=()), replace(self.routing.options, protocol=protocol))
            self._to_switches[protocol] = replace(bare, network=network)
        return self._to_switches[protocol]
