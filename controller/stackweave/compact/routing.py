"""One scheme's tables for a whole network."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from stackweave.compact.anchors import Anchors, to_keep
from stackweave.compact.arrays import FAR, Longs
from stackweave.compact.bypasses import Bypasses
from stackweave.compact.domains import Terrain, split
from stackweave.compact.options import Options
from stackweave.compact.pins import Pins, SitePair, pin
from stackweave.compact.schemes import build_tables
from stackweave.compact.tables import Tables
from stackweave.network.drain import with_tolls
from stackweave.network.lint import some
from stackweave.network.model import Network

_NAMED = 5


@dataclass(frozen=True, eq=False)
class CompactRouting:
    """`parts` has the tables of each protocol and component. `notes` are warnings for the user.

    The `network` has the tolls of its drained links and switches in its costs.
    `room` is how many rules each switch can take from the scheme. `anchors` are for the next computation.
    """

    network: Network
    options: Options
    terrain: Terrain
    bypasses: Bypasses
    room: Longs
    parts: tuple[Tables, ...] = ()
    pins: Pins = Pins()  # noqa: RUF009
    anchors: tuple[Anchors, ...] = ()

    @cached_property
    def addresses(self) -> dict[tuple[str, str], tuple[Tables, int]]:
        """For a destination's name and protocol: the tables that serve it, and its first address there."""
        return {
            (destination.name, part.domain.protocol): (part, address)
            for part in self.parts
            for address, destination in reversed(list(enumerate(part.domain.destinations)))
        }

    @cached_property
    def copies(self) -> Longs:
        return copies_of(self.network)

    def by_switch(self, counts: Iterable[Longs]) -> Longs:
        """Add up figures for the nodes of each part, in the order of the network's nodes."""
        total = np.zeros(len(self.network.nodes), np.int64)
        for part, count in zip(self.parts, counts, strict=True):
            total[part.domain.switch] += count
        return total

    @property
    def lasting_room(self) -> Longs:
        """The room that optional rules may fill. The rest holds a change's new rules until its old ones go."""
        room = np.maximum(self.room, 0)
        lasting: Longs = self.room - room // 40 - np.minimum(room // 8, 32)
        return lasting

    @property
    def pinned_entries(self) -> Longs:
        total = np.zeros(len(self.network.nodes), np.int64)
        for source, target in self.pins.paths:
            total[source.switch] += len(self.pins.served[target])
        return total

    @property
    def entries(self) -> Longs:
        """The size of each switch's table, as the papers count it."""
        return self.by_switch(part.entries for part in self.parts) + self.pinned_entries

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return *self.terrain.notes, *_left_out(self.pins), *self._unrouted_prefixes()

    def _unrouted_prefixes(self) -> Iterator[str]:
        hosts = [
            (each, (each.name, site.protocol) in self.addresses)
            for site, own in self.terrain.served.items()
            for each in own
        ]
        if any(each.routes for each, _ in hosts) and (
            names := [each.name for each, inside in hosts if not inside]
        ):
            yield f"routers' prefixes are not routed from or to hosts whose switch is no relay: {some(names)}"


def build(
    network: Network, options: Options, fixed: Longs | None = None, anchors: tuple[Anchors, ...] = ()
) -> CompactRouting:
    """Build a scheme's tables. Raises InputError if no switch forwards.

    `fixed` is how many rules each switch holds whatever the scheme; without it, `max_flows` is ignored.
    `anchors` are those of an earlier result.
    """
    return rebuild(unrouted(network, options, fixed, anchors), options)


def unrouted(
    network: Network,
    options: Options,
    fixed: Longs | None,
    anchors: tuple[Anchors, ...] = (),
    keep: bool = True,
) -> CompactRouting:
    """The common starting point of all schemes.

    Without `keep`, the anchors are used only to avoid their versions.
    """
    room = np.full(len(network.nodes), FAR) if fixed is None else limits_of(network) - fixed
    drained, tolled = frozenset(node.name for node in network.nodes if node.drained), with_tolls(network)
    terrain = split(tolled, options, anchors if keep else (), drained)
    return CompactRouting(tolled, options, terrain, Bypasses(network), room, anchors=anchors)


def rebuild(routing: CompactRouting, options: Options, held_back: Longs | int = 0) -> CompactRouting:
    """Build a scheme's tables on the result of `unrouted`, which must have the same seed and protocol.

    The `budget` scheme leaves room for the `held_back` rules.
    """
    network, terrain = routing.network, routing.terrain
    room = routing.lasting_room - held_back
    if options.scheme == "budget" and options.protect:
        room = room - routing.bypasses.reserve({domain.protocol for domain in terrain.domains}, room)
    room, addresses = room // routing.copies, np.zeros(len(room))
    for domain in terrain.domains:
        addresses[domain.switch] += len(domain.home)
    parts = tuple(
        build_tables(
            network, d, options, room[d.switch] * (len(d.home) / addresses[d.switch]), routing.anchors
        )
        for d in terrain.domains
    )
    pins = pin(terrain.overlay, terrain.served, parts, options.scheme) if terrain.overlay else Pins()
    alike = (a for a in routing.anchors if replace(a.options, protect=options.protect) == options)
    kept = to_keep([part.anchors for part in parts], alike)
    return replace(routing, options=options, parts=parts, pins=pins, anchors=kept)


def limits_of(network: Network) -> Longs:
    return np.array([min(node.max_flows or FAR, FAR) for node in network.nodes], np.int64)


def copies_of(network: Network) -> Longs:
    """At most how many times each switch holds a route.

    A switch that merges its first two tables has a copy for each rule that admits packets from a link or a host.
    """
    copies = {node.name: 0 for node in network.nodes if node.profile and node.profile.traits.merges_tables}
    for link in network.links if copies else ():
        for name in (link.source, link.target):
            if name in copies:
                copies[name] += 1
    for host in network.hosts:
        if host.at in copies:
            copies[host.at] += max(len(host.protocols), len(host.addresses)) + len(host.routes)
    own_host = not network.hosts
    return np.array(
        [max(1, copies[n] + own_host) if n in copies else 1 for n in network.node_index], np.int64
    )


def _left_out(pins: Pins) -> Iterator[str]:
    def listed(pairs: Sequence[SitePair], joint: str) -> str:
        named, count = ", ".join(map(joint.join, islice(pins.names(pairs), _NAMED))), pins.count(pairs)
        return named + (f" and {count - _NAMED:,} more" if count > _NAMED else "")

    if pins.count(pins.one_way):
        yield f"pairs with a feasible path only one way get no route: {listed(pins.one_way, ' -> ')}"
    if pins.untranslated:
        yield (
            f"pairs of an IPv4 and an IPv6 host get no route: {listed(pins.untranslated, ' <-> ')}; only the "
            "multilayer mode with --wire native translates a host's packet"
        )
