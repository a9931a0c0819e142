"""A network that keeps changing: links that break and return, and flows that come and go (Viennot, 7.1).

Both follow from the seed alone, so the protocols that are compared meet the same links and the same traffic.
"""

from collections.abc import Iterable
from random import Random

from stackweave.simulation.engine import Cut, Flow
from stackweave.simulation.settings import Settings


def breaks(links: Iterable[tuple[int, int]], settings: Settings) -> list[Cut]:
    """Each working link breaks at the rate `churn`, for `duration` ticks after convergence."""
    random, cuts = Random(f"churn {settings.seed}"), []
    for ends in links if settings.churn else ():
        tick = 0
        while (wait := random.expovariate(settings.churn or 1)) < settings.duration - tick:
            cuts.append(Cut(ends, None, settings.downtime, tick + int(wait)))
            tick += int(wait) + settings.downtime + 1
    return cuts


def traffic(nodes: int, settings: Settings) -> list[Flow]:
    """Keep `flows` flows active, between distinct random pairs.

    With `churn`, a new flow replaces each that stops.
    """
    random, pairs = Random(f"traffic {settings.seed}"), nodes * (nodes - 1)

    def ends(pair: int) -> tuple[int, int]:
        source, other = divmod(pair, nodes - 1)
        return source, other + (other >= source)

    # Each concurrent flow draws from its own share of the pairs, so no two flows have the same ends.
    count, flows = min(settings.flows, pairs), []
    for share in range(count):
        start: int | None = None
        while True:
            pair = random.randrange(share * pairs // count, (share + 1) * pairs // count)
            stop = (start or 0) + 1 + int(random.expovariate(1 / settings.flow_time))
            if settings.churn is None or stop >= settings.duration:
                flows.append(Flow(*ends(pair), start))
                break
            flows.append(Flow(*ends(pair), start, stop))
            start = stop
    return flows
