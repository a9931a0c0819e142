"""Checking that the rules carry every pair of hosts along its computed path, and no other pair at all."""

from dataclasses import dataclass, field
from itertools import permutations

from stackweave.flows.packet import Packet
from stackweave.flows.program import Program
from stackweave.flows.rules import mac_number
from stackweave.flows.walker import Fate, Trace, Walker
from stackweave.network.wiring import Attachment, Plug, Wiring
from stackweave.paths.path import Path


@dataclass(frozen=True)
class Problem:
    """`kind` is loop, black hole, departure, leak or table full. A full table has a switch as its source."""

    kind: str
    source: str
    destination: str | None
    detail: str


@dataclass
class Report:
    """Of the `pairs`: `delivered` as computed, with `no_path`, `not_carried` by the wire, or in `problems`."""

    pairs: int = 0
    delivered: int = 0
    no_path: int = 0
    not_carried: int = 0
    most_labels: int = 0
    problems: list[Problem] = field(default_factory=list)


def exits(wiring: Wiring, path: Path) -> list[Plug]:
    """The ports by which a packet leaves each switch of a path from host to host."""
    return [
        wiring.hosts[hop.target].plug if hop.link is None else wiring.plugs(hop.link, hop.backwards)[0]
        for hop in path.hops[1:]
    ]


def verify(program: Program) -> Report:
    report = Report()
    for name in program.overfull():
        most = program.network.node(name).max_flows
        detail = f"{len(program.rules[name]):,} rules are more than its max_flows of {most:,}"
        report.problems.append(Problem("table full", name, None, detail))
    walker = Walker(program)
    for sender, receiver in permutations(program.wiring.hosts.values(), 2):
        report.pairs += 1
        names = sender.host.name, receiver.host.name
        path = program.router.path(*names)
        if not program.carries(sender.host, receiver.host):
            report.not_carried += path is not None
            report.no_path += path is None
            continue
        trace = walker.walk(sender.plug, Packet.between(sender, receiver))
        report.most_labels = max([report.most_labels, *(len(c.packet.labels) for c in trace.crossings)])
        if fault := _fault(program.wiring, path, trace, receiver):
            report.problems.append(Problem(fault[0], *names, fault[1]))
        else:
            report.delivered += path is not None
            report.no_path += path is None
    return report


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
    if arrived.labels or arrived.eth_dst != mac_number(receiver.mac):
        return "black hole", f"it reaches {trace.detail} in a frame that the host would ignore"
    return None
