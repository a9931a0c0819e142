"""The operator's network with its datapath ids, SIDs, ports and addresses, which stay put when it changes."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from ipaddress import ip_interface
from typing import Any

from stackweave.network.addressing import Ip, Plug, Wiring, assign_wiring
from stackweave.network.model import Host, Link, Network, Node
from stackweave.network.sids import assign_sids

Slot = tuple[Any, ...]
"""A value that the network file leaves unset: its kind, followed by its owner."""
Pin = tuple[Slot, tuple[Any, ...]]
"""A slot, and what was assigned to it. In JSON both are lists."""

MOST_EARLIER = 100_000

_HEARD = "heard"
"""Marks a port on which its host has answered. Other hosts may then be there too."""


@dataclass(frozen=True)
class Assignment:
    """A network and the values assigned to it.

    `network` is as the operator gave it. `wiring.cables` has the ports where each link is expected. `earlier`
    has the values assigned to previous networks, latest first, so that reverting a change restores them.
    `displaced` has the values that the operator has since given to something else; each is restored once it is
    free.
    """

    network: Network
    wiring: Wiring
    earlier: tuple[Pin, ...] = ()
    displaced: tuple[Pin, ...] = ()
    sids: Mapping[str, int] = field(default_factory=dict)

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        dpids = self.wiring.dpids
        return tuple(replace(n, dpid=dpids[n.name], sid=self.sids.get(n.name)) for n in self.network.nodes)

    @cached_property
    def hosts(self) -> tuple[Host, ...]:
        hosts = self.wiring.hosts.values()
        return tuple(replace(a.host, address=a.address, port=a.port, mac=a.mac) for a in hosts)

    def spelt_out(self) -> Network:
        """The network with every assigned value filled in."""
        pairs = zip(self.network.links, self.wiring.cables, strict=True)
        links = tuple(replace(link, ports=(a.port, b.port)) for link, (a, b) in pairs)
        return replace(self.network, nodes=self.nodes, hosts=self.hosts, links=links)

    def pins(self) -> list[Pin]:
        """The assigned values to remember, in order of preference.

        Values that the operator gave are not included.
        """
        return list(dict.fromkeys([*self.displaced, *self.assigned(), *self.earlier]))

    def assigned(self) -> Iterator[Pin]:
        for node in self.network.nodes:
            if node.dpid is None:
                yield ("dpid", node.name), (self.wiring.dpids[node.name],)
            if node.sid is None and node.name in self.sids:
                yield ("sid", node.name), (self.sids[node.name],)
        for each in self.wiring.hosts.values():
            values = {"port": each.port, "address": str(each.address), "mac": each.mac}
            yield from ((slot, (values[slot[0]],)) for slot in _open_slots(each.host))
        for link, cable in zip(self.network.links, self.wiring.cables, strict=True):
            if link.ports is None:
                yield _cable(link), tuple(plug.port for plug in sorted(cable, key=lambda plug: plug.switch))


def port_pin(host: Host, port: int, heard: bool) -> Pin:
    return ("port", host.name, host.at), (port, _HEARD) if heard else (port,)


def address_pin(host: Host, address: Ip) -> Pin:
    return ("address", host.name, host.ip_version), (str(ip_interface(address)),)


def mac_pin(name: str, mac: str) -> Pin:
    return ("mac", name), (mac,)


def assign(network: Network, pins: Iterable[Pin] | None = None) -> Assignment:
    """Fill in each unset value from the first of `pins` that is still free, or else assign a new one."""
    fresh = Assignment(network, assign_wiring(network), sids=assign_sids(network))
    earlier = tuple((tuple(slot), tuple(value)) for slot, value in pins or ())
    if not earlier:
        return fresh
    wanted, taken = Counter(slot for slot, _ in fresh.assigned()), set(_given(network))
    cabled = set(_link_ports(network))

    def is_free(slot: Slot, value: tuple[Any, ...]) -> bool:
        return (cabled if value[-1] == _HEARD else taken).isdisjoint(_claims(slot, value))

    displaced = tuple(
        (slot, value)
        for slot, value in dict(reversed(earlier)).items()
        if slot in wanted and slot[0] != "cable" and not is_free(slot, value)
    )
    kept: dict[Slot, list[tuple[Any, ...]]] = defaultdict(list)
    block = network.srgb[1] - network.srgb[0] + 1 if network.srgb else 0
    for slot, value in earlier:
        if slot[0] == "sid" and value[0] >= block:
            continue
        if len(kept[slot]) < wanted[slot] and is_free(slot, value):
            taken.update(_claims(slot, value))
            kept[slot].append(value)

    def pinned_node(node: Node) -> Node:
        found = {key: kept[key, node.name][0][0] for key in ("dpid", "sid") if kept[key, node.name]}
        return replace(node, **found) if found else node

    def pinned_host(host: Host) -> Host:
        found = {slot[0]: kept[slot][0][0] for slot in _open_slots(host) if kept[slot]}
        if "address" in found:
            found["address"] = ip_interface(found["address"])
        return replace(host, **found)

    def pinned_link(link: Link) -> Link:
        if link.ports or not kept[_cable(link)]:
            return link
        first, second = kept[_cable(link)].pop(0)
        return replace(link, ports=(first, second) if link.source <= link.target else (second, first))

    nodes, hosts = tuple(map(pinned_node, network.nodes)), tuple(map(pinned_host, network.hosts))
    pinned = replace(network, nodes=nodes, hosts=hosts, links=tuple(map(pinned_link, network.links)))
    wiring = assign_wiring(pinned)
    # Each attachment keeps the operator's host, which says whether its MAC address may be learnt.
    attachments = {host.name: replace(wiring.hosts[host.name], host=host) for host in network.hosts}
    return Assignment(
        network, replace(wiring, hosts=attachments), earlier[:MOST_EARLIER], displaced, assign_sids(pinned)
    )


def _open_slots(host: Host) -> list[Slot]:
    slots: list[Slot] = [("port", host.name, host.at), ("address", host.name, host.ip_version)]
    return [slot for slot in (*slots, ("mac", host.name)) if getattr(host, slot[0]) is None]


def _cable(link: Link) -> Slot:
    """A link's slot. Parallel links share one slot, and take its pins in order."""
    return "cable", *sorted((link.source, link.target))


def _claims(slot: Slot, value: tuple[Any, ...]) -> list[Hashable]:
    """The resources, such as ports, that the slot holds exclusively once it has this value."""
    if slot[0] == "port":
        return [Plug(slot[-1], value[0])]
    if slot[0] == "cable":
        return list(map(Plug, slot[1:], value))
    if slot[0] == "sid":
        return [("sid", value[0])]
    return [ip_interface(value[0]).ip if slot[0] == "address" else value[0]]


def _given(network: Network) -> Iterator[Hashable]:
    yield from (node.dpid for node in network.nodes)
    yield from (("sid", node.sid) for node in network.nodes)
    for host in network.hosts:
        yield from (host.mac, host.port and Plug(host.at, host.port), *(each.ip for each in host.addresses))
    yield from _link_ports(network)


def _link_ports(network: Network) -> Iterator[Hashable]:
    for link in network.links:
        yield from map(Plug, (link.source, link.target), link.ports or ())
