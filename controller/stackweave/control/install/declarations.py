"""Declaring a switch's tables, where its profile says `set_pipeline: true`.

The request erases all the switch's rules. So it goes only to a switch that holds none of ours, once per connection.
"""

from dataclasses import dataclass
from functools import partial

from stackweave.control.channel import Channel, DeclareTables, Disconnected
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Message
from stackweave.control.observe.switches import LimitsChanged, Switches, TablesRead


@dataclass(frozen=True, slots=True)
class _Declared(Message):
    channel: Channel
    error: str | None


class Declarations(Concern):
    def __init__(self, out: Outbox, switches: Switches) -> None:
        super().__init__(out)
        self._switches = switches
        self._asked: set[Channel] = set()

    @handles(TablesRead, LimitsChanged)
    def _read(self, message: TablesRead | LimitsChanged) -> None:
        switch = self._switches.named.get(message.name)
        if (
            not (switch and switch.limits.traits.set_pipeline and switch.writable)
            or switch.channel in self._asked
        ):
            return
        if switch.held is not None and not switch.held.rules:
            self._asked.add(switch.channel)
            request = DeclareTables(tuple(switch.limits.pipeline.tables.values()), switch.limits.traits)
            self.out.send(switch.channel, request, partial(_Declared, switch.channel))

    @handles(_Declared)
    def _declared(self, message: _Declared) -> None:
        if not (name := self._switches.name_of(message.channel)):
            return
        if message.error:
            self.out.error(f"{name} refused the request that sets its pipeline: {message.error}", switch=name)
        else:
            self.out.warn(
                "switch", f"the pipeline of {name} is set, which erased any rules that it had", switch=name
            )
            self._switches.read_features(message.channel)

    @handles(Disconnected)
    def _disconnected(self, message: Disconnected) -> None:
        self._asked.discard(message.channel)
