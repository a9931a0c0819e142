"""Tracks stations: the addresses that answer on each port, whether or not the network has such a host.

A station arrives with its first ARP or neighbour discovery message, and departs when it stops answering. Stations
with one address are kept in order of arrival, so a newcomer gets its turn only when those before it are gone.
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from stackweave.control.channel import PacketsOut
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.edge import neighbours
from stackweave.control.edge.frames import Frame, Place, read_frame
from stackweave.control.edge.rates import Rate
from stackweave.control.intent.current import CurrentIntent, NetworkChanged
from stackweave.control.messages import Message
from stackweave.control.observe.probes import returns_probes
from stackweave.control.observe.switches import FrameIn, Left, PortsChanged, Switches
from stackweave.control.problems import Problem
from stackweave.control.role import Role, RoleChanged
from stackweave.flows.edge import GATEWAY_MAC
from stackweave.flows.meters import NEIGHBOUR_RATE
from stackweave.flows.rules import LLDP, mac_text
from stackweave.network.addressing import Ip, Plug
from stackweave.network.schema import MAX_PORT
from stackweave.network.validation import routable

MISSES = 3
"""How many queries in a row must go unanswered before a station counts as gone."""
QUICK = 0.2
"""Seconds between questions when someone waits for the outcome."""

_ROUTINE, _QUIET = 1.0, 5.0
"""Seconds between routine questions, and the silence after which they begin."""
_ROUTINE_A_SECOND = 100
_RIVALS = 4
"""MAC addresses that are remembered for one address on one port."""
_CALM = 3.0
"""Seconds after which a port that went over a limit counts as calm again."""
_GATEWAY = mac_text(GATEWAY_MAC)
_LLDP = LLDP.to_bytes(2)


class Station(NamedTuple):
    address: Ip
    place: Place
    mac: str


@dataclass(frozen=True, slots=True)
class StationsChanged(Message):
    """A station with this address has arrived or departed."""

    address: Ip


@dataclass(frozen=True, slots=True)
class Asked(Message):
    """A station asks for the MAC address of another address."""

    station: Station
    wanted: Ip


@dataclass(frozen=True, slots=True)
class Echoed(Message):
    """One of our own questions has arrived at a port, which therefore leads to a switch."""

    plug: Plug


@dataclass(frozen=True, slots=True)
class Received(Message):
    """Any other frame that a switch has sent up, within its port's rate."""

    packet: FrameIn
    place: Place
    frame: Frame


@dataclass(frozen=True, slots=True)
class _AskDue(Message):
    station: Station


@dataclass(frozen=True, slots=True)
class _CalmDue(Message):
    kind: str
    plug: Plug


@dataclass(slots=True)
class _Watch:
    heard: float
    due: float = 0.0
    misses: int = 0
    gap: float = _ROUTINE


class Stations(Concern):
    def __init__(
        self, out: Outbox, role: Role, current: CurrentIntent, switches: Switches, most: int
    ) -> None:
        """`most` limits the stations of a port, apart from the hosts that the network has there."""
        super().__init__(out)
        self.by_address: dict[Ip, dict[Station, _Watch]] = {}
        self.any_answered = False
        self._role, self._current, self._switches, self._most = role, current, switches, most
        self._on: dict[str, dict[int, set[Station]]] = defaultdict(lambda: defaultdict(set))
        self._packet_ins, self._switch_rate = Rate(100, 300), Rate(NEIGHBOUR_RATE / 2, NEIGHBOUR_RATE / 2)
        self._over: dict[tuple[str, Plug], float] = {}
        """When each port last went over a limit."""
        self._flooded: dict[str, float] = {}
        self._ipv4: list[int] | None = None
        self._listening: dict[str, object] = {}

    def __iter__(self) -> Iterator[Station]:
        return (station for own in self.by_address.values() for station in own)

    def of(self, address: Ip) -> Iterable[Station]:
        return self.by_address.get(address, ())

    def on(self, plug: Plug) -> Iterable[Station]:
        return self._on[plug.switch].get(plug.port, ())

    def send(self, plug: Plug, *frames: bytes) -> None:
        if switch := self._switches.named.get(plug.switch):
            self.out.send(switch.channel, PacketsOut([(plug.port, frame) for frame in frames]))

    def listens(self, name: str) -> bool:
        """Whether an answer at this switch would reach us."""
        switch = self._switches.named.get(name)
        if not (self._role.active and switch and switch.held and not switch.stalled):
            return False
        if self._listening.get(name) is not switch.held and returns_probes(switch.held):
            self._listening[name] = switch.held
        return self._listening.get(name) is switch.held

    def flooded(self, plug: Plug) -> bool:
        """Whether answers may be lost to the switch's meter or the port's rate, so that silence proves nothing."""
        return self.out.now < self._flooded.get(plug.switch, 0) or ("port-flood", plug) in self._over

    def ask(self, address: Ip, place: Place, attempt: int, mac: str | None = None) -> None:
        """Send an ARP request or a neighbour solicitation.

        A host with a reverse-path filter ignores the link-local gateway, so every other attempt uses the
        address of a host that it can reach.
        """
        source = self._host_near(address, place) if attempt % 2 and address.version == 4 else None
        self.send(place.plug, neighbours.question(address, place.vlan, source, mac))

    def check(self, station: Station) -> None:
        """Find out quickly whether a station is still there."""
        if (watch := self.by_address.get(station.address, {}).get(station)) and watch.gap != QUICK:
            watch.gap = QUICK
            self._schedule(station, watch, max(0, watch.heard + QUICK - self.out.now))

    @handles(FrameIn)
    def _frame_in(self, message: FrameIn) -> None:
        if message.frame[12:14] == _LLDP or message.port > MAX_PORT:
            return
        if not ((name := self._switches.name_of(message.channel)) and (frame := read_frame(message.frame))):
            return
        place, heard = Place(Plug(name, message.port), frame.vlan), neighbours.hear(frame)
        if not self._switch_rate.allows(name, self.out.now):
            self._flooded[name] = self.out.now + _CALM
        # Separate rates, so that a stream of undeliverable packets does not silence the port's hosts.
        if not self._packet_ins.allows((place.plug, bool(heard)), self.out.now):
            if heard:
                rate = (
                    f"more than {self._packet_ins.per_second:g} ARP or neighbour discovery messages a second"
                )
                self._exceed("port-flood", place.plug, rate, "Look for a loop or a faulty host on that port.")
        elif not heard:
            self.out.tell(Received(message, place, frame))
        elif frame.mac == _GATEWAY:
            self.out.tell(Echoed(place.plug))
        else:
            station = Station(heard.sender, place, frame.mac)
            if routable(heard.sender) and place.vlan != 0xFFF:
                self.any_answered |= not heard.wanted
                self._hear(station)
            if heard.wanted:
                self.out.tell(Asked(station, heard.wanted))

    @handles(_AskDue)
    def _ask_due(self, message: _AskDue) -> None:
        station, name = message.station, message.station.place.plug.switch
        if not (watch := self.by_address.get(station.address, {}).get(station)):
            return
        if self.out.now < watch.due:
            self.out.at(watch.due, message)
        elif not self.listens(name) or self.flooded(station.place.plug):
            watch.misses = 0
            self._schedule(station, watch, _ROUTINE)
        elif watch.misses >= MISSES:
            self._drop([station])
        else:
            self.ask(station.address, station.place, watch.misses, station.mac)
            watch.misses += 1
            self._schedule(station, watch, watch.gap)

    @handles(PortsChanged)
    def _ports_changed(self, message: PortsChanged) -> None:
        if switch := self._switches.named.get(message.name):
            for number, own in list(self._on[message.name].items()):
                if not ((port := switch.ports.get(number)) and port.up):
                    self._drop(own)

    @handles(Left)
    def _left(self, message: Left) -> None:
        self._listening.pop(message.name, None)
        self._drop(station for own in self._on[message.name].values() for station in own)

    @handles(RoleChanged)
    def _role_changed(self, _: RoleChanged) -> None:
        if not self._role.active:
            self._drop(self)

    @handles(NetworkChanged)
    def _network_changed(self, _: NetworkChanged) -> None:
        self._ipv4 = None

    @handles(_CalmDue)
    def _calm_due(self, message: _CalmDue) -> None:
        key = message.kind, message.plug
        if (left := self._over[key] + _CALM - self.out.now) > 0:
            self.out.about(left, message)
        else:
            del self._over[key]
            self.report([], key)

    def _hear(self, station: Station) -> None:
        own = self.by_address.get(station.address, {})
        if arrives := station not in own:
            if not self._has_room(station):
                return
            own = self.by_address.setdefault(station.address, own)
            self._on[station.place.plug.switch][station.place.plug.port].add(station)
            self.out.tell(StationsChanged(station.address))
            for earlier in own:
                self.check(earlier)
        own[station] = watch = _Watch(self.out.now)
        watch.due = self.out.now + max(_QUIET, len(self.by_address) / _ROUTINE_A_SECOND)
        if arrives:
            self.out.at(watch.due, _AskDue(station))

    def _has_room(self, station: Station) -> bool:
        plug = station.place.plug
        others = self._on[plug.switch][plug.port]
        if sum(other.address == station.address for other in others) >= _RIVALS:
            return False
        known = self._current.assignment.wiring.by_address.get(station.address)
        if len(others) < self._most or (known and known.plug == plug):
            return True
        remedy = "Raise --hosts-per-port, or look for a host that invents addresses."
        self._exceed(
            "port-full", plug, f"more than {self._most} addresses, and the others are ignored", remedy
        )
        return False

    def _exceed(self, kind: str, plug: Plug, what: str, remedy: str) -> None:
        if (kind, plug) not in self._over:
            place = str(Place(plug))
            self.report(
                [Problem(kind, place, f"port {place} has {what}", remedy, (plug.switch,))], (kind, plug)
            )
            self.out.about(_CALM, _CalmDue(kind, plug))
        self._over[kind, plug] = self.out.now

    def _schedule(self, station: Station, watch: _Watch, seconds: float) -> None:
        watch.due = self.out.now + seconds
        self.out.at(watch.due, _AskDue(station))

    def _drop(self, stations: Iterable[Station]) -> None:
        for station in list(stations):
            del (own := self.by_address[station.address])[station]
            if not own:
                del self.by_address[station.address]
            self._on[station.place.plug.switch][station.place.plug.port].discard(station)
            self.out.tell(StationsChanged(station.address))

    def _host_near(self, address: Ip, place: Place) -> Ip | None:
        """The nearest address of a host that is known to be on another port."""
        hosts, declared = self._current.assignment.wiring.by_address, self._current.intent.declared
        if self._ipv4 is None:
            self._ipv4 = sorted(int(each) for each in hosts if each.version == 4)
        at = bisect(self._ipv4, int(address))
        for number in sorted(self._ipv4[max(0, at - 8) : at + 8], key=int(address).__xor__):
            other = hosts[type(address)(number)]
            seen = other.address.ip in self.by_address or other.host.name not in declared.hosts_by_name
            if seen and other.plug != place.plug:
                return other.address.ip
        return None
