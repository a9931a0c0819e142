"""How much a host's packet grows on a link, on either wire. Nothing here loads Numba."""

from collections.abc import Callable
from functools import partial

from stackweave.flows.choices import NATIVE
from stackweave.flows.wires.native.layers import headers, labels_in_a_row, size
from stackweave.network.functions import Kind, Stack
from stackweave.network.model import Network
from stackweave.paths.path import Path
from stackweave.paths.queries.query import LABEL_BYTES

HOST_MTU = 1500

Growth = Callable[[str, Stack, int | None], int]
"""From the protocol that a packet was sent as, its stack, and the link's index (None for a host's link)."""


def growth(network: Network, wire: str) -> Growth:
    """A translation to IPv4 makes a packet shrink."""
    return partial(_native, labels_in_a_row(network)) if wire == NATIVE else partial(_labelled, network)


def _native(row: int, sent: str, stack: Stack, link: int | None) -> int:
    carried = headers(stack, row)
    return size(carried[:1] if link is None else carried) - size(headers((sent,), row)[:1])


def _labelled(network: Network, sent: str, stack: Stack, link: int | None) -> int:
    if link is None:
        return 0
    ends = network.links[link].source, network.links[link].target
    return LABEL_BYTES * min(len(stack), *(network.node(end).max_labels for end in ends))


def measure(network: Network, path: Path, grows: Growth) -> tuple[int, int]:
    """The largest packet that can be sent along a path, and the most that it grows on any link.

    A link between switches that declares no MTU sets no limit.
    """
    mtu, overhead = HOST_MTU, 0
    first = path.hops[0] if path.hops else None
    sent = "" if first is None else first.stack[0]
    if first and first.function.kind is Kind.CONVERT and len(first.stack) == 1:
        sent = first.function.takes  # A node may translate before its first link.
    for hop in path.hops:
        added = grows(sent, hop.stack, hop.link)
        overhead = max(overhead, added)
        if (room := HOST_MTU if hop.link is None else network.links[hop.link].mtu) is not None:
            mtu = min(mtu, max(0, room - added))
    return mtu, overhead


def too_narrow(network: Network, index: int, needed: int, how: str = "") -> str | None:
    """A warning, if this link declares a smaller MTU than the hosts' largest packets need on it."""
    link = network.links[index]
    if link.mtu is None or link.mtu >= needed:
        return None
    return (
        f"the link {link.source} - {link.target} has an MTU of {link.mtu}, "
        f"but the hosts' {HOST_MTU}-byte packets need {needed} on it{how}"
    )
