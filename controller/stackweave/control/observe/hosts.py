"""The network's hosts: whether each answers where it should, and at which MAC address."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from stackweave.control.compute.targets import Macs
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.edge.frames import Place
from stackweave.control.edge.stations import MISSES, QUICK, Station, Stations, StationsChanged
from stackweave.control.intent.current import CurrentIntent, NetworkChanged
from stackweave.control.intent.memory import Memory, Recalled
from stackweave.control.messages import Message
from stackweave.control.observe.heartbeats import Answered, Heartbeats, StallChanged
from stackweave.control.observe.switches import Confirmed, Left, PortsChanged, Switches, TablesRead
from stackweave.control.role import RoleChanged
from stackweave.flows.deliveries import delivered_mac, deliveries
from stackweave.network.addressing import Attachment, Ip, Wiring

_LONGEST_PAUSE = {True: 10.0, False: 30.0}
"""Seconds between questions to an absent host, by whether it has ever been heard."""
_EXTRA_A_SECOND = 100
_KIND = "macs"


@dataclass(frozen=True, slots=True)
class MacsChanged(Message):
    pass


@dataclass(frozen=True, slots=True)
class Absent(Message):
    """A host now counts as absent."""


@dataclass(frozen=True, slots=True)
class Unanswered(Message):
    """An absent host has been asked for once more."""

    host: Attachment


@dataclass(frozen=True, slots=True)
class _AskDue(Message):
    address: Ip


@dataclass(frozen=True, slots=True)
class _KeepDue(Message):
    pass


def place_of(host: Attachment) -> Place:
    return Place(host.plug, host.host.vlan)


def _key(host: Attachment) -> str:
    return f"{host.host.name} {host.address.ip}"


class Hosts(Concern):
    def __init__(
        self,
        out: Outbox,
        memory: Memory,
        current: CurrentIntent,
        switches: Switches,
        heartbeats: Heartbeats,
        stations: Stations,
    ) -> None:
        super().__init__(out)
        self.macs: Macs = {}
        """The hosts' learnt MAC addresses. The mapping is replaced, never mutated."""
        self._memory, self._current, self._switches, self._stations = memory, current, switches, stations
        self._heartbeats = heartbeats
        self._pinged: dict[str, float] = {}
        """The switches that have yet to answer a barrier that followed a question, each with when it was sent."""
        self._hosts: Mapping[Ip, Attachment] = {}
        self._on: dict[str, list[Attachment]] = {}
        self._at: dict[str, dict[int, Attachment]] = {}
        self._last_macs = dict(memory.recall(_KIND))
        """The last MAC address of every host that has ever answered, by its name and address."""
        self.recalled = bool(self._last_macs)
        """Whether the state has the hosts that an earlier controller heard."""
        self._misses: dict[Ip, int] = {}
        """For each host that has no station: the questions that it has not answered."""
        self._asking: set[str] = set()
        """The switches whose rules pass on the answers, and whose hosts are therefore being asked."""
        self._down: set[Ip] = set()
        self._changed: dict[str, set[Ip]] = defaultdict(set)
        """The hosts whose delivery rule has yet to be sent."""
        self._delivering: set[str] = set()
        self._next_extra = 0.0

    def at(self, switch: str) -> Mapping[int, Attachment]:
        """A host on each port that has any."""
        return self._at.get(switch, {})

    def on(self, switch: str) -> list[Attachment]:
        return self._on.get(switch, [])

    def mac(self, host: Attachment) -> str:
        return self.last_mac(host) or host.mac

    def last_mac(self, host: Attachment) -> str | None:
        """None if the host has never been heard."""
        mac: str | None = self._last_macs.get(_key(host))
        return mac if host.host.mac in (None, mac) else None

    def station(self, host: Attachment) -> Station | None:
        """The station that answers for a host."""
        place, stated = place_of(host), host.host.mac
        fitting = (
            s for s in self._stations.of(host.address.ip) if s.place == place and stated in (None, s.mac)
        )
        return next(fitting, None)

    def absent(self, host: Attachment) -> bool:
        """Whether the host has failed to answer.

        One that is not absent and has no station is still being looked for.
        """
        return self._misses.get(host.address.ip, 0) > MISSES

    def ask_unheard(self) -> bool:
        """Ask at once for the absent hosts whose MAC address is unknown, since packets for them may follow.

        Returns whether any was asked.
        """
        if self.out.now < self._next_extra:
            return False
        hosts = (self._hosts[address] for address, misses in self._misses.items() if misses > MISSES)
        unheard = [host for host in hosts if not self.last_mac(host) and self.port_is_up(host)]
        self._next_extra = self.out.now + max(1, len(unheard) / _EXTRA_A_SECOND)
        for host in unheard:
            self._stations.ask(host.address.ip, place_of(host), 0)
        return bool(unheard)

    def delivering(self, switch: str) -> bool:
        """Whether a rule with a host's new MAC address is on its way to the switch."""
        return switch in self._delivering

    def macs_for(self, wiring: Wiring) -> Macs:
        """The known MAC addresses of the hosts in `wiring`, which need not be the current one."""
        macs: dict[str, dict[Attachment, str]] = {}
        for host in wiring.attachments:
            if (mac := station.mac if (station := self.station(host)) else self.mac(host)) != host.mac:
                macs.setdefault(host.host.at, {})[host] = mac
        return macs

    @handles(NetworkChanged)
    def _network_changed(self, _: NetworkChanged) -> None:
        wiring, before = self._current.assignment.wiring, self._hosts
        self._hosts, self._on, self._at = wiring.by_address, {}, {}
        self._misses = {address: n for address, n in self._misses.items() if address in self._hosts}
        self._down &= self._hosts.keys()
        self._last_macs = {
            key: self._last_macs[key] for key in map(_key, wiring.attachments) if key in self._last_macs
        }
        for address, host in self._hosts.items():
            self._on.setdefault(host.host.at, []).append(host)
            self._at.setdefault(host.host.at, {}).setdefault(host.port, host)
            if before.get(address) == host:
                continue
            if station := self.station(host):
                self._last_macs[_key(host)] = station.mac
                self._misses.pop(address, None)
            else:
                self._ask_afresh(host, QUICK)  # Its switch first needs a rule to pass on the answer.
        self.macs = self.macs_for(wiring)
        self.out.after(0, _KeepDue())

    @handles(Recalled)
    def _recalled(self, message: Recalled) -> None:
        if message.kind == _KIND:
            self._last_macs = dict(self._memory.recall(_KIND))
            self.macs = self.macs_for(self._current.assignment.wiring)
            self.out.tell(MacsChanged())

    @handles(_KeepDue)
    def _keep(self, _: _KeepDue) -> None:
        if self._last_macs != self._memory.recall(_KIND):
            self._memory.keep(_KIND, dict(self._last_macs))

    @handles(TablesRead)
    def _tables_read(self, message: TablesRead) -> None:
        """Take over the addresses in a switch's rules, so that a restart changes none of them."""
        if (switch := self._switches.named.get(message.name)) and switch.held:
            for host in self.on(message.name):
                unknown = not (host.host.mac or self.last_mac(host))
                if (
                    unknown
                    and (mac := delivered_mac(host, switch.held, switch.limits.pipeline))
                    and mac != host.mac
                ):
                    self._set_mac(host, mac)
            self._start_asking(message.name)

    @handles(Confirmed)
    def _confirmed(self, message: Confirmed) -> None:
        if message.sender is self:
            self._delivering.discard(message.name)
            self._deliver(message.name)
        self._start_asking(message.name)

    @handles(StallChanged)
    def _stall_changed(self, message: StallChanged) -> None:
        self._start_asking(message.name)

    @handles(RoleChanged)
    def _role_changed(self, _: RoleChanged) -> None:
        self._asking.clear()
        for name in self._switches.named:
            self._start_asking(name)

    @handles(Left)
    def _left(self, message: Left) -> None:
        self._asking.discard(message.name)
        self._pinged.pop(message.name, None)
        self._delivering.discard(message.name)
        self._changed.pop(message.name, None)

    @handles(PortsChanged)
    def _ports_changed(self, message: PortsChanged) -> None:
        for host in self.on(message.name):
            if host.address.ip in self._down and self.port_is_up(host) and not self.station(host):
                self._ask_afresh(host)

    @handles(StationsChanged)
    def _stations_changed(self, message: StationsChanged) -> None:
        if not (host := self._hosts.get(message.address)):
            return
        if not (station := self.station(host)):
            if message.address not in self._misses:
                self._ask_afresh(host)
            return
        self._misses.pop(message.address, None)
        before = self.mac(host)
        if station.mac != self.last_mac(host):
            self._set_mac(host, station.mac)
        if station.mac != before:
            self.out.info(
                "host", f"{host.host.name} is at {station.mac}", host=host.host.name, mac=station.mac
            )
            self._changed[host.host.at].add(message.address)
            self._deliver(host.host.at)

    @handles(Answered)
    def _answered(self, message: Answered) -> None:
        name = self._switches.name_of(message.channel)
        if name in self._pinged and message.asked >= self._pinged[name]:
            del self._pinged[name]

    @handles(_AskDue)
    def _ask(self, message: _AskDue) -> None:
        if (misses := self._misses.get(address := message.address)) is None:
            return
        host, was_absent = self._hosts[address], misses > MISSES
        if not self._stations.listens(host.host.at):
            self._asking.discard(host.host.at)
            return
        if self.port_is_up(host):
            self._down.discard(address)
            # The host that was there before is asked first, so that no newcomer can answer faster.
            self._stations.ask(address, place_of(host), misses, None if misses else self.last_mac(host))
            if misses == 1:
                self._ping(host.host.at)
            elif misses == MISSES and host.host.at in self._pinged:
                misses -= 1  # The silence may be the switch's.
        else:
            self._down.add(address)
            misses = max(misses, MISSES)
        if misses == MISSES and self._stations.flooded(host.plug):
            misses -= 2
        self._misses[address] = misses + 1
        if misses < MISSES:
            self.out.after(QUICK, message)
        else:
            if not was_absent:
                self.out.tell(Absent())
            self.out.tell(Unanswered(host))
            longest = _LONGEST_PAUSE[bool(self.last_mac(host))]
            self.out.about(min(2.0 ** min(misses - MISSES, 8), longest), message)

    def _ping(self, name: str) -> None:
        if name not in self._pinged:
            self._pinged[name] = self.out.now
            self._heartbeats.ping(self._switches.named[name].channel)

    def _ask_afresh(self, host: Attachment, seconds: float = 0) -> None:
        self._misses[host.address.ip] = 0
        self.out.after(seconds, _AskDue(host.address.ip))

    def _start_asking(self, name: str) -> None:
        if name in self._on and name not in self._asking and self._stations.listens(name):
            self._asking.add(name)
            for host in self._on[name]:
                if not self.station(host):
                    self._ask_afresh(host)

    def port_is_up(self, host: Attachment) -> bool:
        switch = self._switches.named.get(host.host.at)
        return bool(switch and (port := switch.ports.get(host.port)) and port.up)

    def _set_mac(self, host: Attachment, mac: str) -> None:
        before, self._last_macs[_key(host)] = self.mac(host), mac
        self.out.after(0, _KeepDue())
        if mac != before:
            others = {other: own for other, own in self.macs.get(host.host.at, {}).items() if other != host}
            macs = {**self.macs, host.host.at: others | ({host: mac} if mac != host.mac else {})}
            self.macs = {switch: own for switch, own in macs.items() if own}
            self.out.tell(MacsChanged())

    def _deliver(self, name: str) -> None:
        """Send the delivery rules of the hosts that have a new address, without waiting for a computation."""
        if name in self._delivering:
            return
        changed = [self._hosts[address] for address in self._changed.pop(name, ()) if address in self._hosts]
        switch, macs = self._switches.named.get(name), {host: self.mac(host) for host in changed}
        if macs and switch and switch.writable and switch.held and (change := deliveries(macs, switch.held)):
            self._delivering.add(name)
            self._switches.change(switch.channel, change, self)
