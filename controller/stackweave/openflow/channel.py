"""Requests and their replies over one of the framework's datapaths."""

import queue
import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from stackweave.control.channel import Disconnected, Installed, Port, Refusal
from stackweave.flows.rules import Rule
from stackweave.openflow import encoding
from stackweave.openflow.framework import ofproto, parser

PATIENCE = 15.0
"""Seconds that a switch may take over one reply."""

_BATCH = 1000
"""Changes between barriers, so that a slow switch still answers each within our patience."""


class DatapathChannel:
    def __init__(self, datapath: Any) -> None:
        self.dpid: int = datapath.id
        self.address = "{}:{}".format(*datapath.address)
        self._datapath = datapath
        self._numbering = threading.Lock()
        self._inboxes: dict[int, queue.Queue[Any]] = {}
        self._closed = False

    def ports(self) -> dict[int, Port]:
        return {
            number: Port(
                port.name.decode(errors="replace"),
                not (port.state & ofproto.OFPPS_LINK_DOWN or port.config & ofproto.OFPPC_PORT_DOWN),
            )
            for number, port in self._datapath.ports.copy().items()
        }

    def read(self) -> list[Installed]:
        replies = self._exchange([encoding.listing(self._datapath)])
        if isinstance(replies[-1], parser.OFPErrorMsg):
            raise Disconnected(f"it will not list its rules: {encoding.cause(replies[-1])}")
        return [encoding.installed(stats) for reply in replies for stats in reply.body]

    def change(self, add: Sequence[Rule], remove: Sequence[Installed]) -> list[Refusal]:
        changes = [(rule, encoding.addition(self._datapath, rule)) for rule in add]
        changes += [(entry.rule, encoding.removal(self._datapath, entry)) for entry in remove]
        refusals = []
        for start in range(0, max(1, len(changes)), _BATCH):
            batch = changes[start : start + _BATCH]
            replies = self._exchange(
                [*(message for _, message in batch), parser.OFPBarrierRequest(self._datapath)]
            )
            sent = {message.xid: rule for rule, message in batch}
            refusals += [Refusal(sent[error.xid], encoding.cause(error)) for error in replies[:-1]]
        return refusals

    def send_frame(self, port: int, frame: bytes) -> None:
        self._send([encoding.frame_out(self._datapath, port, frame)])

    def replied(self, message: Any) -> None:
        """Pass on a reply or an error. Those that answer another application are ignored."""
        if inbox := self._inboxes.get(message.xid):
            inbox.put(message)

    def close(self) -> None:
        self._closed = True
        for inbox in set(self._inboxes.copy().values()):
            inbox.put(None)
        with suppress(OSError):
            self._datapath.socket.shutdown(socket.SHUT_RDWR)
        # os-ken cannot stop its sending thread, which ends only when it has something to send.
        self._datapath.send(b"", close_socket=True)

    def _exchange(self, messages: list[Any]) -> list[Any]:
        """Send the messages, and collect what they provoke until the last one has its whole answer."""
        inbox: queue.Queue[Any] = queue.Queue()
        replies: list[Any] = []
        try:
            self._send(messages, inbox)
            while reply := inbox.get(timeout=PATIENCE):
                replies.append(reply)
                if (
                    reply.xid == messages[-1].xid
                    and not getattr(reply, "flags", 0) & ofproto.OFPMPF_REPLY_MORE
                ):
                    return replies
            raise Disconnected("the connection has closed")
        except queue.Empty:
            raise Disconnected(f"no reply in {PATIENCE:g} seconds") from None
        finally:
            for message in messages:
                self._inboxes.pop(message.xid, None)

    def _send(self, messages: list[Any], inbox: "queue.Queue[Any] | None" = None) -> None:
        with self._numbering:
            for message in messages:
                xid = self._datapath.set_xid(message)
                if inbox is not None:
                    self._inboxes[xid] = inbox
        for message in messages:
            message.serialize()
        if self._closed or not self._datapath.send(b"".join(message.buf for message in messages)):
            raise Disconnected("the connection has closed")
