"""Maps each rule's role to a table of the switch. No other code knows table numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from stackweave.flows.rules import Action, Bucket, Group, Resubmit, Role, Rule
from stackweave.network.profiles import Traits


@dataclass(frozen=True)
class Pipeline:
    """A switch's table for each role, and the traits that shape its rules.

    Programs are written for the STANDARD pipeline, and `arranging` moves their rules into any other. The rules of a
    role that has no table here are merged into the first table.
    """

    tables: Mapping[int, int]
    ttl: bool = True
    mpls: bool = True
    metadata: bool = True
    set_on_push: bool = True
    foreign_misses: frozenset[int] = frozenset()
    """The tables in which another program has a table-miss rule. Ours goes just above it."""
    lead_in: bool = False
    """Whether a rule in table 0 must send packets to the first table."""

    @staticmethod
    def of(traits: Traits, foreign_misses: frozenset[int] = frozenset()) -> "Pipeline":
        roles = list(Role)
        if traits.merges_tables:
            roles = [Role.CLASSIFY, *[Role.TRANSIT, Role.DELIVER][max(0, 3 - len(traits.tables)) :]]
        tables: dict[int, int] = dict(zip(roles, traits.tables, strict=False))
        taken = foreign_misses.intersection(traits.tables[1 : len(tables)])
        return Pipeline(tables, traits.ttl, traits.mpls, traits.metadata, traits.set_on_push, taken)

    @property
    def first(self) -> int:
        """The table in which packets start."""
        return self.tables[Role.CLASSIFY]

    def place(self, rule: Rule) -> Rule:
        """The rule with table numbers in place of roles."""
        table, goto = self.tables[rule.table], None if rule.goto is None else self.tables[rule.goto]
        actions, role = self._actions(rule.actions), Role(rule.table)
        return Rule(
            table, rule.priority, rule.match, actions, rule.metadata, goto, rule.note, rule.stage, role
        )

    def place_group(self, group: Group) -> Group:
        return replace(group, buckets=tuple(Bucket(port, self._actions(own)) for port, own in group.buckets))

    def role(self, table: int | None) -> Role | None:
        """The role of a table's rules, for those that were read from a switch."""
        return next((Role(role) for role, number in self.tables.items() if number == table), None)

    def _actions(self, actions: tuple[Action, ...]) -> tuple[Action, ...]:
        if Resubmit not in map(type, actions):
            return actions
        return tuple(Resubmit(self.tables[a.table]) if type(a) is Resubmit else a for a in actions)


STANDARD = Pipeline({role: number for number, role in enumerate(Role)})
