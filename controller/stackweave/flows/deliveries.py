"""Updates hosts' MAC addresses in the delivery rules, without recomputing any path."""

from collections.abc import Mapping
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address

from stackweave.flows.edge import GATEWAY_MAC, ORDINARY, delivery_rules
from stackweave.flows.pipelines import STANDARD, Pipeline
from stackweave.flows.rules import IN_PORT, TAGGED, Condition, Output, Role, Rule, SetField, mac_text
from stackweave.flows.tables import Change, Tables
from stackweave.network.addressing import Attachment, Ip

Delivery = tuple[Ip, int, int | None, str]

_UNICAST = Condition("eth_dst", 0, 1 << 40)
_ADDRESSES: dict[str, type[Ip]] = {"ipv4_dst": IPv4Address, "ipv6_dst": IPv6Address}


def deliveries(macs: Mapping[Attachment, str], tables: Tables) -> Change:
    """The change that makes these tables deliver to the hosts at these MAC addresses."""
    rules = (STANDARD.place(rule) for host, mac in macs.items() for rule in delivery_rules(host, mac, True))
    return Change.of(rules=[rule for rule in rules if _delivers_alike(tables.rule(rule.key), rule)])


def _delivers_alike(held: Rule | None, rule: Rule) -> bool:
    """Whether the held rule has the standard form.

    If the pipeline changed it, a new address must wait for a computation.
    """
    if held is None:
        return False
    return [*map(type, held.actions)] == [*map(type, rule.actions)] and held.actions[-1] == rule.actions[-1]


def delivered_mac(attachment: Attachment, tables: Tables, pipeline: Pipeline = STANDARD) -> str | None:
    """The MAC address at which these tables deliver to the host, if they have its delivery rule."""
    place = attachment.address.ip, attachment.port, attachment.host.vlan
    if pipeline.tables != STANDARD.tables:
        return next((each[3] for each in delivered_hosts(tables, pipeline) if each[:3] == place), None)
    rule = tables.rule(STANDARD.place(next(delivery_rules(attachment, attachment.mac))).key)
    found = _delivery(rule) if rule else None
    return found[3] if found and found[:3] == place else None


@lru_cache(maxsize=4)
def _deliveries_in(tables: Tables, table: int, flat: bool) -> tuple[Delivery, ...]:
    rules = (
        rule
        for shape, positions, _ in tables.rules.by_shape()
        if shape.blank.table == table and SetField("eth_src", 0) in shape.blank.actions
        # In a flat table, the rules for hosts' packets may set both addresses to send them on a link.
        if (_UNICAST not in shape.blank.match if flat else shape.blank.priority == ORDINARY)
        for rule in tables.rules.take(positions)
    )
    found = (_delivery(rule) for rule in rules if SetField("eth_src", GATEWAY_MAC) in rule.actions)
    return tuple(dict.fromkeys(filter(None, found)))


def delivered_hosts(tables: Tables, pipeline: Pipeline = STANDARD) -> tuple[Delivery, ...]:
    """The address, port, VLAN and MAC address of each host that these tables deliver to."""
    return _deliveries_in(
        tables, pipeline.tables.get(Role.DELIVER, pipeline.first), Role.DELIVER not in pipeline.tables
    )


def _delivery(rule: Rule) -> Delivery | None:
    fields = {action.field: action.value for action in rule.actions if isinstance(action, SetField)}
    if not (rule.match and "eth_dst" in fields and isinstance(last := rule.actions[-1], Output)):
        return None
    if last.port == IN_PORT:
        return None
    field, address, mask = rule.match[-1]
    if field not in _ADDRESSES or mask is not None or fields["eth_dst"] >> 40 & 1:
        return None
    vlan = fields["vlan_vid"] & ~TAGGED if "vlan_vid" in fields else None
    return _ADDRESSES[field](address), last.port, vlan, mac_text(fields["eth_dst"])
