"""Adds and removes the learnt switches, links and hosts, which the file does not have."""

import re
from collections.abc import Collection, Iterable, Mapping
from ipaddress import IPv4Network
from itertools import chain, count

from stackweave.control.edge.frames import Place
from stackweave.control.edge.stations import Station
from stackweave.control.intent.assignment import Pin, mac_pin
from stackweave.control.intent.current import Intent
from stackweave.control.intent.learnt import End, Learnt, LearntHost
from stackweave.control.observe.cabling import LiveLink
from stackweave.control.observe.hosts import Hosts, place_of
from stackweave.control.observe.roster import Switch
from stackweave.network.addressing import Attachment, Ip, Plug

MOST_ADDRESSES = 10_000

_MININET = IPv4Network("10.0.0.0/24")


class Amendment:
    """A copy of what is learnt, to change. `pins` gives new hosts their MAC addresses."""

    def __init__(self, intent: Intent, learnt: Learnt, hosts: Hosts) -> None:
        self.pins: list[Pin] = []
        self._switches, self._links, self._addresses = (
            dict(learnt.switches),
            set(learnt.links),
            dict(learnt.hosts),
        )
        self._wiring, self._hosts, self._drained = intent.assignment.wiring, hosts, learnt.drained
        self._names = {*self._wiring.dpids, *self._wiring.hosts}
        self._machines: dict[tuple[Place, str], LearntHost] = {
            (place_of(host), hosts.mac(host)): entry
            for address, entry in learnt.hosts.items()
            for host in [self._wiring.by_address[address]]
        }

    def result(self) -> Learnt:
        return Learnt(self._switches, tuple(sorted(self._links)), self._addresses, self._drained)

    def add_switch(self, switch: Switch) -> None:
        """Add a learnt switch, named after its ports' prefix, such as `s1` for Mininet's `s1-eth2`."""
        dpid = switch.channel.dpid
        stems = {
            found and found[1]
            for p in switch.ports.values()
            for found in [re.fullmatch(r"([\w.-]+)-eth\d+", p.name)]
        }
        stem = stems.pop() if len(stems) == 1 else None
        self._switches[dpid] = self._name(stem or (f"s{dpid}" if dpid < 1 << 16 else f"s{dpid:016x}"))

    def forget_switches(self, names: Collection[str]) -> None:
        """Remove these learnt switches, with their links and hosts."""
        for name in names:
            self._switches.pop(self._wiring.dpids[name], None)

    def add_links(self, links: Iterable[LiveLink]) -> None:
        """Add learnt links. A cable between two declared switches is not learnt, since the file governs it."""
        new = {ends for ends in map(self._ends, links) if any(end.dpid in self._switches for end in ends)}
        used = {end for ends in new for end in ends}
        self._links = {ends for ends in self._links if used.isdisjoint(ends)} | new

    def forget_link(self, live: LiveLink) -> None:
        self._links.discard(self._ends(live))

    def add_host(self, station: Station) -> None:
        """Add a learnt host. Addresses that answer from one MAC address and port belong to one host."""
        if len(self._addresses) >= MOST_ADDRESSES:
            return
        if not (entry := self._machines.get((station.place, station.mac))):
            name = self._name(_host_name(station.address))
            entry = self._machines[station.place, station.mac] = self._entry(name, station.place)
            self.pins.append(mac_pin(name, station.mac))
        self._addresses[station.address] = entry

    def move_host(self, host: Attachment, station: Station) -> None:
        """Move a host with all its addresses, or only this address if another machine has taken it."""
        entry = self._addresses.pop(station.address)
        if station.mac != self._hosts.mac(host) and entry in self._addresses.values():
            self.add_host(station)
            return
        moved = self._machines[station.place, station.mac] = self._entry(entry.name, station.place)
        self._addresses |= {address: moved for address, own in self._addresses.items() if own == entry}
        self._addresses[station.address] = moved
        self.pins.append(mac_pin(entry.name, station.mac))

    def forget_host(self, address: Ip) -> None:
        if self._addresses[address].end == self._end(self._wiring.by_address[address].plug):
            del self._addresses[address]

    def _entry(self, name: str, place: Place) -> LearntHost:
        return LearntHost(name, self._end(place.plug), place.vlan)

    def _end(self, plug: Plug) -> End:
        return End(self._wiring.dpids[plug.switch], plug.port)

    def _ends(self, live: LiveLink) -> tuple[End, End]:
        first, second = sorted(map(self._end, live.cable))
        return first, second

    def _name(self, wanted: str) -> str:
        spare = (f"{wanted}-{number}" for number in count(2))
        self._names.add(name := next(name for name in chain([wanted], spare) if name not in self._names))
        return name


def _host_name(address: Ip) -> str:
    """A host's name, made from its address so that it survives a restart.

    Mininet's addresses get Mininet's names.
    """
    return f"h{address.packed[-1]}" if address in _MININET else f"h-{address}".replace(":", "-")


def differences(old: Mapping[str, Attachment], new: Mapping[str, Attachment]) -> Iterable[tuple[str, str]]:
    """Each host that has come, gone or changed, with a sentence for the log."""

    def where(host: Attachment) -> str:
        addresses = (str(each.ip) for each in (host.address, *host.host.more_addresses))
        return f"has {', '.join(addresses)}, on port {place_of(host)}"

    yield from ((name, f"host {name} has left") for name in old if name not in new)
    for name, host in new.items():
        if name not in old or (old[name] != host and where(old[name]) != where(host)):
            yield name, f"host {name} {where(host)}"
