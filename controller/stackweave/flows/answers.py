"""A path in JSON, with what its wire adds: the MTU, the real headers, and the addresses to use."""

from typing import Any

import numpy as np

from stackweave.flows.checking.sizes import growth, measure
from stackweave.flows.choices import NATIVE
from stackweave.flows.wires.native.layers import headers, labels_in_a_row
from stackweave.flows.wires.native.services import Services
from stackweave.network.addressing import assign_wiring
from stackweave.network.model import Network
from stackweave.paths.finder import find_path
from stackweave.paths.path import Path
from stackweave.paths.queries.explanation import describe, report
from stackweave.paths.queries.query import Query, Several
from stackweave.paths.routes import Routes
from stackweave.paths.several import report as report_several


class Describer:
    """For one network, which on the native wire is a reduced one."""

    def __init__(self, network: Network, wire: str) -> None:
        self._network, self._wire = network, wire
        self._growth = growth(network, wire)
        if wire == NATIVE:
            self._row, self._wiring = labels_in_a_row(network), assign_wiring(network)
            self._services = Services.of(network, self._wiring)

    def __call__(self, path: Path, answer: dict[str, Any]) -> dict[str, Any]:
        """`answer` is the path in JSON."""
        mtu, overhead = measure(self._network, path, self._growth)
        answer = answer | {"wire": self._wire, "mtu": mtu, "overhead": overhead}
        if self._wire != NATIVE:
            return answer
        hops = []
        for hop, told in zip(path.hops, answer["hops"], strict=True):
            real = headers(hop.stack, self._row)[: 1 if hop.link is None else None]
            hops.append(told | {"headers": list(real), "shim": "nsh" in real})
        answer |= {"hops": hops, "shim": any(hop["shim"] for hop in hops)}
        hosts, nodes = self._wiring.hosts, path.nodes
        if nodes and nodes[0] in hosts and nodes[-1] in hosts:
            sender, receiver = hosts[nodes[0]], hosts[nodes[-1]]
            answer["source_address"] = str(self._services.seen_by(receiver, sender).address.ip)
            answer["destination_address"] = str(self._services.seen_by(sender, receiver).address.ip)
        return answer

    def report(self, query: Query, several: Several | None = None) -> dict[str, Any]:
        """As `explanation.report` or `several.report` gives it, on this wire."""
        if several:
            return report_several(self._network, query, several, self)
        found = find_path(self._network, query)
        if found.path is None:
            return report(self._network, query)
        return self(found.path, describe(found.path, query.metric, found.value, found.optimal))


class WireRoutes(Routes):
    """Routes whose answers know their wire."""

    def __init__(self, routes: Routes, wire: str) -> None:
        super().__init__(routes.graph, routes.max_stack, routes.solution, np.flatnonzero(routes.solved))
        self.describe = Describer(self.network, wire)

    def answer(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> dict[str, Any]:
        if path := self.path(source, destination, protocol, deliver):
            return self.describe(path, path.to_json())
        return super().answer(source, destination, protocol, deliver)
