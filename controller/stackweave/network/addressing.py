"""Datapath ids, ports and addresses: those that the file gives, and the rest assigned in file order."""

from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface
from itertools import count
from typing import NamedTuple

from stackweave.errors import InputError
from stackweave.network.model import Address, Host, Network
from stackweave.network.parts import Prefix

Ip = IPv4Address | IPv6Address

_MOST_HOSTS = 0xFFFF
_ASSIGNED_MACS = "02:00:00:00"


@dataclass(frozen=True, slots=True)
class Plug:
    """One port of one switch."""

    switch: str
    port: int


class Route(NamedTuple):
    """A prefix behind a router. `depth` counts the network's other routes that contain it."""

    prefix: Prefix
    depth: int


@dataclass(frozen=True, slots=True)
class Attachment:
    """A host's switch port, one of its addresses, and the routes that have that address as their next hop."""

    host: Host
    port: int
    address: Address
    mac: str
    routes: tuple[Route, ...] = ()

    @property
    def plug(self) -> Plug:
        return Plug(self.host.at, self.port)


@dataclass(frozen=True)
class Wiring:
    """The datapath ids, ports and addresses of a network.

    `cables` has the source's and the target's plug for each link, in order. `hosts` has each host with its
    first address.
    """

    dpids: dict[str, int]
    cables: tuple[tuple[Plug, Plug], ...]
    hosts: dict[str, Attachment]

    @cached_property
    def attachments(self) -> tuple[Attachment, ...]:
        """One attachment per address of each host.

        For an additional address, `host` has that address's protocol.
        """
        prefixes = {prefix for first in self.hosts.values() for prefix in first.host.routes}
        found = []
        for first in self.hosts.values():
            found.append(first)
            host, versions = first.host, {first.address.version}
            for address in host.more_addresses:
                view = replace(host, protocol=host.protocol_of(address), address=address, more_addresses=())
                routes = () if address.version in versions else _routes(host, address.version, prefixes)
                versions.add(address.version)
                found.append(Attachment(view, first.port, address, first.mac, routes))
        return tuple(found)

    @cached_property
    def by_address(self) -> dict[Ip, Attachment]:
        return {attachment.address.ip: attachment for attachment in self.attachments}

    @cached_property
    def shared_ports(self) -> frozenset[Plug]:
        """Those that have several hosts."""
        return frozenset(
            plug for plug, hosts in Counter(a.plug for a in self.hosts.values()).items() if hosts > 1
        )

    @cached_property
    def routes(self) -> list[tuple[Prefix, Attachment]]:
        """Each prefix with its router, the longest first."""
        routed = [(route.prefix, each) for each in self.attachments for route in each.routes]
        return sorted(routed, key=lambda pair: -pair[0].prefixlen)

    def owner(self, address: Ip) -> Attachment | None:
        """The host that has this address, or else the router with the longest prefix that holds it."""
        routers = (router for prefix, router in self.routes if address in prefix)
        return self.by_address.get(address) or next(routers, None)

    def by_version(self, host: str) -> dict[int, Attachment]:
        """A host's first address of each IP version that it has."""
        first = self.hosts[host]
        found: dict[int, Attachment] = {first.address.version: first}
        for address in first.host.more_addresses:
            found.setdefault(address.version, self.by_address[address.ip])
        return found

    def hosts_at(self, switch: str) -> list[Attachment]:
        return [attachment for attachment in self.hosts.values() if attachment.host.at == switch]

    def plugs(self, link: int, backwards: bool = False) -> tuple[Plug, Plug]:
        """The plug by which a packet enters a link, and the one by which it leaves."""
        source, target = self.cables[link]
        return (target, source) if backwards else (source, target)

    def peers(self) -> dict[Plug, Plug]:
        """For each plug, the plug at the other end of its cable."""
        return {near: far for a, b in self.cables for near, far in ((a, b), (b, a))}

    def to_json(self) -> dict[str, list[dict[str, object]]]:
        """The datapath ids, ports and addresses, as `stackweave check --wiring` lists them."""
        return {
            "switches": [{"switch": name, "dpid": f"{dpid:016x}"} for name, dpid in self.dpids.items()],
            "links": [
                {"from": a.switch, "from_port": a.port, "to": b.switch, "to_port": b.port}
                for a, b in self.cables
            ],
            "hosts": [
                {"host": name, "at": a.host.at, "port": a.port, "address": str(a.address), "mac": a.mac}
                for name, a in self.hosts.items()
            ],
        }


def assign_wiring(network: Network) -> Wiring:
    """Assign the lowest free numbers, to hosts before links, so that appending a link moves nothing."""
    free_dpids = _free({node.dpid for node in network.nodes})
    dpids = {node.name: next(free_dpids) if node.dpid is None else node.dpid for node in network.nodes}

    given: dict[str, set[int | None]] = {node.name: set() for node in network.nodes}
    for host in network.hosts:
        given[host.at].add(host.port)
    for link in network.links:
        if link.ports:
            given[link.source].add(link.ports[0])
            given[link.target].add(link.ports[1])
    free_ports = {name: _free(ports) for name, ports in given.items()}

    addresses = {address.ip for host in network.hosts for address in host.addresses}
    prefixes = {prefix for host in network.hosts for prefix in host.routes}
    macs = {host.mac for host in network.hosts}
    numbers = count(1)
    hosts = {}
    for host in network.hosts:
        number = next(
            n for n in numbers if _assigned(host.ip_version, n)[1] not in addresses and _mac(n) not in macs
        )
        if number > _MOST_HOSTS:
            raise InputError(f"more than {_MOST_HOSTS:,} hosts cannot be wired", ("hosts", host.name))
        port = host.port or next(free_ports[host.at])
        address, routes = (
            host.address or _assigned(host.ip_version, number)[0],
            _routes(host, host.ip_version, prefixes),
        )
        hosts[host.name] = Attachment(host, port, address, host.mac or _mac(number), routes)

    cables = []
    for link in network.links:
        near, far = link.ports or (next(free_ports[link.source]), next(free_ports[link.target]))
        cables.append((Plug(link.source, near), Plug(link.target, far)))
    return Wiring(dpids, tuple(cables), hosts)


def _routes(host: Host, version: int, prefixes: Container[Prefix]) -> tuple[Route, ...]:
    return tuple(
        Route(prefix, sum(prefix.supernet(new_prefix=bits) in prefixes for bits in range(prefix.prefixlen)))
        for prefix in host.routes
        if prefix.version == version
    )


def _free(taken: Container[int | None]) -> Iterator[int]:
    return (number for number in count(1) if number not in taken)


@lru_cache(1 << 12)
def _assigned(version: int, number: int) -> tuple[Address, IPv4Address | IPv6Address]:
    """The address of the host with this number, with its prefix and without."""
    if version == 6:
        return (long := IPv6Interface((0xFD << 120 | number << 64 | 2, 64))), long.ip
    return (short := IPv4Interface((10 << 24 | number << 8 | 2, 24))), short.ip


def _mac(number: int) -> str:
    return f"{_ASSIGNED_MACS}:{number >> 8:02x}:{number & 255:02x}"


def is_assigned_mac(mac: str) -> bool:
    return mac.startswith(_ASSIGNED_MACS)
