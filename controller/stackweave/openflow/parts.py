"""Actions and matches, to and from the framework's classes."""

from ipaddress import ip_address
from typing import Any

from stackweave.flows import rules
from stackweave.flows.ofctl import spell
from stackweave.flows.rules import FIELD_BITS, Action, Condition, Foreign, Match
from stackweave.openflow.framework import ofproto, parser

_ENCAP, _DECAP, _CHECK_LENGTH = 46, 47, 49
_INTO_REG0 = bytes.fromhex("0000 00010004 000000000000")
"""After the length: the number of a bit, the header of its field, and padding."""
_SAME_PORT = 0xFFF8
_RAW: dict[Action, tuple[int, bytes]] = {
    # After the subtype: a header size, a packet type, and for NSH the property "metadata type 2".
    rules.EncapNsh(): (_ENCAP, bytes.fromhex("0000 0001894f 0004010502000000")),
    rules.EncapEthernet(): (_ENCAP, bytes.fromhex("0000 00000000")),
    rules.Decap(): (_DECAP, bytes.fromhex("0000 0000fffe")),
}
"""Open vSwitch's actions for which the frameworks have no class that works."""
_FROM_RAW = {raw: action for action, raw in _RAW.items()}

# Both frameworks would read every encapsulation as one of Ethernet. Without that class they give us the bytes.
parser.NXAction._subtypes.pop(_ENCAP, None)


def write_action(action: Action) -> Any:
    match action:
        case rules.Output(port):
            # The length counts only for the controller's port, and Open vSwitch lists it as 0 for the others.
            return parser.OFPActionOutput(port, ofproto.OFPCML_NO_BUFFER if port == rules.CONTROLLER else 0)
        case rules.SetField(field, value):
            return parser.OFPActionSetField(**{field: spell(field, value)})
        case rules.PushMpls():
            return parser.OFPActionPushMpls(rules.MPLS)
        case rules.PopMpls(eth_type):
            return parser.OFPActionPopMpls(eth_type)
        case rules.DecTtl():
            return parser.OFPActionDecNwTtl()
        case rules.DecMplsTtl():
            return parser.OFPActionDecMplsTtl()
        case rules.SetMplsTtl(ttl):
            return parser.OFPActionSetMplsTtl(ttl)
        case rules.PushVlan():
            return parser.OFPActionPushVlan(rules.VLAN)
        case rules.PopVlan():
            return parser.OFPActionPopVlan()
        case rules.Resubmit(table):
            return parser.NXActionResubmitTable(_SAME_PORT, table)
        case rules.CheckLength(most):
            return parser.NXActionUnknown(_CHECK_LENGTH, most.to_bytes(2) + _INTO_REG0)
    if action in _RAW:
        return parser.NXActionUnknown(*_RAW[action])
    raise ValueError(f"{action} cannot be installed")


def read_action(action: Any) -> Action:
    match action.type:
        case ofproto.OFPAT_OUTPUT if (
            action.port != rules.CONTROLLER or action.max_len == ofproto.OFPCML_NO_BUFFER
        ):
            return rules.Output(action.port)
        case ofproto.OFPAT_SET_FIELD if action.key in FIELD_BITS and not isinstance(action.value, tuple):
            return rules.SetField(action.key, _number(action.key, action.value))
        case ofproto.OFPAT_PUSH_MPLS if action.ethertype == rules.MPLS:
            return rules.PushMpls()
        case ofproto.OFPAT_POP_MPLS:
            return rules.PopMpls(action.ethertype)
        case ofproto.OFPAT_DEC_NW_TTL:
            return rules.DecTtl()
        case ofproto.OFPAT_DEC_MPLS_TTL:
            return rules.DecMplsTtl()
        case ofproto.OFPAT_SET_MPLS_TTL:
            return rules.SetMplsTtl(action.mpls_ttl)
        case ofproto.OFPAT_PUSH_VLAN if action.ethertype == rules.VLAN:
            return rules.PushVlan()
        case ofproto.OFPAT_POP_VLAN:
            return rules.PopVlan()
        case ofproto.OFPAT_EXPERIMENTER if isinstance(action, parser.NXActionResubmitTable):
            if action.in_port == _SAME_PORT:
                return rules.Resubmit(action.table_id)
        case ofproto.OFPAT_EXPERIMENTER if isinstance(action, parser.NXActionUnknown):
            if known := _FROM_RAW.get((action.subtype, bytes(action.data))):
                return known
            if action.subtype == _CHECK_LENGTH and bytes(action.data)[2:] == _INTO_REG0:
                return rules.CheckLength(int.from_bytes(action.data[:2]))
    return Foreign(type(action).__name__)


def write_match(match: Match) -> Any:
    return parser.OFPMatch(
        **{f: spell(f, v) if m is None else (spell(f, v), spell(f, m)) for f, v, m in match}
    )


def read_match(match: Any) -> Match:
    known: dict[str, int | tuple[int, int]] = {}
    others = []
    for field, value in match.items():
        if field not in FIELD_BITS:
            others.append(Condition(field, value if isinstance(value, int) else 0))
        elif isinstance(value, tuple):
            known[field] = _number(field, value[0]), _number(field, value[1])
        else:
            known[field] = _number(field, value)
    return (*rules.match(**known), *others)


def _number(field: str, value: int | str) -> int:
    if isinstance(value, int):
        return value
    return rules.mac_number(value) if field in rules.MAC_FIELDS else int(ip_address(value))
