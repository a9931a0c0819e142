"""Shares with the standbys the traits that switches' refusals have shown.

A standby sends no rules, so cannot learn them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from stackweave.control.compute.traits import Shown
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.intent.memory import Memory, Recalled
from stackweave.control.messages import Message
from stackweave.control.observe.startup import Startup, StartupEnded
from stackweave.control.observe.switches import FeaturesKnown, LimitsChanged, Switches
from stackweave.control.role import Role, RoleChanged
from stackweave.network.profiles import TRAITS

_KIND = "traits"


@dataclass(frozen=True, slots=True)
class _KeepDue(Message):
    pass


class SharedTraits(Concern):
    def __init__(self, out: Outbox, role: Role, memory: Memory, switches: Switches, startup: Startup) -> None:
        super().__init__(out)
        self._role, self._memory, self._switches, self._startup = role, memory, switches, startup
        self._inherited: dict[str, Mapping[str, Any]] = dict(memory.recall(_KIND))
        """What the last active controller knew. A switch has its entry until this one has read it as its master."""

    @handles(LimitsChanged, StartupEnded)
    def _changed(self, _: Message) -> None:
        if self._role.grouped:
            self.out.about(0, _KeepDue())

    @handles(_KeepDue)
    def _keep(self, _: _KeepDue) -> None:
        if not self._startup.waiting:
            learnt = {name: self._switches.limits_of(name).learnt for name in self._switches.names.values()}
            self._memory.keep(_KIND, {name: dict(own) for name, own in learnt.items() if own})

    @handles(Recalled, RoleChanged)
    def _recalled(self, message: Recalled | RoleChanged) -> None:
        if isinstance(message, RoleChanged) or message.kind == _KIND:
            before, kept = self._inherited, self._memory.recall(_KIND)
            # A switch that connects to the active controller later may be another, and is learnt afresh.
            named = self._switches.named
            self._inherited = {
                name: own for name, own in kept.items() if name in named or not self._role.active
            }
            for name in {*before, *self._inherited} if not self._role.active else ():
                self._adopt(name)

    @handles(FeaturesKnown)
    def _features_known(self, message: FeaturesKnown) -> None:
        """Restore the inherited traits.

        A switch reports different features to a slave, and new features erase learnt traits.
        """
        if message.name in self._inherited and (switch := self._switches.named.get(message.name)):
            self._adopt(message.name)
            if switch.writable:
                del self._inherited[message.name]

    def _adopt(self, name: str) -> None:
        if switch := self._switches.named.get(name):
            learnt = {
                trait: Shown(tuple(value) if isinstance(value, list) else value, *how)
                for trait, (value, *how) in self._inherited.get(name, {}).items()
                if trait in TRAITS
            }
            self._switches.update(switch.channel, limits=replace(switch.limits, learnt=learnt))
