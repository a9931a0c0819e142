"""Builds a network from the options of `generate`."""

import os
import re
from dataclasses import dataclass, replace

from stackweave.errors import InputError, unknown
from stackweave.network.formats import load
from stackweave.network.functions import Kind, kinds_named
from stackweave.network.generators import (
    Graph,
    add_hosts,
    mono_random,
    multi_random,
    multi_real,
    pruned,
    random_graph,
)
from stackweave.network.generators.modes import protocol_names
from stackweave.network.model import Network
from stackweave.network.schema import number, stack_height

_NOT_FOR = {
    "mono-random": ("shared", "shared_file", "dual_stack"),
    "multi-random": ("shared_file", "dual_stack"),
    "multi-real": ("shared", "probability"),
}
_MOST_NODES_SOLVED = 2000
"""Up to this many nodes, paths are computed to place the hosts. A lab is far smaller."""


@dataclass(frozen=True)
class Generation:
    """The options of `generate`."""

    kind: str
    model: str | None
    nodes: int | None
    shape: dict[str, float]
    graph: list[str]
    shared: list[str]
    shared_file: str | None
    protocols: str | None
    probability: list[str]
    cost: list[str]
    dual_stack: bool
    prune: bool
    hosts: int
    host_protocols: str | None
    max_stack: str | None
    seed: int

    def make(self) -> Network:
        height = None if self.max_stack is None else stack_height(self.max_stack)
        network = self._with_functions(self._checked_kind())
        if height is not None:
            network = replace(network, max_stack=height)
        if self.prune:
            network = pruned(network)
        return self._with_hosts(network) if self.hosts else network

    def _checked_kind(self) -> str:
        kind = self.kind.lower().replace("_", "-")
        if kind not in _NOT_FOR:
            raise InputError(unknown("kind of network", self.kind, _NOT_FOR))
        for option in _NOT_FOR[kind]:
            if getattr(self, option):
                raise InputError(f"--{option.replace('_', '-')} is not for {kind}")
        drawn = [*self.shape, *(key for key in ("model", "nodes") if getattr(self, key) is not None)]
        if self.graph and drawn:
            raise InputError(
                f"--{drawn[0]} shapes a random graph, and --graph loads one; give only one of them"
            )
        if kind == "multi-real" and len(self.graph) < 2:
            raise InputError("multi-real needs a --graph for each of two or more protocols")
        if kind == "mono-random" and len(self.graph) > 1:
            raise InputError("mono-random takes one --graph; multi-random and multi-real merge several")
        if self.host_protocols and not self.hosts:
            raise InputError("--host-protocols needs --hosts")
        return kind

    def _with_functions(self, kind: str) -> Network:
        probability, cost = (
            _per_kind("--probability", self.probability, 0.3),
            _per_kind("--cost", self.cost, 0),
        )
        if kind == "mono-random":
            protocols = self._protocols(2)
            graph = Graph.of(load(self.graph[0])) if self.graph else self._random_graph(self.seed)
            return mono_random(graph, protocols, probability, cost, self.seed)
        if kind == "multi-real":
            return multi_real(self._loaded(), self.shared_file, cost, self.seed, self.dual_stack)
        shared = _shared(self.shared)
        layers = self._loaded() if self.graph else self._random_layers()
        return multi_random(layers, probability, shared, cost, self.seed)

    def _protocols(self, usual: int) -> tuple[str, ...]:
        text = str(usual) if self.protocols is None else self.protocols.strip()
        return protocol_names(int(text) if re.fullmatch("-?[0-9]{1,9}", text) else text.split(","))

    def _random_graph(self, seed: int | str, prefix: str = "s") -> Graph:
        nodes = 50 if self.nodes is None else self.nodes
        return random_graph(self.model or "barabasi-albert", nodes, seed, prefix, **self.shape)

    def _random_layers(self) -> dict[str, Graph]:
        return {
            protocol: self._random_graph(f"{self.seed} {layer}", f"{protocol}-")
            for layer, protocol in enumerate(self._protocols(2))
        }

    def _loaded(self) -> dict[str, Graph]:
        named = [
            re.fullmatch(r"([\w.-]+)=(.+)", net) if not os.path.exists(net) else None for net in self.graph
        ]
        if any(named):
            if not all(named) or self.protocols:
                raise InputError(
                    "name the protocols in every --graph, as in ipv4=FILE, or else in --protocols"
                )
            protocols = protocol_names([match[1] for match in named if match])
        else:
            protocols = self._protocols(len(self.graph))
        if len(protocols) != len(self.graph):
            raise InputError(f"{len(protocols)} protocols need as many of --graph, not {len(self.graph)}")
        nets = [match[2] if match else net for match, net in zip(named, self.graph, strict=True)]
        return {protocol: Graph.of(load(net)) for protocol, net in zip(protocols, nets, strict=True)}

    def _with_hosts(self, network: Network) -> Network:
        protocols = self.host_protocols.split(",") if self.host_protocols else []
        if len(network.nodes) > _MOST_NODES_SOLVED:
            note = f"above {_MOST_NODES_SOLVED:,} nodes, hosts are placed without regard to the paths between them"
            return add_hosts(replace(network, notes=(*network.notes, note)), self.hosts, protocols, self.seed)
        from stackweave.paths.suggest_pairs import host_reach

        return add_hosts(network, self.hosts, protocols, self.seed, host_reach)


def _per_kind(option: str, texts: list[str], usual: float) -> dict[Kind, float]:
    """Parse `[FUNCTION=]VALUE` options. A value for one kind overrides a value for all kinds, in either order."""
    own: dict[Kind, float] = {}
    try:
        for text in texts:
            for item in text.split(",") if "=" in text else [text]:
                verb, _, value = item.rpartition("=")
                if verb:
                    own |= dict.fromkeys(kinds_named(verb), number(value))
                elif item.isdigit() and item != text.split(",")[0]:
                    raise InputError(f"cannot read {text!r}; write a decimal point")
                else:
                    usual = number(value)
    except InputError as error:
        raise InputError(error.cause, source=option) from None
    return dict.fromkeys(Kind, usual) | own


def _shared(texts: list[str]) -> dict[int, int] | None:
    counts: dict[int, int] = {}
    for item in (item for text in texts for item in text.split(",")):
        match = re.fullmatch(r"(?:([0-9]{1,9}):)?([0-9]{1,9})", item.strip())
        if match is None:
            raise InputError(f"expected a number of nodes, or LAYERS:NODES, not {item!r}", source="--shared")
        size = int(match[1] or 2)
        counts[size] = counts.get(size, 0) + int(match[2])
    return counts or None
