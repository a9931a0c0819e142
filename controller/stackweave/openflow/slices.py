"""Listing the rules of a switch that cannot split a reply, a few at a time.

A reply's length has 16 bits, so such a switch breaks its connection if it is asked for more than about 500 rules.
Each slice is therefore counted before it is listed. No filter selects the rules that lack a field, so the few
that no slice reaches are asked for by their own matches, as far as we know them.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stackweave.control.channel import ReadTables
from stackweave.flows.rules import CONTROLLER, COOKIE, FIELD_BITS, IN_PORT, IPV4, IPV6, Match, Rule, match
from stackweave.openflow import decoding, encoding
from stackweave.openflow.encoding import RawMessage
from stackweave.openflow.exchanges import Batch, Exchange, Spellings, Unusable, errors, exchange
from stackweave.openflow.framework import ofproto
from stackweave.openflow.listing import RawListing

FEW = 250
"""This many of our longest rules fit in one message."""

_TABLE_STATS = struct.Struct("!B3xI16x")
_SPLIT_BY = {"ipv4_dst": IPV4, "ipv6_dst": IPV6, "eth_dst": None, "eth_src": None, "metadata": None}


class _Slice(NamedTuple):
    table: int
    match: Match = ()
    port: int = ofproto.OFPP_ANY

    def request(self, kind: int) -> RawMessage:
        head = struct.pack("!B3xII4xQQ", self.table, self.port, ofproto.OFPG_ANY, 0, 0)
        return encoding.multipart(kind, head + encoding.match_bytes(self.match))

    def halves(self) -> Iterator["_Slice"]:
        """Split the slice on one more bit of its address."""
        for field, value, mask in self.match:
            if field in _SPLIT_BY and mask is not None:
                yield from _by_low_bits(self.table, field, value, mask)


def _by_low_bits(table: int, field: str, value: int = 0, mask: int = 0) -> Iterator[_Slice]:
    for bit in (0, mask + 1):
        yield _Slice(table, match(eth_type=_SPLIT_BY[field], **{field: (value | bit, 2 * mask + 1)}))


class _Questions:
    """Keeps count of an exchange's messages, since replies are known by their positions."""

    def __init__(self) -> None:
        self._sent = 0

    def ask(self, messages: Sequence[RawMessage], needed: bool = False) -> Exchange[list[bytes]]:
        """The body of each reply. It is empty for a refused request, unless the first is `needed`."""
        first, self._sent = self._sent, self._sent + len(messages)
        replies = (yield [Batch(messages)]) if messages else []
        if needed and (error := errors(replies).get(first)):
            raise Unusable(f"it will not list its rules: {error}")
        parts: list[list[bytes]] = [[] for _ in messages]
        for position, kind, body in replies:
            if kind == ofproto.OFPT_MULTIPART_REPLY and position >= first:
                parts[position - first].append(body[8:])
        return [b"".join(own) for own in parts]

    def list(self, slices: Sequence[_Slice], found: dict[bytes, bytes]) -> Exchange[Sequence[_Slice]]:
        """Add to `found` the rules of the slices that are small enough, and give the others."""
        totals = yield from self.ask([each.request(ofproto.OFPMP_AGGREGATE) for each in slices])
        counts = [int.from_bytes(total[16:20]) if total else FEW + 1 for total in totals]
        small = [
            each.request(ofproto.OFPMP_FLOW) for each, n in zip(slices, counts, strict=True) if 0 < n <= FEW
        ]
        for body in (yield from self.ask(small)):
            found |= {_identity(entry): entry for entry in decoding.records(body)}
        return [each for each, n in zip(slices, counts, strict=True) if n > FEW]


@exchange.register
def _read_tables(request: ReadTables, spellings: Spellings) -> Exchange[RawListing]:
    questions, sizes = _Questions(), {}
    if request.in_slices:
        (stats,) = yield from questions.ask([encoding.multipart(ofproto.OFPMP_TABLE)])
        whole = stats[: len(stats) - len(stats) % _TABLE_STATS.size]
        sizes = {table: size for table, size in _TABLE_STATS.iter_unpack(whole) if size}
    if sum(sizes.values()) <= FEW:
        rules, groups = yield from questions.ask([encoding.LIST_RULES, encoding.LIST_GROUPS], needed=True)
        return RawListing(rules, groups, spellings, request.own_tables)
    small = [_Slice(table).request(ofproto.OFPMP_FLOW) for table, size in sizes.items() if size <= FEW]
    groups, *parts = yield from questions.ask([encoding.LIST_GROUPS, *small])
    for table, size in sizes.items():
        parts += (yield from _large_table(table, size, request, questions)) if size > FEW else []
    return RawListing(b"".join(parts), groups, spellings, request.own_tables)


def _large_table(table: int, size: int, request: ReadTables, questions: _Questions) -> Exchange[list[bytes]]:
    found: dict[bytes, bytes] = {}
    slices = [half for field in _SPLIT_BY for half in _by_low_bits(table, field)]
    slices += [_Slice(table, (), port) for port in (*request.ports, IN_PORT, CONTROLLER)]
    for _ in range(FIELD_BITS["ipv4_dst"]):
        large = yield from questions.list(slices, found)
        # Give up, or a switch that ignores filters or cannot count would be queried without end.
        if len(slices := [half for each in large for half in each.halves()]) > FEW:
            break
    seen = {decoding.rule(entry).key for entry in found.values()}
    unseen = [rule for rule in request.expected.rules if rule.table == table and rule.key not in seen]
    wide = yield from questions.list([_Slice(table, rule.match) for rule in unseen], found)
    # These rules cannot be listed without all the narrower ones, so assume that they exist if the count agrees.
    assumed = {each.match for each in wide} if len(found) + len(wide) <= size else set()
    return [*found.values(), *(_entry(rule) for rule in unseen if rule.match in assumed)]


def _identity(entry: bytes) -> bytes:
    return (
        entry[12:14] + entry[decoding.FLOW_STATS.size : decoding.match_end(entry, decoding.FLOW_STATS.size)]
    )


def _entry(rule: Rule) -> bytes:
    """As a switch would list the rule, with its counters at zero."""
    rest = encoding.addition(rule).body[40:]
    length = decoding.FLOW_STATS.size + len(rest)
    return decoding.FLOW_STATS.pack(length, rule.table, 0, 0, rule.priority, 0, 0, 0, COOKIE, 0, 0) + rest
