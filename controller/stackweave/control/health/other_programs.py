"""Detects other programs' interference: rules that override ours, and repeated changes to ours."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise

from stackweave.control.channel import Listing
from stackweave.control.concern import Concern, Outbox, handles
from stackweave.control.messages import Lane, Message
from stackweave.control.observe.audits import Audited, Audits
from stackweave.control.observe.switches import Left, Switches
from stackweave.control.problems import Problem
from stackweave.flows import ofctl
from stackweave.flows.rules import ARP, CONTROLLER, FIELD_BITS, IPV4, LLDP, Foreign, Match, Output, Rule
from stackweave.flows.tables import Tables

CHANGES, WITHIN = 3, 60.0
"""Report a problem if CHANGES audits within WITHIN seconds find our rules altered."""

_QUIET_AUDITS = 3


def _overlap(one: Match, other: Match) -> bool:
    """Whether a packet can match both. A field that only one of them has is no obstacle."""
    conditions = {field: (value, mask) for field, value, mask in one}
    return not any(
        (value ^ conditions[field][0]) & (mask or -1) & (conditions[field][1] or -1)
        for field, value, mask in other
        if field in conditions
    )


def _covers(wide: Match, narrow: Match) -> bool:
    """Whether every packet of the second match is one of the first."""
    masks = {field: mask or -1 for field, _, mask in narrow}
    fixed = all(field in masks and not (mask or -1) & ~masks[field] for field, _, mask in wide)
    return fixed and _overlap(wide, narrow)


def _only_listens(rule: Rule) -> bool:
    """Whether it sends ARP or LLDP to the controller, which we then get too."""
    kinds = [value for field, value, _ in rule.match if field == "eth_type"]
    return kinds in ([ARP], [LLDP]) and rule.actions == (Output(CONTROLLER),)


def overriding(others: Collection[Rule], tables: Tables) -> Iterator[Rule]:
    """The other programs' rules that take packets away from one of our forwarding rules."""
    by_table = defaultdict(list)
    for rule in tables.rules if any(other.table in tables.sizes for other in others) else ():
        by_table[rule.table].append(rule)
    for other in others:
        met = [rule for rule in by_table[other.table] if _overlap(rule.match, other.match)]
        hidden = any(rule.priority > other.priority and _covers(rule.match, other.match) for rule in met)
        effect = tuple(a for a in other.actions if a != Foreign("timeout")), other.metadata, other.goto
        if not (hidden or _only_listens(other)) and any(
            rule.priority <= other.priority
            and _carries(rule)
            and (rule.actions, rule.metadata, rule.goto) != effect
            for rule in met
        ):
            yield other


def _carries(rule: Rule) -> bool:
    """Whether the rule carries traffic, rather than dropping it or only sending it to the controller for an
    answer.
    """
    answers = Output(CONTROLLER) in rule.actions and (
        not rule.match or ("eth_type", IPV4, None) in rule.match
    )
    return bool(rule.actions or rule.goto is not None) and not answers


@lru_cache(maxsize=1024)
def _described(others: frozenset[Rule], tables: Tables) -> tuple[str, ...]:
    """Each overriding rule's place and match. Its actions, and fields that we never use, may be unreadable."""
    texts = []
    for rule in overriding(others, tables):
        known = tuple(each for each in rule.match if each.field in FIELD_BITS)
        text = ofctl.text(Rule(rule.table, rule.priority, known)).partition("actions=")[0]
        unread = [each.field for each in rule.match if each not in known]
        texts.append(",".join([*text.split(",")[1:-1], *unread]))  # Without our cookie.
    return tuple(sorted(texts))


def _find(listing: Listing, tables: Tables) -> tuple[str, ...]:
    return _described(others, tables) if (others := frozenset(listing.others())) else ()


@dataclass(frozen=True, slots=True)
class _Found(Message):
    name: str
    rules: tuple[str, ...] | Exception


class OtherPrograms(Concern):
    def __init__(self, out: Outbox, switches: Switches, audits: Audits) -> None:
        super().__init__(out)
        self._switches, self._audits = switches, audits
        self._changes: dict[str, deque[float]] = {}
        """When the last audits that found changes were, for each switch."""
        self._overridden: set[str] = set()

    @handles(Audited)
    def _audited(self, message: Audited) -> None:
        name, switch = message.name, self._switches.named.get(message.name)
        if switch and switch.held is not None:
            self.out.work(partial(_find, message.listing, switch.held), partial(_Found, name), Lane.CHECK)
        if message.changes:
            self._changes.setdefault(name, deque(maxlen=CHANGES)).append(self.out.now)
        if times := self._changes.get(name):
            self._judge_changes(name, times)

    def _judge_changes(self, name: str, times: deque[float]) -> None:
        interval, problems = self._audits.interval, []
        if len(times) == CHANGES and times[-1] - times[0] <= max(WITHIN, 2 * CHANGES * interval):
            longest_gap = max(later - earlier for earlier, later in pairwise(times))
            if self.out.now < times[-1] + max(_QUIET_AUDITS * interval, 1.5 * longest_gap):
                text = f"the rules of {name} keep being altered, and traffic is lost until each is mended"
                remedy = "Stop the other controller or the script that writes to this switch."
                problems.append(Problem("rules-altered", name, text, remedy, (name,)))
        self.report(problems, ("changes", name))

    @handles(_Found)
    def _found(self, message: _Found) -> None:
        name, rules = message.name, message.rules
        if isinstance(rules, Exception):
            self.out.bug(rules)
        elif rules and name in self._switches.named:
            self._overridden.add(name)
            more = f", and {len(rules) - 1:,} more" if len(rules) > 1 else ""
            text = f"another program's rule on {name} takes packets from ours: {rules[0]}{more}"
            remedy = "Remove that rule, or give it a lower priority or a narrower match."
            self.report([Problem("foreign-rule", name, text, remedy, (name,))], name)
        elif name in self._overridden:
            self._overridden.remove(name)
            self.report([], name)

    @handles(Left)
    def _left(self, message: Left) -> None:
        self._changes.pop(message.name, None)
        self.report([], ("changes", message.name))
        self._found(_Found(message.name, ()))
