"""The addresses that rules match for the hosts of each site."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stackweave.flows import edge
from stackweave.flows.edge import Destination
from stackweave.flows.hashing import digest
from stackweave.flows.planning.plan import Site
from stackweave.flows.rows import LOW
from stackweave.flows.rules import Condition
from stackweave.flows.writing.draft import Batch, Value
from stackweave.network.addressing import Attachment
from stackweave.paths.graph import NONE, members
from stackweave.paths.keys import Keys
from stackweave.paths.wide_ints import Indices

Alias = Callable[[Destination, int], Destination | None]
"""A destination's address in the other IP version, or None if it has none."""


class Receiver(NamedTuple):
    """A batch expanded to one row per destination. `bound` is the condition that matches the destination."""

    batch: Batch
    bound: Condition
    priority: int
    destinations: Indices


class _Addresses(NamedTuple):
    """The two words of each destination's address, and which of the prefix lengths and priorities it has."""

    high: Keys
    low: Keys
    form: Indices
    forms: list[tuple[int, int]]


class Receivers:
    def __init__(self, sites: Mapping[Site, list[Attachment]], alias: Alias) -> None:
        by_site = [
            [each for host in hosts for each in edge.destinations(host) if each.protocol == protocol]
            for (_, protocol), hosts in sites.items()
        ]
        every = [each for own in by_site for each in own]
        self._offsets = np.cumsum([0, *map(len, by_site)])
        self._about = np.array([digest(each.host) for each in every], np.uint64)
        self.names = dict(zip(self._about.tolist(), (each.host for each in every), strict=True))
        self.site_key: Keys = np.array([digest(repr(own)) for own in by_site], np.uint64)
        """A key for each site, which changes when the site's destinations do."""
        self._in_version = {version: _addresses(every, version, alias) for version in (4, 6)}

    def each(self, batch: Batch, version: int) -> Iterator[Receiver]:
        """The destinations of the batch's sites, in packets of this IP version."""
        if batch.site[0] == NONE:
            rows, found = np.divmod(np.arange(len(batch.site) * len(self._about)), len(self._about))
        else:
            rows, found = members(self._offsets, batch.site)
        known = self._in_version[version]
        for number, (length, priority) in enumerate(known.forms):
            if len(alike := np.flatnonzero(known.form[found] == number)):
                own = batch.repeated(rows[alike], self._about[found[alike]])
                address = self.address(own, found[alike], version)
                yield Receiver(own, edge.toward(version, address, length), priority, found[alike])

    def address(self, batch: Batch, destinations: Indices, version: int) -> Value:
        known = self._in_version[version]
        return batch.value(known.low[destinations], known.high[destinations])


def _addresses(destinations: list[Destination], version: int, alias: Alias) -> _Addresses:
    seen = [
        each if edge.ip_version(each.protocol) == version else alias(each, version) for each in destinations
    ]
    forms = list(dict.fromkeys((each.length, each.priority) for each in seen if each))
    addresses = [each.address if each else 0 for each in seen]
    return _Addresses(
        np.array([address >> 64 for address in addresses], np.uint64),
        np.array([address & LOW for address in addresses], np.uint64),
        np.array([forms.index((each.length, each.priority)) if each else NONE for each in seen], np.int64),
        forms,
    )
