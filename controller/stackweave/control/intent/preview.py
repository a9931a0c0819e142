"""What a new network would change."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stackweave.control.compute.results import Computed
from stackweave.control.observe.cabling import Cabling, mismatches
from stackweave.flows.ofctl import text
from stackweave.flows.tables import Tables, difference
from stackweave.network.lint import warnings
from stackweave.network.model import Link, Network
from stackweave.paths.keys import positions

SHOWN = 50
"""Rules listed for one switch. The counts cover them all."""

_EMPTY = Tables()


def preview(
    before: Network, after: Network, old: Computed, new: Computed, cabling: Cabling
) -> dict[str, Any]:
    """`cabling` is the new network's."""
    unlisted = tuple(live for live in cabling if live.in_use and not live.in_file)
    found = tuple(live.link for live in unlisted)
    switches, totals = [], {"added": 0, "changed": 0, "removed": 0}
    for name in {**old.targets.tables, **new.targets.tables}:
        held = old.targets.tables.get(name, _EMPTY)
        if change := difference(new.targets.tables.get(name, _EMPTY), held):
            changed = int((positions(held.rules.keys, change.rules.keys) >= 0).sum())
            counts = {
                "added": len(change.rules) - changed,
                "changed": changed,
                "removed": len(change.old_rules),
            }
            totals = {key: totals[key] + counts[key] for key in totals}
            lines = [f"+ {text(rule)}" for rule in change.rules[:SHOWN]]
            lines += [f"- {text(rule)}" for rule in change.old_rules[:SHOWN]]
            switches.append({"name": name, **counts, "rules": lines})
    return {
        "nodes": _compare({n.name: n for n in before.nodes}, {n.name: n for n in after.nodes}),
        "links": _compare(_links(before), _links(after)),
        "hosts": _compare(before.hosts_by_name, after.hosts_by_name),
        "rules": totals,
        "switches": switches,
        "warnings": [
            *warnings(replace(after, links=after.links + found) if found else after),
            *mismatches(unlisted),
            *new.targets.notes,
            *(f"policy {name} does not fit this network: {why}" for name, why in new.unfit.items()),
        ],
    }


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
