"""The OpenFlow messages that carry out each kind of request.

An exchange is a generator. It yields batches of messages, which are sent with a barrier behind them. It is resumed
with the replies and errors that came before that barrier's, and finally returns the request's reply.
"""

import time
from collections.abc import Generator, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import singledispatch
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

from stackweave.control.channel import (
    AddMeters,
    Apply,
    Barrier,
    Outcome,
    PacketsOut,
    PacketsThrough,
    Refusal,
    ReportExpired,
    Request,
)
from stackweave.errors import StackweaveError
from stackweave.flows.rows import Rows
from stackweave.flows.rules import Match
from stackweave.flows.tables import Change
from stackweave.openflow import encoding, templates
from stackweave.openflow.encoding import COMMIT, DISCARD, OPEN
from stackweave.openflow.framework import ofproto
from stackweave.paths.keys import positions

BATCH = 1000
"""The most changes between two barriers."""

_FIRST_BATCH = 40
_SLOW = 100
"""A switch that makes fewer changes per second than this has its rate recorded."""
_COOKIE_AND_MASK = 16
_BUNDLE_ERROR = "of vendor 0x4f4e4600"
"""The suffix of the errors that concern a bundle itself, such as its size, and not a rule in it."""
_Parts = list[tuple[str, Rows[Any]]]
_PARTS = tuple(field.name for field in fields(Change))


class Unusable(StackweaveError):
    """The switch has answered in a way that ends its connection."""


@dataclass(frozen=True, slots=True)
class Batch:
    """Each message is its type and its body. If the last of the batches has no `barrier`, no reply is awaited."""

    messages: Sequence[tuple[int, bytes]]
    bundled: bool = False
    barrier: bool = True


class RawReply(NamedTuple):
    """`position` is that of the message that it answers, among all those of the exchange."""

    position: int
    kind: int
    body: bytes


_Result = TypeVar("_Result")
Exchange = Generator[Sequence[Batch], list[RawReply], _Result]
Spellings = MutableMapping[Match, bytes]


@singledispatch
def exchange(request: Request[Any], spellings: Spellings) -> Exchange[Any]:
    """The exchange for a request. `spellings` has the matches as this switch listed them, which removals reuse."""
    raise TypeError(f"no exchange is registered for {type(request).__name__}")


@exchange.register
def _barrier(request: Barrier, spellings: Spellings) -> Exchange[None]:
    yield [Batch(())]


@exchange.register
def _packets_out(request: PacketsOut, spellings: Spellings) -> Exchange[None]:
    yield [Batch([encoding.frame_out(port, frame) for port, frame in request.frames], barrier=False)]


@exchange.register
def _packets_through(request: PacketsThrough, spellings: Spellings) -> Exchange[None]:
    messages = [encoding.frame_out(ofproto.OFPP_TABLE, frame, port) for port, frame in request.frames]
    yield [Batch(messages, barrier=False)]


@exchange.register
def _add_meters(request: AddMeters, spellings: Spellings) -> Exchange[None]:
    yield [Batch([encoding.meter_addition(*each) for each in request.rates.items()])]


@exchange.register
def _report_expired(request: ReportExpired, spellings: Spellings) -> Exchange[None]:
    yield [Batch([encoding.ALL_EVENTS])]


@exchange.register
def _apply(request: Apply, spellings: Spellings) -> Exchange[Outcome]:
    if not (request.bundle and request.change):
        return (yield from _between_barriers(request, spellings, 0))
    if (refusals := (yield from _in_bundle(request, spellings))) is not None:
        return Outcome(Change(), refusals) if refusals else Outcome(request.change)
    # The bundle took a message for each change, one to open it and one to close it.
    return (yield from _between_barriers(request, spellings, len(request.change) + 2))


def _in_bundle(request: Apply, spellings: Spellings) -> Exchange[tuple[Refusal, ...] | None]:
    """Apply a change in a bundle, and return the refusals. None if the switch rejects the bundle itself."""
    parts = [(part, getattr(request.change, part)) for part in _PARTS]
    causes: dict[int, str] = {}
    for number, pieces in enumerate(_Pace(request.rate).batches(parts)):
        messages = (message for part, rows in pieces for message in _encode(part, rows, request, spellings))
        causes |= errors((yield [Batch([OPEN][number:], barrier=False), Batch(list(messages), bundled=True)]))
    # A switch leaves a message that it refused out of the bundle, and would commit the rest.
    # What a commit refuses is reported under the number of the message that added it.
    causes |= errors((yield [Batch([DISCARD if causes else COMMIT])]))
    refusals, first = [], 1
    if any(
        cause.endswith(_BUNDLE_ERROR) or cause.startswith("OFPBFC_")
        for at, cause in causes.items()
        if at <= len(request.change)
    ):
        return None
    for _, rows in parts if causes else ():
        refusals += [
            _refusal(rows, at - first, why) for at, why in causes.items() if 0 <= at - first < len(rows)
        ]
        first += len(rows)
    return None if 0 in causes or (causes and not refusals) else tuple(refusals)


class _Pace:
    """Cuts a change into batches that each take about a second, so that a slow switch still answers heartbeats."""

    def __init__(self, rate: int | None) -> None:
        self._limit = min(BATCH, rate or BATCH)
        self._size = min(_FIRST_BATCH, self._limit)
        self._started, self._sent = time.monotonic(), 0

    def batches(self, parts: _Parts) -> Iterator[_Parts]:
        """Yield the batches. Ask for the next only after the switch has confirmed the previous one."""
        left = [(part, rows) for part, rows in parts if rows]
        while left:
            batch, room, began = [], self._size, time.monotonic()
            while left and room:
                part, rows = left.pop(0)
                batch.append((part, rows[:room]))
                left[:0] = [(part, rows[room:])] if len(rows) > room else []
                room -= len(batch[-1][1])
            yield batch
            count, seconds = self._size - room, max(time.monotonic() - began, 1e-6)
            self._sent += count
            if not room or seconds > 1:  # A short batch that ends at once may only have filled a buffer.
                self._size = min(self._limit, max(_FIRST_BATCH, min(8 * count, int(count / seconds))))

    def measured(self) -> int | None:
        seconds = time.monotonic() - self._started
        slow = self._sent >= 2 * _FIRST_BATCH and self._sent < _SLOW * seconds and seconds >= 2
        return max(1, round(self._sent / seconds)) if slow else None


def _between_barriers(request: Apply, spellings: Spellings, sent: int) -> Exchange[Outcome]:
    """Apply a change without a bundle.

    A switch may reorder messages, so a barrier follows each part and each table.
    """
    applied, refusals, pace = Change(), list[Refusal](), _Pace(request.rate)
    for part in _PARTS:
        for run in _by_table(getattr(request.change, part)):
            for ((_, rows),) in pace.batches([(part, run)]):
                causes = errors((yield [Batch(_encode(part, rows, request, spellings))]))
                taken = rows.take([at for at in range(len(rows)) if sent + at not in causes])
                applied = replace(applied, **{part: Rows.joined([getattr(applied, part), taken])})
                refusals += [_refusal(rows, at - sent, cause) for at, cause in causes.items() if at >= sent]
                sent += len(rows)
            if refusals:
                return Outcome(applied, tuple(refusals))
    return Outcome(applied, rate=pace.measured())


def _by_table(rows: Rows[Any]) -> Iterator[Rows[Any]]:
    start = 0
    for _, run in groupby(getattr(shape.blank, "table", None) for shape in rows.shapes()):
        yield rows[start : (start := start + len(list(run)))]


def _encode(part: str, rows: Rows[Any], request: Apply, spellings: Spellings) -> list[tuple[int, bytes]]:
    messages = _messages(part, rows, request, spellings)
    if request.cookies or part.endswith("groups"):
        return messages
    return [(kind, bytes(_COOKIE_AND_MASK) + body[_COOKIE_AND_MASK:]) for kind, body in messages]


def _messages(part: str, rows: Rows[Any], request: Apply, spellings: Spellings) -> list[tuple[int, bytes]]:
    if part == "rules":
        return [(ofproto.OFPT_FLOW_MOD, body) for body in templates.bodies(rows, encoding.addition)]
    if part == "old_rules" and spellings:
        return [encoding.removal(rule, spellings.get(rule.match)) for rule in rows]
    if part == "old_rules":
        return [(ofproto.OFPT_FLOW_MOD, body) for body in templates.bodies(rows, encoding.removal)]
    if part == "old_groups":
        return [(ofproto.OFPT_GROUP_MOD, body) for body in templates.bodies(rows, encoding.group_removal)]
    held = positions(request.held.groups.keys, rows.keys).tolist()
    return [
        (ofproto.OFPT_GROUP_MOD, body if at < 0 else encoding.as_modification(body))
        for at, body in zip(held, templates.bodies(rows, encoding.group_addition), strict=True)
    ]


def _refusal(rows: Rows[Any], position: int, cause: str) -> Refusal:
    return Refusal(rows[position], cause, cause == "OFPFMFC_TABLE_FULL")


def multipart_body(replies: list[RawReply], position: int) -> bytes:
    """The entries of a reply in several parts, each of which has eight bytes of its own in front."""
    kind = ofproto.OFPT_MULTIPART_REPLY
    return b"".join(reply.body[8:] for reply in replies if reply.position == position and reply.kind == kind)


def errors(replies: list[RawReply]) -> dict[int, str]:
    """The name of each error, by the position of the message that caused it."""
    return {r.position: encoding.cause(r.body) for r in replies if r.kind == ofproto.OFPT_ERROR}
