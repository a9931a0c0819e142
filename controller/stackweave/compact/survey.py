"""Send packets through a scheme's tables, and measure their routes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stackweave.compact.arrays import Flags, Longs, ints
from stackweave.compact.forwarding import DELIVERED, HOPS, SENT, SHORTEST, Traffic, all_pairs, forward
from stackweave.compact.routing import CompactRouting
from stackweave.compact.tables import Tables
from stackweave.errors import InputError


@dataclass(frozen=True, eq=False)
class Survey:
    """What became of `pairs` packets, each between two destinations that have paths both ways.

    `unreachable` counts the other pairs of one protocol; they get no packet. A route that costs something
    where the best path is free has no stretch, and is counted in `unbounded`. `load` is the number of packets
    on each of the network's links.
    """

    pairs: int
    delivered: int
    unreachable: int
    shortest: int
    unbounded: int
    mean_stretch: float
    max_stretch: float
    mean_hops: float
    max_hops: int
    load: Longs


def survey(
    routing: CompactRouting, sample: int | None = None, progress: Callable[[int, int], None] | None = None
) -> Survey:
    """Send a packet between all ordered pairs of destinations, or `sample` distinct ones drawn by the seed.

    `progress` is told how many pairs are done, and of how many.
    """
    if sample is not None and sample < 1:
        raise InputError(f"a sample is a number of pairs from 1, not {sample}")
    pins, parts = routing.pins, routing.parts
    masks = [pins.within(part) for part in parts]
    pinned = [(pins.pairs(*sites), leg) for sites, leg in pins.paths.items() if leg]
    shares = [_Share(part, mask) for part, mask in zip(parts, masks, strict=True)]
    bounds = np.cumsum([0, *(share.size for share in shares), *(count for count, _ in pinned)])
    connected = pairs = int(bounds[-1])
    drawn = None
    if sample is not None and sample < connected:
        pairs = sample
        drawn = np.sort(np.random.default_rng(routing.options.seed).choice(connected, sample, replace=False))
    tally, load = np.zeros(5, np.int64), np.zeros(len(routing.network.links), np.int64)
    total, worst, longest = 0.0, 1.0, 0
    for part, share, mask, low, high in zip(parts, shares, masks, bounds, bounds[1:], strict=False):
        traffic = (
            all_pairs(part) if drawn is None else share.traffic(drawn[(low <= drawn) & (drawn < high)] - low)
        )
        on_arcs = np.zeros(len(part.domain.link), np.int64)
        for outcome in forward(part, traffic, mask):
            tally, on_arcs, total = tally + outcome.tally, on_arcs + outcome.load, total + outcome.stretch
            worst, longest = max(worst, outcome.max_stretch), max(longest, outcome.max_hops)
            if progress:
                progress(int(tally[SENT]), pairs)
        if part.domain.overlay is None:
            np.add.at(load, part.domain.link, on_arcs)
        else:
            for arc in np.flatnonzero(on_arcs).tolist():
                np.add.at(load, ints([hop.link for hop in part.domain.leg(arc).hops]), on_arcs[arc])
    sent = np.diff(bounds if drawn is None else np.searchsorted(drawn, bounds))[len(parts) :]
    for packets, (_, leg) in zip(sent.tolist(), pinned, strict=True):
        tally[[SENT, DELIVERED, SHORTEST, HOPS]] += packets, packets, packets, packets * len(leg.hops)
        total, longest = total + packets, max(longest, len(leg.hops) if packets else 0)
        np.add.at(load, ints([hop.link for hop in leg.hops]), packets)
    _, delivered, shortest, unbounded, hops = tally.tolist()
    mean = total / (delivered - unbounded) if delivered > unbounded else 1.0
    converted = sum(pins.pairs(a, b) for a, b in pins.paths if a.protocol != b.protocol)
    unreachable = _possible_pairs(routing) - (connected - converted)
    mean_hops = hops / (delivered or 1)
    return Survey(pairs, delivered, unreachable, shortest, unbounded, mean, worst, mean_hops, longest, load)


def _possible_pairs(routing: CompactRouting) -> int:
    network = routing.network
    speakers = Counter[str]()
    for site, own in routing.terrain.served.items() if network.hosts else ():
        speakers[site.protocol] += len(own)
    return sum(count * (count - 1) for count in speakers.values() or [len(network.nodes)])


class _Share:
    """The pairs that one domain's tables carry, numbered by their destination and then their source."""

    def __init__(self, tables: Tables, pinned: Flags | None) -> None:
        self._domain, self._pinned = tables.domain, pinned
        home, own = tables.domain.home, tables.domain.addresses
        senders = np.full(len(own), len(home) - 1)
        if pinned is not None:
            senders -= pinned @ own - pinned.diagonal()
        self._first = np.concatenate(([0], np.cumsum(senders[home])))
        self.size = int(self._first[-1])

    def traffic(self, drawn: Longs) -> Traffic:
        home, start = self._domain.home, np.searchsorted(drawn, self._first)
        target = np.repeat(np.arange(len(home)), np.diff(start))
        other = drawn - self._first[target]
        source = home[other + (other >= target)]
        if self._pinned is not None:
            for address in np.flatnonzero(
                (self._pinned.sum(axis=1)[home] > 0) & (np.diff(start) > 0)
            ).tolist():
                senders, span = np.delete(home, address), slice(*start[address : address + 2])
                source[span] = senders[~self._pinned[home[address], senders]][other[span]]
        return Traffic(source, start[:-1], start[1:], False)
