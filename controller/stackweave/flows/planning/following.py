"""Following a packet from step to step, while no link is down."""

from collections.abc import Iterator

from stackweave.flows.planning.steps import Steps
from stackweave.paths.graph import NONE


def left_by(steps: Steps, step: int) -> list[int]:
    """The handovers that a step leaves in place of its label, outermost last."""
    left, handover = [], steps.top.item(step)
    while handover != NONE:
        left.append(handover)
        handover = steps.handovers.beneath.item(handover)
    return left[::-1]


def follow(steps: Steps, step: int) -> Iterator[tuple[int, list[int]]]:
    """Each step from this first one, with the labels that the packet leaves it with, outermost last."""
    carried: list[int] = []
    while steps.topology.link[steps.arc[step]] != NONE:
        carried += left_by(steps, step)
        yield step, steps.handovers.label[carried].tolist()
        step = steps.handovers.step.item(carried.pop())
    yield step, []
