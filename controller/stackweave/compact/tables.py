"""The tables that every scheme fills, and that one forwarding function reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stackweave.compact.anchors import Anchors
from stackweave.compact.arrays import NONE, Ints, Longs, Rows, ints
from stackweave.compact.domains import Domain
from stackweave.compact.hashing import Hash
from stackweave.compact.trees import Trees
from stackweave.network.addressing import Route


class Prefix(NamedTuple):
    """The part of a `route` that has one colour, as a value and a mask. `router` is among the destinations."""

    router: int
    route: Route
    colour: int
    pattern: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Tables:
    """What the nodes of one domain hold.

    A packet has its destination's address and, once a manager has written it, a header: the destination's
    label and a waypoint. A node uses the first of these that has an entry for the packet:

    1. `trees`, then `direct`, by the node that has the address, or `extras`, by the address: a shortest path.
    2. `signposts`, by the node that the label names: down the branch that leads to it.
    3. `approaches`, by the waypoint: toward the start of that branch.
    4. `directory`, by the address. This is a manager's table: entry i writes the header, with `waypoint[i]`.
    5. `to_manager[c, u]`, by the address's colour c: toward a manager.

    A manager that has no entry for an address tries the prefixes behind routers. Its header then takes the
    packet up one of the trees in `to_routers`.

    `balls` are part of `direct`. `colour` is the colour that each node manages, or NONE. `entries` is each node's
    table size as the papers count it: their headers hold a whole tree label, so they have neither signposts nor
    approaches.
    """

    domain: Domain
    landmarks: Ints
    colour: Ints
    hash: Hash
    balls: Rows
    trees: Trees
    direct: Rows
    extras: Rows
    signposts: Rows
    approaches: Rows
    directory: Rows
    waypoint: Ints
    to_manager: Ints
    to_routers: Trees
    entries: Longs
    anchors: Anchors

    @cached_property
    def label(self) -> Ints:
        """What a header calls each node as a destination."""
        return self.anchors.label[self.domain.number]

    @cached_property
    def prefixes(self) -> list[Prefix]:
        """Each prefix behind a router, once for each colour that has addresses in it."""
        found = []
        for address, destination in enumerate(self.domain.destinations):
            for route in destination.routes:
                value, mask = int(route.prefix.network_address), int(route.prefix.netmask)
                found += [
                    Prefix(address, route, colour, (value | bits, mask | tested))
                    for colour, (bits, tested) in enumerate(self.hash.patterns)
                    if not (value ^ bits) & mask & tested
                ]
        return found

    def managers(self, colour: int) -> Longs:
        """The nodes at which the search for an address of this colour ends."""
        return np.flatnonzero(self.to_manager[colour] == NONE)

    @cached_property
    def used_arcs(self) -> Ints:
        """The arcs that some entry sends packets over."""
        used = np.zeros(len(self.domain.link) + 1, np.bool_)
        for arcs in (
            *self.trees.toward[self.domain.addresses[self.trees.roots] > 0],
            *self.to_manager,
            *self.to_routers.toward,
        ):
            used[arcs] = True
        for rows in (self.extras, self.signposts, self.approaches, self.directory):
            used[rows.arc] = True
        wanted = (self.domain.addresses > 0) & (self.trees.row == NONE)
        used[self.direct.arc[np.repeat(wanted, np.diff(self.direct.start))]] = True
        return ints(np.flatnonzero(used[:-1]))


def known(trees: Trees, direct: Rows, worth: Longs) -> Longs:
    """For each node, the total `worth` of the nodes that it knows a shortest path to, itself included."""
    in_trees = np.where(trees.row != NONE, worth, 0)
    rest = worth - in_trees
    total = np.bincount(direct.node, np.repeat(rest, np.diff(direct.start)), len(worth)).astype(np.int64)
    counted: Longs = total + in_trees.sum()
    return counted
