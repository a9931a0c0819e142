"""What a switch can hold: what the file says, what the switch says, and what its refusals have shown."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from stackweave.control.channel import Features, Refusal
from stackweave.control.compute.traits import Shown, from_features, from_refusals, uses_mpls
from stackweave.flows.pipelines import STANDARD, Pipeline
from stackweave.flows.pipelines.arranging import impossible
from stackweave.flows.rules import Group, Role, Rule
from stackweave.flows.tables import Change, Tables
from stackweave.network.profiles import Profile, Traits
from stackweave.paths.keys import positions


@dataclass(frozen=True)
class Limits:
    """`features` is None until the switch has connected. `full` has the sizes at which tables overflowed."""

    max_flows: int | None = None
    features: Features | None = None
    full: Mapping[int, tuple[int, str]] = field(default_factory=dict)
    refused: Mapping[Rule | Group, str] = field(default_factory=dict)
    profile: Profile | None = None
    """From the file."""
    learnt: Mapping[str, Shown] = field(default_factory=dict)
    """The traits that its refusals and its behaviour have shown."""
    foreign_misses: frozenset[int] = frozenset()
    """The tables in which another program has a table-miss rule."""
    closed_start: bool = False
    """Whether the switch refused the rule that leads from table 0 to its first table."""

    @cached_property
    def shown(self) -> dict[str, Shown]:
        """The traits that are known.

        The file takes precedence, then the switch's behaviour, then its reported features.
        """
        stated = (
            {trait: Shown(own, "file") for trait, own in self.profile.stated.items()} if self.profile else {}
        )
        return {**(from_features(self.features) if self.features else {}), **self.learnt, **stated}

    @cached_property
    def traits(self) -> Traits:
        return Traits(**{trait: each.value for trait, each in self.shown.items()})

    @cached_property
    def pipeline(self) -> Pipeline:
        pipeline = Pipeline.of(self.traits, self.foreign_misses)
        # Packets start in table 0. If the profile omits that table and nothing there leads on, we add a rule
        # that does.
        usable = self.features and self.features.entries.get(0, 0) > 1 and not self.closed_start
        if (
            pipeline.first
            and usable
            and self.shown["tables"].source == "file"
            and 0 not in self.foreign_misses
        ):
            return replace(pipeline, lead_in=True)
        return pipeline

    def knowing(self, trait: str, shown: Shown) -> "Limits":
        return replace(self, learnt={**self.learnt, trait: shown})

    def with_features(self, features: Features) -> "Limits":
        """These limits with new features.

        Changed features may mean a replaced switch, so what was learnt is dropped.
        """
        return self if features == self.features else replace(self, features=features, learnt={})

    @property
    def meters(self) -> tuple[int, ...]:
        return self.features.meters if self.features and self.traits.meters else ()

    @property
    def checks_lengths(self) -> bool:
        return bool(self.features and self.features.lengths and self.traits.extensions)

    def room(self, table: int) -> tuple[float, str]:
        """How many rules the table holds, and how that is known. A reported size of 0 counts as unknown."""
        if table in self.full:
            return self.full[table]
        if self.features and (size := self.features.entries.get(table)):
            return size, f"table {table} is full, since its features give it a size of {size:,}"
        return float("inf"), ""

    @cached_property
    def sure_room(self) -> float:
        """So many rules fit, whichever tables they are in."""
        tables = {*self.full, *(self.features.entries if self.features else ())}
        return min([self.max_flows or float("inf"), *(self.room(table)[0] for table in tables)])

    def fits(self, tables: Tables) -> bool:
        return len(tables.rules) <= self.sure_room or (
            len(tables.rules) <= (self.max_flows or len(tables.rules))
            and all(size <= self.room(table)[0] for table, size in tables.sizes.items())
        )

    def refuses(self, tables: Tables) -> list[Rule]:
        """Those of these rules that the switch has refused."""
        return [item for item in self.refused if isinstance(item, Rule) and tables.rule(item.key) == item]

    def takes_groups(self, count: int) -> bool:
        refused = any(isinstance(item, Group) for item in self.refused)
        most = self.features.groups if self.features else 0  # With 0, the file may overrule the switch.
        return self.traits.groups and not refused and count <= (most or count)

    def after(self, refusals: tuple[Refusal, ...], change: Change, held: Tables) -> "Limits":
        """Learn from the answer to a change, which was sent when the switch had `held`."""
        wiser = replace(self, learnt=from_refusals(refusals, self.traits, self.learnt, self.features))
        if self.pipeline.lead_in and any(isinstance(r.item, Rule) and r.item.table == 0 for r in refusals):
            wiser = replace(wiser, closed_start=True)
        edge = (wiser.meters, wiser.checks_lengths) != (self.meters, self.checks_lengths)
        if edge or replace(wiser.pipeline, mpls=self.pipeline.mpls) != self.pipeline:
            return wiser  # The switch will be sent different rules, which it may accept.
        full, refused = dict(self.full), dict(self.refused)
        sent = {rule: position for position, rule in enumerate(change.rules)}
        new = positions(held.rules.keys, change.rules.keys) < 0
        overflowed: set[int] = set()
        for refusal in refusals:
            item = refusal.item
            if not (refusal.table_full and isinstance(item, Rule) and item in sent):
                refused[item] = refusal.cause
            elif item.table not in overflowed:
                overflowed.add(item.table)
                ahead = (at for rule, at in sent.items() if at < sent[item] and rule.table == item.table)
                size = held.sizes[item.table] + int(new[list(ahead)].sum())
                if size < self.room(item.table)[0] and new[sent[item]]:
                    full[item.table] = size, refusal.cause
                else:
                    refused[item] = refusal.cause
        return replace(wiser, full=full, refused=refused)


def _with_remedy(rule: Rule, limits: Limits) -> str:
    no_mpls = uses_mpls(rule) and not limits.traits.mpls
    return limits.refused[rule] + "; it has no MPLS, so use --wire mac" * no_mpls


def surplus(desired: Tables, limits: Limits, held: Tables) -> dict[Rule, str]:
    """The rules that do not fit, each with the cause.

    Room goes first to the rules that admit or drop frames, and then to those that are already installed.
    """
    left_out = {rule: _with_remedy(rule, limits) for rule in limits.refuses(desired)}
    if limits.pipeline != STANDARD:
        left_out |= impossible(desired.rules)
    if limits.fits(desired):
        return left_out
    is_new = (positions(held.rules.keys, desired.rules.keys) < 0).tolist()
    ranked = sorted(
        zip(desired.rules, is_new, strict=True),
        key=lambda pair: (pair[0].role is not Role.CLASSIFY, bool(pair[0].match), pair[1], -pair[0].priority),
    )
    sizes: Counter[int] = Counter()
    for rule, _ in ranked:
        room, cause = limits.room(rule.table)
        if sizes[rule.table] >= room:
            left_out.setdefault(rule, cause)
        elif sizes.total() == limits.max_flows:
            cause = f"{len(ranked):,} rules are more than its max_flows of {limits.max_flows:,}"
            left_out.setdefault(rule, cause)
        elif rule not in left_out:
            sizes[rule.table] += 1
    return left_out
