"""What a capture shows of a compact mode: the values in the header that its rules match."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from stackweave.flows.compact.header import is_written
from stackweave.flows.labels import Meaning, SidKind, Spelt
from stackweave.flows.rules import TAGGED, Role, Rule, mac_text
from stackweave.paths.path import Path


class HeaderLabels:
    """A compact program's `Labels`. A label's meaning is the note of its rules."""

    def __init__(self, rules: Mapping[str, Sequence[Rule]]) -> None:
        self._rules = rules
        self.ranges: Mapping[SidKind, range] = {}

    def __iter__(self) -> Iterator[Meaning]:
        switches: dict[tuple[Spelt, SidKind, str], dict[str, None]] = defaultdict(dict)
        for switch, rules in self._rules.items():
            for rule in rules:
                if found := _label(rule):
                    switches[*found, rule.note][switch] = None
        for (label, kind, note), names in switches.items():
            use = "backup" if kind is SidKind.ADJACENCY else "ordinary"
            yield Meaning(label, kind, note, use, None, 1, tuple(names))

    def along(self, path: Path, policy: str | None = None) -> None:
        """A compact route gives each hop its reason instead."""


def _label(rule: Rule) -> tuple[Spelt, SidKind] | None:
    fields = {field: (value, mask) for field, value, mask in rule.match}
    if rule.role is Role.CLASSIFY and "vlan_vid" in fields and "eth_type" not in fields:
        return fields["vlan_vid"][0] & ~TAGGED, SidKind.ADJACENCY
    if rule.role is Role.INGRESS and "eth_src" in fields:
        return mac_text(fields["eth_src"][0]), SidKind.TUNNEL
    if rule.role is Role.INGRESS and "eth_dst" in fields and is_written((header := fields["eth_dst"])[0]):
        return "/".join(mac_text(part) for part in header if part is not None), SidKind.NODE
    return None
