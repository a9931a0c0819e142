"""Ports that the rules need and a switch lacks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from stackweave.control.compute.results import TargetsChanged
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Message
from stackweave.control.observe.roster import Switch
from stackweave.control.observe.switches import Joined, PortsChanged, Switches
from stackweave.control.problems import Problem
from stackweave.flows.program import Program

_PAUSE = 1.5


def missing_ports(program: Program, switches: Mapping[str, Switch]) -> Iterator[Problem]:
    """Each host, tunnel or translator whose port is not on its connected switch."""
    for name, host in program.wiring.hosts.items():
        if (at := host.host.at) in switches and host.port not in switches[at].ports:
            text = f"host {name} is expected on port {host.port} of {at}, which has no such port"
            remedy = f"Give {name} its real port in the file, or add the port to the switch."
            yield Problem("port-missing", f"{name} at {at}", text, remedy, hosts=(name,))
    for name, switch in switches.items():
        if program.services and (
            lacking := [n for n in program.services.ports(name) if n not in switch.ports]
        ):
            numbers = ", ".join(map(str, lacking))
            text = f"{name} lacks ports of the native wire ({numbers}); `stackweave setup` makes them"
            yield Problem("port-missing", name, text, "Run the script that it prints on the switch.", (name,))


@dataclass(frozen=True, slots=True)
class _CheckDue(Message):
    pass


class MissingPorts(Concern):
    """Logs a port once it is missing in two checks in a row, since the ports of a new switch come one by one."""

    def __init__(self, out: Outbox, switches: Switches) -> None:
        super().__init__(out)
        self._switches = switches
        self._program: Program | None = None
        self._logged: dict[str, bool] = {}

    @handles(TargetsChanged, Joined, PortsChanged)
    def _changed(self, message: TargetsChanged | Joined | PortsChanged) -> None:
        if isinstance(message, TargetsChanged):
            self._program = message.computed.targets.program
        self.out.about(_PAUSE, _CheckDue())

    @handles(_CheckDue)
    def _check(self, message: _CheckDue) -> None:
        if not self._program:
            return
        known = {n: s for n, s in self._switches.named.items() if n in self._program.wiring.dpids}
        before = self._logged
        self._logged = {port.message: port.message in before for port in missing_ports(self._program, known)}
        for text, twice in self._logged.items():
            if not twice:
                self.out.about(_PAUSE, message)
            elif not before[text]:
                self.out.warn("cabling", text)
