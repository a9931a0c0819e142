"""From the bytes of a switch's OpenFlow 1.3 messages to values. The framework decodes matches and actions."""

import re
import struct
from collections.abc import Iterator
from functools import lru_cache

from stackweave.control.channel import Count, Port
from stackweave.flows.rules import Action, Bucket, Foreign, Group, Match, Meter, Rule, ToGroup
from stackweave.openflow.framework import ofproto, parser
from stackweave.openflow.parts import read_action, read_match

FLOW_STATS = struct.Struct(ofproto.OFP_FLOW_STATS_0_PACK_STR)

_ALL = 2**64 - 1
_BUCKET = struct.Struct(ofproto.OFP_BUCKET_PACK_STR)
_PAIR = struct.Struct("!HH")
_PORT = struct.Struct("!I12x16sII24x")
_PACKET_IN = struct.Struct("!6xBxQ2xH")
_TO_GROUP = _PAIR.pack(ofproto.OFPAT_GROUP, 8)
_IN_PORT = ofproto.OXM_OF_IN_PORT.to_bytes(4)
_cached = lru_cache(maxsize=4096)


def records(data: bytes, at: int = 0, length_at: int = 0) -> Iterator[bytes]:
    """The pieces of `data` from `at` on, each of which has its own length `length_at` bytes in."""
    while at < len(data):
        length = data[at + length_at] << 8 | data[at + length_at + 1] or 8
        yield data[at : at + length]
        at += length


def match_fields(data: bytes, at: int) -> list[bytes]:
    """The fields of the match that starts at `at`, each with its header."""
    end, fields = at + (data[at + 2] << 8 | data[at + 3]), []
    at += 4
    while at < end:
        fields.append(data[at : (at := at + 4 + data[at + 3])])
    return fields


def match_end(data: bytes, at: int) -> int:
    """Where the match that starts at `at` ends, with its padding."""
    return at + ((data[at + 2] << 8 | data[at + 3]) + 7 & ~7)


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
    return tuple(map(_action, records(data, at, 2)))


def rule(entry: bytes) -> Rule:
    """Decode a listed rule.

    Anything that Stackweave would not install becomes a Foreign action, so the rule is replaced.
    """
    _, table, _, _, priority, idle, hard, _, _, _, _ = FLOW_STATS.unpack_from(entry)
    end = match_end(entry, FLOW_STATS.size)
    actions: tuple[Action, ...] = (Foreign("timeout"),) if idle or hard else ()
    metadata = goto = None
    for instruction in records(entry, end, 2):
        kind = _PAIR.unpack_from(instruction)[0]
        if kind == ofproto.OFPIT_APPLY_ACTIONS:
            actions += _actions(instruction, 8)
        elif kind == ofproto.OFPIT_WRITE_METADATA and int.from_bytes(instruction[16:]) == _ALL:
            metadata = int.from_bytes(instruction[8:16])
        elif kind == ofproto.OFPIT_METER:
            actions = Meter(int.from_bytes(instruction[4:8])), *actions
        elif kind == ofproto.OFPIT_GOTO_TABLE:
            goto = instruction[4]
        else:
            actions += (Foreign(f"instruction {kind}"),)
    return Rule(table, priority, _match(entry[FLOW_STATS.size : end]), actions, metadata, goto)


def count(entry: bytes) -> Count:
    return Count(*FLOW_STATS.unpack_from(entry)[-2:])


def group(entry: bytes) -> Group:
    _, kind, number = struct.unpack_from("!HBxI", entry)
    buckets = [Bucket(_BUCKET.unpack_from(b)[2], _actions(b, _BUCKET.size)) for b in records(entry, 8)]
    spreads = kind == ofproto.OFPGT_SELECT and all(_BUCKET.unpack_from(b)[1] == 1 for b in records(entry, 8))
    if kind != ofproto.OFPGT_FF and not spreads:
        buckets.append(Bucket(0, (Foreign(f"group type {kind}"),)))
    return Group(number, tuple(buckets), spreads)


def table_sizes(listing: bytes) -> dict[int, int]:
    return {entry[2]: int.from_bytes(entry[60:64]) for entry in records(listing)}


def packet_meters(listing: bytes) -> int:
    """How many meters the switch has that count packets and drop those above their rate."""
    most, bands, units = struct.unpack_from("!III", listing.ljust(12, b"\0"))
    return int(most) if bands & 1 << ofproto.OFPMBT_DROP and units & ofproto.OFPMF_PKTPS else 0


def checks_lengths(description: bytes) -> bool:
    """Open vSwitch has had `check_pkt_larger` since 2.12."""
    version = re.match(rb"(\d+)\.(\d+)", description[512:])
    return bool(
        version and b"Open vSwitch" in description[256:512] and tuple(map(int, version.groups())) >= (2, 12)
    )


def failover_groups(listing: bytes) -> int:
    """How many fast-failover groups the switch can hold."""
    if not int.from_bytes(listing[:4]) & 1 << ofproto.OFPGT_FF:
        return 0
    return int.from_bytes(listing[8 + 4 * ofproto.OFPGT_FF :][:4])


def port(name: bytes, config: int, state: int) -> Port:
    disabled, no_link = config & ofproto.OFPPC_PORT_DOWN, state & ofproto.OFPPS_LINK_DOWN
    live, text = bool(state & ofproto.OFPPS_LIVE), name.partition(b"\0")[0].decode(errors="replace")
    return Port(text, not (disabled or no_link), live, bool(live and no_link and not disabled))


def ports(listing: bytes) -> dict[int, Port]:
    """The listed ports, without reserved ones such as LOCAL."""
    return {number: port(*rest) for number, *rest in _PORT.iter_unpack(listing) if number <= ofproto.OFPP_MAX}


def packet_in(body: bytes) -> tuple[int, bytes, int, int]:
    """The port, the frame, the reason and the cookie. The other fields of the match are not read."""
    reason, cookie, _ = _PACKET_IN.unpack_from(body)
    in_port = next((field[4:] for field in match_fields(body, 16) if field.startswith(_IN_PORT)), b"")
    return int.from_bytes(in_port), body[match_end(body, 16) + 2 :], reason, cookie


def versions(version: int, hello: bytes) -> set[int]:
    """The OpenFlow versions that a switch offers, from its hello's header and body."""
    if len(hello) >= 8 and _PAIR.unpack_from(hello)[0] == ofproto.OFPHET_VERSIONBITMAP:
        bitmap = int.from_bytes(hello[4:8])
        return {number for number in range(32) if bitmap >> number & 1}
    return {version} if version < ofproto.OFP_VERSION else {ofproto.OFP_VERSION, version}
