"""How many next hops go stale when links fail and nobody is told (Glacet's thesis, chapter 6)."""

from collections import Counter
from itertools import cycle, islice
from random import Random
from statistics import fmean, stdev
from typing import Any

from stackweave.network.model import Network
from stackweave.simulation.failures import check_enough
from stackweave.simulation.parts.shortest import search
from stackweave.simulation.reference import Distances
from stackweave.simulation.settings import check_count
from stackweave.simulation.topology import HOP_BITS, Topology, layer

CAUSES = ("link_failed", "cut_off", "longer")
_WORK = 2_000_000
"""Nodes and links visited over all trials, which keeps the default to a few seconds."""


def stale_next_hops(
    network: Network, failures: int, seed: int = 0, trials: int | None = None
) -> dict[str, Any]:
    """The stale next hops toward one destination, over trials that take the destinations in turn.

    Each trial draws the failures, and each node's next hop among its best ones. A next hop goes stale only if
    a link of the path that it starts fails, so the expected number is at most M * D * n / m (theorem 6.1).
    """
    check_count("the number of failures", failures, 0)
    check_count("the number of trials", trials, 1)
    topology = layer(network, None, seed)
    nodes, links = len(topology.names), len(topology.pairs)
    check_enough(failures, links, topology, "--stale")
    trials = trials or min(max(_WORK // (nodes + links), 50), 2000)
    random = Random(f"stale {seed}")
    counts = [
        count_stale(topology, random.sample(topology.pairs, failures), destination, random)
        for destination in islice(cycle(range(nodes)), trials)
    ]
    totals, diameter = [count.total() for count in counts], Distances(topology).diameter()
    return {
        "failures": failures,
        "nodes": nodes,
        "links": links,
        "diameter": diameter,
        "trials": trials,
        "mean": fmean(totals),
        "standard_error": stdev(totals) / trials**0.5 if trials > 1 else None,
        "max": max(totals),
        "bound": failures * diameter * nodes / links if links else 0.0,
        **{cause: fmean(count[cause] for count in counts) for cause in CAUSES},
        "warnings": list(topology.notes),
    }


def count_stale(
    topology: Topology, failed: list[tuple[int, int]], destination: int, random: Random
) -> Counter[str]:
    """By cause: the hop's own link has failed, no path is left, or the best paths now start elsewhere."""
    left = topology.without(failed)
    before, _ = search(destination, lambda node: topology.links[node].items())
    after, _ = search(destination, lambda node: left.links[node].items())
    causes: Counter[str] = Counter()
    for node, far in before.items():
        if node == destination:
            continue
        links = topology.links[node]
        hop = random.choice([other for other, weight in links.items() if before[other] + weight == far])
        if hop not in left.links[node]:
            causes["link_failed"] += 1
        elif node not in after:
            causes["cut_off"] += 1
        elif (after[hop] + links[hop]) >> HOP_BITS > after[node] >> HOP_BITS:
            causes["longer"] += 1
    return causes
