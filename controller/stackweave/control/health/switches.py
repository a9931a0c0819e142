"""Problems with the switches themselves, and with computing and installing their rules."""

from collections.abc import Iterator
from dataclasses import dataclass

from stackweave.control.compute.computation import Computation, ComputationEnded
from stackweave.control.compute.results import Computed, TargetsChanged
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.install.rollout import Installer, RolloutEnded
from stackweave.control.intent.current import CurrentIntent
from stackweave.control.messages import Message, Started
from stackweave.control.observe.heartbeats import StallChanged
from stackweave.control.observe.missing_ports import missing_ports
from stackweave.control.observe.startup import Startup, StartupEnded
from stackweave.control.observe.switches import Confirmed, Joined, Left, PortsChanged, Switches
from stackweave.control.problems import Problem
from stackweave.network.lint import some

SLOW = 30.0
"""Seconds of uninterrupted rule changes after which a problem is reported."""

_TICK = 1.0
_MANY = 10
"""If more switches than this are disconnected, they are reported as one problem."""
_STARTING = Problem(
    "starting",
    "controller",
    "the controller has started, and has yet to program its switches",
    "If this lasts, point the switches at the address of --listen.",
)
_BEHIND = Problem(
    "rules-behind",
    "controller",
    f"the switches' rules have been out of date for more than {SLOW:g} s",
    "Look in the events for a link, host or rule that keeps changing, or a slow switch or computation.",
)


@dataclass(frozen=True, slots=True)
class _ReviewDue(Message):
    pass


@dataclass(frozen=True, slots=True)
class _Tick(Message):
    pass


class SwitchHealth(Concern):
    def __init__(
        self,
        out: Outbox,
        current: CurrentIntent,
        switches: Switches,
        startup: Startup,
        computation: Computation,
        installer: Installer,
    ) -> None:
        super().__init__(out)
        self._current, self._switches, self._startup = current, switches, startup
        self._computation, self._installer = computation, installer
        self._started = False
        self._unready: set[str] = set()
        """The switches that have left, until they are back and hold their rules."""

    @handles(Started, _Tick)
    def _tick(self, _: Message) -> None:
        """Review periodically, to catch problems that no message announces, such as a duplicate switch."""
        self.out.about(_TICK, _Tick())
        self._review(_ReviewDue())

    @handles(Joined, PortsChanged, StallChanged, StartupEnded, TargetsChanged, ComputationEnded)
    def _changed(self, _: Message) -> None:
        if self._started:
            self.out.after(0, _ReviewDue())

    @handles(Left)
    def _left(self, message: Left) -> None:
        present, before = (own.get(message.name) for own in (self._switches.named, self._switches.departed))
        # On the same connection, only this controller's role has changed.
        if not (present and before and present.channel is before.channel):
            self._unready.add(message.name)
        self._changed(message)

    @handles(Confirmed)
    def _confirmed(self, message: Confirmed) -> None:
        if message.name in self._unready:
            self._changed(message)

    @handles(_ReviewDue, RolloutEnded)
    def _review(self, _: Message) -> None:
        computed, idle = self._computation.computed, self._installer.idle and self._computation.up_to_date
        self._started |= bool(computed) and idle and not self._startup.waiting
        self.report([] if self._started else [_STARTING], "start", quiet=True)
        self.report([] if idle or self._startup.waiting else [_BEHIND], "rollout", after=SLOW)
        if computed:
            present = [*self._connections(computed), *self._ports(computed)] if self._started else []
            self.report([*present, *self._rules(computed)])

    def _connections(self, computed: Computed) -> Iterator[Problem]:
        named, tables, roster = self._switches.named, computed.targets.tables, self._switches.roster
        absent = [name for name in tables if name not in named]
        self._unready = {
            name
            for name in (*self._unready, *absent)
            if name in tables and not (name in named and named[name].held == tables[name])
        }
        remedy = "Check the switch's power, its management link and the controller address that it has."
        if roster.strangers:
            dpids = some([f"{switch.channel.dpid:#x}" for switch in roster.strangers])
            remedy += f" Compare its dpid in the network with the unknown ones that are connected: {dpids}."
        if len(absent) > _MANY:
            text = f"{len(absent):,} switches are not connected: {some(absent)}"
            yield Problem("switch-disconnected", "network", text, remedy, tuple(absent))
        for name in absent if len(absent) <= _MANY else ():
            text = f"{name} is not connected, so its rules cannot change and its hosts get no ARP replies"
            yield Problem("switch-disconnected", name, text, remedy, (name,))
        if back := sorted(self._unready.intersection(named)):
            text = f"the rules of {some(back)} are not yet restored after a disconnection"
            yield Problem("switch-syncing", "network", text, "Wait for the rules to go in.", tuple(back))
        for name in (name for name, switch in named.items() if switch.stalled):
            text = f"{name} is connected, but does not answer"
            yield Problem("switch-stalled", name, text, "Check its load and its management link.", (name,))
        for switch in self._switches.connected.values() if roster.errors else ():
            if switch.duplicate and (name := self._switches.names.get(switch.channel.dpid, "")):
                text = f"a second switch, at {switch.channel.address}, has the dpid of {name}"
                yield Problem("duplicate-dpid", name, text, "Give each switch its own dpid.", (name,))

    def _ports(self, computed: Computed) -> Iterator[Problem]:
        program = computed.targets.program
        named = {name: own for name, own in self._switches.named.items() if name in program.wiring.dpids}
        yield from missing_ports(program, named)
        for name, host in program.wiring.hosts.items():
            at = host.plug.switch
            declared = name in self._current.intent.declared.hosts_by_name  # A learnt host has simply left.
            if declared and at in named and (port := named[at].ports.get(host.port)) and not port.up:
                text = f"the port of host {name}, {at}:{host.port}, is down"
                remedy = "Check the host and its cable, or take it out of the network."
                yield Problem("host-port-down", name, text, remedy, hosts=(name,))

    def _rules(self, computed: Computed) -> Iterator[Problem]:
        if failure := self._computation.failure:
            remedy = "It is tried again by itself. If memory ran out, lower max_stack or use a compact mode."
            yield Problem("computation-failed", "controller", failure, remedy)
        for fault in computed.targets.faults:
            remedy = (
                "Make room on the switch or use a compact mode; GET /status lists the rules as `refused`."
            )
            yield Problem("rules-refused", fault.switch, str(fault), remedy, (fault.switch,))
        placements = computed.targets.program.placements
        for name in computed.basis.policies:
            placement = placements.get(name)
            if placement and placement.switch and not placement.path:
                text = f"policy {name} has no path, so its traffic is dropped: {placement.reason}"
                remedy = "Mend the links that it needs, loosen its constraints, or delete it."
                yield Problem("policy-no-path", name, text, remedy)
            elif not (placement and placement.switch):
                reason = placement.reason if placement else computed.unfit.get(name)
                text = f"policy {name} is not in force: {reason}"
                yield Problem("policy-invalid", name, text, "Correct the policy, or delete it.")
