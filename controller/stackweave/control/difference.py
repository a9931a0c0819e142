"""What must be sent to turn a switch's rules into the desired ones."""

from collections.abc import Collection
from typing import NamedTuple

from stackweave.control.channel import Installed
from stackweave.flows.rules import Rule


class Difference(NamedTuple):
    add: list[Rule]
    remove: list[Installed]


def difference(desired: Collection[Rule], installed: Collection[Installed]) -> Difference:
    """Later tables are filled first, so that no packet is sent on to a table that is not ready.

    A rule that only changes its actions is added over the old one, which leaves no moment without a rule.
    """
    present = {entry.rule for entry in installed}
    keys = {rule.key for rule in desired}
    add = sorted(
        (rule for rule in desired if rule not in present), key=lambda rule: (-rule.table, -rule.priority)
    )
    remove = sorted((entry for entry in installed if entry.rule.key not in keys), key=lambda e: e.rule.table)
    return Difference(add, remove)
