"""The first and the last table, which are the same in every mode.

The first admits unicast packets of each host's IP version, sends packets for the gateway to the controller, and
drops the rest. The last hands a packet to the host that has its address, or to the router whose prefix contains
it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_network
from typing import NamedTuple

from stackweave.flows.choices import Choices
from stackweave.flows.rules import (
    ARP,
    CONTROLLER,
    FIELD_BITS,
    IN_PORT,
    IPV4,
    IPV6,
    LLDP,
    MPLS,
    TAGGED,
    Action,
    Condition,
    DecTtl,
    Match,
    Output,
    PopVlan,
    PushVlan,
    Role,
    Rule,
    SetField,
    in_field_order,
    mac_number,
    match,
)
from stackweave.network.addressing import Attachment, Ip, Plug, Wiring

GATEWAY_MAC = 0x02_53_57_00_00_01
"""Every switch answers to this address, for every IP address that a host asks about."""
GATEWAYS: dict[int, Ip] = {4: IPv4Address("169.254.0.1"), 6: IPv6Address("fe80::1")}
"""Link-local next hops that suit a host of any address."""

ICMPV6, SOLICITATION, ADVERTISEMENT, DHCP_PORT = 58, 135, 136, 67
ETH_TYPES = {4: IPV4, 6: IPV6}
ORDINARY = 100
"""The priority of a rule that no other overlaps."""
NEIGHBOURS = ORDINARY + 50
"""The priority of the rules for ARP, neighbour discovery and DHCP."""
TO_CONTROLLER: tuple[Action, ...] = (Output(CONTROLLER),)
"""Also used for a packet with no path. The controller then looks for its destination, or reports it unreachable."""

_UNICAST = (0, 0x01_00_00_00_00_00)
_UNKNOWN_SENDER, _WIDEST_ROUTE, _ROUTE_STEP = 2, 5, 3
"""Priorities. A route leaves one free above its own and one below, and all stay below ORDINARY."""
_UDP = 17


@dataclass(frozen=True)
class Admission:
    """What a mode does to a host's packet before the ingress rules see it."""

    actions: tuple[Action, ...] = ()
    metadata: int | None = None


class Destination(NamedTuple):
    """A prefix that is delivered to a host. `priority` is that of the rules that match it."""

    host: str
    protocol: str
    address: int
    length: int
    priority: int = ORDINARY


def destinations(attachment: Attachment) -> list[Destination]:
    """The host's own address, and then its routes. Where two overlap, the longer prefix has the higher priority."""
    host, address = attachment.host, attachment.address
    found = [Destination(host.name, host.protocol, int(address), address.max_prefixlen)]
    for prefix, depth in attachment.routes:
        priority = min(_WIDEST_ROUTE + _ROUTE_STEP * depth, ORDINARY - _ROUTE_STEP)
        found.append(Destination(host.name, host.protocol, int(prefix[0]), prefix.prefixlen, priority))
    return found


def is_routed(destination: Destination, wiring: Wiring) -> bool:
    """Whether a shorter route also holds this destination."""
    kind = IPv6Address if ip_version(destination.protocol) == 6 else IPv4Address
    address, length = kind(destination.address), destination.length + (destination.priority == ORDINARY)
    return any(prefix.prefixlen < length and address in prefix for prefix, _ in wiring.routes)


def router_of(attachment: Attachment, wiring: Wiring) -> Ip:
    """The gateway's address for a host: the first of its subnet, unless a host has that."""
    subnet = attachment.address.network
    if subnet.num_addresses < 4 or subnet[1] in wiring.by_address:
        return GATEWAYS[subnet.version]
    return subnet[1]


def ip_version(protocol: str) -> int:
    """The IP version that a host of this protocol sends."""
    return 6 if protocol == "ipv6" else 4


def toward(version: int, address: int, length: int, end: str = "dst") -> Condition:
    """The condition that a packet's destination, or its source for the `end` "src", has this prefix."""
    bits = FIELD_BITS[field := f"ipv{version}_{end}"]
    return Condition(field, address, None if length == bits else (1 << bits) - (1 << bits - length))


def eth_type(attachment: Attachment) -> int:
    return ETH_TYPES[attachment.address.version]


def _within(prefix: str) -> Match:
    block = ip_network(prefix)
    return *match(eth_type=ETH_TYPES[block.version]), toward(block.version, int(block[0]), block.prefixlen)


def _for_gateway(packets: Match, note: str, priority: int = NEIGHBOURS) -> Rule:
    return Rule(Role.CLASSIFY, priority, packets, TO_CONTROLLER, note=note)


# Priority 1 overrides another application's table-miss rule, which might flood what we drop.
_REFUSED = Rule(Role.CLASSIFY, 1, note="not admitted")
_PROBES = Rule(Role.CLASSIFY, 3 * ORDINARY, match(eth_type=LLDP), TO_CONTROLLER, note="link discovery")
_LISTENING = {
    4: _for_gateway(match(eth_type=ARP), "ARP"),
    6: _for_gateway(_within("ff02::/16"), "neighbour discovery and DHCP"),
}
"""On every switch and port, so that a host is heard wherever it is plugged in."""
_SERVING = {
    4: (
        _for_gateway(_within("169.254.0.0/16"), "to the gateway"),
        _for_gateway(match(eth_type=IPV4, ip_proto=_UDP, ipv4_dst=2**32 - 1, udp_dst=DHCP_PORT), "DHCP"),
    ),
    6: (
        _for_gateway(_within("fe80::/10"), "to the gateway"),
        _for_gateway(
            match(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=SOLICITATION),
            "neighbour discovery",
            NEIGHBOURS + 1,
        ),
    ),
}
_LEARNING = [
    _for_gateway(match(eth_dst=_UNICAST, eth_type=kind), "from a host that is not learnt", _UNKNOWN_SENDER)
    for kind in ETH_TYPES.values()
]


def edge_rules(
    wiring: Wiring,
    admit: Callable[[Attachment], Admission],
    link_type: int | None,
    link_table: Role,
    choices: Choices,
) -> dict[str, list[Rule]]:
    """Each switch's first and last table. Frames of `link_type`, or all, go from links on to `link_table`."""
    ports: dict[Plug, list[Attachment]] = defaultdict(list)
    served = {name: {*ETH_TYPES} if choices.learn else set[int]() for name in wiring.dpids}
    for attachment in wiring.attachments:
        ports[attachment.plug].append(attachment)
        served[attachment.host.at].add(attachment.address.version)
    listening = [_LISTENING[version] for version in sorted(set().union(*served.values()))]
    everywhere = [_REFUSED, _PROBES, *listening, *_LEARNING * choices.learn]
    rules = {
        name: [*everywhere, *(r for v in sorted(own) for r in _SERVING[v])] for name, own in served.items()
    }
    for near, far in wiring.peers().items():
        rules[near.switch].append(_from_link(near.port, far.switch, link_type, link_table))
    for plug, own in ports.items():
        rules[plug.switch] += _port_rules(own, wiring, admit, choices.check_sources)
    for switch in {plug.switch for plug in ports}:
        rules[switch].append(Rule(Role.DELIVER, 0, note="no such host"))
    return rules


@lru_cache(1 << 14)
def _from_link(port: int, neighbour: str, link_type: int | None, link_table: Role) -> Rule:
    arriving = match(in_port=port, eth_type=link_type)
    return Rule(Role.CLASSIFY, ORDINARY, arriving, goto=link_table, note=f"from {neighbour}")


def _port_rules(
    own: list[Attachment], wiring: Wiring, admit: Callable[[Attachment], Admission], check_sources: bool
) -> Iterator[Rule]:
    """The rules for the hosts of one port."""
    port, names = own[0].port, {attachment.host.name for attachment in own}
    yield Rule(Role.CLASSIFY, ORDINARY, match(in_port=port, eth_type=MPLS), note=f"labels from {min(names)}")
    usual: dict[Match, Admission] = {}
    gateways: set[Match] = set()
    for attachment in own:
        host, version, admission = attachment.host, attachment.address.version, admit(attachment)
        frames = match(in_port=port, eth_dst=_UNICAST, eth_type=ETH_TYPES[version], vlan_vid=_tag(attachment))
        admitted: list[tuple[int, Match]] = []
        if check_sources:
            admitted = [(each.priority, matching(frames, each, "src")) for each in destinations(attachment)]
            yield from _forgeries(attachment, frames, wiring)
        elif frames not in usual:
            usual[frames], admitted = admission, [(ORDINARY, frames)]
        elif usual[frames] != admission:  # Only the source tells the two hosts' protocols apart.
            admitted = [(ORDINARY + 1, matching(frames, each, "src")) for each in destinations(attachment)]
        actions = *[PopVlan()] * bool(host.vlan), *admission.actions
        for priority, packets in admitted:
            yield Rule(
                Role.CLASSIFY,
                priority,
                packets,
                actions,
                admission.metadata,
                Role.INGRESS,
                f"from {host.name}",
            )
        yield from delivery_rules(attachment, attachment.mac, len(names) > 1)
        if (
            wiring.routes
            and wiring.owner(router := router_of(attachment, wiring))
            and not router.is_link_local
        ):
            gateways.add(in_field_order(*frames, toward(version, int(router), router.max_prefixlen)))
    yield from (
        _for_gateway(packets, "to the gateway", NEIGHBOURS - 1) for packets in sorted(gateways, key=repr)
    )


def _forgeries(router: Attachment, frames: Match, wiring: Wiring) -> Iterator[Rule]:
    """Rules that stop a router from spoofing the source address of a host or prefix that is attached elsewhere."""
    for other in wiring.attachments if router.routes else ():
        if other.address.version == router.address.version and (other.plug, _tag(other)) != (
            router.plug,
            _tag(router),
        ):
            for each in destinations(other):
                address, length = (
                    type(other.address.ip)(each.address),
                    each.length + (each.priority == ORDINARY),
                )
                if any(prefix.prefixlen < length and address in prefix for prefix, _ in router.routes):
                    note = f"from {router.host.name}, with a source of {each.host}"
                    yield Rule(Role.CLASSIFY, each.priority, matching(frames, each, "src"), note=note)


def matching(packets: Match, destination: Destination, end: str = "dst") -> Match:
    """The match `packets`, narrowed to those whose destination or source lies in the prefix."""
    version, (_, _, address, length, _) = ip_version(destination.protocol), destination
    return in_field_order(*packets, toward(version, address, length, end))


def _tag(attachment: Attachment) -> int:
    return TAGGED | attachment.host.vlan if attachment.host.vlan else 0


def delivery_rules(attachment: Attachment, mac: str, shared: bool = False) -> Iterator[Rule]:
    """The rules that deliver to a host at this MAC address.

    On a `shared` port, a packet may leave by the port it came in.
    """
    actions: tuple[Action, ...] = (
        DecTtl(),
        SetField("eth_src", GATEWAY_MAC),
        SetField("eth_dst", mac_number(mac)),
    )
    if attachment.host.vlan:
        actions += PushVlan(), SetField("vlan_vid", _tag(attachment))
    for each in destinations(attachment):
        for turn in (None, attachment.port)[: 1 + shared]:
            packets = matching(match(in_port=turn, eth_type=eth_type(attachment)), each)
            sending = *actions, Output(IN_PORT if turn else attachment.port)
            yield Rule(Role.DELIVER, each.priority + bool(turn), packets, sending, note=f"to {each.host}")
