"""Segment identifiers. A switch's node SID is the label at its `sid` in the segment routing global block (SRGB)."""

import zlib

from stackweave.errors import InputError
from stackweave.network.parts import Parts

LABELS = range(16, 1 << 20)
"""MPLS reserves the labels below these."""


def check_sids(network: Parts) -> None:
    """Raise InputError unless the SRGB has room for every switch, and every given `sid` is valid and unique."""
    given = [node for node in network.nodes if node.sid is not None]
    if network.srgb is None:
        if given:
            cause = "a sid is an index into the `srgb`, which is missing; add one, such as [16000, 23999]"
            raise InputError(cause, ("nodes", given[0].name, "sid"))
        return
    block = network.srgb
    if not (len(block) == 2 and all(type(each) is int and each in LABELS for each in block)):
        cause = f"expected a first and a last label from {LABELS[0]} to {LABELS[-1]:,}, not {list(block)}"
        raise InputError(cause, ("srgb",))
    if (size := block[1] - block[0] + 1) < 1:
        raise InputError(f"the first label, {block[0]}, is above the last, {block[1]}", ("srgb",))
    if size < len(network.nodes):
        cause = f"the block runs out: {len(network.nodes):,} switches each need a SID, and it holds {size:,}"
        raise InputError(cause, ("srgb",))
    owners: dict[int | None, str] = {}
    for node in given:
        here = ("nodes", node.name, "sid")
        if type(node.sid) is not int or not 0 <= node.sid < size:
            cause = f"a sid is an index into the srgb, from 0 to {size - 1}, not {node.sid!r}"
            if type(node.sid) is int and block[0] <= node.sid <= block[1]:
                cause += f"; for label {node.sid}, write {node.sid - block[0]}"
            raise InputError(cause, here)
        if owners.setdefault(node.sid, node.name) != node.name:
            raise InputError(f"duplicate sid: {node.sid} already belongs to {owners[node.sid]}", here)


def assign_sids(network: Parts) -> dict[str, int]:
    """Each switch's `sid`, or nothing if the network has no `srgb`.

    A missing `sid` is a hash of the switch's name, so it does not depend on the other switches. If that index
    is given to another switch, or taken by one earlier in the file, the next free index is used.
    """
    if network.srgb is None:
        return {}
    size = network.srgb[1] - network.srgb[0] + 1
    taken, sids = {node.sid for node in network.nodes}, {}
    for node in network.nodes:
        if (sid := node.sid) is None:
            sid = zlib.crc32(node.name.encode()) % size
            while sid in taken:
                sid = (sid + 1) % size
            taken.add(sid)
        sids[node.name] = sid
    return sids


def node_sids(network: Parts) -> dict[str, int]:
    """The label toward each switch, or nothing if the network has no `srgb`."""
    base = network.srgb[0] if network.srgb else 0
    return {name: base + sid for name, sid in assign_sids(network).items()}
