"""Taking all the switches to their targets together, so that no packet is lost on the way."""

import queue
import time
from collections.abc import Collection

from stackweave.control.session import Session
from stackweave.flows.tables import Change

LAG = 2.0
"""Seconds without a word from any switch, after which a stage goes on without those that have not answered."""
DRAIN = 0.2
"""Seconds for which old rules stay, for the packets that are still on the old paths."""

_SETTLE = 0.015
"""Open vSwitch answers a barrier before it has brought its cache of flows up to date."""


def run_stages(stages: list[dict[Session, Change]]) -> None:
    """Each stage starts when the one before is confirmed everywhere. A refusal stops all further stages."""
    answers: queue.Queue[tuple[Session, bool]] = queue.Queue()
    lagging = {session for stage in stages for session in stage if session.stalled > LAG}
    for stage in stages:
        waiting = set(stage)
        for session in waiting:
            session.submit(stage[session], lambda *answer: answers.put(answer))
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
