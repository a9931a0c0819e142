"""Between rules and the bytes of OpenFlow 1.3 messages.

The framework encodes and decodes each match and action, once. Whole messages are put together from those pieces
here, since its message classes take about twenty times as long, and a network has many thousands of rules.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from stackweave.control.channel import Count
from stackweave.flows.rules import COOKIE, COOKIE_MASK, Action, Bucket, Foreign, Group, Match, Rule, ToGroup
from stackweave.openflow.framework import ofproto, parser
from stackweave.openflow.parts import read_action, read_match, write_action, write_match

HEADER = struct.Struct(ofproto.OFP_HEADER_PACK_STR)

_ALL = 2**64 - 1
_ONF = 0x4F4E_4600
_FLOW_MOD = struct.Struct(ofproto.OFP_FLOW_MOD_PACK_STR0)
_FLOW_STATS = struct.Struct(ofproto.OFP_FLOW_STATS_0_PACK_STR)
_BUCKET = struct.Struct(ofproto.OFP_BUCKET_PACK_STR)
_PAIR = struct.Struct("!HH")
_TO_GROUP = _PAIR.pack(ofproto.OFPAT_GROUP, 8)
_ANYWHERE = ofproto.OFP_NO_BUFFER, ofproto.OFPP_ANY, ofproto.OFPG_ANY, 0
_BUNDLE_FLAGS = ofproto.ONF_BF_ATOMIC | ofproto.ONF_BF_ORDERED
_cached = lru_cache(maxsize=1 << 15)


class Message(NamedTuple):
    """`bundled` sends it as part of the open bundle."""

    kind: int
    body: bytes = b""
    bundled: bool = False

    def pack(self, xid: int) -> bytes:
        whole = HEADER.pack(ofproto.OFP_VERSION, self.kind, HEADER.size + len(self.body), xid) + self.body
        if not self.bundled:
            return whole
        head = struct.pack("!III2xH", _ONF, ofproto.ONF_ET_BUNDLE_ADD_MESSAGE, _BUNDLE, _BUNDLE_FLAGS)
        return Message(ofproto.OFPT_EXPERIMENTER, head + whole).pack(xid)


def _multipart(kind: int, body: bytes = b"") -> Message:
    return Message(ofproto.OFPT_MULTIPART_REQUEST, struct.pack("!HH4x", kind, 0) + body)


def _bundle(command: int) -> Message:
    body = struct.pack("!IIIHH", _ONF, ofproto.ONF_ET_BUNDLE_CONTROL, _BUNDLE, command, _BUNDLE_FLAGS)
    return Message(ofproto.OFPT_EXPERIMENTER, body)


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
_OURS = ofproto.OFPTT_ALL, ofproto.OFPP_ANY, ofproto.OFPG_ANY, COOKIE, COOKIE_MASK
BARRIER = Message(ofproto.OFPT_BARRIER_REQUEST)
OPEN, COMMIT = _bundle(ofproto.ONF_BCT_OPEN_REQUEST), _bundle(ofproto.ONF_BCT_COMMIT_REQUEST)
DISCARD = _bundle(ofproto.ONF_BCT_DISCARD_REQUEST)
LIST_RULES = _multipart(ofproto.OFPMP_FLOW, struct.pack("!B3xII4xQQ", *_OURS) + match_bytes(()))
LIST_GROUPS = _multipart(ofproto.OFPMP_GROUP_DESC)
TABLE_FEATURES = _multipart(ofproto.OFPMP_TABLE_FEATURES)
GROUP_FEATURES = _multipart(ofproto.OFPMP_GROUP_FEATURES)


def addition(rule: Rule) -> Message:
    head = _FLOW_MOD.pack(COOKIE, 0, rule.table, ofproto.OFPFC_ADD, 0, 0, rule.priority, *_ANYWHERE)
    body = head + match_bytes(rule.match)
    if actions := b"".join(map(_action_bytes, rule.actions)):
        body += struct.pack("!HH4x", ofproto.OFPIT_APPLY_ACTIONS, 8 + len(actions)) + actions
    if rule.metadata is not None:
        body += struct.pack("!HH4xQQ", ofproto.OFPIT_WRITE_METADATA, 24, rule.metadata, _ALL)
    if rule.goto is not None:
        body += struct.pack("!HHB3x", ofproto.OFPIT_GOTO_TABLE, 8, rule.goto)
    return Message(ofproto.OFPT_FLOW_MOD, body)


def removal(rule: Rule, spelling: bytes | None) -> Message:
    """`spelling` is the match as the switch listed it, which may have fields that a Rule cannot hold."""
    command = ofproto.OFPFC_DELETE_STRICT
    head = _FLOW_MOD.pack(COOKIE, COOKIE_MASK, rule.table, command, 0, 0, rule.priority, *_ANYWHERE)
    return Message(ofproto.OFPT_FLOW_MOD, head + (spelling or match_bytes(rule.match)))


def group_addition(group: Group, exists: bool) -> Message:
    command = ofproto.OFPGC_MODIFY if exists else ofproto.OFPGC_ADD
    body = struct.pack("!HBxI", command, ofproto.OFPGT_FF, group.number)
    for port, own in group.buckets:
        actions = b"".join(map(_action_bytes, own))
        body += _BUCKET.pack(_BUCKET.size + len(actions), 0, port, ofproto.OFPG_ANY) + actions
    return Message(ofproto.OFPT_GROUP_MOD, body)


def group_removal(group: Group) -> Message:
    return Message(ofproto.OFPT_GROUP_MOD, struct.pack("!HBxI", ofproto.OFPGC_DELETE, 0, group.number))


def frame_out(port: int, frame: bytes) -> Message:
    output = struct.pack("!HHIH6x", ofproto.OFPAT_OUTPUT, 16, port, 0)
    head = struct.pack("!IIH6x", ofproto.OFP_NO_BUFFER, ofproto.OFPP_CONTROLLER, len(output))
    return Message(ofproto.OFPT_PACKET_OUT, head + output + frame)


def _records(data: bytes, at: int = 0, length_at: int = 0) -> Iterator[bytes]:
    """The pieces of `data` from `at` on, each of which has its own length `length_at` bytes in."""
    while at < len(data):
        length = max(8, data[at + length_at] << 8 | data[at + length_at + 1])
        yield data[at : at + length]
        at += length


@_cached
def _match(spelling: bytes) -> Match:
    return read_match(parser.OFPMatch.parser(spelling, 0))


def _action(spelling: bytes) -> Action:
    return ToGroup(int.from_bytes(spelling[4:])) if spelling.startswith(_TO_GROUP) else _parsed(spelling)


@_cached
def _parsed(spelling: bytes) -> Action:
    try:
        return read_action(parser.OFPAction.parser(spelling, 0))
    except Exception:  # The framework fails in many ways on an action that it does not know.
        return Foreign(f"action {spelling.hex()}")


def _actions(data: bytes, at: int) -> tuple[Action, ...]:
    return tuple(map(_action, _records(data, at, 2)))


def rules(listing: bytes) -> Iterator[tuple[Rule, Count, bytes]]:
    """Whatever Stackweave would not have installed becomes a Foreign action, so that the rule is replaced."""
    for entry in _records(listing):
        _, table, _, _, priority, idle, hard, _, _, packets, size = _FLOW_STATS.unpack_from(entry)
        end = _FLOW_STATS.size + (_PAIR.unpack_from(entry, _FLOW_STATS.size)[1] + 7) // 8 * 8
        actions: tuple[Action, ...] = (Foreign("timeout"),) if idle or hard else ()
        metadata = goto = None
        for step in _records(entry, end, 2):
            kind = _PAIR.unpack_from(step)[0]
            if kind == ofproto.OFPIT_APPLY_ACTIONS:
                actions += _actions(step, 8)
            elif kind == ofproto.OFPIT_WRITE_METADATA and int.from_bytes(step[16:]) == _ALL:
                metadata = int.from_bytes(step[8:16])
            elif kind == ofproto.OFPIT_GOTO_TABLE:
                goto = step[4]
            else:
                actions += (Foreign(f"instruction {kind}"),)
        spelling = entry[_FLOW_STATS.size : end]
        yield Rule(table, priority, _match(spelling), actions, metadata, goto), Count(packets, size), spelling


def groups(listing: bytes) -> Iterator[Group]:
    for entry in _records(listing):
        _, kind, number = struct.unpack_from("!HBxI", entry)
        buckets = [Bucket(_BUCKET.unpack_from(b)[2], _actions(b, _BUCKET.size)) for b in _records(entry, 8)]
        if kind != ofproto.OFPGT_FF:
            buckets.append(Bucket(0, (Foreign(f"group type {kind}"),)))
        yield Group(number, tuple(buckets))


def table_sizes(listing: bytes) -> dict[int, int]:
    return {entry[2]: int.from_bytes(entry[60:64]) for entry in _records(listing)}


def failover_groups(listing: bytes) -> int:
    """How many the switch can hold."""
    if not int.from_bytes(listing[:4]) & 1 << ofproto.OFPGT_FF:
        return 0
    return int.from_bytes(listing[8 + 4 * ofproto.OFPGT_FF :][:4])


def cause(error: bytes) -> str:
    """An error's name in the standard, such as OFPFMFC_TABLE_FULL."""
    kind, code = _PAIR.unpack_from(error)
    if kind == ofproto.OFPET_EXPERIMENTER:
        return f"error {code} of vendor {int.from_bytes(error[4:8]):#x}"
    return str(ofproto.ofp_error_code_to_str(kind, code)).partition("(")[0]
