"""Compares the file's hosts with the stations that answer.

What the file omits is learnt, and the rest is enforced.
"""

from collections.abc import Container, Iterator, Mapping
from itertools import count

from stackweave.control.channel import Port
from stackweave.control.edge.stations import Station
from stackweave.control.intent.assignment import Pin, address_pin, mac_pin, port_pin
from stackweave.control.intent.current import Intent
from stackweave.control.observe.hosts import Hosts, place_of
from stackweave.control.problems import Problem
from stackweave.network.addressing import Attachment, Plug, is_assigned_mac


class Matching:
    """One comparison. It collects the `pins` that would make the network match the stations, and the `problems`."""

    def __init__(self, intent: Intent, hosts: Hosts, link_ports: Container[Plug]) -> None:
        self.pins: list[Pin] = []
        self.problems: list[Problem] = []
        self._intent, self._hosts, self._link_ports = intent, hosts, link_ports
        self._wiring = intent.assignment.wiring
        self._settled: set[str] = set()
        """The hosts that have a new pin or a problem."""

    def claims(self, station: Station) -> bool:
        """Whether a station that answers for no host is, or pretends to be, a host of the network."""
        owner = self._wiring.by_address.get(station.address)
        if owner and self._keeps_address(owner, station):
            return self._contest(owner, station)
        host = self._likeliest(station)
        if host and self._hosts.absent(host):
            self._pin(host, station)
        return host is not None

    def inherits(self, station: Station) -> bool:
        """Whether a station that an earlier controller's rules deliver to is a host of the network.

        If no state says better, a host of the file takes the address and the port that the file leaves out.
        """
        owner = self._wiring.by_address.get(station.address)
        # An assigned MAC address in the rules means that the earlier controller never heard the host either.
        if (
            self._hosts.recalled
            or is_assigned_mac(station.mac)
            or (owner and place_of(owner) == station.place)
        ):
            return owner is not None
        if owner and self._keeps_address(owner, station):
            host = owner if self._may_move(owner, station) else None
        else:
            host = self._likeliest(station)
        if not host or not self._is_declared(host) or self._hosts.last_mac(host):
            return owner is not None
        self._pin(host, station)
        self.pins.append(mac_pin(host.host.name, station.mac))
        return True

    def stranger(self, station: Station) -> bool:
        """Report a station that has no host's address, if it stands in for a host that does not answer."""
        for host in self._unheard(station):
            if host.host.address and (place_of(host) == station.place or self._mac_of(host) == station.mac):
                name, own = host.host.name, host.address.ip
                text = f"{name} should have {own}, but the host on port {station.place} has {station.address}"
                self._report("host-address", host, text, "Correct the address on the host or in the file.")
                return True
        return False

    def make_way(self, linked: Container[Plug], ports: Mapping[str, Mapping[int, Port]]) -> None:
        """Assign another port to each host whose assigned port has turned out to be `linked` to a switch."""
        used = {host.plug for host in self._wiring.hosts.values()}
        for name, host in self._wiring.hosts.items():
            if host.plug in linked and not (
                host.host.port or name in self._settled or self._hosts.station(host)
            ):
                known = sorted(ports.get(host.host.at, ()))
                numbers = (Plug(host.host.at, n) for each in (known, count(1)) for n in each)
                used.add(
                    free := next(
                        p for p in numbers if not (p in used or p in linked or p in self._link_ports)
                    )
                )
                self.pins.append(port_pin(host.host, free.port, heard=False))

    def confirmed_ports(self) -> Iterator[Pin]:
        """Pins that keep each answering host on its port, even if another station appears there."""
        for host in self._wiring.hosts.values():
            if not host.host.port and self._hosts.station(host):
                yield port_pin(host.host, host.port, heard=True)

    def report_silent(self, others_answer: bool) -> None:
        """A host that has never answered counts only if others do. A test bench may have no hosts at all."""
        for host in self._wiring.attachments:
            heard = self._hosts.last_mac(host)
            expected = heard or (others_answer and host.host.address)
            gone = expected and self._hosts.absent(host) and self._hosts.port_is_up(host)
            if gone and self._is_declared(host) and host.host.name not in self._settled:
                verb = "no longer answers" if heard else "has never answered"
                text = f"{host.host.name} {verb} for {host.address.ip} on port {place_of(host)}"
                self._report(
                    "host-silent", host, text, "Check that it is up and plugged in, and has that address."
                )

    def _contest(self, owner: Attachment, station: Station) -> bool:
        name, newcomer = owner.host.name, f"{station.mac} on port {station.place}"
        if self._hosts.station(owner):
            text = f"{newcomer} claims {station.address}, which {name} has on port {place_of(owner)}"
            self._report("host-conflict", owner, text, "Give one of the two another address.")
        elif not self._is_declared(owner):
            return False  # A learnt host may have moved.
        elif place_of(owner) == station.place:
            text = f"{name} should have the MAC address {owner.mac}, but {newcomer} answers for it"
            self._report("host-mac", owner, text, "Correct `mac` in the file, or leave it out.")
        elif not self._may_move(owner, station):
            text = f"{name} should be on port {place_of(owner)}, but {newcomer} has its address"
            self._report(
                "host-port", owner, text, "Move the cable, or correct `at`, `port` or `vlan` in the file."
            )
        elif self._hosts.absent(owner):
            self._pin(owner, station)
        return True

    def _unheard(self, station: Station) -> Iterator[Attachment]:
        """The declared hosts of the station's switch and IP version that nothing answers for."""
        for host in self._hosts.on(station.place.plug.switch):
            eligible = self._is_declared(host) and host.host.name not in self._settled
            if eligible and host.address.version == station.address.version and not self._hosts.station(host):
                yield host

    def _keeps_address(self, owner: Attachment, station: Station) -> bool:
        """An unheard host gives up an address that was only assigned, unless the station could be that host."""
        return bool(owner.host.address or self._hosts.last_mac(owner) or self._may_move(owner, station))

    def _likeliest(self, station: Station) -> Attachment | None:
        """The declared host, of those with no address in the file, that a station most likely is."""
        return max(
            (host for host in self._unheard(station) if self._may_have(host, station)),
            key=lambda host: (self._mac_of(host) == station.mac, host.plug == station.place.plug),
            default=None,
        )

    def _may_move(self, host: Attachment, station: Station) -> bool:
        """Once a host has been heard, only its own MAC address can take it to another port."""
        plug = station.place.plug
        free = not host.host.port and plug.switch == host.host.at and plug not in self._link_ports
        return free and host.host.vlan == station.place.vlan and self._mac_of(host) in (None, station.mac)

    def _may_have(self, host: Attachment, station: Station) -> bool:
        if host.host.address:
            return False
        if place_of(host) == station.place:
            return host.host.mac in (None, station.mac)
        # If the host's MAC address is unknown, assume that a station on another host's port belongs to that
        # other host.
        other = self._hosts.at(host.host.at).get(station.place.plug.port)
        guest = other and (other.host.port or self._hosts.last_mac(other)) and not self._mac_of(host)
        return self._may_move(host, station) and not guest

    def _mac_of(self, host: Attachment) -> str | None:
        return host.host.mac or self._hosts.last_mac(host)

    def _is_declared(self, host: Attachment) -> bool:
        return host.host.name in self._intent.declared.hosts_by_name

    def _pin(self, host: Attachment, station: Station) -> None:
        if host.host.name not in self._settled:
            self._settled.add(host.host.name)
            if not host.host.port:
                self.pins.append(port_pin(host.host, station.place.plug.port, heard=True))
            if host.address.ip != station.address:
                self.pins.append(address_pin(host.host, station.address))

    def _report(self, kind: str, host: Attachment, text: str, remedy: str) -> None:
        name = host.host.name
        self._settled.add(name)
        self.problems.append(Problem(kind, name, text, remedy, (host.host.at,), (name,)))
