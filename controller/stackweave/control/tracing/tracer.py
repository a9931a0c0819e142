"""Runs traces for a caller outside the loop. Many traces advance together, sharing their rules and their waits."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any, Protocol

from stackweave.control.snapshot import Snapshot
from stackweave.control.tracing.catcher import LIFETIME, Placed, Prepare, Shoot
from stackweave.control.tracing.follow import Follower, Need, Steps, Try, expected_rules
from stackweave.control.tracing.journey import Journey
from stackweave.control.tracing.marks import Model
from stackweave.control.tracing.packets import token_of
from stackweave.network.addressing import Plug

IN_FLIGHT = 32
"""Packets at once. Open vSwitch queues only 100 for its controller, and the probes need their share."""

_TOGETHER = 256
"""Traces whose rules are installed together."""


class Loop(Protocol):
    """What a trace needs of the controller."""

    def call(self, message: Callable[[Any], Any]) -> Any: ...

    @property
    def offload(self) -> Callable[[Callable[[], Any]], Any]: ...


def model_of(seen: Snapshot) -> Model:
    """A model of the switches' installed rules. A disconnected switch is assumed to hold its target."""
    named = seen.switches.named
    held = {name: switch.held for name, switch in named.items() if switch.held is not None}
    down = (
        Plug(name, n) for name, switch in named.items() for n, port in switch.ports.items() if not port.up
    )
    return Model(seen.program, {**seen.targets.tables, **held}, frozenset(down))


def trace(loop: Loop, seen: Snapshot, model: Model, journeys: Sequence[Journey]) -> None:
    """Fill in the journeys. Only one caller may do so at a time, since traces share their marks."""
    named, wiring = seen.switches.named, seen.program.wiring
    obstacles = {name: "is not connected" for name in wiring.dpids if name not in named}
    obstacles |= {name: "does not answer" for name, switch in named.items() if switch.stalled}
    dead_ports = {}
    for plug in (host.plug for host in wiring.hosts.values() if host.plug.switch in named):
        if not ((port := named[plug.switch].ports.get(plug.port)) and port.up):
            dead_ports[plug] = "is down" if port else "does not exist"
    for start in range(0, len(journeys), _TOGETHER):
        batch, rules = journeys[start : start + _TOGETHER], _Rules(loop)
        try:
            expected = chain.from_iterable(map(partial(expected_rules, model), batch))
            rules.ensure(loop.offload(partial(set, expected)))
            _in_step(loop, rules, [Follower(model, each, obstacles, dead_ports).steps() for each in batch])
        finally:
            rules.remove()


class _Rules:
    """The temporary rules that have been asked for."""

    def __init__(self, loop: Loop) -> None:
        self.refused: dict[Placed, str] = {}
        self._loop = loop
        self._sent: dict[Placed, float] = {}

    def ensure(self, rules: Iterable[Placed]) -> None:
        """Install the rules, and refresh each one well before its switch would time it out."""
        now = time.monotonic()
        if due := {rule for rule in rules if now > self._sent.get(rule, -math.inf) + LIFETIME / 3}:
            self._sent |= dict.fromkeys(due, now)
            self.refused |= self._loop.call(partial(Prepare, due, False))

    def remove(self) -> None:
        if self._sent:
            self._loop.call(partial(Prepare, list(self._sent), True))


def _in_step(loop: Loop, rules: _Rules, traces: list[Steps[None]]) -> None:
    waiting = iter(traces)
    replies: dict[Steps[None], Any] = {}
    while True:
        while len(replies) < IN_FLIGHT and (another := next(waiting, None)):
            replies[another] = None
        if not replies:
            return
        asked: dict[Steps[None], Need | Try] = loop.offload(partial(_resume, replies))
        needs = {own: step.rules for own, step in asked.items() if isinstance(step, Need)}
        rules.ensure(chain.from_iterable(needs.values()))
        replies = {
            own: {r: rules.refused[r] for r in need if r in rules.refused} for own, need in needs.items()
        }
        if tries := {own: step for own, step in asked.items() if isinstance(step, Try)}:
            seconds = max(step.seconds for step in tries.values())
            caught = loop.call(partial(Shoot, [step.shot for step in tries.values()], seconds))
            replies |= {own: caught.get(token_of(step.shot.frame)) for own, step in tries.items()}


def _resume(replies: dict[Steps[None], Any]) -> dict[Steps[None], Need | Try]:
    asked = {}
    for steps, reply in replies.items():
        with suppress(StopIteration):
            asked[steps] = steps.send(reply)
    return asked
