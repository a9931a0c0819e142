"""Meters on the rules that send hosts' packets to the controller.

Probes are not metered, so a flood cannot fail a link.
"""

from dataclasses import replace

import numpy as np

from stackweave.flows.edge import NEIGHBOURS
from stackweave.flows.rows import Rows
from stackweave.flows.rules import CONTROLLER, Meter, Output, Role
from stackweave.flows.tables import Change, Tables

NEIGHBOUR_RATE = 1000
RATES = NEIGHBOUR_RATE, 300
"""Packets per second from one switch: first for ARP, neighbour discovery and DHCP, then for unroutable packets."""


def meter_numbers(most: int) -> tuple[int, ...]:
    """A meter id for each rate, in a switch with `most` meters.

    High ids are used, since other programs count from 1.
    """
    last = min(most, 0x5357)
    return tuple(range(last - len(RATES) + 1, last + 1)) if most >= len(RATES) else ()


def with_meters(tables: Tables, numbers: tuple[int, ...]) -> Tables:
    found = [
        at[words[:, -1] == CONTROLLER]
        for shape, at, words in tables.rules.by_shape()
        if shape.blank.actions == (Output(0),)
        and shape.blank.metadata is None
        and shape.blank.priority <= NEIGHBOURS + 1
    ]
    rows = tables.rules.take(np.concatenate(found)) if found else tables.rules[:0]
    metered = (
        replace(
            rule,
            actions=(
                Meter(numbers[not (rule.role is Role.CLASSIFY and rule.priority >= NEIGHBOURS)]),
                *rule.actions,
            ),
        )
        for rule in rows
    )
    return tables.after(Change(rules=Rows.of(metered).annotated_like(rows))) if rows else tables


def needs_meters(change: Change) -> bool:
    return any(type(a) is Meter for shape, _, _ in change.rules.by_shape() for a in shape.blank.actions[:1])
