"""The operator's network with its datapath ids, ports and addresses, which stay put when the network changes."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from ipaddress import ip_interface
from typing import Any

from stackweave.network.model import Host, Link, Network, Node
from stackweave.network.wiring import Plug, Wiring, wire

Pins = dict[str, Any]
"""The numbers that were assigned, as JSON."""


@dataclass(frozen=True)
class Layout:
    """`network` is as the operator gave it. `wiring.cables` has the ports where each link is expected."""

    network: Network
    wiring: Wiring

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        return tuple(replace(node, dpid=self.wiring.dpids[node.name]) for node in self.network.nodes)

    @cached_property
    def hosts(self) -> tuple[Host, ...]:
        hosts = self.wiring.hosts.values()
        return tuple(replace(a.host, address=a.address, port=a.port, mac=a.mac) for a in hosts)

    def pins(self) -> Pins:
        hosts = self.wiring.hosts.items()
        return {
            "dpids": dict(self.wiring.dpids),
            "hosts": {name: [a.host.at, a.port, str(a.address), a.mac] for name, a in hosts},
            "cables": [[a.switch, a.port, b.switch, b.port] for a, b in self.wiring.cables],
        }


def lay_out(network: Network, pins: Pins | None = None) -> Layout:
    """What the network leaves open is taken from `pins` where that is still free, and else assigned."""
    if not pins:
        return Layout(network, wire(network))
    taken: set[Hashable] = set(_given(network))

    def claim(*values: Hashable) -> bool:
        free = taken.isdisjoint(values)
        taken.update(values if free else ())
        return free

    def pinned_node(node: Node) -> Node:
        dpid = pins["dpids"].get(node.name)
        return replace(node, dpid=dpid) if node.dpid is None and dpid and claim(dpid) else node

    def pinned_host(host: Host) -> Host:
        if host.name not in pins["hosts"]:
            return host
        at, port, text, mac = pins["hosts"][host.name]
        address = ip_interface(text)
        if host.port is None and at == host.at and claim(Plug(at, port)):
            host = replace(host, port=port)
        if host.address is None and address.version == host.ip_version and claim(address.ip):
            host = replace(host, address=address)
        return replace(host, mac=mac) if host.mac is None and claim(mac) else host

    earlier: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for a, near, b, far in pins["cables"]:
        earlier.setdefault((a, b), []).append((near, far))
        if a != b:
            earlier.setdefault((b, a), []).append((far, near))
    seen: Counter[frozenset[str]] = Counter()

    def pinned_link(link: Link) -> Link:
        ends = frozenset((link.source, link.target))
        seen[ends] += 1
        for near, far in earlier.get((link.source, link.target), [])[seen[ends] - 1 :]:
            if link.ports is None and claim(Plug(link.source, near), Plug(link.target, far)):
                return replace(link, ports=(near, far))
        return link

    nodes, hosts = tuple(map(pinned_node, network.nodes)), tuple(map(pinned_host, network.hosts))
    wiring = wire(replace(network, nodes=nodes, hosts=hosts, links=tuple(map(pinned_link, network.links))))
    # Each attachment keeps the operator's host, which says whether its MAC address may be learnt.
    attachments = {host.name: replace(wiring.hosts[host.name], host=host) for host in network.hosts}
    return Layout(network, replace(wiring, hosts=attachments))


def _given(network: Network) -> Iterator[Hashable]:
    yield from (node.dpid for node in network.nodes)
    for host in network.hosts:
        yield from (host.mac, host.address and host.address.ip, host.port and Plug(host.at, host.port))
    for link in network.links:
        yield from map(Plug, (link.source, link.target), link.ports or ())
