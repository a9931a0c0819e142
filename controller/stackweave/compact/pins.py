"""Pairs of sites that get a path of their own, and pairs that get none because they work only one way.

The schemes' proofs need every site to be a relay, and equal costs both ways. Where either is missing, a route
could exceed its bound, or not exist. The first switch then *pins* the pair: it has a rule for each address of
the other site, which puts its hosts' packets on the cheapest feasible path.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from stackweave.compact.arrays import Flags
from stackweave.compact.domains import Destination
from stackweave.compact.forwarding import all_pairs, forward
from stackweave.compact.options import BOUNDS
from stackweave.compact.overlay import Leg, Overlay, Site
from stackweave.compact.tables import Tables

_ROUNDING = 1 + 1e-9

SitePair = tuple[Site, Site]


@dataclass(frozen=True, eq=False)
class Pins:
    """`paths` has None for hosts of one switch that no path joins: their packets are dropped.

    The pairs in `one_way` have a feasible path from the first site to the second, and none back. Those in
    `untranslated` have paths both ways, but the first site speaks IPv4 and the second IPv6.
    """

    served: Mapping[Site, Sequence[Destination]] = field(default_factory=dict)
    paths: Mapping[SitePair, Leg | None] = field(default_factory=dict)
    one_way: Sequence[SitePair] = ()
    untranslated: Sequence[SitePair] = ()

    def pairs(self, source: Site, target: Site) -> int:
        """How many pairs of destinations two sites have."""
        return len(self.served[source]) * (len(self.served[target]) - (source == target))

    def count(self, pairs: Sequence[SitePair]) -> int:
        return sum(self.pairs(*sites) for sites in pairs)

    def names(self, pairs: Sequence[SitePair]) -> Iterator[tuple[str, str]]:
        for source, target in pairs:
            yield from ((a.name, b.name) for a in self.served[source] for b in self.served[target])

    def within(self, tables: Tables) -> Flags | None:
        """At [t, u], whether a domain's node u is pinned to its node t."""
        domain = tables.domain
        if domain.overlay is None:
            return None
        node = {Site(switch, domain.protocol): u for u, switch in enumerate(domain.switch.tolist())}
        pinned = np.zeros((domain.size, domain.size), np.bool_)
        for source, target in self.paths:
            if source in node and target in node:
                pinned[node[target], node[source]] = True
        return pinned


def pin(
    overlay: Overlay, served: Mapping[Site, Sequence[Destination]], parts: Sequence[Tables], scheme: str
) -> Pins:
    sites, least = overlay.sites, overlay.least
    version = np.array([served[site][0].address.version for site in sites])
    count = np.array([len(served[site]) for site in sites])
    feasible, same_version = np.isfinite(least), version[:, None] == version
    wanted = feasible & feasible.T & same_version
    for part in parts:
        homes = np.flatnonzero(part.domain.addresses)
        own = [overlay.place[Site(s, part.domain.protocol)] for s in part.domain.switch[homes].tolist()]
        wanted[np.ix_(own, own)] = (
            _too_dear(part, scheme)[np.ix_(homes, homes)].T if part.domain.overlay else False
        )
    for index, site in enumerate(sites):
        # The rule that takes in other switches' packets for a host would also take its neighbours'.
        if overlay.forwarding_cost(site) is None and site.protocol in overlay.tunnelled:
            wanted[index, index] = True
        wanted[index, index] &= count[index] > 1

    def named(flags: Flags) -> list[SitePair]:
        return [(sites[a], sites[b]) for a, b in np.argwhere(flags).tolist()]

    return Pins(
        served,
        {pair: overlay.leg(*pair, to_host=True) for pair in named(wanted)},
        named(feasible & ~feasible.T & same_version),
        named(feasible & feasible.T & (version[:, None] < version)),
    )


def _too_dear(tables: Tables, scheme: str) -> Flags:
    """At [t, u], whether some route from u to an address of t exceeds the scheme's bound."""
    domain, (times, plus) = tables.domain, BOUNDS[scheme]
    dearest = np.zeros((domain.size, domain.size))
    for _ in forward(tables, all_pairs(tables), dearest=dearest):
        pass
    spread = 0.0
    if plus and domain.overlay:
        landmarks = [Site(switch, domain.protocol) for switch in domain.switch[tables.landmarks].tolist()]
        spread = domain.overlay.distances(landmarks)[0].max()
    over: Flags = dearest > (times * domain.least + plus * spread) * _ROUNDING
    return over
