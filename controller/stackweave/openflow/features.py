"""What a switch says that it can do, and the request that declares its tables."""

import struct
from collections.abc import Iterable, Iterator

from stackweave.control.channel import DeclareTables, Features, ReadFeatures
from stackweave.flows.meters import meter_numbers
from stackweave.openflow import decoding, encoding
from stackweave.openflow.encoding import DISCARD, OPEN
from stackweave.openflow.exchanges import Batch, Exchange, Spellings, errors, exchange, multipart_body
from stackweave.openflow.framework import ofproto

_TABLE = struct.Struct("!HB5x32sQQII")
_PAIR = struct.Struct("!HH")
_SPLITS = ofproto.OFPMPF_REPLY_MORE
_METERS, _DESCRIPTION = (
    encoding.multipart(ofproto.OFPMP_METER_FEATURES),
    encoding.multipart(ofproto.OFPMP_DESC),
)
_NEEDS = {
    "goto": (ofproto.OFPTFPT_INSTRUCTIONS, ofproto.OFPIT_GOTO_TABLE),
    "metadata": (ofproto.OFPTFPT_INSTRUCTIONS, ofproto.OFPIT_WRITE_METADATA),
    "ttl": (ofproto.OFPTFPT_APPLY_ACTIONS, ofproto.OFPAT_DEC_NW_TTL),
    "mpls": (ofproto.OFPTFPT_APPLY_ACTIONS, ofproto.OFPAT_PUSH_MPLS),
}
"""For each trait, the property of a table and the entry in it that show the trait."""
_ENTRIES = 1000
"""The size that is asked for each declared table."""


@exchange.register
def _read_features(request: ReadFeatures, spellings: Spellings) -> Exchange[Features]:
    questions = [encoding.TABLE_FEATURES, encoding.GROUP_FEATURES, _METERS, _DESCRIPTION, OPEN, DISCARD]
    replies = yield [Batch(questions)]
    tables, groups, meters, description = (multipart_body(replies, position) for position in range(4))
    bundles = any(reply.kind == ofproto.OFPT_EXPERIMENTER for reply in replies)
    lacks = set(_missing(tables))
    if not int.from_bytes(meters[:4]):
        lacks.add("meters")
    if description and not (b"Nicira" in description or b"Open vSwitch" in description):
        lacks.add("extensions")
    parts = (reply.body for reply in replies if reply.kind == ofproto.OFPT_MULTIPART_REPLY)
    if not bundles and not any(part[3] & _SPLITS for part in parts):
        # Long listings may work on this switch, but listing in slices is always safe.
        lacks.add("long_listings")
    return Features(
        decoding.table_sizes(tables),
        decoding.failover_groups(groups),
        bundles,
        frozenset(lacks),
        meter_numbers(decoding.packet_meters(meters)),
        decoding.checks_lengths(description),
    )


def _missing(listing: bytes) -> Iterator[str]:
    """The traits that the first real table does not list.

    If it lists nothing of a kind, that kind counts as unknown.
    """
    tables = (each for each in decoding.records(listing) if len(each) >= _TABLE.size)
    first = next((each for each in tables if _TABLE.unpack_from(each)[-1] != 1), b"")
    listed, at = {}, _TABLE.size
    while at + _PAIR.size <= len(first):
        kind, length = _PAIR.unpack_from(first, at)
        entries = first[at + _PAIR.size : at + length]
        if kind in (ofproto.OFPTFPT_INSTRUCTIONS, ofproto.OFPTFPT_APPLY_ACTIONS) and len(entries) % 4 == 0:
            # Vendors' entries are longer than four bytes, but no part of one reads as a standard entry.
            listed[kind] = {code for code, size in _PAIR.iter_unpack(entries) if size in (4, 8)}
        at += max(length + 7 & ~7, 8)
    for trait, (kind, code) in _NEEDS.items():
        if listed.get(kind) and code not in listed[kind]:
            yield trait


@exchange.register
def _declare_tables(request: DeclareTables, spellings: Spellings) -> Exchange[str | None]:
    tables = request.tables
    body = b"".join(_declaration(table, tables[at + 1 :], request) for at, table in enumerate(tables))
    return errors((yield [Batch([encoding.multipart(ofproto.OFPMP_TABLE_FEATURES, body)])])).get(0)


def _declaration(table: int, later: tuple[int, ...], request: DeclareTables) -> bytes:
    """A table that can match and do all that rules with these traits use (OpenFlow 1.3.1, A.3.5.5)."""
    traits = request.traits
    metadata = traits.metadata and len(request.tables) > 1
    instructions = [
        "APPLY_ACTIONS",
        *["GOTO_TABLE"] * bool(later),
        *["WRITE_METADATA"] * (metadata and bool(later)),
    ]
    actions = ["OUTPUT", "SET_FIELD", "PUSH_VLAN", "POP_VLAN", *["GROUP"] * traits.groups]
    actions += ["DEC_NW_TTL"] * traits.ttl + ["PUSH_MPLS", "POP_MPLS"] * traits.mpls
    actions += ["DEC_MPLS_TTL", "SET_MPLS_TTL"] * (traits.ttl and traits.mpls)
    settable = ["ETH_DST", "ETH_SRC", "VLAN_VID", *["MPLS_LABEL", "MPLS_TC"] * traits.mpls]
    exact = ["IN_PORT", "ETH_SRC", "ETH_TYPE", "VLAN_VID", "IP_PROTO", "TCP_DST", "UDP_DST", "ICMPV6_TYPE"]
    exact += ["METADATA"] * metadata + ["MPLS_LABEL", "MPLS_BOS"] * traits.mpls
    masked = ["ETH_DST", "IPV4_SRC", "IPV4_DST", "IPV6_SRC", "IPV6_DST"]
    properties = {
        ofproto.OFPTFPT_INSTRUCTIONS: _ids("OFPIT_", instructions),
        ofproto.OFPTFPT_NEXT_TABLES: bytes(later),
        ofproto.OFPTFPT_WRITE_ACTIONS: b"",
        ofproto.OFPTFPT_APPLY_ACTIONS: _ids("OFPAT_", actions),
        ofproto.OFPTFPT_MATCH: _fields([*exact, *(f"{name}_W" for name in masked)]),
        ofproto.OFPTFPT_WILDCARDS: _fields(exact + masked),
        ofproto.OFPTFPT_WRITE_SETFIELD: b"",
        ofproto.OFPTFPT_APPLY_SETFIELD: _fields(settable),
    }
    body = b"".join(
        _PAIR.pack(kind, 4 + len(own)) + own + bytes(-(4 + len(own)) % 8) for kind, own in properties.items()
    )
    bits = (2**64 - 1) * metadata
    return (
        _TABLE.pack(_TABLE.size + len(body), table, b"stackweave-%d" % table, bits, bits, 0, _ENTRIES) + body
    )


def _ids(prefix: str, names: Iterable[str]) -> bytes:
    return b"".join(_PAIR.pack(getattr(ofproto, prefix + name), 4) for name in names)


def _fields(names: Iterable[str]) -> bytes:
    return b"".join(getattr(ofproto, f"OXM_OF_{name}").to_bytes(4) for name in names)
