"""What the labels on a path's links mean, and their numbers.

Each protocol layer is one label, which names where that layer ends: the last switch for the host's own layer, a
decapsulation for a tunnel. Where one more label would exceed a switch's `max_labels`, the top label is swapped
for a binding label that stands for both layers, and the tunnel's exit swaps it back.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from stackweave.errors import InputError
from stackweave.network.functions import Kind
from stackweave.network.model import Network
from stackweave.paths.path import Hop, Path, Tunnel

_FIRST, _MIDDLE, _END = 16, 1 << 19, 1 << 20
"""MPLS reserves the labels below 16."""


class Goal(NamedTuple):
    """Where a layer ends: `switch` gives `protocol` to its hosts, or sends it on a link to `towards`.

    `outer` is the protocol that it takes off, for a tunnel. `cable` tells parallel links apart.
    """

    switch: str
    protocol: str
    outer: str = ""
    towards: str = ""
    cable: int = 0


class Layer(NamedTuple):
    protocol: str
    goal: Goal


class Label(NamedTuple):
    """A label's meaning, which is all that a switch's next step depends on.

    It has several layers if it is a binding label. `height` counts the packet's layers, which limits the tunnels
    that may follow; `depth` counts its labels, which decides whether they are pushed or folded.
    """

    layers: tuple[Layer, ...]
    height: int
    depth: int

    def __str__(self) -> str:
        return " in ".join(f"{layer.protocol} to {layer.goal.switch}" for layer in self.layers)


class Labeller:
    def __init__(self, network: Network) -> None:
        self._network = network
        seen: Counter[tuple[str, str]] = Counter()
        self._cables = []
        self._age = {}
        for index, link in enumerate(network.links):
            ends = min(link.source, link.target), max(link.source, link.target)
            self._cables.append(seen[ends])
            self._age[ends, seen[ends]] = index
            seen[ends] += 1

    def stacks(self, path: Path) -> list[tuple[Label, ...]]:
        """The labels on each link between switches of a path from host to host, outermost last."""
        last = path.hops[-1]
        stack: tuple[Label, ...] = (
            Label((Layer(path.hops[0].stack[0], Goal(last.source, last.stack[0])),), 1, 1),
        )
        tunnels = {tunnel.first_hop: tunnel for tunnel in path.tunnels}
        stacks = []
        for index, hop in enumerate(path.hops[1:-1], 1):
            beneath, (layers, height, depth) = stack[:-1], stack[-1]
            if hop.function.kind is Kind.ENCAP:
                layer = Layer(hop.stack[-1], self._exit(path.hops[tunnels[index].last_hop]))
                if depth < self._room(path, tunnels[index]):
                    stack = (*stack, Label((layer,), height + 1, depth + 1))
                else:
                    stack = (*beneath, Label((*layers, layer), height + 1, depth))
            elif hop.function.kind is Kind.DECAP:
                stack = (*beneath, Label(layers[:-1], height - 1, depth)) if layers[:-1] else beneath
            elif hop.function.kind is Kind.CONVERT:
                stack = (
                    *beneath,
                    Label((*layers[:-1], Layer(hop.stack[-1], layers[-1].goal)), height, depth),
                )
            stacks.append(stack)
        return stacks

    def _exit(self, hop: Hop) -> Goal:
        goal = Goal(hop.source, hop.function.gives, hop.function.takes)
        return goal if hop.link is None else goal._replace(towards=hop.target, cable=self._cables[hop.link])

    def _room(self, path: Path, tunnel: Tunnel) -> int:
        inside = path.hops[tunnel.first_hop : tunnel.last_hop + 1]
        return min(self._network.node(hop.source).max_labels for hop in inside)

    def number(self, labels: Iterable[Label]) -> dict[Label, int]:
        """A label's number is a hash of its meaning, so it does not depend on what else the network holds.

        Where two hashes collide, the label whose link or node comes first in the file keeps its number. Labels
        that name a link have a range of their own, so that neither kind of addition displaces the other's.
        """
        numbers: dict[Label, int] = {}
        taken: set[int] = set()
        for (link, _), label in sorted((self._seniority(label), label) for label in set(labels)):
            low, high = (_FIRST, _MIDDLE) if link < 0 else (_MIDDLE, _END)
            if len(taken) >= _MIDDLE - _FIRST:
                raise InputError(f"these paths need more than {len(taken):,} labels; lower max_stack")
            number = int.from_bytes(hashlib.blake2b(json.dumps(label).encode(), digest_size=8).digest())
            while low + number % (high - low) in taken:
                number += 1
            numbers[label] = low + number % (high - low)
            taken.add(numbers[label])
        return numbers

    def _seniority(self, label: Label) -> tuple[int, int]:
        goals = [layer.goal for layer in label.layers]
        cables = [((min(g.switch, g.towards), max(g.switch, g.towards)), g.cable) for g in goals if g.towards]
        link = max((self._age[cable] for cable in cables), default=-1)
        return link, max(self._network.node_index[goal.switch] for goal in goals)
