"""What a new network would change."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stackweave.control.compute.targets import Targets
from stackweave.control.intent.assignment import Assignment
from stackweave.control.observe.cabling import Cabling, mismatches
from stackweave.control.view import View
from stackweave.flows.ofctl import text
from stackweave.flows.tables import Tables, difference
from stackweave.network.lint import warnings
from stackweave.network.model import Link, Network

SHOWN = 50
"""Rules listed for one switch. The counts cover them all."""


def preview(
    old: View, layout: Assignment, cabling: Cabling, targets: Targets, unfit: Mapping[str, str]
) -> dict[str, Any]:
    before, after = old.intent.layout.network, layout.network
    unlisted = tuple(live for live in cabling if live.in_use and not live.in_file)
    found = (live.link for live in unlisted)
    switches, totals = [], {"added": 0, "changed": 0, "removed": 0}
    for name in {**old.targets.tables, **targets.tables}:
        held = old.targets.tables.get(name, Tables())
        if change := difference(targets.tables.get(name, Tables()), held):
            changed = sum(held.rule(rule.key) is not None for rule in change.rules)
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
            *warnings(replace(after, links=(*after.links, *found))),
            *mismatches(unlisted),
            *targets.notes,
            *(f"policy {name} does not fit this network: {why}" for name, why in unfit.items()),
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
