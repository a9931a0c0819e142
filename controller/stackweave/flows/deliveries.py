"""Hosts' MAC addresses in the rules that deliver to them. A new address needs no new computation."""

from collections.abc import Iterator, Mapping
from ipaddress import IPv4Address, IPv6Address

from stackweave.flows.edge import ORDINARY, delivery_rules
from stackweave.flows.pipelines import STANDARD
from stackweave.flows.rules import TAGGED, Output, Role, Rule, SetField, mac_text
from stackweave.flows.tables import Change, Tables
from stackweave.network.addressing import Attachment, Ip

_ADDRESSES: dict[str, type[Ip]] = {"ipv4_dst": IPv4Address, "ipv6_dst": IPv6Address}


def deliveries(macs: Mapping[Attachment, str], tables: Tables) -> Change:
    """The change that makes these tables deliver to the hosts at these MAC addresses."""
    rules = (STANDARD.place(rule) for host, mac in macs.items() for rule in delivery_rules(host, mac, True))
    return Change.of(rules=[rule for rule in rules if _delivers_alike(tables.rule(rule.key), rule)])


def _delivers_alike(held: Rule | None, rule: Rule) -> bool:
    return held is not None and held.actions[-1:] == rule.actions[-1:]


def delivered_mac(attachment: Attachment, tables: Tables) -> str | None:
    """The MAC address at which these tables deliver to the host, if they have its delivery rule."""
    rule = tables.rule(STANDARD.place(next(delivery_rules(attachment, attachment.mac))).key)
    found = _delivery(rule) if rule else None
    return found[3] if found and found[1:3] == (attachment.port, attachment.host.vlan) else None


def delivered_hosts(tables: Tables) -> Iterator[tuple[Ip, int, int | None, str]]:
    """The address, port, VLAN and MAC address of each host that these tables deliver to."""
    for shape, positions, _ in tables.rules.by_shape():
        if STANDARD.role(shape.blank.table) is Role.DELIVER and shape.blank.priority == ORDINARY:
            yield from filter(None, map(_delivery, tables.rules.take(positions)))


def _delivery(rule: Rule) -> tuple[Ip, int, int | None, str] | None:
    fields = {action.field: action.value for action in rule.actions if isinstance(action, SetField)}
    if not (rule.match and "eth_dst" in fields and isinstance(last := rule.actions[-1], Output)):
        return None
    field, address, mask = rule.match[-1]
    if field not in _ADDRESSES or mask is not None or fields["eth_dst"] >> 40 & 1:
        return None
    vlan = fields["vlan_vid"] & ~TAGGED if "vlan_vid" in fields else None
    return _ADDRESSES[field](address), last.port, vlan, mac_text(fields["eth_dst"])
