"""The first and the last table, which are the same in every mode.

The first admits each host's own kind of unicast IP, sends its ARP or neighbour discovery to the controller, and
drops the rest. The last hands a packet to the host that has its address.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from stackweave.flows.rules import (
    ARP,
    CONTROLLER,
    IPV4,
    IPV6,
    LLDP,
    MPLS,
    Action,
    DecTtl,
    Match,
    Output,
    Rule,
    SetField,
    mac_number,
    mac_text,
    match,
)
from stackweave.network.addressing import Attachment, Wiring

CLASSIFY, INGRESS, TRANSIT, DELIVER = range(4)

GATEWAY_MAC = 0x02_53_57_00_00_01
"""Every switch answers to this address, for every IP address that a host asks about."""

ICMPV6, SOLICITATION, ADVERTISEMENT = 58, 135, 136
ORDINARY = 100
"""The priority of a rule that no other overlaps."""

_UNICAST = (0, 0x01_00_00_00_00_00)


@dataclass(frozen=True)
class Admission:
    """What a mode does to a host's packet before its INGRESS table."""

    actions: tuple[Action, ...] = ()
    metadata: int | None = None


def eth_type(attachment: Attachment) -> int:
    return IPV6 if attachment.address.version == 6 else IPV4


def bound_for(attachment: Attachment) -> dict[str, int]:
    """The fields that match packets for this host."""
    address = attachment.address
    return {"eth_type": eth_type(attachment), f"ipv{address.version}_dst": int(address.ip)}


def edge_rules(
    wiring: Wiring, admit: Callable[[Attachment], Admission], link_type: int | None, link_table: int
) -> dict[str, list[Rule]]:
    """Each switch's first and last table. Frames of `link_type`, or all, go from links on to `link_table`."""
    # Above priority 0, where another application's rule for a table miss would flood what we drop.
    refused = Rule(CLASSIFY, 1, note="not admitted")
    probes = Rule(CLASSIFY, 3 * ORDINARY, match(eth_type=LLDP), (Output(CONTROLLER),), note="link discovery")
    rules = {name: [refused, probes] for name in wiring.dpids}
    for near, far in wiring.peers().items():
        arriving = match(in_port=near.port, eth_type=link_type)
        rules[near.switch].append(
            Rule(CLASSIFY, ORDINARY, arriving, goto=link_table, note=f"from {far.switch}")
        )
    for attachment in wiring.hosts.values():
        rules[attachment.host.at] += _host_rules(attachment, admit(attachment))
    for switch in {attachment.host.at for attachment in wiring.hosts.values()}:
        rules[switch].append(Rule(DELIVER, 0, note="no such host"))
    return rules


def _host_rules(attachment: Attachment, admission: Admission) -> Iterator[Rule]:
    port, name = attachment.port, attachment.host.name
    asking: list[Match] = [match(in_port=port, eth_type=ARP)]
    if attachment.address.version == 6:
        kinds = (SOLICITATION, ADVERTISEMENT)
        asking = [match(in_port=port, eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=kind) for kind in kinds]
    for question in asking:
        yield Rule(CLASSIFY, 2 * ORDINARY, question, (Output(CONTROLLER),), note=f"neighbours of {name}")
    sending = match(in_port=port, eth_dst=_UNICAST, eth_type=eth_type(attachment))
    yield Rule(CLASSIFY, ORDINARY, sending, admission.actions, admission.metadata, INGRESS, f"from {name}")
    yield Rule(CLASSIFY, ORDINARY, match(in_port=port, eth_type=MPLS), note=f"labels from {name}")
    yield delivery(attachment, attachment.mac)


def delivery(attachment: Attachment, mac: str) -> Rule:
    """The rule that hands packets to a host whose MAC address is `mac`."""
    addressing = SetField("eth_src", GATEWAY_MAC), SetField("eth_dst", mac_number(mac))
    actions = DecTtl(), *addressing, Output(attachment.port)
    return Rule(DELIVER, ORDINARY, match(**bound_for(attachment)), actions, note=f"to {attachment.host.name}")


def delivered_mac(attachment: Attachment, rules: Iterable[Rule]) -> str | None:
    """The MAC address that these rules deliver to the host at, if one of them is its delivery rule."""
    key = delivery(attachment, attachment.mac).key
    for rule in rules:
        for action in rule.actions if rule.key == key else ():
            mac = (
                mac_text(action.value) if isinstance(action, SetField) and action.field == "eth_dst" else None
            )
            if mac and rule == delivery(attachment, mac):
                return mac
    return None
