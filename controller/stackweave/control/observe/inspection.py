"""Finding out what a switch accepts, by sending it one trial of each table, match, action and group that we use.

Every trial rule matches a destination MAC address that nothing has, so it touches no traffic.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from stackweave.control.channel import Request
from stackweave.control.observe.roster import Switch
from stackweave.flows import rules as of
from stackweave.flows.edge import GATEWAY_MAC, ICMPV6, SOLICITATION
from stackweave.flows.packet import TCP, UDP
from stackweave.flows.rules import (
    ARP,
    IPV4,
    IPV6,
    LLDP,
    MPLS,
    TAGGED,
    Action,
    Bucket,
    Group,
    Output,
    Rule,
    SetField,
)
from stackweave.network.profiles import Traits

NOBODY = 0x02_53_57_FF_FF_FF
_GROUP = of.GROUP_IDS.stop
"""Trial groups have the numbers just beyond ours, so that audits leave them alone."""
_FIRST_PRIORITY = 2
_COMMON_TABLES = (*range(len(of.Role)), 100, 200)
_MOST_TABLES = 16
_TABLES_IN_USE = 4


class Trial(NamedTuple):
    """`kind` is table, match, action, instruction or group. A refusal shows that the switch lacks `trait`."""

    kind: str
    name: str
    item: Rule | Group
    trait: str | None = None


class Finding(NamedTuple):
    """One trial's result. `error` is the switch's error, or None if it accepted.

    If `trait` is None, every profile needs the feature, so there is no workaround.
    """

    kind: str
    name: str
    accepted: bool
    error: str | None
    trait: str | None


@dataclass(frozen=True, slots=True)
class Verdicts:
    """The error for each item, or None; and whether the switch listed the trial rules with their cookie."""

    errors: Sequence[str | None]
    cookies: bool


@dataclass(frozen=True, slots=True)
class Try(Request[Verdicts]):
    """Add these, and remove them again. The rules also time out, in case the connection ends first."""

    items: Sequence[Rule | Group]


def table_trials(switch: Switch) -> list[Trial]:
    features, in_use = switch.limits.features, switch.limits.pipeline.tables.values()
    listed = (
        sorted(features.entries)[:_MOST_TABLES] if features and len(features.entries) < _MOST_TABLES else []
    )
    tables = sorted({*_COMMON_TABLES, *listed, *in_use})
    return [
        Trial("table", str(table), Rule(table, _FIRST_PRIORITY, of.match(eth_dst=NOBODY))) for table in tables
    ]


def accepted_tables(findings: Iterable[Finding]) -> tuple[int, ...]:
    return tuple(int(each.name) for each in findings if each.kind == "table" and each.accepted)


def other_trials(switch: Switch, tables: Sequence[int]) -> list[Trial]:
    """Rules are tried in each table that would be used, since the tables of hardware differ."""
    port, used = min(switch.ports, default=of.CONTROLLER), tables[:_TABLES_IN_USE]
    trials = []
    for at, table in enumerate(used):
        for priority, (kind, name, trait, fields, actions) in enumerate(_uses(port), _FIRST_PRIORITY):
            rule = Rule(table, priority, of.match(**{"eth_dst": NOBODY, **fields}), actions)
            trials.append(Trial(kind, name, rule, trait))
        for later in used[at + 1 : at + 2]:
            nobody, priority = of.match(eth_dst=NOBODY), priority + 1
            trials.append(
                Trial("instruction", "goto_table", Rule(table, priority, nobody, goto=later), "tables")
            )
            writing = Rule(table, priority + 1, nobody, (), 2**63 + 1, later)
            trials.append(Trial("instruction", "write_metadata", writing, "metadata"))
    bucket = Bucket(port, (SetField("eth_dst", NOBODY), Output(port)))
    return [
        *trials,
        Trial("group", "fast failover", Group(_GROUP, (bucket, bucket)), "groups"),
        Trial("group", "select", Group(_GROUP + 1, (bucket,), spreads=True), "select"),
    ]


def _uses(port: int) -> Iterator[tuple[str, str, str | None, dict[str, Any], tuple[Action, ...]]]:
    """The kind, name, trait, match and actions of each trial rule."""
    ipv4, ipv6, labelled = {"eth_type": IPV4}, {"eth_type": IPV6}, {"eth_type": MPLS}
    matches: list[tuple[str, str | None, dict[str, Any]]] = [
        ("in_port", None, {"in_port": port}),
        ("eth_dst with a mask", None, {"eth_dst": (NOBODY, 2**48 - 2)}),
        ("eth_src", None, {"eth_src": NOBODY}),
        ("ARP", None, {"eth_type": ARP}),
        ("LLDP", None, {"eth_type": LLDP}),
        ("vlan_vid", None, {"vlan_vid": TAGGED | 1}),
        ("ipv4_dst", None, {**ipv4, "ipv4_dst": 0xC000_0201}),
        ("ipv4_dst with a mask", None, {**ipv4, "ipv4_dst": (0xC000_0200, 0xFFFF_FF00)}),
        ("ipv4_src", None, {**ipv4, "ipv4_src": 0xC000_0201}),
        ("ipv6_dst", None, {**ipv6, "ipv6_dst": 0x2001_0DB8 << 96 | 1}),
        ("ipv6_src", None, {**ipv6, "ipv6_src": 0x2001_0DB8 << 96 | 1}),
        ("icmpv6_type", None, {**ipv6, "ip_proto": ICMPV6, "icmpv6_type": SOLICITATION}),
        ("tcp_dst", None, {**ipv4, "ip_proto": TCP, "tcp_dst": 9}),
        ("udp_dst", None, {**ipv4, "ip_proto": UDP, "udp_dst": 9}),
        ("metadata", "metadata", {"metadata": 2**63 + 1}),
        ("mpls_label and mpls_bos", "mpls", {**labelled, "mpls_label": 16, "mpls_bos": 1}),
    ]
    yield from (("match", name, trait, fields, ()) for name, trait, fields in matches)
    label, tag, out = SetField("mpls_label", 16), SetField("vlan_vid", TAGGED | 1), Output(port)
    actions: list[tuple[str, str | None, dict[str, Any], tuple[Action, ...]]] = [
        ("output", None, {}, (out,)),
        ("output to IN_PORT", None, {"in_port": port}, (Output(of.IN_PORT),)),
        ("output to CONTROLLER", None, {}, (Output(of.CONTROLLER),)),
        ("set eth_dst", None, {}, (SetField("eth_dst", NOBODY), out)),
        ("set eth_src", None, {}, (SetField("eth_src", GATEWAY_MAC), out)),
        ("push_vlan", None, {}, (of.PushVlan(), out)),
        ("set vlan_vid", None, {"vlan_vid": TAGGED | 1}, (tag, out)),
        ("pop_vlan", None, {"vlan_vid": TAGGED | 1}, (of.PopVlan(), out)),
        ("dec_ttl", "ttl", ipv4, (of.DecTtl(), out)),
        ("push_mpls", "mpls", ipv4, (of.PushMpls(), out)),
        ("pop_mpls", "mpls", labelled, (of.PopMpls(IPV4), out)),
        ("set mpls_label and mpls_tc", "mpls", labelled, (label, SetField("mpls_tc", 0), out)),
        ("push_mpls, then set mpls_label", "set_on_push", ipv4, (of.PushMpls(), label, out)),
        ("dec_mpls_ttl", "mpls_ttl", labelled, (of.DecMplsTtl(), out)),
        ("set_mpls_ttl", "mpls_ttl", labelled, (of.SetMplsTtl(255), out)),
        ("check_pkt_larger (Open vSwitch)", "lengths", {}, (of.CheckLength(1514), out)),
        ("encap (Open vSwitch)", "extensions", {}, (of.EncapNsh(), of.EncapEthernet(), out)),
    ]
    yield from (("action", *each) for each in actions)


def findings_of(trials: Sequence[Trial], verdicts: Verdicts) -> list[Finding]:
    """One finding per feature tried. A feature counts as accepted only if every table accepted it."""
    found: dict[tuple[str, str], Finding] = {}
    for trial, error in zip(trials, verdicts.errors, strict=True):
        if found.get(key := trial[:2]) is None or (error and found[key].accepted):
            found[key] = Finding(trial.kind, trial.name, error is None, error, trial.trait)
    return list(found.values())


def profile_of(findings: Sequence[Finding], cookies: bool, known: Traits) -> dict[str, Any]:
    """The traits that differ from a standard switch's. Those that no trial shows are as `known`."""
    lacking = {each.trait for each in findings if not each.accepted}
    tables = accepted_tables(findings)
    traits: dict[str, Any] = {}
    if "tables" in lacking or not set(range(len(of.Role))) <= set(tables):
        traits["tables"] = list(tables[: 1 if "tables" in lacking else len(of.Role)])
    if "mpls" in lacking:
        lacking -= {"set_on_push", "mpls_ttl"}
    lacking |= {"ttl"} if "mpls_ttl" in lacking else set()
    lacking |= set() if cookies else {"cookies"}
    lacking |= set() if known.meters else {"meters"}
    order = "mpls", "ttl", "groups", "metadata", "cookies", "set_on_push", "meters", "extensions"
    traits |= {trait: False for trait in order if trait in lacking}
    return traits | {trait: value for trait in ("rate", "added_tag") if (value := getattr(known, trait))}
