"""Rules that drop packets, watched for those of known hosts.

A counter does not say whose packets it counted. So each kind of drop rule is tied to a host by what else is
known, and packets that hosts send to addresses outside the network are never a problem.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from stackweave.control.channel import Listing
from stackweave.control.compute.computation import Computation
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Lane, Message
from stackweave.control.observe.audits import Audited
from stackweave.control.observe.switches import Left, Switches
from stackweave.control.observe.traffic import PortCounters
from stackweave.control.problems import Problem
from stackweave.flows.program import Program
from stackweave.flows.reach import reach
from stackweave.flows.rules import Role, Rule
from stackweave.flows.tables import Tables
from stackweave.network.addressing import Attachment
from stackweave.network.lint import some

WINDOW = 4.0
"""Seconds, at least, over which a counter's rise is taken."""

_STEADY = 3
"""Packets in each of two windows. A host's own chatter, such as router solicitations, stays below it."""
_INSIDE = (Role.TRANSIT, Role.DELIVER, Role.TRANSLATED)
"""Only packets that were admitted and given a path reach these rules."""


@dataclass(frozen=True, slots=True)
class _Sample:
    """One switch's counters, in packets. The mappings are by host."""

    time: float
    received: Mapping[str, float]
    admitted: Mapping[str, int]
    forbidden: Mapping[str, int]
    """Dropped by a rule for the host's port, since they have labels or tags."""
    unadmitted: int
    pathless: int
    stranded: list[tuple[str, str]]
    """The pairs of hosts, with the source on this switch, that have no path."""
    strayed: int
    """Dropped on their way, for a label or an address that the switch does not know."""


def _drops(rule: Rule) -> bool:
    return not rule.actions and rule.goto is None


def _port(rule: Rule) -> int | None:
    return next((value for field, value, _ in rule.match if field == "in_port"), None)


def _sample(
    listing: Listing, tables: Tables, program: Program, name: str, received: Mapping[int, float], time: float
) -> _Sample:
    hosts: list[Attachment] = [host for host in program.wiring.hosts.values() if host.plug.switch == name]
    watched = [
        rule
        for shape, positions, _ in tables.rules.by_shape()
        if _drops(shape.blank) or (hosts and shape.blank.role is Role.CLASSIFY)
        for rule in tables.rules.take(positions)
    ]
    counts = listing.counts([rule.key for rule in watched])
    packets = {rule: counts[rule.key].packets for rule in watched if rule.key in counts}

    def at_port(port: int | None, dropped: bool) -> int:
        edge = ((rule, count) for rule, count in packets.items() if rule.role is Role.CLASSIFY)
        return sum(count for rule, count in edge if _port(rule) == port and _drops(rule) == dropped)

    pathless = sum(count for rule, count in packets.items() if rule.role is Role.INGRESS and not rule.match)
    return _Sample(
        time,
        {host.host.name: received.get(host.port, 0) for host in hosts},
        {host.host.name: at_port(host.port, False) for host in hosts},
        {host.host.name: at_port(host.port, True) for host in hosts},
        at_port(None, True),
        pathless,
        _stranded(program, name) if pathless and hosts else [],
        sum(count for rule, count in packets.items() if rule.role in _INSIDE),
    )


def _stranded(program: Program, switch: str) -> list[tuple[str, str]]:
    hosts = program.network.hosts
    senders = [host for host in hosts if host.at == switch]
    pairs = ((senders[a], hosts[b]) for a, b in np.argwhere(~reach(program, senders)).tolist())
    return [(a.name, b.name) for a, b in pairs if a is not b and program.carries(a, b)]


def _problems(name: str, samples: deque[_Sample]) -> Iterator[Problem]:
    """`samples` reach back two windows, if the switch has been connected for so long."""
    last = samples[-1]
    middle = _window_before(last, samples)
    first = _window_before(middle, samples)
    for host, count in last.forbidden.items():
        if count > middle.forbidden.get(host, count):
            text = f"{name} drops packets from host {host}, since they carry MPLS labels or VLAN tags"
            remedy = "Let the host send plain IP, or give it its `vlan` in the file."
            yield Problem("packets-dropped", f"{host} at {name}", text, remedy, (name,), (host,))
        elif last.admitted[host] == first.admitted.get(host) and all(
            new.time >= old.time + WINDOW
            and min(new.unadmitted - old.unadmitted, new.received[host] - old.received[host]) >= _STEADY
            for old, new in ((first, middle), (middle, last))
            if host in middle.received
        ):
            text = f"{name} drops all that host {host} sends, since none of it is of the host's protocol"
            remedy = f"Compare the `protocol` and `address` of {host} in the file with its own settings."
            yield Problem("packets-dropped", f"{host} at {name}", text, remedy, (name,), (host,))
    if last.pathless > middle.pathless and last.stranded:
        pairs = some([f"{a} -> {b}" for a, b in last.stranded])
        text = f"{name} drops packets from its hosts that have no path, and there is none for {pairs}"
        remedy = (
            "`stackweave path` says why a pair has no path, and `stackweave suggest` what would give it one."
        )
        yield Problem("packets-dropped", f"from {name}", text, remedy, (name,))
    # A few are lost in any failure, so one rise is not enough.
    if last.strayed > middle.strayed and len({sample.strayed for sample in samples}) > 2:
        text = f"{name} drops hosts' packets that arrive with a label or an address that it has no rule for"
        remedy = (
            "Run `stackweave trace --all`, and look for a switch with old rules or a cable that has moved."
        )
        yield Problem("packets-dropped", f"through {name}", text, remedy, (name,))


def _window_before(sample: _Sample, samples: deque[_Sample]) -> _Sample:
    return next((old for old in reversed(samples) if old.time <= sample.time - WINDOW), samples[0])


@dataclass(frozen=True, slots=True)
class _Sampled(Message):
    name: str
    sample: _Sample | Exception


class Drops(Concern):
    def __init__(
        self, out: Outbox, switches: Switches, counters: PortCounters, computation: Computation
    ) -> None:
        super().__init__(out)
        self._switches, self._counters, self._computation = switches, counters, computation
        self._samples: dict[str, deque[_Sample]] = {}

    @handles(Audited)
    def _audited(self, message: Audited) -> None:
        name, computed = message.name, self._computation.computed
        if computed and name in computed.targets.tables:
            reading, targets = self._counters.readings.get(name), computed.targets
            received = {port: own.packets_in for port, own in reading.totals.items()} if reading else {}
            rules = message.listing, targets.tables[name], targets.program
            job = partial(_sample, *rules, name, received, self.out.now)
            self.out.work(job, partial(_Sampled, name), Lane.CHECK)

    @handles(_Sampled)
    def _sampled(self, message: _Sampled) -> None:
        if isinstance(message.sample, Exception):
            self.out.bug(message.sample)
        elif message.name in self._switches.named:
            samples = self._samples.setdefault(message.name, deque())
            samples.append(message.sample)
            while samples[0] is not _window_before(_window_before(samples[-1], samples), samples):
                samples.popleft()
            self.report(_problems(message.name, samples), message.name)

    @handles(Left)
    def _left(self, message: Left) -> None:
        self._samples.pop(message.name, None)
        self.report([], message.name)
