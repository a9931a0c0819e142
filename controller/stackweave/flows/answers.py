"""A path in JSON, with what its wire adds: the labels, the MTU, the real headers, and the addresses to use."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from stackweave.flows.checking.sizes import measure
from stackweave.flows.labels import Labels
from stackweave.flows.path_labels import PathLabels
from stackweave.flows.wires import wire_named
from stackweave.network.drain import drained_among
from stackweave.network.model import Network
from stackweave.paths.finder import find_path
from stackweave.paths.path import Path
from stackweave.paths.queries.explanation import describe, report
from stackweave.paths.queries.query import Query, Several
from stackweave.paths.routes import Routes
from stackweave.paths.several import report as report_several


class Describer:
    """Adds a wire's details to the paths of one network. On the native wire, pass the reduced network."""

    def __init__(self, network: Network, wire: str, labels: Labels | None = None) -> None:
        """`labels` are those of the network's rules, if they have been computed."""
        self._labels = PathLabels(network, wire, labels)
        self._network, self._wire = network, wire_named(wire)
        self._growth, self._details = self._wire.growth(network), self._wire.details(network)

    def __call__(
        self,
        path: Path,
        answer: dict[str, Any],
        query: Query | None = None,
        policy: str | None = None,
        mtus: Mapping[int, int] | None = None,
    ) -> dict[str, Any]:
        """Add the details to `answer`, which is the path as JSON.

        Pass the `policy` or the `query` that gave the path. `mtus` are those measured, by link index.
        """
        labels, carried = self._labels.of(path, query, policy)
        hops = [hop | {"labels": labels and labels[at]} for at, hop in enumerate(answer["hops"])]
        answer = answer | {"hops": hops, "carried": carried}
        mtu, overhead = measure(self._network, path, self._growth, mtus)
        if drained := drained_among(self._network, (hop.link for hop in path.hops if hop.link is not None)):
            answer = answer | {"drained": drained}
        return self._details(path, answer | {"wire": self._wire.name, "mtu": mtu, "overhead": overhead})

    def report(
        self, query: Query, several: Several | None = None, mtus: Mapping[int, int] | None = None
    ) -> dict[str, Any]:
        """The result of `explanation.report` or `several.report`, with this wire's details added."""
        if several:
            return report_several(self._network, query, several, partial(self, query=query, mtus=mtus))
        found = find_path(self._network, query)
        if found.path is None:
            return report(self._network, query)
        return self(
            found.path, describe(found.path, query.metric, found.value, found.optimal), query, mtus=mtus
        )


class WireRoutes(Routes):
    """Routes whose answers include their wire's details."""

    def __init__(self, routes: Routes, wire: str, labels: Labels) -> None:
        super().__init__(routes.graph, routes.max_stack, routes.solution, np.flatnonzero(routes.solved))
        self._wire, self._labels = wire, labels

    @cached_property
    def describe(self) -> Describer:
        return Describer(self.network, self._wire, self._labels)

    def answer(
        self, source: str, destination: str, protocol: str | None = None, deliver: str | None = None
    ) -> dict[str, Any]:
        if path := self.path(source, destination, protocol, deliver):
            return self.describe(path, path.to_json(), Query(source, destination))
        return super().answer(source, destination, protocol, deliver)
