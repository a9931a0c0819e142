"""From rules and requests to the bytes of OpenFlow 1.3 messages.

The framework encodes each match and action. Whole messages are put together from those pieces here, since its
message classes take about twenty times as long. `templates.py` does the same for whole tables.
"""

import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from stackweave.flows.rules import COOKIE, COOKIE_MASK, Action, Group, Match, Meter, Rule, ToGroup
from stackweave.openflow.framework import ofproto
from stackweave.openflow.parts import write_action, write_match

VERSION: int = ofproto.OFP_VERSION
HEADER = struct.Struct(ofproto.OFP_HEADER_PACK_STR)

_ALL = 2**64 - 1
_ONF = 0x4F4E_4600
_FLOW_MOD = struct.Struct(ofproto.OFP_FLOW_MOD_PACK_STR0)
_BUNDLED = struct.Struct("!BBHI16sBBHI")
_BUCKET = struct.Struct(ofproto.OFP_BUCKET_PACK_STR)
_PAIR = struct.Struct("!HH")
_TO_GROUP = _PAIR.pack(ofproto.OFPAT_GROUP, 8)
_ANYWHERE = ofproto.OFP_NO_BUFFER, ofproto.OFPP_ANY, ofproto.OFPG_ANY, 0
_BUNDLE_FLAGS = ofproto.ONF_BF_ATOMIC | ofproto.ONF_BF_ORDERED
_cached = lru_cache(maxsize=4096)


class RawMessage(NamedTuple):
    """An OpenFlow message, without the transaction id and length that its header gets when it is sent."""

    kind: int
    body: bytes = b""

    def pack(self, xid: int) -> bytes:
        return HEADER.pack(VERSION, self.kind, HEADER.size + len(self.body), xid) + self.body


def multipart(kind: int, body: bytes = b"") -> RawMessage:
    return RawMessage(ofproto.OFPT_MULTIPART_REQUEST, struct.pack("!HH4x", kind, 0) + body)


def pack_all(messages: Iterable[tuple[int, bytes]], first_xid: int, bundled: bool = False) -> bytes:
    """Messages with rising transaction ids. If `bundled`, each is wrapped as part of the open bundle."""
    pieces = []
    for xid, (kind, body) in enumerate(messages, first_xid):
        size = HEADER.size + len(body)
        if bundled:
            outer = VERSION, ofproto.OFPT_EXPERIMENTER, size + _BUNDLED.size - HEADER.size, xid
            pieces.append(_BUNDLED.pack(*outer, _BUNDLE_ADD, VERSION, kind, size, xid))
        else:
            pieces.append(HEADER.pack(VERSION, kind, size, xid))
        pieces.append(body)
    return b"".join(pieces)


def _bundle(command: int) -> RawMessage:
    body = struct.pack("!IIIHH", _ONF, ofproto.ONF_ET_BUNDLE_CONTROL, _BUNDLE, command, _BUNDLE_FLAGS)
    return RawMessage(ofproto.OFPT_EXPERIMENTER, body)


@_cached
def match_bytes(match: Match) -> bytes:
    written = bytearray()
    write_match(match).serialize(written, 0)
    return bytes(written)


def _action_bytes(action: Action) -> bytes:
    # Few rules share a group, so these would only crowd the cache.
    return _TO_GROUP + action.group.to_bytes(4) if type(action) is ToGroup else _written(action)


@_cached
def _written(action: Action) -> bytes:
    written = bytearray()
    write_action(action).serialize(written, 0)
    return bytes(written)


_BUNDLE = 0x5357
_BUNDLE_ADD = struct.pack("!III2xH", _ONF, ofproto.ONF_ET_BUNDLE_ADD_MESSAGE, _BUNDLE, _BUNDLE_FLAGS)
_EVERY_RULE = ofproto.OFPTT_ALL, ofproto.OFPP_ANY, ofproto.OFPG_ANY, 0, 0
BARRIER = RawMessage(ofproto.OFPT_BARRIER_REQUEST)
OPEN, COMMIT = _bundle(ofproto.ONF_BCT_OPEN_REQUEST), _bundle(ofproto.ONF_BCT_COMMIT_REQUEST)
DISCARD = _bundle(ofproto.ONF_BCT_DISCARD_REQUEST)
LIST_RULES = multipart(ofproto.OFPMP_FLOW, struct.pack("!B3xII4xQQ", *_EVERY_RULE) + match_bytes(()))
LIST_GROUPS = multipart(ofproto.OFPMP_GROUP_DESC)
TABLE_FEATURES = multipart(ofproto.OFPMP_TABLE_FEATURES)
GROUP_FEATURES = multipart(ofproto.OFPMP_GROUP_FEATURES)
ALL_EVENTS = RawMessage(ofproto.OFPT_SET_ASYNC, struct.pack("!6I", 0b111, 0, 0b111, 0b111, 0b1111, 0))
"""OpenFlow's defaults for packet-ins, ports and removed rules, as a master and as a slave, and expired TTLs too."""
NO_COMMON_VERSION = RawMessage(
    ofproto.OFPT_ERROR, _PAIR.pack(ofproto.OFPET_HELLO_FAILED, ofproto.OFPHFC_INCOMPATIBLE)
)


def addition(rule: Rule) -> RawMessage:
    head = _FLOW_MOD.pack(COOKIE, 0, rule.table, ofproto.OFPFC_ADD, 0, 0, rule.priority, *_ANYWHERE)
    body = head + match_bytes(rule.match)
    meters = [action.number for action in rule.actions[:1] if isinstance(action, Meter)]
    body += b"".join(struct.pack("!HHI", ofproto.OFPIT_METER, 8, number) for number in meters)
    if actions := b"".join(map(_action_bytes, rule.actions[len(meters) :])):
        body += struct.pack("!HH4x", ofproto.OFPIT_APPLY_ACTIONS, 8 + len(actions)) + actions
    if rule.metadata is not None:
        body += struct.pack("!HH4xQQ", ofproto.OFPIT_WRITE_METADATA, 24, rule.metadata, _ALL)
    if rule.goto is not None:
        body += struct.pack("!HHB3x", ofproto.OFPIT_GOTO_TABLE, 8, rule.goto)
    return RawMessage(ofproto.OFPT_FLOW_MOD, body)


def removal(rule: Rule, spelling: bytes | None = None) -> RawMessage:
    """`spelling` is the match as the switch listed it, which may have fields that a Rule cannot hold."""
    command = ofproto.OFPFC_DELETE_STRICT
    head = _FLOW_MOD.pack(COOKIE, COOKIE_MASK, rule.table, command, 0, 0, rule.priority, *_ANYWHERE)
    return RawMessage(ofproto.OFPT_FLOW_MOD, head + (spelling or match_bytes(rule.match)))


def group_addition(group: Group) -> RawMessage:
    kind, weight = (ofproto.OFPGT_SELECT, 1) if group.spreads else (ofproto.OFPGT_FF, 0)
    body = struct.pack("!HBxI", ofproto.OFPGC_ADD, kind, group.number)
    for port, own in group.buckets:
        actions = b"".join(map(_action_bytes, own))
        body += _BUCKET.pack(_BUCKET.size + len(actions), weight, port, ofproto.OFPG_ANY) + actions
    return RawMessage(ofproto.OFPT_GROUP_MOD, body)


def as_modification(group_mod: bytes) -> bytes:
    """The body of a group's addition, changed to replace the group that has its number."""
    return struct.pack("!H", ofproto.OFPGC_MODIFY) + group_mod[2:]


def group_removal(group: Group) -> RawMessage:
    return RawMessage(ofproto.OFPT_GROUP_MOD, struct.pack("!HBxI", ofproto.OFPGC_DELETE, 0, group.number))


def meter_addition(number: int, packets_a_second: int) -> RawMessage:
    head = struct.pack("!HHI", ofproto.OFPMC_ADD, ofproto.OFPMF_PKTPS, number)
    band = struct.pack("!HHI8x", ofproto.OFPMBT_DROP, 16, packets_a_second)
    return RawMessage(ofproto.OFPT_METER_MOD, head + band)


def frame_out(port: int, frame: bytes, in_port: int = ofproto.OFPP_CONTROLLER) -> RawMessage:
    output = struct.pack("!HHIH6x", ofproto.OFPAT_OUTPUT, 16, port, 0)
    head = struct.pack("!IIH6x", ofproto.OFP_NO_BUFFER, in_port, len(output))
    return RawMessage(ofproto.OFPT_PACKET_OUT, head + output + frame)


def cause(error: bytes) -> str:
    """An error's name in the standard, such as OFPFMFC_TABLE_FULL."""
    kind, code = _PAIR.unpack_from(error)
    if kind == ofproto.OFPET_EXPERIMENTER:
        return f"error {code} of vendor {int.from_bytes(error[4:8]):#x}"
    return str(ofproto.ofp_error_code_to_str(kind, code)).partition("(")[0]
