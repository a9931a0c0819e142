"""Giving the operator's hosts their addresses by DHCP, and their router by router advertisement."""

from dataclasses import dataclass

from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.edge import dhcp, neighbours
from stackweave.control.edge.frames import BROADCAST, Datagram, Place, ip_frame, read_datagram
from stackweave.control.edge.rates import Rate
from stackweave.control.edge.stations import Received, Stations
from stackweave.control.intent.current import CurrentIntent
from stackweave.control.messages import Message
from stackweave.control.observe.hosts import Hosts, place_of
from stackweave.flows.edge import ETH_TYPES, GATEWAYS, router_of
from stackweave.network.addressing import Attachment, Ip

_RESERVED = 30.0
"""Seconds for which an address that was offered to one client is offered to no other."""
_ALL_NODES = "33:33:00:00:00:01"


@dataclass(frozen=True, slots=True)
class _AdvertisementDue(Message):
    place: Place


class Leases(Concern):
    def __init__(self, out: Outbox, current: CurrentIntent, stations: Stations, hosts: Hosts) -> None:
        super().__init__(out)
        self._current, self._stations, self._hosts = current, stations, hosts
        self._offers: dict[Ip, tuple[str, float]] = {}
        self._rate = Rate(10, 50)

    @handles(Received)
    def _received(self, message: Received) -> None:
        place, mac = message.place, message.frame.mac
        packet = read_datagram(message.frame.body) if message.frame.kind in ETH_TYPES.values() else None
        if not packet:
            return
        solicits = packet.source.version == 6 and packet.icmp_type == neighbours.ROUTER_SOLICITATION
        if solicits and packet.ttl == 255 and self._rate.allows(place.plug, self.out.now):
            self._advertise(place, mac)
        elif (
            dhcp.is_request(packet)
            and self._is_for_us(packet)
            and self._rate.allows(place.plug, self.out.now)
        ):
            self._lease(packet, place, mac)

    @handles(_AdvertisementDue)
    def _advertisement_due(self, message: _AdvertisementDue) -> None:
        self._advertise(message.place, _ALL_NODES)

    def _is_for_us(self, packet: Datagram) -> bool:
        to = packet.destination
        return to.is_multicast or to == GATEWAYS[to.version] or int(to) == 0xFFFF_FFFF

    def _advertise(self, place: Place, mac: str) -> None:
        if hosts := [host for host in self._declared(place, 6) if place_of(host) == place]:
            subnets = {host.address.network: None for host in hosts if host.address.network.prefixlen < 128}
            self._stations.send(
                place.plug, neighbours.router_advertisement(list(subnets)[:16], mac, place.vlan)
            )
            self.out.about(neighbours.ROUTER_LIFETIME / 5, _AdvertisementDue(place))

    def _lease(self, request: Datagram, place: Place, mac: str) -> None:
        if not (host := self._host_for(place, mac, request.source.version)):
            return
        if reply := dhcp.reply(request, host.address, router_of(host, self._current.assignment.wiring)):
            self._offers[host.address.ip] = mac, self.out.now + _RESERVED
            everyone = reply[0] >> 4 == 4 and reply[16:20] == b"\xff" * 4
            self._stations.send(place.plug, ip_frame(BROADCAST if everyone else mac, place.vlan, reply))

    def _host_for(self, place: Place, mac: str, version: int) -> Attachment | None:
        """The host with this MAC address, or else a host on this port whose address is neither in use nor on
        offer.
        """
        vacant = []
        for host in self._declared(place, version):
            client, until = self._offers.get(host.address.ip, ("", 0.0))
            offered = client if self.out.now < until else None
            if mac in (host.host.mac, self._hosts.last_mac(host), offered):
                if host.host.port in (None, place.plug.port):
                    return host
            elif place_of(host) == place and not (host.host.mac or offered):
                if station := self._hosts.station(host):
                    self._stations.check(
                        station
                    )  # If it has been replaced, the client's next request succeeds.
                else:
                    vacant.append(host)
        return min(vacant, key=lambda host: bool(self._hosts.last_mac(host)), default=None)

    def _declared(self, place: Place, version: int) -> list[Attachment]:
        declared = self._current.intent.declared.hosts_by_name
        return [
            host
            for host in self._hosts.on(place.plug.switch)
            if host.host.name in declared and (host.address.version, host.host.vlan) == (version, place.vlan)
        ]
