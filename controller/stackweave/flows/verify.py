"""Checking that the rules carry every pair of hosts along its computed path, and no other pair at all."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import permutations

from stackweave.flows.checking.sizes import HOST_MTU, too_narrow
from stackweave.flows.checking.walker import Fate, Trace, Walker
from stackweave.flows.packet import Packet
from stackweave.flows.program import Program
from stackweave.flows.rules import mac_number
from stackweave.flows.wires.native.layers import headers, labels_in_a_row
from stackweave.network.addressing import Attachment, Plug, Wiring
from stackweave.paths.path import Path


@dataclass(frozen=True)
class Problem:
    """`kind` is loop, black hole, departure, wrong headers, leak or table full.

    A full table has a switch as its source.
    """

    kind: str
    source: str
    destination: str | None
    detail: str


@dataclass
class Report:
    """The result of `verify`. Each of the `pairs` is `delivered` as computed, has `no_path`, is `not_carried`
    by the wire, or is in `problems`.

    `most_labels` is the deepest label stack, and `most_recirculations` the most in one switch visit. `warnings`
    name links whose MTU is too small.
    """

    pairs: int = 0
    delivered: int = 0
    no_path: int = 0
    not_carried: int = 0
    most_labels: int = 0
    most_recirculations: int = 0
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tunnelled: int = 0
    """The delivered pairs whose path has a tunnel."""


def exits(wiring: Wiring, path: Path) -> list[Plug]:
    """The ports by which a packet leaves each switch of a path from host to host."""
    return [
        wiring.hosts[hop.target].plug if hop.link is None else wiring.plugs(hop.link, hop.backwards)[0]
        for hop in path.hops[1:]
    ]


def address_pairs(wiring: Wiring) -> Iterator[tuple[Attachment, Attachment]]:
    """Every ordered pair of addresses of different hosts.

    Hosts that share an IP version are not paired across versions.
    """
    versions = {name: wiring.by_version(name).keys() for name in wiring.hosts}
    for sender, receiver in permutations(wiring.attachments, 2):
        near, far = sender.host.name, receiver.host.name
        alike = sender.address.version == receiver.address.version
        if near != far and (alike or versions[near].isdisjoint(versions[far])):
            yield sender, receiver


def verify(program: Program) -> Report:
    report = Report()
    for name in program.overfull():
        most = program.network.node(name).max_flows
        detail = f"{len(program.rules[name]):,} rules are more than its max_flows of {most:,}"
        report.problems.append(Problem("table full", name, None, detail))
    walker, row = Walker(program), labels_in_a_row(program.network) if program.services else None
    cables = zip(program.network.links, program.wiring.cables, strict=True)
    limited = {plug: index for index, (link, plugs) in enumerate(cables) if link.mtu for plug in plugs}
    needed: dict[int, int] = defaultdict(int)
    for sender, receiver in address_pairs(program.wiring):
        report.pairs += 1
        names = sender.host.name, receiver.host.name
        paths = program.paths(*names, sender.host.protocol, receiver.host.protocol)
        if not program.carries(sender.host, receiver.host):
            report.not_carried += bool(paths)
            report.no_path += not paths
            continue
        sent, fault = Packet.between(sender, program.seen_by(sender, receiver)).ordinary(), None
        for flow, path in enumerate(paths or [None]):
            trace = walker.walk(sender.plug, sent, flow=flow)
            rows = (len(packet.labels) for crossing in trace.crossings for packet in crossing.packet.nested())
            report.most_labels = max([report.most_labels, *rows])
            report.most_recirculations = max(report.most_recirculations, trace.recirculations)
            for plug, packet in trace.crossings if limited else ():
                if plug in limited:
                    at_a_host = max(len(each.encode(b"")) for each in (sent, trace.crossings[-1].packet))
                    full = HOST_MTU + len(packet.encode(b"")) - at_a_host
                    needed[limited[plug]] = max(needed[limited[plug]], full)
            fault = fault or _fault(program.wiring, path, trace, receiver) or _wrong_headers(path, trace, row)
        if fault:
            report.problems.append(Problem(fault[0], *names, fault[1]))
        else:
            report.delivered += bool(paths)
            report.tunnelled += any(path.tunnels for path in paths)
            report.no_path += not paths
    report.warnings = [
        w for link, size in sorted(needed.items()) if (w := too_narrow(program.network, link, size))
    ]
    return report


def _wrong_headers(path: Path | None, trace: Trace, row: int | None) -> tuple[str, str] | None:
    """Compare the headers on each link with the path's. `row` is None on a wire without real headers."""
    if path and row:
        for hop, (_, packet) in zip(path.hops[1:-1], trace.crossings, strict=False):
            if packet.headers() != (computed := headers(hop.stack, row)):
                sent = "/".join(packet.headers())
                return "wrong headers", f"it leaves {hop.source} as {sent}, not {'/'.join(computed)}"
    return None


def _fault(wiring: Wiring, path: Path | None, trace: Trace, receiver: Attachment) -> tuple[str, str] | None:
    if trace.fate is Fate.LOOP:
        return "loop", trace.detail
    if path is None:
        return None if trace.fate is Fate.DROPPED else ("leak", f"it has no path, yet reaches {trace.detail}")
    for (taken, _), computed in zip(trace.crossings, exits(wiring, path), strict=False):
        if taken != computed:
            return "departure", f"it leaves {taken.switch} by port {taken.port}, not {computed.port}"
    if trace.fate is Fate.DROPPED:
        return "black hole", f"it is dropped {trace.detail}"
    arrived = trace.crossings[-1].packet
    addressed = arrived.eth_dst == mac_number(receiver.mac) and arrived.destination == int(
        receiver.address.ip
    )
    if len(arrived._replace(vlan=None).headers()) > 1 or arrived.vlan != receiver.host.vlan or not addressed:
        return "black hole", f"it reaches {trace.detail} in a frame that the host would ignore"
    return None
