"""A switch's list of its rules and groups, read only as far as each question needs."""

from collections.abc import Collection, MutableMapping
from functools import cached_property

from stackweave.control.channel import Count
from stackweave.flows.rules import COOKIE, FIELD_BITS, GROUP_IDS, Key, Match, Rule
from stackweave.flows.tables import Tables
from stackweave.openflow import decoding, encoding, templates

TEMPORARY_COOKIE = 0x5354 << 48
"""Marks the short-lived rules of traces and inspections ("ST"), which are no part of our tables."""

_STATS_MATCH, _MOD_MATCH = decoding.FLOW_STATS.size, 40
"""Where the match starts, in a listed rule and in the body of a flow-mod."""
_NO_TIMEOUTS = bytes(4)
_OURS, _TEMPORARY = (cookie.to_bytes(8)[:2] for cookie in (COOKIE, TEMPORARY_COOKIE))
_OWNER = slice(24, 26)
"""The bytes of a listed rule's cookie that say whose it is."""


class RawListing:
    """A match with a field that a Rule cannot hold is kept as bytes in `spellings`, to remove its rule with."""

    def __init__(
        self,
        rules: bytes,
        groups: bytes,
        spellings: MutableMapping[Match, bytes],
        own_tables: Collection[int] = (),
    ) -> None:
        self._rules, self._groups, self._spellings, self._own_tables = rules, groups, spellings, own_tables

    def digest(self) -> int:
        return hash((frozenset(self._rule_texts()), frozenset(self._group_entries())))

    def shows(self, tables: Tables) -> bool:
        groups = {body[2:] for body in templates.bodies(tables.groups, encoding.group_addition)}
        if groups != {entry[2:] for entry in self._group_entries()}:
            return False
        listed = set(self._rule_texts())
        expected = {
            body[16:17] + body[22:24] + _NO_TIMEOUTS + body[_MOD_MATCH:]
            for body in templates.bodies(tables.rules, encoding.addition)
        }
        return {*map(_sorted_match, listed - expected)} == {*map(_sorted_match, expected - listed)}

    def counts(self, keys: Collection[Key] | None = None) -> dict[Key, Count]:
        places = {(key[0], key[1].to_bytes(2)) for key in keys or ()}
        entries = self._ours if keys is None or keys else ()
        found = {
            decoding.rule(entry).key: decoding.count(entry)
            for entry in entries
            if keys is None or (entry[2], entry[12:14]) in places
        }
        return found if keys is None else {key: found[key] for key in keys if key in found}

    def tables(self) -> Tables:
        rules = []
        for entry in self._ours:
            rules.append(rule := decoding.rule(entry))
            if rule.match and rule.match[-1].field not in FIELD_BITS:
                self._spellings[rule.match] = entry[_STATS_MATCH : decoding.match_end(entry, _STATS_MATCH)]
        return Tables.of(rules, map(decoding.group, self._group_entries()))

    def others(self) -> list[Rule]:
        # On a switch that keeps no cookies, all that our tables hold is ours, or is temporary.
        entries = (entry for entry in self._entries if entry[2] not in self._own_tables)
        return [decoding.rule(entry) for entry in entries if entry[_OWNER] not in (_OURS, _TEMPORARY)]

    def _is_ours(self, entry: bytes) -> bool:
        return entry[_OWNER] == _OURS or (entry[2] in self._own_tables and entry[14:18] == _NO_TIMEOUTS)

    @cached_property
    def _entries(self) -> list[bytes]:
        return list(decoding.records(self._rules))

    @cached_property
    def _ours(self) -> list[bytes]:
        return list(filter(self._is_ours, self._entries))

    def _rule_texts(self) -> list[bytes]:
        """Each rule's table, priority and timeouts, in 7 bytes, and then its match and instructions."""
        return [entry[2:3] + entry[12:18] + entry[_STATS_MATCH:] for entry in self._ours]

    def _group_entries(self) -> list[bytes]:
        return [entry for entry in decoding.records(self._groups) if int.from_bytes(entry[4:8]) in GROUP_IDS]


def _sorted_match(text: bytes) -> bytes:
    """A switch may list the fields of a match in any order."""
    return b"".join([text[:11], *sorted(decoding.match_fields(text, 7)), text[decoding.match_end(text, 7) :]])
