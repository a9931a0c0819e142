"""Between Rule values and the framework's OpenFlow 1.3 messages."""

from typing import Any

from stackweave.control.channel import Installed
from stackweave.flows.rules import COOKIE, COOKIE_MASK, Action, Foreign, Rule
from stackweave.openflow.framework import ofproto, parser
from stackweave.openflow.parts import read_action, read_match, write_action, write_match

_ALL = 2**64 - 1
_ANYWHERE = {"out_port": ofproto.OFPP_ANY, "out_group": ofproto.OFPG_ANY}


def addition(datapath: Any, rule: Rule) -> Any:
    steps = []
    if rule.actions:
        steps.append(
            parser.OFPInstructionActions(ofproto.OFPIT_APPLY_ACTIONS, list(map(write_action, rule.actions)))
        )
    if rule.metadata is not None:
        steps.append(parser.OFPInstructionWriteMetadata(rule.metadata, _ALL))
    if rule.goto is not None:
        steps.append(parser.OFPInstructionGotoTable(rule.goto))
    place = {"table_id": rule.table, "priority": rule.priority, "match": write_match(rule.match)}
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
            actions += map(read_action, step.actions)
        elif step.type == ofproto.OFPIT_WRITE_METADATA and step.metadata_mask == _ALL:
            metadata = step.metadata
        elif step.type == ofproto.OFPIT_GOTO_TABLE:
            goto = step.table_id
        else:
            actions.append(Foreign(type(step).__name__))
    if stats.idle_timeout or stats.hard_timeout:
        actions.append(Foreign("timeout"))
    rule = Rule(stats.table_id, stats.priority, read_match(stats.match), tuple(actions), metadata, goto)
    return Installed(rule, stats.packet_count, stats.byte_count, stats.match)


def cause(error: Any) -> str:
    """An error message's name in the standard, such as OFPFMFC_TABLE_FULL."""
    if error.type == ofproto.OFPET_EXPERIMENTER:
        return f"error {error.exp_type} of vendor {error.experimenter:#x}"
    return str(ofproto.ofp_error_code_to_str(error.type, error.code)).partition("(")[0]
