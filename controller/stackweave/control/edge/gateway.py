"""The router that hosts see: it answers ARP, neighbour solicitations and ping, and sends ICMP errors.

A packet for which a switch has no rule waits here while its hosts are found and its rules go in. It is then put
back into the switch, and only if it comes up again is its destination unreachable.
"""

from collections import OrderedDict, deque
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import chain, islice

from stackweave.control.channel import Barrier, PacketsThrough, ReportExpired
from stackweave.control.compute.computation import Computation
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.edge import dhcp, icmp, neighbours
from stackweave.control.edge.frames import Datagram, Place, ip_frame, read_datagram, write_frame
from stackweave.control.edge.icmp import Error
from stackweave.control.edge.learning import Learning
from stackweave.control.edge.mtus import Mtus
from stackweave.control.edge.rates import Rate
from stackweave.control.edge.search import Search
from stackweave.control.edge.stations import Asked, Received, Station, Stations
from stackweave.control.health.drops import NoPath
from stackweave.control.install.rollout import Installer
from stackweave.control.intent.current import CurrentIntent
from stackweave.control.messages import Message
from stackweave.control.observe.hosts import Hosts, place_of
from stackweave.control.observe.links import Links
from stackweave.control.observe.startup import Startup
from stackweave.control.observe.switches import Joined, Switches
from stackweave.control.tracing.packets import is_trace
from stackweave.flows.edge import ETH_TYPES, GATEWAY_MAC, GATEWAYS, router_of
from stackweave.flows.packet import UDP, innermost
from stackweave.flows.rules import mac_number, mac_text
from stackweave.network.addressing import Attachment, Ip
from stackweave.network.validation import routable

_EXPIRED = 2
"""OpenFlow's reason for a packet whose TTL has run out."""
_TICK = 0.02
_NEIGHBOUR_FIRST = 0.1
"""Seconds to wait before answering for an unknown address, so that a real neighbour on the same port can answer
first.
"""
_LONGEST_ANSWER, _SEARCH, _LONGEST_HOLD = 2.0, 1.5, 8.0
"""Seconds. Linux gives up on ARP after 3, and ping on its answer after 10."""
_ARRIVALS = 2.0
"""Seconds after a switch connects, in which others may follow it and complete a path."""
_MOST_WAITING, _MOST_RENEWED = 2000, 20_000
_ANY_SIZE = 0
_GATEWAY = mac_text(GATEWAY_MAC)


@dataclass(frozen=True, slots=True)
class RenewNeighbours(Message):
    """Answer for the neighbour entries that hosts may hold, so that those outlast a restart of the controller.

    The caller is answered once the switches have sent them.
    """

    caller: Future[None]


@dataclass(frozen=True, slots=True)
class _Renewed(Message):
    caller: Future[None]


@dataclass(frozen=True, slots=True)
class _Tick(Message):
    pass


@dataclass(frozen=True, slots=True)
class _Held:
    """`place` is where the packet entered the network, and `mac` its sender's."""

    packet: Datagram
    place: Place
    mac: str
    since: float


class Gateway(Concern):
    def __init__(
        self,
        out: Outbox,
        current: CurrentIntent,
        switches: Switches,
        stations: Stations,
        hosts: Hosts,
        startup: Startup,
        links: Links,
        mtus: Mtus,
        computation: Computation,
        installer: Installer,
        learning: Learning,
        search: Search,
    ) -> None:
        super().__init__(out)
        self._current, self._switches, self._stations, self._hosts = current, switches, stations, hosts
        self._links, self._mtus, self._computation, self._installer = links, mtus, computation, installer
        self._startup, self._learning, self._search = startup, learning, search
        self._questions: dict[Asked, float] = {}
        self._answered: OrderedDict[Asked, None] = OrderedDict()
        self._renewing = 0
        self._held: deque[_Held] = deque(maxlen=_MOST_WAITING)
        self._put_back: dict[int, float] = {}
        """The packets that were put back lately, by their hash, each with the time."""
        self._was_quiet = False
        self._arrivals_end = 0.0
        self._icmp, self._all_icmp, self._sources = Rate(20, 50), Rate(1000, 1000), Rate(3, 1)

    @handles(Joined)
    def _joined(self, message: Joined) -> None:
        if switch := self._switches.named.get(message.name):
            self.out.send(switch.channel, ReportExpired())
            if self._current.intent.learnt:
                self._arrivals_end = self.out.now + _ARRIVALS

    @handles(Asked)
    def _asked(self, message: Asked) -> None:
        asker, wanted = message.station, message.wanted
        target = self._current.assignment.wiring.by_address.get(wanted)
        if not (target and self._hosts.station(target)):
            self._search.find(wanted, asker.address, asker.place)
        if (self._hosts.ask_unheard() or not self._answer(message, 0)) and len(
            self._questions
        ) < _MOST_WAITING:
            self._questions.setdefault(message, self.out.now)
            self.out.after(_TICK, _Tick())

    @handles(RenewNeighbours)
    def _renew(self, message: RenewNeighbours) -> None:
        # A host also has entries from our own questions, and from the answers of the controller before us.
        wiring = self._current.assignment.wiring
        own = {station: host for host in wiring.attachments if (station := self._hosts.station(host))}
        likely = chain(
            (each for each in reversed(self._answered) if each.station in own),
            (Asked(s, to) for s in own for to in (router_of(own[s], wiring), GATEWAYS[s.address.version])),
            (Asked(a, b.address) for a in own for b in own if a.address.version == b.address.version),
        )
        present = dict.fromkeys(islice(likely, _MOST_RENEWED))
        for question in present:
            self._answer(question, _LONGEST_ANSWER)
        self._renewing = len(names := {each.station.place.plug.switch for each in present}) + 1
        for name in names:
            self.out.send(self._switches.named[name].channel, Barrier(), lambda _: _Renewed(message.caller))
        self._renewed(_Renewed(message.caller))

    @handles(_Renewed)
    def _renewed(self, message: _Renewed) -> None:
        self._renewing -= 1
        if not self._renewing:
            self.out.answer(message.caller, None)

    @handles(Received)
    def _received(self, message: Received) -> None:
        if not (held := self._trace_back(message)):
            return
        packet = held.packet
        if message.packet.reason == _EXPIRED:
            self._error(Error.EXPIRED, held, message.place.plug.switch)
        elif packet.destination.is_link_local:
            self._for_gateway(held)
        elif (
            self._put_back.pop(_identity(packet), None) and self._room(held) == _ANY_SIZE and self._complete()
        ):
            self._error(Error.NO_PATH, held)
            wiring = self._current.assignment.wiring
            if (sender := wiring.owner(packet.source)) and (receiver := wiring.owner(packet.destination)):
                self.out.tell(NoPath(sender.host.name, receiver.host.name))
        elif routable(packet.source) and routable(packet.destination) and not self._forward(held, False):
            self._held.append(held)
            self.out.after(_TICK, _Tick())

    @handles(_Tick)
    def _tick(self, message: _Tick) -> None:
        # Wait for two quiet ticks, since Open vSwitch confirms a rule slightly before its cache is updated.
        self._was_quiet, was_quiet = self._quiet(), self._was_quiet
        now, quiet = self.out.now, was_quiet and self._was_quiet
        self._questions = {
            q: since for q, since in self._questions.items() if not self._answer(q, now - since)
        }
        self._held = deque((held for held in self._held if not self._forward(held, quiet)), _MOST_WAITING)
        self._put_back = {key: time for key, time in self._put_back.items() if now < time + 1}
        if self._questions or self._held or self._put_back:
            self.out.after(_TICK, message)
        else:
            self._was_quiet = False

    def _quiet(self) -> bool:
        """Whether the switches' rules are up to date with all that was heard."""
        ready = self._learning.idle and self._links.settled
        return ready and self._computation.up_to_date and self._installer.idle

    def _complete(self) -> bool:
        """Whether no switch is about to be learnt, as far as one can tell."""
        return self.out.now >= self._arrivals_end

    def _trace_back(self, message: Received) -> _Held | None:
        """Extract the host's packet from a frame.

        If it was caught in transit, its source address tells where it entered. The same goes for one that its
        first switch has admitted, since that removes the tag and, in a compact mode, the sender's MAC address.
        """
        frame, expired = message.frame, message.packet.reason == _EXPIRED
        if not (expired or frame.kind in ETH_TYPES.values()) or is_trace(message.packet.frame):
            return None
        if not (packet := read_datagram(innermost(message.packet.frame) if expired else frame.body)):
            return None
        sender, plug = self._current.assignment.wiring.owner(packet.source), message.place.plug
        mac = self._hosts.mac(sender) if sender else ""
        admitted = sender and (sender.plug, None) == message.place and frame.mac in (mac, _GATEWAY)
        if not (expired or admitted or self._learning.is_link_port(plug)):
            return _Held(packet, message.place, frame.mac, self.out.now)
        return _Held(packet, place_of(sender), mac, self.out.now) if sender else None

    def _answer(self, question: Asked, waited: float) -> bool:
        """Answer, unless the packet that follows would be lost. Returns whether the question is dealt with."""
        asker, wanted = question.station, question.wanted
        target = self._current.assignment.wiring.by_address.get(wanted)
        places = [place_of(target)] if target else [other.place for other in self._stations.of(wanted)]
        if asker.place in places:  # The real neighbour answers.
            return True
        if all(place_of(host) != asker.place for host in self._hosts.on(asker.place.plug.switch)):
            # Its packets would not be admitted, unless it is learnt meanwhile.
            return waited >= _LONGEST_ANSWER
        if waited < _NEIGHBOUR_FIRST and not (target or wanted == GATEWAYS[wanted.version]):
            return False
        if waited < _LONGEST_ANSWER and self._may_have_moved(asker, target):
            return False
        self._stations.send(
            asker.place.plug, neighbours.answer(asker.address, wanted, asker.mac, asker.place.vlan)
        )
        self._answered[question] = None
        self._answered.move_to_end(question)
        if len(self._answered) > _MOST_RENEWED:
            self._answered.popitem(last=False)
        return True

    def _may_have_moved(self, asker: Station, target: Attachment | None) -> bool:
        """Whether the rules may still deliver to an old port or MAC address of one of the two hosts."""
        intent = self._current.intent
        own = intent.assignment.wiring.by_address.get(asker.address)
        if self._hosts.delivering(asker.place.plug.switch) or (own and self._hosts.station(own) != asker):
            return True
        if not intent.learnt or self._startup.leaves_rules:
            return False
        learnt = target and target.address.ip in intent.learnt.hosts
        return bool(target and learnt and not self._hosts.station(target)) or not self._quiet()

    def _forward(self, held: _Held, quiet: bool) -> bool:
        """Put a packet back into its switch, or refuse it. Returns False if it must wait."""
        packet, wiring = held.packet, self._current.assignment.wiring
        sender, waited = wiring.owner(packet.source), self.out.now - held.since
        if not sender or place_of(sender) != held.place:
            if self._sources.allows(packet.source, self.out.now):
                self._stations.ask(packet.source, held.place, int(waited * 3))
            return not self._may_turn_up(packet.source, waited)
        if packet.destination == router_of(sender, wiring):
            self._for_gateway(held)
        elif (room := self._room(held)) is None:
            return waited > _LONGEST_HOLD
        elif room != _ANY_SIZE:
            self._error(Error.TOO_BIG, held, mtu=room)
            self._inject(held, list(icmp.fragments(packet, room)))
        elif not wiring.owner(packet.destination):
            self._search.find(packet.destination, packet.source, held.place)
            if self._may_turn_up(packet.destination, waited):
                return False
            self._error(Error.NO_HOST, held)
        elif quiet or waited > _LONGEST_HOLD / 2:
            self._put_back[_identity(packet)] = self.out.now
            self._inject(held, [packet.whole])
        else:
            return False
        return True

    def _may_turn_up(self, address: Ip, waited: float) -> bool:
        coming = self._stations.of(address) or not (self._quiet() and self._complete())
        return waited < (_LONGEST_HOLD if coming else _SEARCH) and self._search.expects_hosts

    def _room(self, held: _Held) -> int | None:
        """The path's MTU, for a packet that may be too large for it. None while that is being computed."""
        switch, address, computed = (
            held.place.plug.switch,
            held.packet.destination,
            self._computation.computed,
        )
        edge = computed.targets.edges.get(switch) if computed else None
        check = edge.size_check if edge else None
        if not (computed and check) or len(held.packet.whole) <= check.limit_to(address):
            return _ANY_SIZE
        if (switch, address) in computed.basis.sizes.wanted:
            return check.limit_to(address)
        self._mtus.want(switch, address)
        return None

    def _for_gateway(self, held: _Held) -> None:
        packet = held.packet
        if reply := icmp.echo_reply(packet):
            self._send(held, reply)
        elif packet.protocol == UDP and not dhcp.is_request(packet):
            self._error(Error.NO_PORT, held)

    def _error(self, kind: Error, held: _Held, switch: str | None = None, mtu: int = 0) -> None:
        packet, intent = held.packet, self._current.intent
        dpid = intent.assignment.wiring.dpids.get(switch or held.place.plug.switch, 0)
        source = icmp.switch_address(dpid, packet.source.version)
        # A host that filters by reverse path, and has no default route, drops what comes from a switch's address.
        unrouted = intent.learnt and packet.source in intent.learnt.hosts and kind is not Error.EXPIRED
        if kind is Error.NO_PORT or (source.version == 4 and (kind is Error.TOO_BIG or unrouted)):
            source = packet.destination
        if message := icmp.error(kind, source, packet, mtu):
            self._send(held, message)

    def _send(self, held: _Held, packet: bytes) -> None:
        if self._icmp.allows(held.place.plug, self.out.now) and self._all_icmp.allows(None, self.out.now):
            self._stations.send(held.place.plug, ip_frame(held.mac, held.place.vlan, packet))

    def _inject(self, held: _Held, packets: list[bytes]) -> None:
        (plug, vlan), kind = held.place, ETH_TYPES[held.packet.source.version]
        if packets and (switch := self._switches.named.get(plug.switch)):
            frames = [
                (plug.port, write_frame(_GATEWAY, vlan, kind, each, mac_number(held.mac))) for each in packets
            ]
            self.out.send(switch.channel, PacketsThrough(frames))


def _identity(packet: Datagram) -> int:
    """A hash of the packet that ignores its TTL."""
    return hash((packet.source, packet.destination, packet.payload, packet.whole[4:6]))
