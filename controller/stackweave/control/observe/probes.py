"""LLDP frames (IEEE 802.1AB) that only this controller can make."""

import hmac
import struct
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

from stackweave.flows.edge import GATEWAY_MAC
from stackweave.flows.packet import ethernet
from stackweave.flows.rules import CONTROLLER, LLDP, Output, match
from stackweave.flows.tables import Tables

_NEAREST_BRIDGE = 0x01_80_C2_00_00_0E
_CHASSIS, _PORT, _LIFETIME, _ORGANISATION = 1, 2, 3, 127
_LOCALLY_ASSIGNED = b"\7"
_OURS = GATEWAY_MAC.to_bytes(6)[:3] + b"\1"
_CLAIM = struct.Struct("!QId")
_SIGNATURE = 16
_END = bytes(2)
_PAST_BRIDGES = 0x03_53_57_00_00_01
"""A multicast address of our own, for cables with a bridge or a media converter that filters LLDP's."""
_START, _SECOND_START = (ethernet(address, GATEWAY_MAC, LLDP) for address in (_NEAREST_BRIDGE, _PAST_BRIDGES))
_PROBES, _ANY_TYPE = match(eth_type=LLDP), match(eth_type=0)


class Probe(NamedTuple):
    """A probe's content. `sent` is on the controller's own clock, so that a replayed probe can be rejected."""

    dpid: int
    port: int
    sent: float


def seal(probe: Probe, key: bytes) -> bytes:
    claim = _CLAIM.pack(*probe)
    signature = blake2b(claim, key=key, digest_size=_SIGNATURE).digest()
    return _head(probe.dpid, probe.port) + claim + signature + _END


@lru_cache(1 << 15)
def _head(dpid: int, port: int) -> bytes:
    """The start of the frame, which is the same in every probe from this port."""
    fields = (
        (_CHASSIS, _LOCALLY_ASSIGNED + b"stackweave:%016x" % dpid),
        (_PORT, _LOCALLY_ASSIGNED + b"%08x" % port),
        (_LIFETIME, (120).to_bytes(2)),
        (_ORGANISATION, _OURS + bytes(_CLAIM.size + _SIGNATURE)),
    )
    frame = _START + b"".join((kind << 9 | len(value)).to_bytes(2) + value for kind, value in fields)
    return frame[: -_CLAIM.size - _SIGNATURE]


_LENGTH = len(seal(Probe(0, 0, 0), b""))


def looks_like_probe(frame: bytes) -> bool:
    return frame.startswith((_START, _SECOND_START))


def to_second_address(frame: bytes) -> bytes:
    return _SECOND_START + frame[len(_START) :]


def has_second_address(frame: bytes) -> bool:
    return frame.startswith(_SECOND_START)


def claimed(frame: bytes) -> Probe | None:
    """The probe that a frame claims to be, without checking its signature."""
    if len(frame) < _LENGTH:
        return None
    return Probe(*_CLAIM.unpack_from(frame, _LENGTH - 2 - _SIGNATURE - _CLAIM.size))


def unseal(frame: bytes, key: bytes) -> Probe | None:
    """The probe, if the frame's signature is valid for this key. It may have either destination address."""
    probe = claimed(frame)
    sealed = _START + frame[len(_START) : _LENGTH] if has_second_address(frame) else frame[:_LENGTH]
    return probe if probe and hmac.compare_digest(sealed, seal(probe, key)) else None


def returns_probes(tables: Tables) -> bool:
    """Whether these tables send the probes that arrive to the controller."""
    return any(
        rule.match == _PROBES and Output(CONTROLLER) in rule.actions
        for shape, positions, _ in tables.rules.by_shape()
        if shape.blank.match == _ANY_TYPE
        for rule in tables.rules.take(positions)
    )
