"""The kinds of edit. `editor.py` takes each through its steps."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Generic

from stackweave.control.compute.results import Computed
from stackweave.control.concern import Outbox, Result
from stackweave.control.intent.current import Intent, intent_for
from stackweave.control.intent.policies import MOST_POLICIES, PolicyEntry
from stackweave.control.intent.preview import Preview
from stackweave.control.intent.resume import digest_of
from stackweave.control.intent.store import Store
from stackweave.control.observe.cabling import Cabling
from stackweave.errors import StackweaveError, unknown
from stackweave.flows.policy import GRANDFATHERED, Policy
from stackweave.network.document import to_document
from stackweave.network.model import Network


class Conflict(StackweaveError):
    """The edit is valid in itself, but conflicts with the current state."""


class NotFound(StackweaveError):
    pass


@dataclass(frozen=True)
class Version:
    """An intent, with its links and its rules."""

    intent: Intent
    cabling: Cabling
    computed: Computed


class Edit(ABC, Generic[Result]):
    """A change to the intent.

    Only `announce` runs in the loop. The other methods refuse it by raising a StackweaveError.
    """

    dry_run = False
    awaits_switches = True
    """Whether the answer waits a little for the switches to take the new rules."""

    @abstractmethod
    def propose(self, old: Version) -> Intent:
        """The intent after the edit."""

    @abstractmethod
    def judge(self, old: Version, new: Version) -> Result:
        """Check the new rules, and return the result for the caller."""

    @abstractmethod
    def save(self, store: Store, intent: Intent, result: Result) -> None: ...

    @abstractmethod
    def announce(self, out: Outbox, result: Result) -> None: ...


@dataclass(frozen=True)
class ReplaceNetwork(Edit[Preview]):
    """`network` is the new one, or a function that drains parts of the old. The result is the difference."""

    network: Network | Callable[[Network], Network]
    dry_run: bool = False
    from_file: bool = False

    def propose(self, old: Version) -> Intent:
        before, network, learnt = old.intent, self.network, old.intent.learnt
        if not isinstance(network, Network):
            whole, network = network(before.assignment.network), before.declared
            if network.nodes:  # The declared switches and links come before the learnt ones.
                nodes, links = whole.nodes[: len(network.nodes)], whole.links[: len(network.links)]
                network = replace(network, nodes=nodes, links=links)
            learnt = learnt and learnt.drained_as(whole, before.assignment.wiring.dpids)
        return intent_for(network, learnt, before.assignment.pins(), before.policies)

    def judge(self, old: Version, new: Version) -> Preview:
        _require_room(old, new)
        networks = old.intent.assignment.network, new.intent.assignment.network
        return Preview(*networks, old.computed, new.computed, new.cabling)

    def save(self, store: Store, intent: Intent, result: Preview) -> None:
        network = intent.declared
        if self.from_file and not store.shared:
            store.put_facts(file=digest_of(network), network=None, **intent.facts())
        else:
            store.put_facts(network=to_document(network) if network.nodes else None, **intent.facts())

    def announce(self, out: Outbox, result: Preview) -> None:
        out.info("network", "a new network is in force", rules=result.rules)


@dataclass(frozen=True)
class PutPolicy(Edit[tuple[Policy, bool]]):
    """Only the policy named by `replacing` may be overwritten. The result is the policy, and whether it is new."""

    entry: PolicyEntry
    replacing: str | None = None

    def propose(self, old: Version) -> Intent:
        present, network = old.intent.policies, old.intent.assignment.network
        policy = self.entry.policy(name := self._name(old))
        youngest = max((other.serial for other in present.values()), default=0)
        was = present.get(name)
        kept = was and (was.serial != GRANDFATHERED or was.constraints == policy.constraints)
        policy = replace(policy, serial=was.serial if was and kept else youngest + 1)
        found = tuple(live.link for live in old.cabling if not live.in_file)
        policy.check(replace(network, links=network.links + found) if found else network)
        for other in (other for other in present.values() if other.name != self.replacing):
            if other.name == policy.name:
                raise Conflict(f"there is already a policy named {other.name!r}; PUT replaces it")
            if other.traffic == policy.traffic:
                raise Conflict(f"the policy {other.name!r} already has this traffic")
        if len(policies := {**present, policy.name: policy}) > MOST_POLICIES:
            raise Conflict(f"a controller keeps at most {MOST_POLICIES:,} policies")
        return replace(old.intent, policies=policies)

    def judge(self, old: Version, new: Version) -> tuple[Policy, bool]:
        _require_room(old, new)
        name = self._name(old)
        placement = new.computed.targets.program.placements.get(name)
        if placement and placement.rule is None:
            raise Conflict(f"this policy cannot be installed: {placement.reason}")
        if placement and placement.refused:
            raise Conflict(f"this policy is refused: {placement.reason}")
        for other, was in old.computed.targets.program.placements.items():
            now = new.computed.targets.program.placements.get(other)
            if (
                now
                and now.refused
                and not was.refused
                and old.computed.basis.topology.same_as(new.computed.basis.topology)
            ):
                raise Conflict(f"this policy is refused: it would take the bandwidth of the policy {other!r}")
        return new.intent.policies[name], name not in old.intent.policies

    def save(self, store: Store, intent: Intent, result: tuple[Policy, bool]) -> None:
        store.put_policy(result[0])

    def announce(self, out: Outbox, result: tuple[Policy, bool]) -> None:
        out.info("policy", f"policy {result[0].name} is stored", policy=result[0].name)

    def _name(self, old: Version) -> str:
        free = (name for number in count(1) if (name := f"policy-{number}") not in old.intent.policies)
        return self.replacing or self.entry.name or next(free)


@dataclass(frozen=True)
class DeletePolicy(Edit[None]):
    name: str

    def propose(self, old: Version) -> Intent:
        if self.name not in (present := old.intent.policies):
            raise NotFound(unknown("policy", self.name, present))
        return replace(old.intent, policies={name: p for name, p in present.items() if name != self.name})

    def judge(self, old: Version, new: Version) -> None:
        """Accept always. A policy can be deleted even if its traffic's ordinary path does not fit."""

    def save(self, store: Store, intent: Intent, result: None) -> None:
        store.delete_policy(self.name)

    def announce(self, out: Outbox, result: None) -> None:
        out.info("policy", f"policy {self.name} is deleted", policy=self.name)


@dataclass(frozen=True)
class Follow(Edit[None]):
    """Adopt what another controller has stored. `stored` reads the whole intent, if the network has changed."""

    store: Store
    stored: Callable[[], Intent] | None
    awaits_switches = False

    def propose(self, old: Version) -> Intent:
        return self.stored() if self.stored else replace(old.intent, policies=self.store.policies())

    def judge(self, old: Version, new: Version) -> None:
        """Accept always, since the other controller has already checked the edit."""

    def save(self, store: Store, intent: Intent, result: None) -> None:
        pass

    def announce(self, out: Outbox, result: None) -> None:
        kind, what = ("network", "network has") if self.stored else ("policy", "policies have")
        out.info(kind, f"the group's {what} changed")


def _require_room(old: Version, new: Version) -> None:
    """Raise Conflict if some switch would have more rules left out than it has now."""
    growth: Counter[str] = Counter()
    for sign, version in ((1, new), (-1, old)):
        for fault in version.computed.targets.faults:
            growth[fault.switch] += sign * len(fault.rules)
    for fault in new.computed.targets.faults:
        if growth[fault.switch] > 0:
            raise Conflict(f"nothing was changed, because {fault}")
