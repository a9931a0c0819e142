"""What a trace asks and what it finds, as plain values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from stackweave.control.compute.targets import Targets
from stackweave.control.tracing.packets import SMALLEST
from stackweave.errors import InputError
from stackweave.flows.checking.sizes import HOST_MTU
from stackweave.flows.edge import ICMPV6
from stackweave.flows.packet import Packet
from stackweave.flows.policy import IP_PROTOCOLS, Policy
from stackweave.flows.program import Program
from stackweave.network.addressing import Attachment, Plug
from stackweave.paths.path import Path

USUAL_PORT = 33434
"""The first port that traceroute uses. Nothing listens there."""

_IPV6_GROWTH = 20


class Sighting(NamedTuple):
    """A packet as it arrives at a switch, in a frame of `size` bytes.

    It is `rebuilt` if the previous switch would have erased its mark. The controller then computed that
    switch's output, and sent it from the same port.
    """

    plug: Plug
    packet: Packet
    size: int
    rebuilt: bool = False


@dataclass
class Journey:
    """`size` is that of the IP packet. `paths` are computed: the `policy`'s, or those of equal cost."""

    sender: Attachment
    receiver: Attachment
    protocol: str
    port: int | None
    size: int
    packet: Packet
    policy: str | None
    paths: Sequence[Path]
    limit: int | None
    """Where links are narrow, the first switch takes no larger packet, and its sender is told so."""
    hops: list[Sighting] = field(default_factory=list)
    delivered: bool = False
    matches: bool = False
    reason: str | None = None
    """Why it was not delivered, or does not match."""

    @property
    def flows(self) -> int:
        return max(1, len(self.paths))

    def nearest_path(self, program: Program) -> Path | None:
        """The computed path that the hops follow furthest."""
        seen = [hop.plug for hop in self.hops]

        def shared(path: Path) -> int:
            pairs = zip(seen, arrivals(program, self.sender, path), strict=False)
            return sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))

        return max(self.paths, key=shared, default=None)


def host_packet(
    program: Program, sender: Attachment, receiver: Attachment, protocol: str, port: int
) -> Packet:
    number = ICMPV6 if protocol == "icmp" and sender.address.version == 6 else IP_PROTOCOLS[protocol]
    return Packet.between(sender, program.seen_by(sender, receiver))._replace(ip_proto=number, port=port)


def begin(
    targets: Targets,
    policies: list[Policy],
    ends: tuple[Attachment, Attachment],
    protocol: str,
    port: int | None = None,
    size: int | None = None,
) -> Journey:
    """A new journey with no hops yet. `policies` are those for these two hosts."""
    (sender, receiver), program = ends, targets.program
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
        paths: Sequence[Path] = ()
    elif policy:
        paths = [path] if (path := placed[policy.name].path) else []
    else:
        paths = _ordinary_paths(program, sender, receiver)

    packet = host_packet(program, sender, receiver, protocol, port or 0)
    edge = targets.edges.get(sender.plug.switch)
    address = program.seen_by(sender, receiver).address.ip
    limit = edge.size_check.limit_to(address) if edge and edge.size_check else None
    size = size or max(SMALLEST, min(HOST_MTU - _IPV6_GROWTH * grows, limit or HOST_MTU))
    return Journey(
        sender, receiver, protocol, port, size, packet, policy.name if policy else None, paths, limit
    )


def arrivals(program: Program, sender: Attachment, path: Path) -> list[Plug]:
    """The ports at which the computed path enters each switch."""
    crossed = [program.wiring.plugs(hop.link, hop.backwards)[1] for hop in path.hops if hop.link is not None]
    return [sender.plug, *crossed]


def _ordinary_paths(program: Program, sender: Attachment, receiver: Attachment) -> Sequence[Path]:
    names, hosts = (sender.host.name, receiver.host.name), program.wiring.hosts
    if (sender, receiver) == (hosts[names[0]], hosts[names[1]]):
        return program.paths(*names)
    path = program.router.path(*names, sender.host.protocol, receiver.host.protocol)
    return [path] if path else []
