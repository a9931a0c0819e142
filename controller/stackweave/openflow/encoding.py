"""Between Rule values and the framework's OpenFlow 1.3 messages."""

from ipaddress import ip_address
from typing import Any

from stackweave.control.channel import Installed
from stackweave.flows import rules
from stackweave.flows.ofctl import spell
from stackweave.flows.rules import COOKIE, COOKIE_MASK, FIELD_BITS, Action, Condition, Foreign, Match, Rule
from stackweave.openflow.framework import ofproto, parser

_ALL = 2**64 - 1
_ANYWHERE = {"out_port": ofproto.OFPP_ANY, "out_group": ofproto.OFPG_ANY}


def addition(datapath: Any, rule: Rule) -> Any:
    steps = []
    if rule.actions:
        steps.append(
            parser.OFPInstructionActions(ofproto.OFPIT_APPLY_ACTIONS, list(map(_action, rule.actions)))
        )
    if rule.metadata is not None:
        steps.append(parser.OFPInstructionWriteMetadata(rule.metadata, _ALL))
    if rule.goto is not None:
        steps.append(parser.OFPInstructionGotoTable(rule.goto))
    fields = {f: spell(f, v) if mask is None else (spell(f, v), spell(f, mask)) for f, v, mask in rule.match}
    place = {"table_id": rule.table, "priority": rule.priority, "match": parser.OFPMatch(**fields)}
    return parser.OFPFlowMod(datapath, cookie=COOKIE, instructions=steps, **place)


def removal(datapath: Any, entry: Installed) -> Any:
    place = {"table_id": entry.rule.table, "priority": entry.rule.priority, "match": entry.handle}
    command = ofproto.OFPFC_DELETE_STRICT
    return parser.OFPFlowMod(datapath, COOKIE, COOKIE_MASK, command=command, **place, **_ANYWHERE)


def listing(datapath: Any) -> Any:
    return parser.OFPFlowStatsRequest(datapath, cookie=COOKIE, cookie_mask=COOKIE_MASK)


def frame_out(datapath: Any, port: int, frame: bytes) -> Any:
    output = [parser.OFPActionOutput(port)]
    return parser.OFPPacketOut(datapath, ofproto.OFP_NO_BUFFER, ofproto.OFPP_CONTROLLER, output, frame)


def installed(stats: Any) -> Installed:
    """Whatever Stackweave would not have installed becomes a Foreign action, so that the rule is replaced."""
    actions: list[Action] = []
    metadata = goto = None
    for step in stats.instructions:
        if step.type == ofproto.OFPIT_APPLY_ACTIONS:
            actions += map(_read_action, step.actions)
        elif step.type == ofproto.OFPIT_WRITE_METADATA and step.metadata_mask == _ALL:
            metadata = step.metadata
        elif step.type == ofproto.OFPIT_GOTO_TABLE:
            goto = step.table_id
        else:
            actions.append(Foreign(type(step).__name__))
    if stats.idle_timeout or stats.hard_timeout:
        actions.append(Foreign("timeout"))
    rule = Rule(stats.table_id, stats.priority, _read_match(stats.match), tuple(actions), metadata, goto)
    return Installed(rule, stats.packet_count, stats.byte_count, stats.match)


def cause(error: Any) -> str:
    """An error message's name in the standard, such as OFPFMFC_TABLE_FULL."""
    if error.type == ofproto.OFPET_EXPERIMENTER:
        return f"error {error.exp_type} of vendor {error.experimenter:#x}"
    return str(ofproto.ofp_error_code_to_str(error.type, error.code)).partition("(")[0]


def _action(action: Action) -> Any:
    match action:
        case rules.Output(port):
            return parser.OFPActionOutput(port, ofproto.OFPCML_NO_BUFFER)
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
    raise ValueError(f"{action} cannot be installed")


def _read_action(action: Any) -> Action:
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
    return Foreign(type(action).__name__)


def _read_match(match: Any) -> Match:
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
    return rules.mac_number(value) if field.startswith("eth_") else int(ip_address(value))
