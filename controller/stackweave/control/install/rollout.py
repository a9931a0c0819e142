"""Taking all the switches to their targets together, so that no packet is lost on the way."""

import queue
import time
from collections.abc import Collection, Mapping
from dataclasses import replace

from stackweave.control.compute.capacity import Limits
from stackweave.control.session import Session
from stackweave.flows.edge import TRANSIT
from stackweave.flows.tables import Change, Plan, Tables, difference, groups_of, in_stages

LAG = 2.0
"""Seconds without a word from any switch, after which a stage goes on without those that have not answered."""
DRAIN = 0.2
"""Seconds for which old rules stay, for the packets that are still on the old paths."""

_SETTLE = 0.015
"""Open vSwitch answers a barrier before it has brought its cache of flows up to date."""


def plan(desired: Tables, held: Tables, limits: Limits, spare_transit: bool) -> Plan:
    """With `spare_transit`, old transit rules stay: a switch that we cannot reach may still send to them."""
    change = difference(desired, held)
    if not change:
        return Plan()
    if not held.rules:
        # It carries nothing, so there is nothing to move.
        return Plan({0: change})
    crowded = not limits.fits(held.after(Change(rules=change.rules)))
    if limits.refused:
        old = tuple(rule for rule in change.old_rules if rule not in limits.refused)
        change = replace(
            change, old_rules=old, old_groups=tuple(set(change.old_groups) - set(limits.refused))
        )
    staged = in_stages(change, desired, crowded)
    if not spare_transit:
        return staged
    old = staged.cleanup.old_rules
    in_use = {number for rule in old if rule.table == TRANSIT for number in groups_of(rule)}
    cleanup = Change(
        old_rules=tuple(rule for rule in old if rule.table != TRANSIT),
        old_groups=tuple(group for group in change.old_groups if group.number not in in_use),
    )
    return replace(staged, cleanup=cleanup)


class Planner:
    """Remembers the switches that need nothing, so that a pass costs in proportion to what has changed."""

    def __init__(self) -> None:
        self._in_sync: dict[Session, tuple[Tables, Tables, bool]] = {}

    def plans(
        self, wanted: Mapping[Session, tuple[Tables, Limits]], spare_transit: bool
    ) -> dict[Session, Plan]:
        plans, in_sync = {}, {}
        for session, (desired, limits) in wanted.items():
            if session.busy or (held := session.held) is None:
                continue
            known = self._in_sync.get(session)
            same = known and known[0] is desired and known[1] is held and known[2] == spare_transit
            if not same and (found := plan(desired, held, limits, spare_transit)):
                plans[session] = found
            else:
                in_sync[session] = desired, held, spare_transit
        self._in_sync = in_sync
        return plans

    def in_sync(self, session: Session, desired: Tables) -> bool:
        known = self._in_sync.get(session)
        return known is not None and known[0] is desired and known[1] is session.held


def run_stages(plans: Mapping[Session, Plan]) -> None:
    """Each stage starts when the one before is confirmed everywhere. A refusal stops all further stages."""
    answers: queue.Queue[tuple[Session, bool]] = queue.Queue()
    lagging = {session for session in plans if session.stalled > LAG}
    for stage in sorted({stage for own in plans.values() for stage in own.steps}):
        waiting = {session for session, own in plans.items() if stage in own.steps}
        for session in waiting:
            session.submit(plans[session].steps[stage], lambda *answer: answers.put(answer))
        waiting -= lagging
        if not _confirmed(answers, waiting, lagging):
            return
        lagging |= waiting
        time.sleep(_SETTLE)


def _confirmed(
    answers: "queue.Queue[tuple[Session, bool]]", waiting: set[Session], lagging: Collection[Session]
) -> bool:
    while waiting:
        try:
            session, taken = answers.get(timeout=LAG)
        except queue.Empty:
            break
        if not taken and session not in lagging:
            return False
        waiting.discard(session)
    return True
