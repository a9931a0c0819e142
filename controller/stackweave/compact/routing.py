"""One scheme's tables for a whole network."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from stackweave.compact.anchors import Anchors, to_keep
from stackweave.compact.arrays import FAR, Longs
from stackweave.compact.bypasses import Bypasses
from stackweave.compact.domains import Terrain, split
from stackweave.compact.options import Options
from stackweave.compact.pins import Pins, pin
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
    addresses = np.zeros(len(room))
    for domain in terrain.domains:
        addresses[domain.switch] += len(domain.home)
    parts = tuple(
        build_tables(
            network, d, options, room[d.switch] * (len(d.home) / addresses[d.switch]), routing.anchors
        )
        for d in terrain.domains
    )
    pins = pin(terrain.overlay, terrain.served, parts, options.scheme) if terrain.overlay else Pins()
    kept = to_keep([part.anchors for part in parts], (a for a in routing.anchors if a.options == options))
    return replace(routing, options=options, parts=parts, pins=pins, anchors=kept)


def limits_of(network: Network) -> Longs:
    return np.array([min(node.max_flows or FAR, FAR) for node in network.nodes], np.int64)


def _left_out(pins: Pins) -> Iterator[str]:
    if count := pins.one_way_count():
        named = ", ".join(f"{a} -> {b}" for a, b in islice(pins.one_way_names(), _NAMED))
        more = f" and {count - _NAMED:,} more" if count > _NAMED else ""
        yield f"pairs with a feasible path only one way get no route: {named}{more}"
    if pins.untranslated:
        yield (
            "IPv4 and IPv6 hosts have paths between them, but get no route: the compact modes do not "
            "translate a host's packet, as the multilayer mode does with --wire native"
        )
