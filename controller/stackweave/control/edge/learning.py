"""Updates the network to match the switches, cables and stations that are really there.

What is learnt is applied like an operator's edit, so it is stored before it takes effect. One such edit runs at
a time, and everything that is learnt meanwhile goes into the next.
"""

from collections.abc import Iterator
from concurrent.futures import Future
from copy import copy
from dataclasses import dataclass, field, replace

from stackweave.control.channel import Connected
from stackweave.control.compute.computation import Computation
from stackweave.control.compute.results import TargetsChanged
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.edge.declared import Matching
from stackweave.control.edge.frames import Place
from stackweave.control.edge.newcomers import Amendment, differences
from stackweave.control.edge.stations import Echoed, Station, Stations, StationsChanged
from stackweave.control.intent.assignment import Pin
from stackweave.control.intent.current import CurrentIntent, Intent, NetworkChanged, intent_for
from stackweave.control.intent.editor import EditEnded, EditRequested
from stackweave.control.intent.edits import Edit, Version
from stackweave.control.intent.learnt import Learnt
from stackweave.control.intent.store import Store
from stackweave.control.messages import Message
from stackweave.control.observe.cabling import Cabling
from stackweave.control.observe.discovery import State
from stackweave.control.observe.hosts import Absent, Hosts
from stackweave.control.observe.links import Links, ProbeAtHost, ProbingBegan, Surveyed
from stackweave.control.observe.startup import Startup, StartupEnded
from stackweave.control.observe.switches import Joined, Left, Switches, TablesRead
from stackweave.control.role import Role, RoleChanged
from stackweave.flows.deliveries import delivered_hosts
from stackweave.network.addressing import Ip, Plug
from stackweave.network.lint import parts

SWITCH_KEPT, LINK_KEPT = 10.0, 300.0
"""Seconds for which a learnt switch that is gone, or a learnt link that is down, stays in the network."""

_GATHER = 0.005
_GAP = 20e-6
"""Seconds between reviews, per host and link. This stops a burst of changes from monopolising the loop."""
_DISCOVERING = 0.2
"""Seconds for which a new switch or cable delays the review, so that paths wait for all the links."""
_RETRY = 2.0
_MISMATCH_AFTER = 1.5
"""Seconds that a mismatch must last. A host that moves or changes its MAC address is followed sooner."""


@dataclass(frozen=True)
class Learn(Edit[list[tuple[str, str]]]):
    """An edit that applies what was learnt. Its result is a log message for each host that it changes."""

    learnt: Learnt | None
    pins: tuple[Pin, ...]
    confirmed: tuple[Pin, ...] = field(compare=False)
    awaits_switches = False

    def propose(self, old: Version) -> Intent:
        before = old.intent
        pins = [*self.pins, *self.confirmed, *before.assignment.pins()]
        # Copy the network, so that the new ports and addresses count as a change and trigger a computation.
        new = intent_for(copy(before.declared), self.learnt, pins, before.policies)
        gone = before.assignment.wiring.hosts.keys() - new.assignment.wiring.hosts.keys()
        earlier = tuple(pin for pin in new.assignment.earlier if pin[0][0] != "mac" or pin[0][1] not in gone)
        return replace(new, assignment=replace(new.assignment, earlier=earlier))

    def judge(self, old: Version, new: Version) -> list[tuple[str, str]]:
        return list(differences(old.intent.assignment.wiring.hosts, new.intent.assignment.wiring.hosts))

    def save(self, store: Store, intent: Intent, result: list[tuple[str, str]]) -> None:
        store.put_facts(**intent.facts())

    def announce(self, out: Outbox, result: list[tuple[str, str]]) -> None:
        for name, text in result:
            out.info("host", text, host=name)


@dataclass(frozen=True, slots=True)
class _ReviewDue(Message):
    pass


@dataclass(frozen=True, slots=True)
class _Expiry(Message):
    pass


class Learning(Concern):
    def __init__(
        self,
        out: Outbox,
        role: Role,
        current: CurrentIntent,
        switches: Switches,
        stations: Stations,
        hosts: Hosts,
        startup: Startup,
        links: Links,
        computation: Computation,
    ) -> None:
        super().__init__(out)
        self._role, self._current, self._switches, self._stations = role, current, switches, stations
        self._hosts, self._startup, self._links, self._computation = hosts, startup, links, computation
        self._stale = self._editing = False
        self._next_review = 0.0
        self._last: tuple[Learn | None, float] = None, 0.0
        self._cabling: Cabling = ()
        self._link_ports: set[Plug] = set()
        self._linked: set[Plug] = set()
        """The assigned ports of hosts at which our own frames have arrived, so that they lead to a switch."""
        self._inherited: list[Station] = []
        self._lost: dict[object, float] = {}
        """Since when each learnt switch or link has been out of use."""
        self._strangers: set[Station] = set()
        learnt = current.intent.learnt
        startup.switches_unknown = learnt is not None and not learnt.switches

    @property
    def idle(self) -> bool:
        """Whether everything that was learnt has been applied to the network."""
        return not (self._stale or self._editing)

    def is_link_port(self, plug: Plug) -> bool:
        """Whether the file or a probe says that the port leads to a switch."""
        return plug in self._link_ports

    @handles(
        Connected,
        Joined,
        Left,
        StationsChanged,
        Absent,
        NetworkChanged,
        StartupEnded,
        RoleChanged,
        _Expiry,
    )
    def _changed(self, _: Message | None = None) -> None:
        self._stale = True
        self.out.at(max(self.out.now + _GATHER, self._next_review), _ReviewDue())

    @handles(ProbingBegan)
    def _discovering(self, _: Message | None = None) -> None:
        if self._current.intent.learnt:
            self._next_review = self.out.now + _DISCOVERING

    @handles(Surveyed)
    def _surveyed(self, _: Surveyed) -> None:
        if self._links.cabling != self._cabling:
            if len(self._links.cabling) > len(self._cabling):
                self._discovering()
            self._cabling, stated = self._links.cabling, self._current.intent.declared.links
            self._link_ports = {
                plug
                for number, live in enumerate(self._cabling)
                if live.state is State.UP or (number < len(stated) and live.link.ports)
                for plug in live.cable
            }
            if self._current.intent.learnt or self._stations.by_address:
                self._changed()

    @handles(TargetsChanged)
    def _targets_changed(self, _: TargetsChanged) -> None:
        if self._stale:
            self._changed()

    @handles(TablesRead)
    def _tables_read(self, message: TablesRead) -> None:
        """Take over the hosts in an earlier controller's rules, so that a start without state loses no packet."""
        switch = self._switches.named.get(message.name)
        if self._role.active and self._startup.waiting and switch and switch.held and not switch.sent:
            for address, port, vlan, mac in delivered_hosts(switch.held, switch.limits.pipeline):
                if port in switch.ports and switch.ports[port].up:
                    self._inherited.append(Station(address, Place(Plug(message.name, port), vlan), mac))
            self._hold_startup()
            self._changed()

    def _hold_startup(self) -> None:
        self._startup.hold(self._editing or bool(self._inherited))

    @handles(ProbeAtHost)
    def _probe_at_host(self, message: ProbeAtHost) -> None:
        self._leads_to_switch(message.far)

    @handles(Echoed)
    def _echoed(self, message: Echoed) -> None:
        """Our own ARP or solicitation came back, so the port leads to a switch.

        Probes miss this if both ends look like host ports.
        """
        self._leads_to_switch(message.plug)

    def _leads_to_switch(self, plug: Plug) -> None:
        host = self._hosts.at(plug.switch).get(plug.port)
        if host and not host.host.port and plug not in self._linked:
            self._linked.add(plug)
            self._changed()

    @handles(EditEnded)
    def _edit_ended(self, message: EditEnded) -> None:
        if isinstance(message.edit, Learn):
            self._editing = False
            self._hold_startup()
            if isinstance(message.result, Exception):
                self.out.error(f"what was learnt could not be used: {message.result}", repeats=True)
            self._changed()

    @handles(_ReviewDue)
    def _review(self, _: _ReviewDue) -> None:
        if self._editing or not self._computation.computed:
            return
        if self.out.now < self._next_review:
            self._changed()
            return
        self._stale = False
        inherited, self._inherited = self._inherited, []
        if not self._role.active:
            self._hold_startup()
            self.report([])
            return
        intent, named = self._current.intent, self._switches.named
        self._next_review = self.out.now + _GAP * (len(self._cabling) + len(intent.assignment.wiring.hosts))
        matching = Matching(intent, self._hosts, self._link_ports)
        inherited = [
            each for each in inherited if each.place.plug.switch in named and not matching.inherits(each)
        ]
        unclaimed = [station for station in self._newcomers() if not matching.claims(station)]
        if self._linked:
            matching.make_way(self._linked, {name: switch.ports for name, switch in named.items()})
        strangers = {station for station in unclaimed if not matching.stranger(station)}
        matching.report_silent(self._stations.any_answered)
        self.report(matching.problems, after=_MISMATCH_AFTER)
        learnt, pins = intent.learnt, matching.pins
        if learnt:
            amendment = Amendment(intent, learnt, self._hosts)
            self._amend_switches_and_links(amendment, learnt)
            # IPv4 comes first, since it gives a host its name.
            inherited.sort(key=lambda station: station.address.version)
            self._amend_hosts(amendment, learnt, [*inherited, *unclaimed])
            learnt, pins = amendment.result(), pins + amendment.pins
        else:
            for station in strangers - self._strangers:
                text = f"{station.address} on port {station.place} is not in the file; --learn would admit it"
                self.out.warn("host", text, repeats=True)
            self._strangers = strangers
        if pins or learnt != intent.learnt:
            self._request(Learn(learnt, tuple(pins), tuple(matching.confirmed_ports())))
        self._hold_startup()

    def _request(self, edit: Learn) -> None:
        last, when = self._last
        if edit == last and self.out.now < when + _RETRY:  # It failed, or did not have its effect.
            self.out.at(when + _RETRY, _Expiry())
            return
        self._editing, self._last = True, (edit, self.out.now)
        self.out.tell(EditRequested(edit, Future()))

    def _newcomers(self) -> Iterator[Station]:
        """The stations that answer for no host."""
        hosts = self._current.assignment.wiring.by_address
        for address, stations in self._stations.by_address.items():
            own = self._hosts.station(hosts[address]) if address in hosts else None
            yield from (each for each in stations if each != own and each.place.plug not in self._link_ports)

    def _amend_switches_and_links(self, amendment: Amendment, learnt: Learnt) -> None:
        named, cabling, lost = self._switches.named, self._links.cabling, dict[object, float]()

        def expired(thing: object, seconds: float) -> bool:
            lost[thing] = self._lost.get(thing, self.out.now)
            if (left := lost[thing] + seconds - self.out.now) > 0:
                self.out.about(left, _Expiry())
            return left <= 0

        for switch in self._switches.unknown():
            amendment.add_switch(switch)
        for live in cabling:
            if live.in_file and live.state is not State.UP:
                has_host = any(self._stations.on(plug) for plug in live.cable)
                if (
                    has_host
                    or live.state is State.MISSING
                    or (not live.in_use and expired(live.cable, LINK_KEPT))
                ):
                    amendment.forget_link(live)
        amendment.add_links(live for live in cabling if not live.in_file and live.state is State.UP)
        # A switch that has only lost its controller still forwards, and its neighbours' ports stay up.
        if named and not self._startup.waiting:
            gone = [name for name in learnt.switches.values() if name not in named]
            for part in parts(gone, [live.link for live in cabling if live.in_use]):
                if named.keys().isdisjoint(part):
                    amendment.forget_switches([name for name in part if expired(name, SWITCH_KEPT)])
        self._lost = lost

    def _amend_hosts(self, amendment: Amendment, learnt: Learnt, unclaimed: list[Station]) -> None:
        wiring, named = self._current.assignment.wiring, self._switches.named
        newcomers: dict[Ip, Station] = {}
        for station in unclaimed:
            newcomers.setdefault(station.address, station)
        for address in learnt.hosts:
            host, elsewhere = wiring.by_address[address], newcomers.pop(address, None)
            if host.host.at in named and not self._hosts.absent(host):
                continue
            if elsewhere and (host.host.at in named or not self._startup.waiting):
                amendment.move_host(host, elsewhere)
            elif host.host.at in named:
                amendment.forget_host(address)
        for station in newcomers.values():
            amendment.add_host(station)
