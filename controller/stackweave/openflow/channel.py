"""Requests and their replies over one of the framework's datapaths."""

import queue
import socket
import threading
import time
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

from stackweave.control.channel import PATIENCE, Disconnected, Features, Outcome, Port, Reading, Refusal
from stackweave.flows.rows import Rows
from stackweave.flows.rules import GROUP_IDS, Group, Match, Rule
from stackweave.flows.tables import Change, Tables
from stackweave.openflow import encoding
from stackweave.openflow.encoding import BARRIER, COMMIT, DISCARD, OPEN, Message
from stackweave.openflow.framework import ofproto

_BATCH = 1000
"""Changes between barriers, so that a slow switch still answers each within our patience."""
_XIDS = 2**32


class _Reply(NamedTuple):
    """`position` is that of the request, among those that were sent together."""

    position: int
    kind: int
    body: bytes


class _Step(NamedTuple):
    """`part` names a field of a Change."""

    part: str
    item: Rule | Group
    message: Message


class DatapathChannel:
    def __init__(self, datapath: Any) -> None:
        self.dpid: int = datapath.id
        self.address = "{}:{}".format(*datapath.address)
        self._datapath = datapath
        self._ports: Mapping[int, Port] = {}
        for port in datapath.ports.copy().values():
            self.port_changed(port)
        self._numbering = threading.Lock()
        # Half way round from the numbers that the framework gives to other applications.
        self._xid: int = datapath.xid + _XIDS // 2
        self._inboxes: dict[range, queue.Queue[_Reply | None]] = {}
        self._spellings: dict[Match, bytes] = {}
        self._bundles = self._closed = False

    def ports(self) -> Mapping[int, Port]:
        return self._ports

    def port_changed(self, port: Any, deleted: bool = False) -> None:
        ports = {number: other for number, other in self._ports.items() if number != port.port_no}
        if not deleted and port.port_no <= ofproto.OFPP_MAX:
            down = port.state & ofproto.OFPPS_LINK_DOWN or port.config & ofproto.OFPPC_PORT_DOWN
            ports[port.port_no] = Port(port.name.decode(errors="replace"), not down)
        self._ports = ports

    def features(self) -> Features:
        replies = self._exchange([encoding.TABLE_FEATURES, encoding.GROUP_FEATURES, OPEN, DISCARD])
        self._bundles = any(reply.kind == ofproto.OFPT_EXPERIMENTER for reply in replies)
        sizes = encoding.table_sizes(_listing(replies, 0))
        return Features(sizes, encoding.failover_groups(_listing(replies, 1)), self._bundles)

    def read(self, patience: float = PATIENCE) -> Reading:
        replies = self._exchange([encoding.LIST_RULES, encoding.LIST_GROUPS], patience)
        if error := _errors(replies).get(0):
            raise Disconnected(f"it will not list its rules: {error}")
        rules, counts, spellings = {}, {}, {}
        for rule, count, spelling in encoding.rules(_listing(replies, 0)):
            key = rule.key
            rules[key], counts[key], spellings[rule.match] = rule, count, spelling
        self._spellings = spellings
        groups = {g.number: g for g in encoding.groups(_listing(replies, 1)) if g.number in GROUP_IDS}
        return Reading(Tables.of(rules.values(), groups.values()), counts)

    def change(self, change: Change, groups: Container[int]) -> Outcome:
        spelt = self._spellings.get
        steps = [
            *(_Step("groups", g, encoding.group_addition(g, g.number in groups)) for g in change.groups),
            *(_Step("rules", r, encoding.addition(r)) for r in change.rules),
            *(_Step("old_rules", r, encoding.removal(r, spelt(r.match))) for r in change.old_rules),
            *(_Step("old_groups", g, encoding.group_removal(g)) for g in change.old_groups),
        ]
        if self._bundles and (refusals := self._in_bundle(steps)) is not None:
            return Outcome(Change(), refusals) if refusals else Outcome(change)
        return self._between_barriers(steps)

    def _in_bundle(self, steps: list[_Step]) -> tuple[Refusal, ...] | None:
        """None if the switch objects to the bundle itself, and not to a rule or group in it."""
        replies: queue.Queue[_Reply | None] = queue.Queue()
        messages = [OPEN, *(Message(step.message.kind, step.message.body, True) for step in steps)]
        sent = dict(enumerate(steps, 1))
        # What a commit refuses is reported under the number of the message that added it.
        xids = self._reserve(len(messages) + len(messages) // _BATCH + 4, replies)
        try:
            errors: dict[int, str] = {}
            barrier = len(messages)
            for start in range(0, len(messages), _BATCH):
                batch = list(enumerate(messages[start : start + _BATCH], start))
                errors |= _errors(self._converse(xids, batch, barrier, replies))
                barrier += 1
            # A switch leaves a message that it refused out of the bundle, and would commit the rest.
            ending = [(barrier, DISCARD if errors else COMMIT)]
            errors |= _errors(self._converse(xids, ending, barrier + 1, replies))
        finally:
            del self._inboxes[xids]
        refusals = tuple(
            _refusal(sent[position], cause) for position, cause in errors.items() if position in sent
        )
        return None if 0 in errors or (errors and not refusals) else refusals

    def _between_barriers(self, steps: list[_Step]) -> Outcome:
        """A switch may reorder what lies between two barriers, so each part and each table has its own."""
        applied, refusals = Change(), list[Refusal]()
        for (part, _), run in groupby(steps, lambda step: (step.part, getattr(step.item, "table", None))):
            own = list(run)
            for batch in (own[start : start + _BATCH] for start in range(0, len(own), _BATCH)):
                errors = _errors(self._exchange([step.message for step in batch]))
                taken = tuple(step.item for position, step in enumerate(batch) if position not in errors)
                applied = replace(applied, **{part: Rows.of([*getattr(applied, part), *taken])})
                refusals += [_refusal(step, errors[at]) for at, step in enumerate(batch) if at in errors]
            if refusals:
                break
        return Outcome(applied, tuple(refusals))

    def send_frames(self, frames: Sequence[tuple[int, bytes]]) -> None:
        self._exchange([encoding.frame_out(port, frame) for port, frame in frames])

    def takes(self, kind: int, xid: int, message: bytearray) -> bool:
        """Take a reply or an error, unless it answers another application."""
        for xids, inbox in self._inboxes.copy().items():
            if xid in xids:
                inbox.put(_Reply(xid - xids.start, kind, bytes(message[encoding.HEADER.size :])))
                return True
        return False

    def close(self) -> None:
        self._closed = True
        for inbox in self._inboxes.copy().values():
            inbox.put(None)
        with suppress(OSError, ValueError):
            self._datapath.socket.shutdown(socket.SHUT_RDWR)
        # os-ken cannot stop its sending thread, which ends only when it has something to send.
        self._datapath.send(b"", close_socket=True)

    def _reserve(self, count: int, inbox: "queue.Queue[_Reply | None]") -> range:
        with self._numbering:
            first = self._xid % _XIDS
            first = first if 0 < first < _XIDS - count else 1
            self._xid = first + count
            self._inboxes[range(first, self._xid)] = inbox
            return range(first, self._xid)

    def _exchange(self, messages: list[Message], patience: float = PATIENCE) -> list[_Reply]:
        inbox: queue.Queue[_Reply | None] = queue.Queue()
        xids = self._reserve(len(messages) + 1, inbox)
        try:
            return self._converse(xids, list(enumerate(messages)), len(messages), inbox, patience)
        finally:
            del self._inboxes[xids]

    def _converse(
        self,
        xids: range,
        messages: list[tuple[int, Message]],
        barrier: int,
        inbox: "queue.Queue[_Reply | None]",
        patience: float = PATIENCE,
    ) -> list[_Reply]:
        """Send the messages and a barrier, and collect what they provoke until the barrier is answered."""
        data = b"".join(message.pack(xids[position]) for position, message in [*messages, (barrier, BARRIER)])
        if self._closed or not self._datapath.send(data):
            raise Disconnected("the connection has closed")
        replies: list[_Reply] = []
        deadline = time.monotonic() + patience
        while True:
            try:
                reply = inbox.get(timeout=min(1.0, patience))
            except queue.Empty:
                # os-ken reports a closed connection only after its sending thread has ended.
                if self._datapath.socket.fileno() < 0 or not self._datapath.send_q:
                    raise Disconnected("the connection has closed") from None
                if time.monotonic() > deadline:
                    raise Disconnected(f"no reply in {patience:g} seconds") from None
                continue
            if reply is None:
                raise Disconnected("the connection has closed")
            if reply.position == barrier:
                return replies
            replies.append(reply)
            deadline = time.monotonic() + patience


def _listing(replies: list[_Reply], position: int) -> bytes:
    """The entries of a reply in several parts, each of which has eight bytes of its own in front."""
    kind = ofproto.OFPT_MULTIPART_REPLY
    return b"".join(reply.body[8:] for reply in replies if reply.position == position and reply.kind == kind)


def _errors(replies: list[_Reply]) -> dict[int, str]:
    return {
        reply.position: encoding.cause(reply.body) for reply in replies if reply.kind == ofproto.OFPT_ERROR
    }


def _refusal(step: _Step, cause: str) -> Refusal:
    return Refusal(step.item, cause, cause == "OFPFMFC_TABLE_FULL")
