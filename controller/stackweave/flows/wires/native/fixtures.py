"""The rules that serve a switch's tunnel ports and translator, whatever its paths are."""

from collections.abc import Iterator

from stackweave.flows.edge import ADVERTISEMENT, ICMPV6, ORDINARY, SOLICITATION, toward
from stackweave.flows.packet import TCP
from stackweave.flows.rules import (
    ARP,
    IN_PORT,
    IPV4,
    IPV6,
    LOCAL,
    Condition,
    Output,
    Resubmit,
    Role,
    Rule,
    SetField,
    in_field_order,
    match,
)
from stackweave.flows.wires.native.services import (
    BRIDGE_MAC,
    EXIT_PORTS,
    LINK_MAC,
    TRANSLATOR,
    TRANSLATOR_PORT,
    Services,
    embedded,
)

_REQUEST, _REPLY = 1, 2


def tunnel_rules(services: Services, switch: str) -> Iterator[Rule]:
    yield Rule(Role.CLASSIFY, ORDINARY, match(in_port=LOCAL), goto=Role.RESUME, note="into a tunnel")
    for port in EXIT_PORTS.values():
        yield Rule(Role.CLASSIFY, ORDINARY, match(in_port=port), goto=Role.RESUME, note="out of a tunnel")
    yield Rule(Role.RESUME, 0, note="the copy that keeps a tunnel's neighbour known")

    note, back = "the tunnels' neighbour", Output(IN_PORT)
    own, far = map(int, services.endpoint(switch, 4))
    reply = {"eth_dst": BRIDGE_MAC, "eth_src": LINK_MAC, "arp_op": _REPLY}
    reply |= {"arp_spa": far, "arp_tpa": own, "arp_sha": LINK_MAC, "arp_tha": BRIDGE_MAC}
    asking = match(in_port=LOCAL, eth_type=ARP, arp_op=_REQUEST, arp_tpa=far)
    yield Rule(
        Role.CLASSIFY, 2 * ORDINARY, asking, (*(SetField(*each) for each in reply.items()), back), note=note
    )

    # This takes two rules, since only a rule that matches an advertisement may set the advertised address.
    own, far = map(int, services.endpoint(switch, 6))
    discovery = {"in_port": LOCAL, "eth_type": IPV6, "ip_proto": ICMPV6, "ipv6_nd_target": far}
    for kind, actions in (
        (SOLICITATION, (SetField("icmpv6_type", ADVERTISEMENT), Resubmit(Role.CLASSIFY))),
        (ADVERTISEMENT, (SetField("ipv6_dst", own), SetField("ipv6_nd_tll", LINK_MAC), back)),
    ):
        yield Rule(Role.CLASSIFY, 2 * ORDINARY, match(icmpv6_type=kind, **discovery), actions, note=note)


def tcp_fragments(role: Role, ticketed: Condition) -> Rule:
    """Drop the IPv4 fragments of TCP that would get or lose a ticket.

    Open vSwitch would turn a word 0xffff of their data into 0, which TCP's checksum does not notice.
    """
    packets = in_field_order(ticketed, *match(eth_type=IPV4, ip_proto=TCP, tcp_dst=0))
    return Rule(role, ORDINARY + 1, packets, note="a steered IPv4 fragment of TCP")


def translator_rules(services: Services) -> Iterator[Rule]:
    yield tcp_fragments(Role.TRANSLATED, toward(4, int(services.tickets[0]), services.tickets.prefixlen))
    yield Rule(
        Role.CLASSIFY, ORDINARY, match(in_port=TRANSLATOR_PORT), goto=Role.TRANSLATED, note="translated"
    )
    yield Rule(Role.TRANSLATED, 0, note="translated for no known host")
    # The translator's own ICMP errors go back like a translated reply, or else on the switch's path to the
    # sender.
    first, rest = TRANSLATOR.network_address, int(TRANSLATOR.hostmask)
    for own in (
        match(eth_type=IPV4, ipv4_src=(int(first), 2**32 - 1 - rest)),
        match(eth_type=IPV6, ipv6_src=(int(embedded(first)), 2**128 - 1 - rest)),
    ):
        yield Rule(
            Role.TRANSLATED, ORDINARY // 2, own, (Resubmit(Role.TRANSIT),), note="the translator's own errors"
        )
