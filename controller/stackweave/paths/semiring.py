"""The union-min semiring over pairs of stacks (Mouhoub's thesis, 3.3), for trying out a metric.

An element maps (stack in, stack out) to the best value of a valid path with that effect. It is plain Python,
meant for networks of tens of nodes.

    secure = Metric(weigh=lambda link, function: int(function.gives != "ipsec"))
    closure(network, secure)["paris"]["lyon"][("ipv4",), ("ipv4",)]
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from stackweave.errors import InputError
from stackweave.network.functions import Function, Kind, Stack
from stackweave.network.model import UNBOUNDED, Network
from stackweave.network.validation import check_max_stack
from stackweave.paths.memory import reserve
from stackweave.paths.metrics import METRICS, Metric

__all__ = ["METRICS", "Metric", "Semiring", "adjacency", "closure", "concatenate", "effect"]

Pair = tuple[Stack, Stack]
Element = Mapping[Pair, Any]
Matrix = dict[str, dict[str, Element]]

_BYTES_AN_ENTRY = 200


def effect(function: Function) -> Pair:
    """The shortest stack that the function applies to, and the stack that results."""
    takes, gives = function.takes, function.gives
    before = (gives, takes) if function.kind is Kind.DECAP else (takes,)
    return before, (takes, gives) if function.kind is Kind.ENCAP else (gives,)


def concatenate(first: Pair, second: Pair) -> Pair | None:
    """The effect of one path and then another (formula 2.1), or None if their stacks do not match."""
    (start, given), (taken, end) = first, second
    spare = len(given) - len(taken)
    if spare >= 0:
        return (start, given[:spare] + end) if given[spare:] == taken else None
    return (taken[:-spare] + start, end) if taken[-spare:] == given else None


@dataclass(frozen=True)
class Semiring:
    metric: Metric = METRICS["cost"]

    @property
    def zero(self) -> Element:
        """No path."""
        return {}

    @property
    def one(self) -> Element:
        """The path with no hop, which suits any stack."""
        return {((), ()): self.metric.empty}

    def plus(self, a: Element, b: Element) -> Element:
        """Either path: the union, with the better value where both have a pair."""
        return self.element([*a.items(), *b.items()])

    def times(self, a: Element, b: Element) -> Element:
        """A path of `a` and then a path of `b`."""
        return self.element(
            (pair, self.metric.extend(a[first], b[second]))
            for first, second in product(a, b)
            if (pair := concatenate(first, second)) is not None
        )

    def element(self, paths: Iterable[tuple[Pair, Any]]) -> Element:
        """The best value for each pair among `paths`."""
        best: dict[Pair, Any] = {}
        for pair, value in paths:
            best[pair] = self.metric.best(best[pair], value) if pair in best else value
        return best


def adjacency(network: Network, metric: Metric = METRICS["cost"]) -> Matrix:
    """The paths of one hop between nodes."""
    ring, matrix = Semiring(metric), Matrix({node.name: {} for node in network.nodes})
    for link in network.links:
        for a, b in [(link.source, link.target), (link.target, link.source)][: 1 if link.directed else 2]:
            functions = network.node(a).functions if link.functions is None else link.functions
            hops = ring.element((effect(function), metric.weigh(link, function)) for function in functions)
            matrix[a][b] = ring.plus(matrix[a].get(b, ring.zero), hops)
    return matrix


def closure(network: Network, metric: Metric = METRICS["cost"], max_stack: int | None = None) -> Matrix:
    """I + A + A^2 + ...: the best valid path from each node to each, for every stack in and stack out.

    The pairs are whole stacks, since a pair that omitted untouched layers would not show how tall the
    stack grows. Feasible paths are those with one protocol at each end, if the last node accepts it.
    """
    height = network.max_stack if max_stack is None else max_stack
    check_max_stack(height, ("max_stack",))
    if height == UNBOUNDED:
        raise InputError("the closure lists every stack, so it needs a number", ("max_stack",))
    count = max(height, len(network.protocols) ** min(height, 100))
    size = _BYTES_AN_ENTRY * (len(network.nodes) * count) ** 2
    reserve(size, "the closure over pairs of stacks", "lower max_stack, or use solve or find_path")
    ring, hops = Semiring(metric), adjacency(network, metric)
    still = {(stack, stack): metric.empty for stack in _stacks(network.protocols, height)}
    return {source: _row(ring, hops, source, still, height) for source in hops}


def _stacks(protocols: Stack, height: int) -> Iterator[Stack]:
    for length in range(1, height + 1):
        yield from product(protocols, repeat=length)


def _row(ring: Semiring, hops: Matrix, source: str, still: Element, height: int) -> dict[str, Element]:
    """Multiply by A until nothing improves. Only what improved in the last round is multiplied again."""
    row: dict[str, Element] = dict.fromkeys(hops, ring.zero) | {source: still}
    news = {source: still}
    # A best path never repeats a node with the same stack, so a valid metric converges in this many rounds.
    for _ in range(len(hops) * len(still) + 1):
        before = dict(row)
        for (name, paths), target in ((item, target) for item in news.items() for target in hops[item[0]]):
            for hop, weight in hops[name][target].items():
                able = {pair: value for pair, value in paths.items() if _fits(pair[1], hop, height)}
                row[target] = ring.plus(row[target], ring.times(able, {hop: weight}))
        news = {name: fresh for name in row if (fresh := _changes(before[name], row[name]))}
        if not news:
            return row
    raise InputError("the metric does not settle: going round a cycle makes a path better")


def _fits(stack: Stack, hop: Pair, height: int) -> bool:
    return 0 <= len(stack) - len(hop[0]) <= height - len(hop[1])


def _changes(before: Element, after: Element) -> Element:
    return {pair: value for pair, value in after.items() if pair not in before or before[pair] != value}
