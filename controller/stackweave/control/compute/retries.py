"""Retries the rules that a switch has refused, since the cause may have gone."""

import math
from dataclasses import dataclass, replace

from stackweave.control.compute.computation import Computation
from stackweave.control.compute.results import TargetsChanged
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Message
from stackweave.control.observe.audits import Audits
from stackweave.control.observe.switches import Switches

FIRST_RETRY, LONGEST_RETRY = 2.0, 10.0
"""Seconds between tries. The pause doubles, and is never less than that between audits, since a try can resend
every backup.
"""

_ROOMY = 100_000
"""A switch whose tables all hold this many rules cannot be the reason that rules were left out."""


@dataclass(frozen=True, slots=True)
class _Due(Message):
    pass


class Retries(Concern):
    def __init__(self, out: Outbox, switches: Switches, audits: Audits, computation: Computation) -> None:
        super().__init__(out)
        self._switches, self._audits, self._computation = switches, audits, computation
        self._pause, self._last_try = FIRST_RETRY, -math.inf

    @handles(TargetsChanged)
    def _targets_changed(self, message: TargetsChanged) -> None:
        if self._lacks_room() or any(
            own.full or own.refused for own in message.computed.basis.limits.values()
        ):
            self._schedule()

    @handles(_Due)
    def _due(self, _: _Due) -> None:
        lacks_room = self._lacks_room()
        if self.out.now < self._last_try + 3 * self._wait:
            self._pause = min(2 * self._pause, LONGEST_RETRY)
        self._last_try = self.out.now
        for switch in list(self._switches.named.values()):
            limits = switch.limits
            if limits.full or limits.refused:
                self._switches.update(switch.channel, limits=replace(limits, full={}, refused={}))
            if (
                lacks_room
                and limits.features
                and min(limits.features.entries.values(), default=_ROOMY) < _ROOMY
            ):
                self._switches.read_features(switch.channel)  # Its tables may have been enlarged.
        if lacks_room:
            self._schedule()

    @property
    def _wait(self) -> float:
        return max(self._pause, self._audits.interval)

    def _schedule(self) -> None:
        if self.out.now > self._last_try + 3 * self._wait:
            self._pause = FIRST_RETRY  # The last trouble ended long ago.
        self.out.after(self._wait, _Due())

    def _lacks_room(self) -> bool:
        """Whether paths or backups were left out, other than on switches that have no groups."""
        if not (computed := self._computation.computed):
            return False
        targets = computed.targets
        return bool(targets.faults) or len(targets.notes) > len(targets.program.notes) + bool(
            targets.groupless
        )
