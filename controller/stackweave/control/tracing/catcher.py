"""The loop's part in a trace: it installs the temporary rules, sends the packets, and catches those that return."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from stackweave.control.channel import PacketsOut, PacketsThrough, Request
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Message
from stackweave.control.observe.heartbeats import LAG
from stackweave.control.observe.switches import FrameIn, Switches
from stackweave.control.tracing.packets import token_of
from stackweave.flows.rules import Rule
from stackweave.network.addressing import Plug

LIFETIME = 60
"""Seconds after which a switch removes a temporary rule by itself, if the controller has not removed it."""

_SETTLE = 0.25
"""Seconds. Open vSwitch confirms a rule before it has brought its cache of flows up to date."""
_SILENT = "it does not answer"

Placed = tuple[str, Rule]
"""A rule, with its switch."""


@dataclass(frozen=True, slots=True)
class Temporary(Request[Mapping[Rule, str]]):
    """Add or remove rules that are no part of the switch's tables. The reply has the cause of each refusal."""

    rules: Sequence[Rule]
    remove: bool = False


class Shot(NamedTuple):
    """A frame to send `through` the tables as if it had arrived at `plug`, or else straight out of that port."""

    plug: Plug
    frame: bytes
    through: bool


class Catch(NamedTuple):
    plug: Plug
    frame: bytes


@dataclass(frozen=True, slots=True)
class Prepare(Message):
    """Add or remove temporary rules. The answer comes when that is done, with the cause of each failure."""

    rules: Collection[Placed]
    remove: bool
    caller: Future[dict[Placed, str]]


@dataclass(frozen=True, slots=True)
class Shoot(Message):
    """Send packets. The answer has those that returned, by token, and comes once all have or after `seconds`."""

    shots: Sequence[Shot]
    seconds: float
    caller: Future[dict[bytes, Catch]]


@dataclass(eq=False, slots=True)
class _Wait:
    caller: Future[Any]
    awaited: set[Any]
    result: dict[Any, Any] = field(default_factory=dict)
    over: bool = False


@dataclass(frozen=True, slots=True)
class _Taken(Message):
    wait: _Wait
    switch: str
    request: Temporary
    refusals: Mapping[Rule, str]


@dataclass(frozen=True, slots=True)
class _Over(Message):
    wait: _Wait


class Catcher(Concern):
    def __init__(self, out: Outbox, switches: Switches) -> None:
        super().__init__(out)
        self._switches = switches
        self._flying: dict[bytes, _Wait] = {}

    @handles(Prepare)
    def _prepare(self, message: Prepare) -> None:
        by_switch: dict[str, list[Rule]] = {}
        for name, rule in message.rules:
            by_switch.setdefault(name, []).append(rule)
        wait = _Wait(message.caller, set(), dict.fromkeys(message.rules, _SILENT))
        for name, rules in by_switch.items():
            if (switch := self._switches.named.get(name)) and (message.remove or not switch.stalled):
                request = Temporary(rules, message.remove)
                wait.awaited.add(name)
                self.out.send(switch.channel, request, partial(_Taken, wait, name, request))
        self.out.after(2 * LAG if wait.awaited else 0, _Over(wait))

    @handles(_Taken)
    def _taken(self, message: _Taken) -> None:
        if (wait := message.wait).over:
            return
        for rule in message.request.rules:
            del wait.result[message.switch, rule]
        for rule, cause in message.refusals.items():
            wait.result[message.switch, rule] = f"it refuses the trace's rule with {cause}"
        wait.awaited.remove(message.switch)
        if not wait.awaited:
            self.out.after(0 if message.request.remove else _SETTLE, _Over(wait))

    @handles(Shoot)
    def _shoot(self, message: Shoot) -> None:
        wait = _Wait(message.caller, {token_of(shot.frame) for shot in message.shots})
        self._flying |= dict.fromkeys(wait.awaited, wait)
        for plug, frame, through in message.shots:
            if switch := self._switches.named.get(plug.switch):
                self.out.send(
                    switch.channel, (PacketsThrough if through else PacketsOut)([(plug.port, frame)])
                )
        self.out.after(message.seconds, _Over(wait))

    @handles(FrameIn)
    def _frame_in(self, message: FrameIn) -> None:
        if not (self._flying and (name := self._switches.name_of(message.channel))):
            return
        if (token := token_of(message.frame)) and (wait := self._flying.pop(token, None)):
            wait.result[token] = Catch(Plug(name, message.port), message.frame)
            wait.awaited.remove(token)
            if not wait.awaited:
                self._over(_Over(wait))

    @handles(_Over)
    def _over(self, message: _Over) -> None:
        if not (wait := message.wait).over:
            wait.over = True
            self._flying = {token: own for token, own in self._flying.items() if own is not wait}
            self.out.answer(wait.caller, wait.result)
