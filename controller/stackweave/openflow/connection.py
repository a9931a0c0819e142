"""One switch's connection, after the handshake: requests in, bytes out, and bytes in, messages out.

It has no socket and no thread, so it is the same under either framework.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from stackweave.control.channel import (
    Connected,
    Demoted,
    Disconnected,
    PacketIn,
    Port,
    PortStatus,
    Reply,
    Request,
)
from stackweave.control.messages import Message
from stackweave.openflow import counters, decoding, encoding, features, roles, slices, temporary, trials  # noqa: F401 (They register exchanges.)
from stackweave.openflow.exchanges import Exchange, RawReply, Spellings, Unusable, exchange
from stackweave.openflow.framework import ofproto

_XIDS = 2**32
_REPLIES = {
    ofproto.OFPT_ERROR,
    ofproto.OFPT_BARRIER_REPLY,
    ofproto.OFPT_MULTIPART_REPLY,
    ofproto.OFPT_EXPERIMENTER,
    ofproto.OFPT_ROLE_REPLY,
    ofproto.OFPT_GET_CONFIG_REPLY,
    ofproto.OFPT_GET_ASYNC_REPLY,
}


def is_auxiliary(body: bytes) -> bool:
    """Whether the body of this features reply came over a second connection of a switch, which carries packets."""
    return body[13:14] > b"\0"


def main_connection(connections: Iterable["Connection"], dpid: int, host: str) -> "Connection | None":
    """The main connection that an auxiliary connection from this host belongs to."""
    return next(
        (each for each in connections if each.dpid == dpid and each.address.startswith(f"{host}:")), None
    )


class Transport(Protocol):
    def write(self, data: bytes) -> None:
        """Queue these bytes, without waiting."""

    def hang_up(self) -> None: ...


@dataclass(eq=False, slots=True)
class _Pending:
    """An exchange that awaits a barrier. `xids` has the ranges of its messages' transaction ids, in order."""

    steps: Exchange[Any]
    then: Callable[[Any], Message] | None
    xids: list[range] = field(default_factory=list)
    replies: list[RawReply] = field(default_factory=list)
    unfinished: set[int] = field(default_factory=set)
    """The replies that have more parts to come. Some switches send those after the barrier's reply."""
    confirmed: bool = False


class Connection:
    """`first_xid` should be far from the transaction ids that other applications use on this connection."""

    def __init__(
        self, dpid: int, address: str, transport: Transport, post: Callable[[Message], None], first_xid: int
    ) -> None:
        self.dpid, self.address = dpid, address
        self._transport, self._post = transport, post
        self._xid = first_xid % _XIDS
        self._pending: dict[int, _Pending] = {}
        """By the transaction id of the barrier."""
        self._spellings: Spellings = {}
        self._closed = False

    def open(self, ports: Mapping[int, Port]) -> None:
        self._post(Connected(self, ports))

    def send(self, request: Request[Reply], then: Callable[[Reply], Message] | None) -> None:
        if not self._closed:
            self._resume(_Pending(exchange(request, self._spellings), then), None)

    def close(self, cause: str) -> None:
        if not self._closed:
            self._closed = True
            self._pending.clear()
            self._transport.hang_up()
            self._post(Disconnected(self, cause))

    def receive(self, kind: int, xid: int, body: bytes) -> bool:
        """Take a message from the switch. True if it answers one of our requests, and so concerns nobody else."""
        if kind == ofproto.OFPT_PACKET_IN:
            self._post(PacketIn(self, *decoding.packet_in(body)))
        elif kind == ofproto.OFPT_PORT_STATUS:
            for number, port in decoding.ports(body[8:72]).items():
                self._post(PortStatus(self, number, None if body[0] == ofproto.OFPPR_DELETE else port))
        elif kind == ofproto.OFPT_BARRIER_REPLY and (pending := self._pending.get(xid)):
            pending.confirmed = True
            self._finish(xid)
            return True
        elif kind in _REPLIES:
            if kind == ofproto.OFPT_ERROR and roles.refused_as_slave(body):
                self._post(Demoted(self))
            return any(self._collect(barrier, kind, xid, body) for barrier in list(self._pending))
        return False

    def _finish(self, barrier: int) -> None:
        if (pending := self._pending[barrier]).confirmed and not pending.unfinished:
            del self._pending[barrier]
            replies, pending.replies, pending.confirmed = pending.replies, [], False
            self._resume(pending, replies)

    def _collect(self, barrier: int, kind: int, xid: int, body: bytes) -> bool:
        pending, position = self._pending[barrier], 0
        for xids in pending.xids:
            if xid in xids:
                pending.replies.append(RawReply(position + xid - xids.start, kind, body))
                more = kind == ofproto.OFPT_MULTIPART_REPLY and body[3] & ofproto.OFPMPF_REPLY_MORE
                (pending.unfinished.add if more else pending.unfinished.discard)(xid)
                self._finish(barrier)
                return True
            position += len(xids)
        return False

    def _resume(self, pending: _Pending, replies: list[RawReply] | None) -> None:
        try:
            batches = next(pending.steps) if replies is None else pending.steps.send(replies)
        except StopIteration as end:
            if pending.then:
                self._post(pending.then(end.value))
            return
        except Unusable as error:
            self.close(str(error))
            return
        except Exception as error:
            self.close(repr(error))  # Close the connection, or the requester would wait for ever.
            raise
        data = []
        for batch in batches:
            pending.xids.append(xids := self._reserve(len(batch.messages)))
            data.append(encoding.pack_all(batch.messages, xids.start, batch.bundled))
            if batch.barrier:
                data.append(encoding.BARRIER.pack(barrier := self._reserve(1).start))
        self._transport.write(b"".join(data))
        if batches[-1].barrier:
            self._pending[barrier] = pending
        else:
            self._resume(pending, [])

    def _reserve(self, count: int) -> range:
        first = self._xid if 0 < self._xid < _XIDS - count else 1
        self._xid = first + count
        return range(first, self._xid)
