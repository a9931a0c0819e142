"""The wait for switches after a start or a takeover. Until it ends, a switch that has rules is left as it is.

What the first few switches say of the cables is too partial to compute on, and acting on it would undo the
rules that the last controller left.
"""

from dataclasses import dataclass

from stackweave.control.compute.results import TargetsChanged
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Message
from stackweave.control.observe.cabling import Cabling
from stackweave.control.observe.discovery import State
from stackweave.control.observe.switches import Joined, Switches, TablesRead
from stackweave.control.role import Role, RoleChanged

WARM_WAIT, COLD_WAIT = 10.0, 3.0
"""Seconds to wait for the next switch. WARM_WAIT applies if any switch came with rules or is being programmed.

Open vSwitch tries to connect at least every 8 seconds.
"""


@dataclass(frozen=True, slots=True)
class StartupEnded(Message):
    pass


@dataclass(frozen=True, slots=True)
class StartupReleased(Message):
    """What held up the end of the wait is done."""


@dataclass(frozen=True, slots=True)
class _WaitOver(Message):
    pass


class Startup(Concern):
    def __init__(self, out: Outbox, role: Role, switches: Switches) -> None:
        super().__init__(out)
        self.waiting = True
        self.switches_unknown = False
        """Whether it is unknown which switches to wait for, as when all are learnt and no state was kept."""
        self._role, self._switches = role, switches
        self._warm = self._computed = self._taking_over = self._held = False
        self._arrived: set[str] = set()
        self._last_arrival: float | None = None

    @property
    def leaves_rules(self) -> bool:
        """Whether the rules of an earlier controller are still left to carry the traffic."""
        return self.waiting and self._warm

    def hold(self, held: bool) -> None:
        """While it is held, the wait does not end early. Hosts that are being learnt would lose their rules."""
        if self._held and not held and self.waiting:
            self.out.tell(StartupReleased())
        self._held = held

    def listening(self, name: str) -> None:
        """A switch has begun to return probes."""
        if self.waiting and name not in self._arrived:
            self._arrived.add(name)
            self._restart_wait()

    def surveyed(self, cabling: Cabling) -> None:
        """End the wait if no link, and no switch that a link needs, is missing.

        Called when no probe in flight could change them.
        """
        named = self._switches.named
        if not (self.waiting and self._computed and self._last_arrival is not None):
            return
        # A standby is told of the switches that the active controller learns.
        if self._warm and (self._held or self.switches_unknown) and self._role.active:
            return
        links = [live.link for live in cabling if live.state is State.UNVERIFIED]
        connected = all(link.source in named and link.target in named for link in links)
        # A link that is not on its expected ports may yet be found on others.
        found = not any(live.state is State.MISSING for live in cabling)
        all_here = self._taking_over or (connected and found)  # A standby has already waited for them.
        claimed = not self._role.active or all(switch.writable or switch.stalled for switch in named.values())
        if all_here and claimed and not any(switch.busy or switch.held is None for switch in named.values()):
            self._end()

    @handles(RoleChanged)
    def _role_changed(self, _: RoleChanged) -> None:
        if self._role.active and not self.waiting:
            self.waiting = self._taking_over = True
            self._arrived.clear()
            self._restart_wait()

    @handles(Joined)
    def _joined(self, message: Joined) -> None:
        if self.waiting and message.name not in self._arrived:
            self._restart_wait()

    @handles(TablesRead)
    def _tables_read(self, message: TablesRead) -> None:
        if switch := self._switches.named.get(message.name):
            self._warm |= bool(switch.held and switch.held.rules and not switch.sent)

    @handles(TargetsChanged)
    def _targets_changed(self, _: TargetsChanged) -> None:
        if not self._computed:
            self._computed = True
            # Restart the wait for switches, since the first computation may have used it up.
            if self._last_arrival is not None:
                self._restart_wait()

    @handles(_WaitOver)
    def _wait_over(self, message: _WaitOver) -> None:
        if self.waiting and self._computed and self._last_arrival is not None:
            # A switch that still awaits its first rules would be taken for absent, and routed around.
            filling = any(each.busy or each.held is None for each in self._switches.named.values())
            left = self._last_arrival + (WARM_WAIT if self._warm or filling else COLD_WAIT) - self.out.now
            if left > 0:
                self.out.about(min(left, 1), message)
            else:
                self._end()

    def _restart_wait(self) -> None:
        self._last_arrival = self.out.now
        self.out.about(COLD_WAIT, _WaitOver())

    def _end(self) -> None:
        self.waiting = self.switches_unknown = False
        self.out.tell(StartupEnded())
