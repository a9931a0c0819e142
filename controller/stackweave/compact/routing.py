"""One scheme's tables for a whole network."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stackweave.compact.arrays import Longs
from stackweave.compact.domains import split
from stackweave.compact.options import Options
from stackweave.compact.schemes import build_tables
from stackweave.compact.tables import Tables
from stackweave.network.model import Network


@dataclass(frozen=True, eq=False)
class CompactRouting:
    """`parts` has the tables of each protocol and component. `notes` are warnings for the user."""

    network: Network
    options: Options
    parts: tuple[Tables, ...]
    notes: tuple[str, ...]

    @cached_property
    def places(self) -> dict[str, tuple[Tables, int]]:
        """The tables that serve each destination, and its place among their addresses."""
        return {
            destination.name: (part, address)
            for part in self.parts
            for address, destination in enumerate(part.domain.destinations)
        }

    def by_switch(self, counts: Iterable[Longs]) -> Longs:
        """Add up figures for the nodes of each part, in the order of the network's nodes."""
        total = np.zeros(len(self.network.nodes), np.int64)
        for part, count in zip(self.parts, counts, strict=True):
            total[part.domain.switch] += count
        return total

    @property
    def entries(self) -> Longs:
        """The size of each switch's table, as the papers count it."""
        return self.by_switch(part.entries for part in self.parts)


def build(network: Network, options: Options) -> CompactRouting:
    """Build a scheme's tables. Raises InputError for a one-way link, or if no switch forwards."""
    domains, notes = split(network, options)
    return CompactRouting(
        network, options, tuple(build_tables(network, domain, options) for domain in domains), notes
    )


def rebuild(routing: CompactRouting, options: Options) -> CompactRouting:
    """As `build`, but faster, for options with the same seed and protocol as `routing`'s."""
    parts = tuple(build_tables(routing.network, part.domain, options) for part in routing.parts)
    return CompactRouting(routing.network, options, parts, routing.notes)
