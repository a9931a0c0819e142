"""Trial rules and groups, which are added to see whether the switch takes them, and removed again."""

import struct

from stackweave.control.observe.inspection import NOBODY, Try, Verdicts
from stackweave.flows.rules import Group, Rule, match
from stackweave.openflow import decoding, encoding
from stackweave.openflow.exchanges import Batch, Exchange, Spellings, errors, exchange, multipart_body
from stackweave.openflow.framework import ofproto
from stackweave.openflow.listing import TEMPORARY_COOKIE
from stackweave.openflow.temporary import temporary_mod

_AT_ONCE = 40
"""Trials per batch. This is few enough for a slow switch with a small table."""
_LISTED_COOKIE = slice(24, 32)
_LIST_TRIALS = encoding.multipart(
    ofproto.OFPMP_FLOW,
    struct.pack("!B3xII20x", ofproto.OFPTT_ALL, ofproto.OFPP_ANY, ofproto.OFPG_ANY)
    + encoding.match_bytes(match(eth_dst=NOBODY)),
)


def _message(item: Rule | Group, remove: bool) -> tuple[int, bytes]:
    if isinstance(item, Group):
        return encoding.group_removal(item) if remove else encoding.group_addition(item)
    return temporary_mod(item, remove)


@exchange.register
def _try(request: Try, spellings: Spellings) -> Exchange[Verdicts]:
    found: list[str | None] = []
    sent, cookies = 0, set()
    for items in (request.items[at : at + _AT_ONCE] for at in range(0, len(request.items), _AT_ONCE)):
        refused = errors((yield [Batch([_message(item, remove=False) for item in items])]))
        found += (own := [refused.get(sent + at) for at in range(len(items))])
        listing = multipart_body((yield [Batch([_LIST_TRIALS])]), sent + len(items))
        cookies |= {entry[_LISTED_COOKIE] for entry in decoding.records(listing)}
        taken = [item for item, error in zip(items, own, strict=True) if error is None]
        yield [Batch([_message(item, remove=True) for item in taken])]
        sent += len(items) + 1 + len(taken)
    return Verdicts(found, not cookies or TEMPORARY_COOKIE.to_bytes(8) in cookies)
