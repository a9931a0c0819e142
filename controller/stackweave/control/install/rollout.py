"""Taking the switches to their targets together, as a state machine that their confirmations drive.

    idle -> planning -> stage -> settling -> stage ... -> draining -> clean-up -> planning -> idle

Every state between two stages is safe. So when anything changes, the rest of the rollout is dropped as soon as
the present stage is confirmed, and a new one is planned from what the switches then hold.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from stackweave.control.compute.computation import Computation, ComputationEnded
from stackweave.control.compute.results import TargetsChanged
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.install.difference import Rollout, plan_rollout
from stackweave.control.messages import Message
from stackweave.control.observe.heartbeats import LAG, StallChanged
from stackweave.control.observe.roster import Switch
from stackweave.control.observe.startup import Startup, StartupEnded
from stackweave.control.observe.switches import Confirmed, Left, Switches, TablesRead
from stackweave.control.role import Role, RoleChanged
from stackweave.flows.tables import Change, Tables, difference

DRAIN = 0.2
"""Seconds for which old rules stay, for the packets that are still on the old paths."""
SETTLE = 0.015
"""Seconds between stages. Open vSwitch answers a barrier before it has updated its flow cache."""

_CATCH_UP = 1.0
"""Seconds to wait for a computation that is under way, before planning with the targets that it will replace."""
_RETRY = 1.0


@dataclass(frozen=True, slots=True)
class RolloutEnded(Message):
    """There is nothing more to send to the switches that answer."""


@dataclass(frozen=True, slots=True)
class _Due(Message):
    pass


@dataclass(frozen=True, slots=True)
class _StrangersDue(Message):
    pass


@dataclass(frozen=True, slots=True)
class _Planned(Message):
    rollout: Rollout | Exception


class Installer(Concern):
    def __init__(
        self, out: Outbox, role: Role, switches: Switches, startup: Startup, computation: Computation
    ) -> None:
        super().__init__(out)
        self.complete = False
        """Whether the last plan had nothing to send, with no switch left out."""
        self._switches, self._startup, self._computation = switches, startup, computation
        self._role = role
        self._outdated: float | None = None
        """The time since which a new plan has been needed."""
        self._planning = self._anyone_absent = self._moving = self._cleaning = False
        self._provisional = False
        """Whether the last plan was made for provisional targets, which only an empty switch may be given."""
        self._disturbed: set[str] = set()
        """The switches whose tables may differ from those that the plan was made for."""
        self._stages: deque[Mapping[str, Change]] = deque()
        self._cleanup: Mapping[str, Change] = {}
        self._awaited: set[str] = set()
        self._filling: set[str] = set()
        """The awaited switches that held no rules. They carry no traffic, so a new plan does not wait for them."""
        self._patience = self._settled = self._drained = -math.inf

    @property
    def idle(self) -> bool:
        return self._outdated is None and not (self._planning or self._moving)

    @handles(TargetsChanged, StartupEnded, RoleChanged)
    def _replan(self, _: Message | None = None) -> None:
        if self._outdated is None:
            self._outdated = self.out.now
        self.out.after(0, _Due())

    @handles(ComputationEnded)
    def _computation_ended(self, _: ComputationEnded) -> None:
        if self._anyone_absent or self._provisional:
            self._replan()  # A switch may have been left out only because its target was behind.
        self.out.after(0, _Due())

    @handles(TablesRead, Left, StallChanged)
    def _switch_changed(self, message: TablesRead | Left | StallChanged) -> None:
        self._disturbed.add(message.name)
        if isinstance(message, Left):
            self._awaited.discard(message.name)
        self._replan()

    @handles(Confirmed)
    def _confirmed(self, message: Confirmed) -> None:
        now, awaited = self.out.now, message.sender is self and message.name in self._awaited
        if message.sender is self:
            self._awaited.discard(message.name)
            if not (awaited and self._cleaning):
                self._settled, self._drained = now + SETTLE, now + DRAIN
        if awaited:
            self._patience = now + LAG
        if not (awaited and message.taken):
            self._replan()
        elif not self._awaited:
            self.out.after(0, _Due())

    @handles(_Planned)
    def _planned(self, message: _Planned) -> None:
        self._planning, rollout = False, message.rollout
        if isinstance(rollout, Exception):
            self.out.bug(rollout)
            self._outdated, self._settled = self.out.now, self.out.now + _RETRY
        else:
            self._stages, self._cleanup = deque(rollout.stages), rollout.cleanup
            if not self._role.active:
                # A standby sends nothing. It plans only to learn whether the switches match its targets.
                self._stages, self._cleanup = deque(), {}
            elif self._provisional or self._computation.provisional:
                fills = {
                    n: change
                    for stage in reversed(rollout.stages)
                    for n, change in stage.items()
                    if self._is_empty(n)
                }
                self._stages, self._cleanup = deque([fills] if fills else []), {}
            self._moving = bool(self._stages or self._cleanup)
            self.complete = not (rollout or self._anyone_absent)
            # Run one step even of an outdated plan. Otherwise constant changes would stop any rule from being
            # sent.
            if self._stages and self._disturbed.isdisjoint(self._stages[0]):
                self._send(self._stages.popleft())
            elif (
                not self._stages
                and self._disturbed.isdisjoint(self._cleanup)
                and self.out.now >= self._drained
            ):
                self._clean_up()
            if self.idle:
                self.out.tell(RolloutEnded())
        self._advance()

    @handles(_Due)
    def _advance(self, _: _Due | None = None) -> None:
        """Take the next step, or arrange to be called when that is possible."""
        now = self.out.now
        if self._planning or self.idle:
            return
        if self._awaited:
            if now < self._patience and not (self._outdated is not None and self._awaited <= self._filling):
                self._wake_at(self._patience)
                return
            # They stay busy, and so count as absent until they confirm.
            self._awaited.clear()
            self._replan()
        if self._outdated is not None or not (self._stages or self._cleanup):
            self._plan()
        elif self._stages:
            if now < self._settled:
                self._wake_at(self._settled)
                return
            self._send(self._stages.popleft())
        elif now < self._drained:
            self._wake_at(self._drained)
        else:
            self._clean_up()

    def _plan(self) -> None:
        computation, now = self._computation, self.out.now
        since = self._outdated = now if self._outdated is None else self._outdated
        self._stages, self._cleanup, self._moving = deque(), {}, False
        if not (computed := computation.computed):
            return
        # After a start the switches are read one by one, and a plan for each would hold up the reading.
        reading = self._startup.waiting and any(each.held is None for each in self._switches.named.values())
        if (reading or not computation.up_to_date) and now < since + _CATCH_UP:
            self._wake_at(since + _CATCH_UP)
            return
        if now < self._settled:
            self._wake_at(self._settled)
            return
        named, tables = self._switches.named, computed.targets.tables
        absent = frozenset(
            name for name in tables if not (self._ready(named.get(name)) and computation.fitted(name))
        )
        self._outdated, self._planning, self._anyone_absent = None, True, bool(absent)
        self._provisional = computation.provisional
        self._disturbed.clear()
        held = self._switches.held()
        if all(name in absent or own == tables.get(name) for name, own in held.items()):
            self.out.tell(_Planned(Rollout()))  # Each late confirmation asks for a plan, so this is common.
        else:
            self.out.work(
                partial(plan_rollout, computed.targets, held, absent, computed.basis.limits), _Planned
            )

    def _send(self, changes: Mapping[str, Change], cleaning: bool = False) -> None:
        self._awaited, self._filling = set(changes), set(filter(self._is_empty, changes))
        self._patience, self._cleaning = self.out.now + LAG, cleaning
        for name, change in changes.items():
            self._switches.change(self._switches.named[name].channel, change, self)
        self._wake_at(self._patience if changes else self.out.now)

    def _clean_up(self) -> None:
        cleanup, self._cleanup = self._cleanup, {}
        if cleanup:
            self._send(cleanup, cleaning=True)

    @handles(RolloutEnded)
    def _rollout_ended(self, _: RolloutEnded) -> None:
        if self._switches.strangers():
            self.out.after(DRAIN, _StrangersDue())

    @handles(RolloutEnded)
    def _share_tables(self, _: RolloutEnded) -> None:
        """Save memory: a switch that has reached its target shares the target's tables instead of keeping a
        copy.
        """
        tables = computed.targets.tables if (computed := self._computation.computed) else {}
        for name, switch in list(self._switches.named.items()):
            if (target := tables.get(name)) is not switch.held and target == switch.held:
                self._switches.update(switch.channel, held=target)

    @handles(_StrangersDue)
    def _empty_strangers(self, _: _StrangersDue) -> None:
        """Take our rules off the switches that have been removed from the network."""
        for switch in self._switches.strangers() if self.idle else ():
            if (
                switch.held
                and (change := difference(Tables(), switch.held))
                and not switch.busy
                and switch.writable
            ):
                self._switches.change(switch.channel, change, self)

    def _is_empty(self, name: str) -> bool:
        switch = self._switches.named.get(name)
        return bool(switch and switch.held is not None and not switch.held.rules)

    def _wake_at(self, time: float) -> None:
        self.out.at(time, _Due())

    def _ready(self, switch: Switch | None) -> bool:
        if not switch or switch.held is None or switch.busy or switch.stalled:
            return False
        return switch.writable or not self._role.active
