"""What a trace asks and what it finds, as plain values."""

from dataclasses import dataclass, field
from typing import NamedTuple

from stackweave.errors import InputError
from stackweave.flows.checking.sizes import HOST_MTU
from stackweave.flows.edge import ICMPV6
from stackweave.flows.packet import Packet
from stackweave.flows.policy import IP_PROTOCOLS, Policy
from stackweave.flows.program import Program
from stackweave.network.addressing import Attachment, Plug
from stackweave.paths.path import Path

USUAL_PORT = 33434
"""The first that traceroute uses, where nothing listens."""

_IPV6_GROWTH = 20


class Sighting(NamedTuple):
    """A packet as it arrives at a switch, in a frame of `size` bytes.

    It is `rebuilt` if the switch before would have erased its mark. The controller then worked out what that
    switch sends, and sent it from the same port.
    """

    plug: Plug
    packet: Packet
    size: int
    rebuilt: bool = False


@dataclass
class Journey:
    """`size` is that of the IP packet. `path` is the computed one, which is the `policy`'s if one applies."""

    sender: Attachment
    receiver: Attachment
    protocol: str
    port: int | None
    size: int
    packet: Packet
    policy: str | None
    path: Path | None
    hops: list[Sighting] = field(default_factory=list)
    delivered: bool = False
    matches: bool = False
    reason: str | None = None
    """Why it was not delivered, or does not match."""


def host_packet(
    program: Program, sender: Attachment, receiver: Attachment, protocol: str, port: int
) -> Packet:
    number = ICMPV6 if protocol == "icmp" and sender.address.version == 6 else IP_PROTOCOLS[protocol]
    return Packet.between(sender, program.seen_by(sender, receiver))._replace(ip_proto=number, port=port)


def begin(
    program: Program,
    policies: list[Policy],
    ends: tuple[Attachment, Attachment],
    protocol: str,
    port: int | None = None,
    size: int | None = None,
) -> Journey:
    """A journey that is yet to be made. `policies` are those for these two hosts."""
    sender, receiver = ends
    if sender.host.name == receiver.host.name:
        raise InputError("a trace joins two different hosts", ("destination",))
    if protocol == "icmp" and port is not None:
        raise InputError("a port needs the protocol tcp or udp", ("port",))
    if protocol != "icmp" and port is None:
        named = {policy.port for policy in policies}
        port = next(number for number in range(USUAL_PORT, 65536) if number not in named)
    grows = (sender.address.version, receiver.address.version) == (4, 6)
    if grows and size and size > HOST_MTU - _IPV6_GROWTH:
        raise InputError(f"at most {HOST_MTU - _IPV6_GROWTH} bytes can be translated to IPv6", ("size",))

    placed = {name: own for name, own in program.placements.items() if own.switch}
    fitting = [
        p
        for p in policies
        if p.name in placed and p.ip_protocol in (None, protocol) and p.port in (None, port)
    ]
    policy = max(fitting, key=lambda each: (bool(each.port), bool(each.ip_protocol)), default=None)
    if not program.carries(sender.host, receiver.host):
        path = None
    elif policy:
        path = placed[policy.name].path
    else:
        path = program.router.path(
            sender.host.name, receiver.host.name, sender.host.protocol, receiver.host.protocol
        )

    packet = host_packet(program, sender, receiver, protocol, port or 0)
    size = size or HOST_MTU - _IPV6_GROWTH * grows
    return Journey(sender, receiver, protocol, port, size, packet, policy.name if policy else None, path)


def arrivals(program: Program, journey: Journey) -> list[Plug]:
    """The ports at which the computed path enters each switch."""
    hops = journey.path.hops if journey.path else ()
    crossed = [program.wiring.plugs(hop.link, hop.backwards)[1] for hop in hops if hop.link is not None]
    return [journey.sender.plug, *crossed]
