"""The first and the last table, which are the same in every mode.

The first admits each host's own kind of unicast IP, sends its ARP or neighbour discovery to the controller, and
drops the rest. The last hands a packet to the host that has its address.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from stackweave.flows.rules import (
    ARP,
    CONTROLLER,
    FIELD_BITS,
    IPV4,
    IPV6,
    LLDP,
    MPLS,
    Action,
    Condition,
    DecTtl,
    Match,
    Output,
    Role,
    Rule,
    SetField,
    mac_number,
    match,
)
from stackweave.network.addressing import Attachment, Wiring

GATEWAY_MAC = 0x02_53_57_00_00_01
"""Every switch answers to this address, for every IP address that a host asks about."""

ICMPV6, SOLICITATION, ADVERTISEMENT = 58, 135, 136
ETH_TYPES = {4: IPV4, 6: IPV6}
ORDINARY = 100
"""The priority of a rule that no other overlaps."""

_UNICAST = (0, 0x01_00_00_00_00_00)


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
    host, address = attachment.host, attachment.address
    return [Destination(host.name, host.protocol, int(address), address.max_prefixlen)]


def ip_version(protocol: str) -> int:
    """Of the packets of a host that speaks this protocol."""
    return 6 if protocol == "ipv6" else 4


def toward(version: int, address: int, length: int) -> Condition:
    """The condition that a packet's destination has this prefix."""
    bits = FIELD_BITS[field := f"ipv{version}_dst"]
    return Condition(field, address, None if length == bits else (1 << bits) - (1 << bits - length))


def eth_type(attachment: Attachment) -> int:
    return IPV6 if attachment.address.version == 6 else IPV4


def bound_for(attachment: Attachment) -> dict[str, int]:
    """The fields that match packets for this host."""
    address = attachment.address
    return {"eth_type": eth_type(attachment), f"ipv{address.version}_dst": int(address.ip)}


def edge_rules(
    wiring: Wiring, admit: Callable[[Attachment], Admission], link_type: int | None, link_table: Role
) -> dict[str, list[Rule]]:
    """Each switch's first and last table. Frames of `link_type`, or all, go from links on to `link_table`."""
    # Above priority 0, where another application's rule for a table miss would flood what we drop.
    refused = Rule(Role.CLASSIFY, 1, note="not admitted")
    probes = Rule(
        Role.CLASSIFY, 3 * ORDINARY, match(eth_type=LLDP), (Output(CONTROLLER),), note="link discovery"
    )
    rules = {name: [refused, probes] for name in wiring.dpids}
    for near, far in wiring.peers().items():
        arriving = match(in_port=near.port, eth_type=link_type)
        rules[near.switch].append(
            Rule(Role.CLASSIFY, ORDINARY, arriving, goto=link_table, note=f"from {far.switch}")
        )
    for attachment in wiring.hosts.values():
        rules[attachment.host.at] += _host_rules(attachment, admit(attachment))
    for switch in {attachment.host.at for attachment in wiring.hosts.values()}:
        rules[switch].append(Rule(Role.DELIVER, 0, note="no such host"))
    return rules


def _host_rules(attachment: Attachment, admission: Admission) -> Iterator[Rule]:
    port, name = attachment.port, attachment.host.name
    asking: list[Match] = [match(in_port=port, eth_type=ARP)]
    if attachment.address.version == 6:
        kinds = (SOLICITATION, ADVERTISEMENT)
        asking = [match(in_port=port, eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=kind) for kind in kinds]
    for question in asking:
        yield Rule(Role.CLASSIFY, 2 * ORDINARY, question, (Output(CONTROLLER),), note=f"neighbours of {name}")
    sending = match(in_port=port, eth_dst=_UNICAST, eth_type=eth_type(attachment))
    yield Rule(
        Role.CLASSIFY, ORDINARY, sending, admission.actions, admission.metadata, Role.INGRESS, f"from {name}"
    )
    yield Rule(Role.CLASSIFY, ORDINARY, match(in_port=port, eth_type=MPLS), note=f"labels from {name}")
    yield delivery(attachment, attachment.mac)


def delivery(attachment: Attachment, mac: str) -> Rule:
    """The rule that hands packets to a host whose MAC address is `mac`."""
    addressing = SetField("eth_src", GATEWAY_MAC), SetField("eth_dst", mac_number(mac))
    actions = DecTtl(), *addressing, Output(attachment.port)
    return Rule(
        Role.DELIVER, ORDINARY, match(**bound_for(attachment)), actions, note=f"to {attachment.host.name}"
    )
