"""Estimates a run's messages and memory before it starts, so that a run that cannot fit is refused at once.

The bytes per row, and the message counts of the compact schemes, are fitted to runs on GLP graphs.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from stackweave.network.functions import Stack
from stackweave.paths.memory import TooLarge, reserve
from stackweave.simulation.parts.stacks import Equipment
from stackweave.simulation.settings import MAX_MESSAGES, Settings

_SAMPLES = 8
_SAMPLED_HEIGHT = 12
_SAMPLED_ROWS = 30_000
_ASTRONOMICAL = 1e100
_TICKS_A_RESTART = 50
_MARGIN = 2
"""Messages are estimated only roughly, so a run is tried unless they are this many times over the limit."""


@dataclass(frozen=True)
class Estimate:
    messages: float = 0
    size: float = 0
    """In bytes."""

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.messages + other.messages, self.size + other.size)

    def check(self, title: str, settings: Settings, remedy: str) -> "Estimate":
        """Raise TooLarge if the run cannot fit.

        A message limit below the default is taken as a request to stop early.
        """
        if settings.max_messages < min(MAX_MESSAGES, self.messages):
            return Estimate(settings.max_messages, self.size * settings.max_messages / self.messages)
        reserve(int(self.size), f"{title}, with about {_rounded(self.messages)} messages,", remedy)
        if self.messages > _MARGIN * settings.max_messages:
            raise TooLarge(
                f"{title} would send about {_rounded(self.messages)} messages and need {self.size / 1e6:,.0f} MB, "
                f"and --max-messages is {settings.max_messages:,}; raise it, or {remedy}"
            )
        return self


def of_layer(protocol: str, components: Iterable[tuple[int, int]], settings: Settings) -> Estimate:
    """For a protocol of one layer, from the nodes and the links of each component."""
    parts = list(components)
    total = sum((_of_component(protocol, *part, settings) for part in parts), Estimate())
    rooted = protocol in ("deco", "distance-vector")
    # The check of the tables holds the distances of all pairs.
    return total + Estimate(0, 0 if rooted else sum(nodes for nodes, _ in parts) ** 2)


def _of_component(protocol: str, n: int, m: int, settings: Settings) -> Estimate:
    match protocol:
        case "path-vector":
            return Estimate(2 * m * n, 50 * 2 * m * n + 200 * n * n)
        case "link-state":
            return Estimate((2 * m - n + 1) * n, 90 * n * n)
        case "olsr":
            return Estimate(m * n / 2, 60 * n * n)
        case "dcr" | "dcr7":
            colours = min(n, settings.colours or round(math.sqrt(n)))
            rows = n * min(3 * n, colours * (1 + math.log(colours)) + 3 * n / colours)
            return Estimate(rows * (3 + m / n), 250 * rows)
        case "lo" | "hdlbr" | "cluster":
            landmarks = min(n, settings.landmarks or math.ceil(math.sqrt(n)))
            rows = n * {"lo": 3 * landmarks, "hdlbr": landmarks, "cluster": 5}[protocol]
            return Estimate(rows * (1 + m / n), 250 * rows + 3000 * n)
        case "reactive":
            flows = min(settings.flows, n * (n - 1))
            return Estimate(flows * m, 150 * flows * n + 3000 * n)
    return Estimate(2 * m, 3000 * n)


def under_churn(start: Estimate, breaks: float, nodes: int, ticks: int, restarts: bool) -> Estimate:
    """Add to the first convergence what `breaks` cost. The figure is a low one.

    A repair costs about two nodes' share of the first convergence. A protocol that `restarts` repeats all of it,
    unless the next change comes first.
    """
    repeats = min(breaks, ticks / _TICKS_A_RESTART) if restarts else 2 * breaks / nodes
    return start + Estimate(start.messages * repeats)


def of_stacks(equipment: Sequence[Equipment], closure: bool) -> Estimate:
    """For `stack-vector`, or with `closure` for `transitive-closure`, by counting a few destinations' rows.

    Rows are counted at low heights. Their growth from one height to the next gives the rest.
    """
    ends = [(node, protocol) for node, own in enumerate(equipment) for protocol in own.accepts]
    if not ends:
        return Estimate()
    sample, height = ends[:: -(-len(ends) // _SAMPLES)], equipment[0].max_stack
    counts = [0]
    for lower in range(1, min(height, _SAMPLED_HEIGHT) + 1):
        counts.append(sum(_rows(equipment, *end, lower, closure) for end in sample))
        if lower >= 4 and counts[-1] > _SAMPLED_ROWS:
            break
    rows, depth = _extrapolate(counts, height)
    rows *= len(ends) / len(sample)
    # Besides its rows for single hops and tunnels, a node has a route to each destination that it reaches.
    if closure:
        rows += sum(_rows(equipment, *end, 2, False) for end in sample) * len(ends) / len(sample)
    degree = sum(len(own.upstream) for own in equipment) / len(equipment)
    return Estimate(rows * degree, rows * (300 + 8 * depth))


def _rows(
    equipment: Sequence[Equipment], destination: int, protocol: str, height: int, segments: bool
) -> int:
    """Count the (node, stack) rows that lead to one destination. With `segments`, only within one hop or tunnel."""
    start: tuple[int, Stack] = destination, (protocol,)
    found, pending = {start}, [start]
    while pending:
        node, stack = pending.pop()
        for neighbour in equipment[node].upstream:
            for before, _, _ in equipment[neighbour].hops_to(node, stack):
                if (neighbour, before) not in found and len(before) <= height:
                    found.add((neighbour, before))
                    if len(before) > 1 or not segments:
                        pending.append((neighbour, before))
    return len(found)


def _extrapolate(counts: list[int], height: int) -> tuple[float, float]:
    """The rows at `height`, and the mean height of their stacks, from the rows at heights 0, 1, 2 and so on."""
    known = len(counts) - 1
    # Two heights at a time, since protocols may alternate in a stack.
    if known == height or not (added := counts[-1] - counts[-3]):
        return counts[-1], known
    growth, steps = added / max(1, counts[-3] - counts[-5]), min(height - known, _ASTRONOMICAL) / 2
    if growth < 1.2:
        return counts[-1] + added * steps, steps
    factor = math.exp(min(steps * math.log(growth), math.log(_ASTRONOMICAL)))
    return counts[-1] + added * growth * (factor - 1) / (growth - 1), 2 * steps + known


def _rounded(count: float) -> str:
    return f"{int(float(f'{count:.2g}')):,}" if count < 1e15 else f"{Decimal(count):.1e}"
