"""How much a host's packet grows along a path, and the MTU that this leaves. Nothing here loads Numba."""

from collections.abc import Mapping

from stackweave.flows.wires.wire import Growth
from stackweave.network.functions import Kind
from stackweave.network.model import Network
from stackweave.paths.path import Path

HOST_MTU = 1500


def measure(
    network: Network, path: Path, grows: Growth, measured: Mapping[int, int] | None = None
) -> tuple[int, int]:
    """The largest packet that can be sent along a path, and the most that it grows on any link.

    A link between switches that declares no MTU sets no limit, unless `measured` has one under its index.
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
        if measured and hop.link is not None and hop.link in measured:
            mtu = min(mtu, max(0, measured[hop.link] - added))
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
