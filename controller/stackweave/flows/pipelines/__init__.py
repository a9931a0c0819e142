"""From rules with a role to a switch's tables. No other code knows a table's number."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from stackweave.flows.rules import Action, Bucket, Group, Resubmit, Role, Rule


@dataclass(frozen=True)
class Pipeline:
    """One table for each role."""

    tables: Mapping[int, int]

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
