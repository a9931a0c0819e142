"""How many next hops go stale when links or nodes fail and nobody is told (Glacet's thesis, chapter 6)."""

from collections import Counter
from collections.abc import Container
from itertools import cycle, islice
from random import Random
from statistics import fmean, stdev
from typing import Any

from stackweave.errors import InputError
from stackweave.network.model import Network
from stackweave.simulation.failures import check_enough
from stackweave.simulation.parts.shortest import search
from stackweave.simulation.reference import Distances
from stackweave.simulation.settings import check_count
from stackweave.simulation.topology import HOP_BITS, Topology, layer

CAUSES = ("link_failed", "cut_off", "longer")
_WORK = 2_000_000
"""Nodes and links visited over all trials, which keeps the default to a few seconds."""
_MOST_TRIALS = 10_000_000


def stale_next_hops(
    network: Network,
    failures: int,
    seed: int = 0,
    trials: int | None = None,
    *,
    fail_nodes: bool = False,
    redraw: bool = False,
) -> dict[str, Any]:
    """The stale next hops toward one destination, over trials that take the destinations in turn.

    Each trial draws the failures, and each node's next hop among its best ones. A next hop goes stale only if
    a link of the path that it starts fails, so the expected number is at most M * D * n / m (theorem 6.1).
    With `fail_nodes`, nodes other than the destination fail, and the bound is M * D (6.4.2). With `redraw`, a
    node that loses the link to its next hop picks one of its other neighbours at random (6.2).
    """
    check_count("the number of failures", failures, 0)
    check_count("the number of trials", trials, 1)
    if trials and trials > _MOST_TRIALS:
        raise InputError(f"expected at most {_MOST_TRIALS:,} trials", source="--trials")
    topology = layer(network, None, seed)
    nodes, links = len(topology.names), len(topology.pairs)
    if not fail_nodes:
        check_enough(failures, links, topology, "--stale")
    elif failures >= nodes:
        cause = f"more failures ({failures:,}) than nodes other than the destination ({nodes - 1:,})"
        raise InputError("; ".join((cause, *topology.notes)), source="--stale-nodes")
    trials = trials or min(max(_WORK // (nodes + links), 50), 2000)
    random = Random(f"stale {seed}")

    def trial(destination: int) -> Counter[str]:
        if not fail_nodes:
            return count_stale(topology, random.sample(topology.pairs, failures), destination, random, redraw)
        dead = {node + (node >= destination) for node in random.sample(range(nodes - 1), failures)}
        failed = [(node, neighbour) for node in dead for neighbour in topology.links[node]]
        return count_stale(topology, failed, destination, random, redraw, dead)

    counts = [trial(destination) for destination in islice(cycle(range(nodes)), trials)]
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
        "bound": failures * diameter * (1.0 if fail_nodes else nodes / max(1, links)),
        **{cause: fmean(count[cause] for count in counts) for cause in CAUSES},
        "failed": "nodes" if fail_nodes else "links",
        "redraw": redraw,
        "warnings": list(topology.notes),
    }


def count_stale(
    topology: Topology,
    failed: list[tuple[int, int]],
    destination: int,
    random: Random,
    redraw: bool = False,
    dead: Container[int] = (),
) -> Counter[str]:
    """By cause: the hop's own link has failed, no path is left, or the best paths now start elsewhere.

    A redrawn hop that is wrong counts under the first cause. `dead` nodes have no next hop to count.
    """
    left = topology.without(failed)
    before, _ = search(destination, lambda node: topology.links[node].items())
    after, _ = search(destination, lambda node: left.links[node].items())
    causes: Counter[str] = Counter()
    for node, far in before.items():
        if node == destination or node in dead:
            continue
        links = topology.links[node]
        hop = random.choice([other for other, weight in links.items() if before[other] + weight == far])
        cause = "link_failed" if hop not in left.links[node] else "longer" if node in after else "cut_off"
        if cause == "link_failed" and redraw and left.links[node]:
            hop = random.choice(list(left.links[node]))
        usable = hop in left.links[node] and node in after
        if not usable or (after[hop] + links[hop]) >> HOP_BITS > after[node] >> HOP_BITS:
            causes[cause] += 1
    return causes
