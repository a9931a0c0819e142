"""Reading the counters of a switch's ports."""

import struct

from stackweave.control.observe.traffic import Counters, ReadCounters
from stackweave.openflow import encoding
from stackweave.openflow.exchanges import Batch, Exchange, Spellings, exchange, multipart_body
from stackweave.openflow.framework import ofproto

_ALL_PORTS = encoding.multipart(ofproto.OFPMP_PORT_STATS, struct.pack("!I4x", ofproto.OFPP_ANY))
_PORT_STATS = struct.Struct("!I4x8Q40x")
"""The port, and then packets, bytes, drops and errors, each received and sent."""
_NOT_COUNTED = 2**64 - 1


@exchange.register
def _read_counters(request: ReadCounters, spellings: Spellings) -> Exchange[dict[int, Counters]]:
    body = multipart_body((yield [Batch([_ALL_PORTS])]), 0)
    found = {}
    for port, *given in _PORT_STATS.iter_unpack(body[: len(body) - len(body) % _PORT_STATS.size]):
        counts = [0 if count == _NOT_COUNTED else count for count in given]
        found[port] = Counters(*counts[:4], counts[4] + counts[6], counts[5] + counts[7])  # type: ignore[call-arg]
    return found
