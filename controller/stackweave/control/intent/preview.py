"""What a new network would change."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stackweave.control.compute.results import Computed
from stackweave.control.observe.cabling import Cabling, mismatches
from stackweave.flows.ofctl import text
from stackweave.flows.tables import Tables, compare, difference
from stackweave.network.lint import warnings
from stackweave.network.model import Link, Network

SHOWN = 50
"""Rules listed for one switch. The counts cover them all."""

_EMPTY = Tables()


class Preview:
    """The effect of a new network.

    Rules are counted at once but listed on demand, so that listing does not delay them.
    """

    def __init__(
        self, before: Network, after: Network, old: Computed, new: Computed, cabling: Cabling
    ) -> None:
        """`cabling` is the new network's."""
        self._before, self._after, self._new, self._cabling = before, after, new, cabling
        self._switches: list[tuple[str, Tables, Tables, dict[str, int]]] = []
        self.rules = {"added": 0, "changed": 0, "removed": 0}
        for name in {**old.targets.tables, **new.targets.tables}:
            desired, held = (each.targets.tables.get(name, _EMPTY) for each in (new, old))
            if desired != held:
                sent, replaced, removed = compare(desired.rules, held.rules)
                changed = int((replaced >= 0).sum())
                counts = {"added": len(sent) - changed, "changed": changed, "removed": len(removed)}
                self.rules = {key: self.rules[key] + counts[key] for key in counts}
                self._switches.append((name, desired, held, counts))

    def to_json(self) -> dict[str, Any]:
        before, after, new = self._before, self._after, self._new
        unlisted = tuple(live for live in self._cabling if live.in_use and not live.in_file)
        found = tuple(live.link for live in unlisted)
        return {
            "nodes": _compare({n.name: n for n in before.nodes}, {n.name: n for n in after.nodes}),
            "links": _compare(_links(before), _links(after)),
            "hosts": _compare(before.hosts_by_name, after.hosts_by_name),
            "rules": self.rules,
            "switches": [
                {"name": name, **counts, "rules": _lines(desired, held)}
                for name, desired, held, counts in self._switches
            ],
            "warnings": [
                *warnings(replace(after, links=after.links + found) if found else after),
                *mismatches(unlisted),
                *new.targets.notes,
                *(f"policy {name} does not fit this network: {why}" for name, why in new.unfit.items()),
            ],
        }


def _lines(desired: Tables, held: Tables) -> list[str]:
    change = difference(desired, held)
    parts = ("+", change.rules), ("-", change.old_rules)
    return [f"{sign} {text(rule)}" for sign, rules in parts for rule in rules[:SHOWN]]


def _links(network: Network) -> dict[str, Link]:
    parallel = defaultdict(list)
    for link in network.links:
        parallel[" - ".join(sorted((link.source, link.target)))].append(link)
    return {
        f"{ends} ({number})" if number > 1 else ends: link
        for ends, links in parallel.items()
        for number, link in enumerate(links, 1)
    }


def _compare(old: Mapping[str, object], new: Mapping[str, object]) -> dict[str, list[str]]:
    return {
        "added": [name for name in new if name not in old],
        "changed": [name for name in new if name in old and old[name] != new[name]],
        "removed": [name for name in old if name not in new],
    }
