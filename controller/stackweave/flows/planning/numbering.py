"""Numbers for labels that do not depend on what else the network holds."""

import json
from collections import defaultdict
from collections.abc import Callable

from stackweave.flows.hashing import hashed
from stackweave.flows.planning.planner import Plan
from stackweave.flows.planning.segments import Label


class _TakenAt:
    def __init__(self, users: dict[int, set[str]], switches: set[str]) -> None:
        self._users, self._switches = users, switches

    def __contains__(self, number: object) -> bool:
        return isinstance(number, int) and not self._switches.isdisjoint(self._users.get(number, ()))


def number_labels(plan: Plan, numbers_for: Callable[[Label], range]) -> dict[Label, int]:
    """A label's number is a hash of its meaning, and need differ only from those of others on its switches.

    Where two such hashes collide, the label whose link or node comes first in the file keeps its number.
    """
    switches: dict[Label, set[str]] = defaultdict(set)
    for step in plan.steps:
        switches[step.label].add(step.switch)
    for step in [*plan.steps, *(start.step for start in plan.starts if start.step)]:
        for label in (*step.move.top, *(step.backup.top if step.backup else ())):
            switches.setdefault(label, set())
    meanings = {label: json.dumps([[s.name for s in label.segments], *label[1:]]) for label in switches}
    users: dict[int, set[str]] = defaultdict(set)
    numbers = {}
    for label in sorted(switches, key=lambda label: (max(s.age for s in label.segments), meanings[label])):
        numbers[label] = hashed(meanings[label], numbers_for(label), _TakenAt(users, switches[label]))
        users[numbers[label]] |= switches[label]
    return numbers
