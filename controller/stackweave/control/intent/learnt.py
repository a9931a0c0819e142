"""The switches, links and hosts that the controller has learnt, and how they join the operator's network."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from ipaddress import ip_address, ip_interface
from typing import Any, NamedTuple

from stackweave.network.addressing import Ip
from stackweave.network.functions import Function
from stackweave.network.model import Host, Link, Network, Node

PROTOCOLS = ("ipv4", "ipv6")
_FORWARDING = tuple(function for name in PROTOCOLS for function in Function.parse(f"forward {name}"))


class End(NamedTuple):
    """A port. Switches go by their datapath ids here, since the operator may give them other names."""

    dpid: int
    port: int


class LearntHost(NamedTuple):
    name: str
    end: End
    vlan: int | None


@dataclass(frozen=True)
class Learnt:
    """`hosts` has an entry for each address. Those with one name are one host."""

    switches: Mapping[int, str] = field(default_factory=dict)
    links: tuple[tuple[End, End], ...] = ()
    hosts: Mapping[Ip, LearntHost] = field(default_factory=dict)
    drained: frozenset[frozenset[int]] = frozenset()
    """The dpid of each drained switch, and the two of each drained link.

    An entry outlasts its switch or link, which is forgotten while it is off for maintenance.
    """

    def to_json(self) -> dict[str, Any]:
        return {
            "switches": {f"{dpid:016x}": name for dpid, name in self.switches.items()},
            "links": [[f"{a.dpid:016x}", a.port, f"{b.dpid:016x}", b.port] for a, b in self.links],
            "hosts": {
                str(ip): [h.name, f"{h.end.dpid:016x}", h.end.port, h.vlan] for ip, h in self.hosts.items()
            },
            "drained": sorted(sorted(f"{dpid:016x}" for dpid in part) for part in self.drained),
        }

    @staticmethod
    def from_json(kept: Mapping[str, Any] | None) -> "Learnt":
        if not kept:
            return Learnt()
        return Learnt(
            {int(dpid, 16): name for dpid, name in kept["switches"].items()},
            tuple((End(int(a, 16), near), End(int(b, 16), far)) for a, near, b, far in kept["links"]),
            {
                ip_address(ip): LearntHost(name, End(int(dpid, 16), port), vlan)
                for ip, (name, dpid, port, vlan) in kept["hosts"].items()
            },
            frozenset(frozenset(int(dpid, 16) for dpid in part) for part in kept.get("drained", ())),
        )

    def beside(self, declared: Network, dpids: Mapping[str, int]) -> "Learnt":
        """What was learnt, minus anything that the declared network duplicates or contradicts.

        `dpids` are the declared switches'.
        """
        names, own = {*declared.node_index, *declared.hosts_by_name}, set(dpids.values())
        switches = {
            dpid: name for dpid, name in self.switches.items() if dpid not in own and name not in names
        }
        cabled = {
            End(dpids[name], port)
            for link in declared.links
            for name, port in zip((link.source, link.target), link.ports or (), strict=False)
        }
        taken = cabled | {End(dpids[host.at], host.port) for host in declared.hosts if host.port}
        addresses = {address.ip for host in declared.hosts for address in host.addresses}
        known = own | switches.keys()
        links = tuple(
            (a, b)
            for a, b in self.links
            if known >= {a.dpid, b.dpid} and not own >= {a.dpid, b.dpid} and taken.isdisjoint((a, b))
        )
        hosts = {
            address: host
            for address, host in self.hosts.items()
            if host.end.dpid in known
            and not (host.end in cabled or host.name in names or address in addresses)
        }
        return Learnt(switches, links, hosts, frozenset(part for part in self.drained if not part <= own))

    def drained_as(self, network: Network, dpids: Mapping[str, int]) -> "Learnt":
        """With the switches and links drained that are so in the whole `network`."""
        parts = {frozenset([dpids[node.name]]): node.drained for node in network.nodes}
        parts |= {
            frozenset([dpids[k.source], dpids[k.target]]): k.drained
            for k in network.links
            if k.source != k.target
        }
        drained = self.drained.difference(parts).union(part for part in parts if parts[part])
        return replace(self, drained=drained)

    def joined_to(self, declared: Network, dpids: Mapping[str, int]) -> Network:
        """The declared network plus what was learnt, in an order that does not depend on when each part was
        learnt.
        """
        if not (self.switches or self.hosts):
            return declared
        names = {dpid: name for name, dpid in dpids.items()} | dict(self.switches)
        nodes = (
            Node(name, _FORWARDING, dpid=dpid, drained={dpid} in self.drained)
            for dpid, name in sorted(self.switches.items())
        )
        links = (
            Link(
                names[a.dpid], names[b.dpid], ports=(a.port, b.port), drained={a.dpid, b.dpid} in self.drained
            )
            for a, b in sorted(self.links)
        )
        addresses: dict[LearntHost, list[Ip]] = defaultdict(list)
        for address in sorted(self.hosts, key=lambda address: (address.version, int(address))):
            addresses[self.hosts[address]].append(address)
        whole = replace(
            declared,
            nodes=(*declared.nodes, *nodes),
            links=(*declared.links, *links),
            hosts=(*declared.hosts, *(_host(h, names[h.end.dpid], own) for h, own in addresses.items())),
            protocols=tuple(dict.fromkeys((*declared.protocols, *PROTOCOLS))),
        )
        return whole if declared.nodes else Network.from_parts(whole)


def _host(host: LearntHost, switch: str, addresses: Iterable[Ip]) -> Host:
    first, *more = map(ip_interface, addresses)
    return Host(host.name, switch, f"ipv{first.version}", first, host.end.port, None, tuple(more), host.vlan)


class _NoNetwork(Network):
    def __post_init__(self) -> None:
        """Skip validation, which would require at least one node."""


NO_NETWORK: Network = _NoNetwork((), (), protocols=PROTOCOLS)
"""What the operator has declared to a controller that runs without a file."""
