"""Finds the paths that need a rule which a switch refuses, and withholds those paths' other rules too."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count, permutations

import numpy as np

from stackweave.flows.checking.walker import Fate, Trace, Walker
from stackweave.flows.edge import ICMPV6
from stackweave.flows.ofctl import text
from stackweave.flows.packet import Packet
from stackweave.flows.policy import IP_PROTOCOLS, Policy
from stackweave.flows.program import Program
from stackweave.flows.rows import Rows
from stackweave.flows.rules import Key, Role, Rule
from stackweave.flows.tables import Change, Tables, group_numbers, groups_needed
from stackweave.network.addressing import Attachment
from stackweave.network.lint import some

_NO_POLICY_NAMES_IT = 253
"""An IP protocol number for experiments (RFC 3692)."""
_SHARED = (Role.CLASSIFY, Role.DELIVER)
"""The roles of rules that serve a port or a host, and not a path."""


@dataclass(frozen=True)
class Fault:
    """`switch` cannot take `rules`. `paths` are the pairs of hosts that need them."""

    switch: str
    cause: str
    rules: tuple[Rule, ...]
    paths: tuple[tuple[str, str], ...] = ()
    policies: tuple[str, ...] = ()

    def __str__(self) -> str:
        needs = [*(f"{a} -> {b}" for a, b in self.paths), *(f"policy {name}" for name in self.policies)]
        needed = f"this holds back {some(needs, 5)}" if needs else f"the first is {text(self.rules[0])}"
        return f"{self.switch} refused {len(self.rules):,} of its rules: {self.cause}; {needed}"


def withhold(
    program: Program,
    policies: Iterable[Policy],
    desired: Mapping[str, Tables],
    held: Mapping[str, Tables],
    refused: Mapping[str, Mapping[Rule, str]],
) -> tuple[dict[str, Tables], tuple[Fault, ...]]:
    """The desired tables, minus the rules that serve only paths with a refused rule.

    If the `held` rules still deliver such a pair's packets, they stay, so the pair keeps its old path.
    """
    held = {switch: own for switch, own in held.items() if switch in desired}
    new, old = _walker(program, desired), _walker(program, {**desired, **held})
    causes = {(switch, rule.key): cause for switch, own in refused.items() for rule, cause in own.items()}
    victims: dict[tuple[str, str], dict[tuple[str, str] | str, None]] = defaultdict(dict)
    needed: set[tuple[str, Key]] = set()
    dropped = set(causes)
    fallbacks: list[Trace] = []
    for name, sender, packet in _traffic(program, policies):
        matched = new.walk(sender.plug, packet).rules
        places = [(switch, rule.key) for switch, rule in matched]
        if hits := [place for place in places if place in causes]:
            for place in hits:
                victims[place[0], causes[place]][name] = None
            dropped.update((s, rule.key) for s, rule in matched if rule.match and rule.role not in _SHARED)
            if (trace := old.walk(sender.plug, packet)).fate is Fate.DELIVERED:
                fallbacks.append(trace)
        else:
            needed.update(places)
    unwanted, restored = defaultdict(list), defaultdict(list)
    for switch, key in dropped - needed:
        unwanted[switch].append(Rule(*key))
    for switch, rule in {step for trace in fallbacks for step in trace.rules}:
        restored[switch].append(rule)
    kept = dict(desired)
    for switch in {*unwanted, *restored}:
        rules = desired[switch].after(Change.of(old_rules=unwanted[switch])).rules
        had = held.get(switch, Tables())
        rules = Rows.joined([Rows.of(restored[switch] if switch in held else []), rules])
        merged = Tables.of(rules, Rows.joined([had.groups, desired[switch].groups]))
        used = np.isin(group_numbers(merged.groups), groups_needed(merged.rules, merged.groups))
        kept[switch] = Tables(merged.rules, merged.groups.take(used))
    faults = [
        Fault(
            switch,
            cause,
            tuple(rule for rule, why in own.items() if why == cause),
            tuple(name for name in victims[switch, cause] if isinstance(name, tuple)),
            tuple(name for name in victims[switch, cause] if isinstance(name, str)),
        )
        for switch, own in refused.items()
        for cause in dict.fromkeys(own.values())
    ]
    return kept, tuple(faults)


def _walker(program: Program, tables: Mapping[str, Tables]) -> Walker:
    rules = {switch: tuple(tables[switch].rules) for switch in program.rules}
    groups = {switch: tuple(tables[switch].groups) for switch in program.rules}
    return Walker(replace(program, rules=rules, groups=groups))


def _traffic(
    program: Program, policies: Iterable[Policy]
) -> Iterator[tuple[tuple[str, str] | str, Attachment, Packet]]:
    hosts = program.wiring.hosts
    for sender, receiver in permutations(hosts.values(), 2):
        if program.carries(sender.host, receiver.host):
            packet = Packet.between(sender, receiver)._replace(ip_proto=_NO_POLICY_NAMES_IT)
            yield (sender.host.name, receiver.host.name), sender, packet
    policies = list(policies)
    named = {policy.port for policy in policies}
    unnamed = next(port for port in count(1) if port not in named)
    for policy in policies:
        sender = hosts[policy.source]
        protocol = IP_PROTOCOLS.get(policy.ip_protocol or "", _NO_POLICY_NAMES_IT)
        if policy.ip_protocol == "icmp" and sender.address.version == 6:
            protocol = ICMPV6
        packet = Packet.between(sender, hosts[policy.destination])
        for port in (policy.port, 0) if policy.port else (unnamed,):  # Fragments have the port 0.
            yield policy.name, sender, packet._replace(ip_proto=protocol, port=port)
