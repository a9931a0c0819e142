"""Watches the counters of drop rules for packets of known hosts.

A counter does not say whose packets it counted. So each kind of drop rule is tied to a host by what else is
known, and packets that hosts send to addresses outside the network are never a problem.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from stackweave.control.channel import Listing
from stackweave.control.compute.computation import Computation
from stackweave.control.compute.results import TargetsChanged
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Lane, Message
from stackweave.control.observe.audits import Audited
from stackweave.control.observe.switches import Left, Switches
from stackweave.control.observe.traffic import PortCounters
from stackweave.control.problems import Problem
from stackweave.flows.rules import Role, Rule
from stackweave.flows.tables import Tables
from stackweave.network.lint import some

WINDOW = 4.0
"""The shortest interval, in seconds, over which a counter's increase is measured."""

_STEADY = 3
"""Drops needed in each of two windows. Background traffic, or the losses of one failure, stay below this."""
_ON_THE_WAY = (Role.TRANSIT, Role.DELIVER)
_MOST_PAIRS = 1000


@dataclass(frozen=True, slots=True)
class _Sample:
    """One switch's counters, in packets. The mappings are by host."""

    time: float
    received: Mapping[str, float]
    admitted: Mapping[str, int]
    forbidden: Mapping[str, int]
    """Dropped by a rule for the host's port, such as those with labels."""
    unadmitted: int
    strayed: int
    """Packets dropped in transit, because the switch has no rule for their label or address."""


def _drops(rule: Rule) -> bool:
    return not rule.actions and rule.goto is None


def _checks_length(rule: Rule) -> bool:
    """Whether the rule is a size check. Such a rule counts all that a port receives, and admits nothing."""
    return any(field == "reg0" for field, _, _ in rule.match)


def _port(rule: Rule) -> int | None:
    return next((value for field, value, _ in rule.match if field == "in_port"), None)


def _sample(
    listing: Listing, tables: Tables, ports: Mapping[str, int], received: Mapping[int, float], time: float
) -> _Sample:
    """`ports` has the switch's hosts. In one flat table, each of their rules matches its host's port."""
    watched = [
        rule
        for shape, positions, _ in tables.rules.by_shape()
        if _drops(blank := shape.blank)
        or (ports and blank.role not in _ON_THE_WAY and _port(blank) is not None)
        for rule in tables.rules.take(positions)
    ]
    counts = listing.counts([rule.key for rule in watched])
    refused, admitted, strayed = Counter[int | None](), Counter[int | None](), 0
    for rule in (rule for rule in watched if rule.key in counts):
        packets = counts[rule.key].packets
        if rule.role in _ON_THE_WAY:
            strayed += packets
        elif not _checks_length(rule):
            (refused if _drops(rule) and rule.role is Role.CLASSIFY else admitted)[_port(rule)] += packets
    return _Sample(
        time,
        {host: received.get(port, 0) for host, port in ports.items()},
        {host: admitted[port] for host, port in ports.items()},
        {host: refused[port] for host, port in ports.items()},
        refused[None],
        strayed,
    )


def _problems(name: str, samples: deque[_Sample]) -> Iterator[Problem]:
    """`samples` reach back two windows, if the switch has been connected for so long."""
    last = samples[-1]
    middle = _window_before(last, samples)
    first = _window_before(middle, samples)

    def steady(count: Callable[[_Sample], float]) -> bool:
        windows = (first, middle), (middle, last)
        return all(
            new.time >= old.time + WINDOW and count(new) >= count(old) + _STEADY for old, new in windows
        )

    for host, count in last.forbidden.items():
        if count > middle.forbidden.get(host, count):
            text = (
                f"{name} drops packets from host {host} that carry a label, a tag or another host's address"
            )
            remedy = "Let the host send plain IP from its own address, or correct its `vlan` or `routes`."
            yield Problem("packets-dropped", f"{host} at {name}", text, remedy, (name,), (host,))
        elif (
            last.admitted[host] == first.admitted.get(host)
            and steady(lambda sample: sample.unadmitted)
            and steady(lambda sample: sample.received.get(host, 0))  # noqa: B023 (It is called at once.)
        ):
            text = f"{name} drops all that host {host} sends, since none of it is admitted"
            remedy = f"Compare the `protocol`, `address` and `vlan` of {host} with the host's own settings."
            yield Problem("packets-dropped", f"{host} at {name}", text, remedy, (name,), (host,))
    if steady(lambda sample: sample.strayed):
        text = f"{name} drops packets that arrive from other switches, since it has no rule for them"
        remedy = (
            "Run `stackweave trace --all`, and look for a switch with old rules or a cable that has moved."
        )
        yield Problem("packets-dropped", f"through {name}", text, remedy, (name,))


def _window_before(sample: _Sample, samples: deque[_Sample]) -> _Sample:
    return next((old for old in reversed(samples) if old.time <= sample.time - WINDOW), samples[0])


@dataclass(frozen=True, slots=True)
class NoPath(Message):
    """A packet from one host of the network to another was dropped, since no rule takes it."""

    source: str
    destination: str


@dataclass(frozen=True, slots=True)
class _PairsDue(Message):
    pass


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
        self._ports: dict[str, dict[str, int]] = {}
        """By switch, the port of each host."""
        self._pathless: dict[NoPath, float] = {}
        """When each pair with no path last had a packet dropped."""

    @handles(TargetsChanged)
    def _targets_changed(self, message: TargetsChanged) -> None:
        self._ports = {}
        for name, host in message.computed.targets.program.wiring.hosts.items():
            self._ports.setdefault(host.plug.switch, {})[name] = host.port

    @handles(NoPath)
    def _no_path(self, message: NoPath) -> None:
        if message in self._pathless or len(self._pathless) < _MOST_PAIRS:
            self._pathless[message] = self.out.now
            self.out.about(0, _PairsDue())

    @handles(_PairsDue)
    def _pairs_due(self, message: _PairsDue) -> None:
        self._pathless = {pair: time for pair, time in self._pathless.items() if self.out.now < time + WINDOW}
        problems = []
        if pairs := list(self._pathless):
            listed = some([f"{pair.source} -> {pair.destination}" for pair in pairs])
            text = f"packets are dropped for lack of a path: {listed}"
            remedy = (
                "`stackweave path` says why a pair has none, and `stackweave suggest` what would give it one."
            )
            senders = tuple(dict.fromkeys(pair.source for pair in pairs))
            problems.append(Problem("packets-dropped", "network", text, remedy, hosts=senders))
            self.out.about(1, message)
        self.report(problems)

    @handles(Audited)
    def _audited(self, message: Audited) -> None:
        name, computed = message.name, self._computation.computed
        if computed and name in computed.targets.tables:
            reading, targets = self._counters.readings.get(name), computed.targets
            received = {port: own.packets_in for port, own in reading.totals.items()} if reading else {}
            rules = message.listing, targets.tables[name], self._ports.get(name, {})
            job = partial(_sample, *rules, received, self.out.now)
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
