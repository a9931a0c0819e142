"""Reading each switch's tables: when it joins, and then at intervals, to find what others have changed."""

import random
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial

from stackweave.control.channel import Channel, Count, Disconnected, Listing
from stackweave.control.compute.results import TargetsChanged
from stackweave.control.compute.traits import Shown
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Lane, Message
from stackweave.control.observe.switches import FeaturesKnown, Joined, Switches, TablesRead
from stackweave.flows.rules import Key, Rule
from stackweave.flows.tables import Tables, difference

RULES_A_SECOND = 4000
"""The most rules and groups to audit per second.

Larger networks are audited less often, so the load stays the same.
"""

_SOON = 0.1


@dataclass(frozen=True, slots=True)
class Audited(Message):
    """A switch has been audited. `changes` counts our rules and groups that someone else had altered."""

    name: str
    listing: Listing
    changes: int


@dataclass(frozen=True, slots=True)
class _Finding:
    """`tables` is None if the switch holds what we expected. Otherwise `drift` counts the differences."""

    digest: int
    counts: Mapping[Key, Count]
    others: Mapping[Key, Rule]
    tables: Tables | None = None
    drift: int = 0


@dataclass(frozen=True, slots=True)
class _Due(Message):
    channel: Channel


@dataclass(frozen=True, slots=True)
class _Listed(Message):
    channel: Channel
    listing: Listing


@dataclass(frozen=True, slots=True)
class _Checked(Message):
    channel: Channel
    listing: Listing
    expected: Tables | None
    finding: _Finding | Exception


def _check(
    listing: Listing, expected: Tables | None, known: int | None, counted: Collection[Key]
) -> _Finding:
    """`known` is the digest of a listing that has already been found to show the expected tables."""
    digest, counts = listing.digest(), listing.counts(counted)
    others = {rule.key: rule for rule in listing.others()}
    if expected is not None and (digest == known or listing.shows(expected)):
        return _Finding(digest, counts, others)
    if (tables := listing.tables()) == expected:
        return _Finding(digest, counts, others)
    return _Finding(
        digest, counts, others, tables, 0 if expected is None else len(difference(expected, tables))
    )


def _lost_cookies(expected: Tables | None, finding: _Finding) -> bool:
    """Whether the switch lists most of our rules as another program's."""
    if not (expected and finding.tables is not None) or 2 * len(finding.others) <= len(expected.rules):
        return False
    return 2 * sum(finding.others.get(rule.key) == rule for rule in expected.rules) > len(expected.rules)


class Audits(Concern):
    def __init__(self, out: Outbox, switches: Switches) -> None:
        super().__init__(out)
        self.interval = 2.0
        self.totals: Counter[str] = Counter()
        self._switches = switches
        self._under_way: set[Channel] = set()
        self._verified: dict[Channel, tuple[int, int]] = {}
        """The hash of the tables that each switch was last seen to hold, and the digest of that listing."""
        self._counted: Mapping[str, Collection[Key]] = {}
        self._chance = random.Random(0)

    @handles(TargetsChanged)
    def _targets_changed(self, message: TargetsChanged) -> None:
        targets = message.computed.targets
        entries = sum(len(own.rules) + len(own.groups) for own in targets.tables.values())
        self.interval = max(2.0, entries / RULES_A_SECOND)
        counted = defaultdict(list)
        for placement in targets.program.placements.values():
            if placement.switch and placement.rule:
                counted[placement.switch].append(placement.rule)
        self._counted = dict(counted)

    @handles(Joined, FeaturesKnown)
    def _joined(self, message: Joined | FeaturesKnown) -> None:
        """Start reading a switch once its features are known, since they say how to ask for its rules."""
        switch = self._switches.named.get(message.name)
        if switch and switch.limits.features and switch.held is None:
            self._due(_Due(switch.channel))

    @handles(Disconnected)
    def _disconnected(self, message: Disconnected) -> None:
        self._under_way.discard(message.channel)
        self._verified.pop(message.channel, None)

    @handles(_Due)
    def _due(self, message: _Due) -> None:
        switch = self._switches.connected.get(message.channel)
        if not (switch and switch.name) or switch.channel in self._under_way:
            return
        if switch.busy:
            self.out.about(_SOON, message)
        else:
            # The switch answers in order, so the listing shows `held` even if a change is sent afterwards.
            self._under_way.add(switch.channel)
            self.out.send(switch.channel, switch.reading(), partial(_Listed, switch.channel))

    @handles(_Listed)
    def _listed(self, message: _Listed) -> None:
        if switch := self._switches.connected.get(message.channel):
            verified, digest = self._verified.get(switch.channel, (None, None))
            known = digest if verified == hash(switch.held) else None
            job = partial(
                _check, message.listing, switch.held, known, self._counted.get(switch.name or "", ())
            )
            self.out.work(job, partial(_Checked, switch.channel, message.listing, switch.held), Lane.CHECK)

    @handles(_Checked)
    def _checked(self, message: _Checked) -> None:
        channel, finding = message.channel, message.finding
        self._under_way.discard(channel)
        if not (switch := self._switches.connected.get(channel)) or not (name := switch.name):
            return
        if isinstance(finding, Exception):
            self.out.bug(finding)
            self.out.close(channel, f"its list of rules cannot be read: {finding!r}")
        elif switch.held is not message.expected or (switch.busy and finding.tables is not None):
            # The switch was changed or renamed during the audit. If anything looked wrong, audit it again.
            amiss = finding.tables is not None or switch.held is None
            self.out.about(_SOON if amiss else self._pause(), _Due(channel))
        elif "cookies" not in switch.limits.shown and _lost_cookies(message.expected, finding):
            shown = Shown(False, "behaviour", "it lists our rules without their cookie")
            self._switches.update(channel, limits=switch.limits.knowing("cookies", shown))
            self.out.after(0, _Due(channel))
        else:
            self.out.about(self._pause(), _Due(channel))
            self._record(name, channel, finding)
            self.out.tell(Audited(name, message.listing, finding.drift if switch.writable else 0))

    def _record(self, name: str, channel: Channel, finding: _Finding) -> None:
        switch = self._switches.connected[channel]
        if finding.counts != switch.counts:
            self._switches.update(channel, counts=finding.counts)
        if finding.others != switch.others:
            missed = frozenset(table for table, priority, match in finding.others if not (priority or match))
            limits = replace(switch.limits, foreign_misses=missed)
            self._switches.update(channel, others=finding.others, limits=limits)
        if finding.tables is not None:
            switch = self._switches.update(channel, held=finding.tables)
            self.out.tell(TablesRead(name))
        self._verified[channel] = hash(switch.held), finding.digest
        if (drift := finding.drift) and switch.writable:
            self.totals["drift"] += drift
            text = f"someone else has changed {drift} of the rules and groups of {name}; mending them"
            self.out.warn("drift", text, switch=name, changes=drift)

    def _pause(self) -> float:
        return self.interval * self._chance.uniform(0.5, 1.0)
