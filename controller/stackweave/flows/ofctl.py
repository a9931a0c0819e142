"""Rules in the syntax of `ovs-ofctl add-flows`."""

from ipaddress import IPv4Address, IPv6Address
from typing import Any

from stackweave.flows.rules import (
    ANY_PORT,
    CONTROLLER,
    COOKIE,
    FIELD_BITS,
    IN_PORT,
    LOCAL,
    MAC_FIELDS,
    MPLS,
    VLAN,
    Action,
    CheckLength,
    Condition,
    Decap,
    DecMplsTtl,
    DecTtl,
    EncapEthernet,
    EncapNsh,
    Foreign,
    Group,
    Meter,
    Output,
    PopMpls,
    PopVlan,
    PushMpls,
    PushVlan,
    Resubmit,
    Rule,
    SetField,
    SetMplsTtl,
    ToGroup,
    mac_text,
)

_NAMES = {
    "ipv4_src": "ip_src",
    "ipv4_dst": "ip_dst",
    "tun_ipv4_src": "tun_src",
    "tun_ipv4_dst": "tun_dst",
    "ipv6_nd_target": "nd_target",
    "ipv6_nd_tll": "nd_tll",
}
_PORTS = {IN_PORT: "IN_PORT", CONTROLLER: "CONTROLLER:65535", LOCAL: "LOCAL"}


def spell(field: str, value: int) -> str | int:
    """An address in its usual notation. Other fields stay numbers."""
    if field in MAC_FIELDS:
        return mac_text(value)
    if "ipv4" in field or field in ("arp_spa", "arp_tpa"):
        return str(IPv4Address(value))
    return str(IPv6Address(value)) if "ipv6" in field else value


def text(rule: Rule) -> str:
    steps = [_action(action) for action in rule.actions]
    if rule.metadata is not None:
        steps.append(f"write_metadata:{rule.metadata:#x}")
    if rule.goto is not None:
        steps.append(f"goto_table:{rule.goto}")
    head = [f"cookie={COOKIE:#x}", f"table={rule.table}", f"priority={rule.priority}"]
    return ",".join([*head, *map(_condition, rule.match), f"actions={','.join(steps) or 'drop'}"])


def place_text(rule: Rule) -> str:
    """The table, priority and match of a rule that may be another program's, with fields that we never use."""
    fields = (_condition(each) if each.field in FIELD_BITS else f"{each.field}=..." for each in rule.match)
    return ",".join([f"table={rule.table}", f"priority={rule.priority}", *fields])


def group_text(group: Group) -> str:
    """As `ovs-ofctl add-groups` reads it."""
    buckets = (
        f"bucket={f'watch_port:{port},' * (port != ANY_PORT)}actions={','.join(map(_action, own))}"
        for port, own in group.buckets
    )
    return ",".join([f"group_id={group.number}", "type=select" if group.spreads else "type=ff", *buckets])


def to_json(rule: Rule) -> dict[str, Any]:
    return {"table": rule.table, "priority": rule.priority, "rule": text(rule), "note": rule.note}


def _condition(condition: Condition) -> str:
    field, value, mask = condition
    spelt = "LOCAL" if (field, value) == ("in_port", LOCAL) else _value(field, value)
    return f"{_NAMES.get(field, field)}={spelt}" + ("" if mask is None else f"/{_value(field, mask)}")


def _value(field: str, value: int) -> str | int:
    return f"{value:#06x}" if field in ("eth_type", "vlan_vid") else spell(field, value)


def _action(action: Action) -> str:
    match action:
        case Output(port):
            return _PORTS.get(port, f"output:{port}")
        case SetField(field, value):
            return f"set_field:{_value(field, value)}->{_NAMES.get(field, field)}"
        case PushMpls():
            return f"push_mpls:{MPLS:#06x}"
        case PopMpls(eth_type):
            return f"pop_mpls:{eth_type:#06x}"
        case DecTtl():
            return "dec_ttl"
        case DecMplsTtl():
            return "dec_mpls_ttl"
        case SetMplsTtl(ttl):
            return f"set_mpls_ttl({ttl})"
        case PushVlan():
            return f"push_vlan:{VLAN:#06x}"
        case PopVlan():
            return "pop_vlan"
        case EncapNsh():
            return "encap(nsh(md_type=2))"
        case EncapEthernet():
            return "encap(ethernet)"
        case Decap():
            return "decap()"
        case Resubmit(table):
            return f"resubmit(,{table})"
        case CheckLength(most):
            return f"check_pkt_larger({most})->NXM_NX_REG0[0]"
        case Meter(number):
            return f"meter:{number}"
        case ToGroup(group):
            return f"group:{group}"
        case Foreign(description):
            return description
