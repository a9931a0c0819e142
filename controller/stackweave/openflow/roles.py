"""Role requests, by which several controllers share a switch."""

import struct

from stackweave.control.channel import RoleReply, SetRole
from stackweave.control.observe.mastership import BecomeEqual
from stackweave.openflow.exchanges import Batch, Exchange, RawReply, Spellings, errors, exchange
from stackweave.openflow.framework import ofproto

_BODY = struct.Struct("!I4xq")
"""The role and the generation id. A switch that has seen none gives all ones, which reads as -1."""
_STALE = "OFPRRFC_STALE"
_IS_SLAVE = struct.pack("!HH", ofproto.OFPET_BAD_REQUEST, ofproto.OFPBRC_IS_SLAVE)


def refused_as_slave(error: bytes) -> bool:
    return error.startswith(_IS_SLAVE)


@exchange.register
def _set_role(request: SetRole, spellings: Spellings) -> Exchange[RoleReply]:
    if request.generation is not None:
        reply = _read((yield _ask(ofproto.OFPCR_ROLE_MASTER, request.generation)))
        if reply.error != _STALE:
            return reply
    # A slave must also send a current generation id. Sending the switch's own id back deposes nobody.
    for _ in range(3):
        reply = _read((yield _ask(ofproto.OFPCR_ROLE_NOCHANGE, 0)))
        if reply.generation is not None:
            reply = _read((yield _ask(ofproto.OFPCR_ROLE_SLAVE, reply.generation)))
        if reply.error != _STALE:
            break
    return reply


@exchange.register
def _become_equal(request: BecomeEqual, spellings: Spellings) -> Exchange[RoleReply]:
    return _read((yield _ask(ofproto.OFPCR_ROLE_EQUAL, 0)))


def _ask(role: int, generation: int) -> list[Batch]:
    return [Batch([(ofproto.OFPT_ROLE_REQUEST, _BODY.pack(role, generation))])]


def _read(replies: list[RawReply]) -> RoleReply:
    for reply in replies:
        if reply.kind == ofproto.OFPT_ROLE_REPLY:
            role, generation = _BODY.unpack_from(reply.body)
            return RoleReply(role == ofproto.OFPCR_ROLE_MASTER, generation)
    return RoleReply(False, None, next(iter(errors(replies).values()), "no reply"))
