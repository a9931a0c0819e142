"""Which rules a rule can hide, and so which take over its packets when it is removed."""

from typing import NamedTuple

from stackweave.flows.rules import Role, Rule
from stackweave.flows.shapes import SHAPES, Shape


class _Wider(NamedTuple):
    """Shapes that have one kind of key. `columns` are the words of the narrower rule that make that key."""

    example: Shape[Rule]
    columns: list[int]
    numbers: set[int]


_WIDER: dict[Shape[Rule], tuple[int, list[_Wider]]] = {}


def has_tagged_label(rule: Rule) -> bool:
    """Such a rule has packets of its own, which must not fall to the rule for the same number without the tag."""
    return {"eth_src", "mpls_label"} <= {condition.field for condition in rule.match}


def wider_shapes(shape: Shape[Rule]) -> list[_Wider]:
    """The shapes that forward and that a rule of this shape can hide, highest priority first."""
    if shape not in _WIDER or _WIDER[shape][0] != len(SHAPES):
        rule, shapes = shape.blank, list(SHAPES.values())
        found: dict[tuple[int, Role | None], _Wider] = {}
        for other in shapes:
            wider = other.blank
            if not (isinstance(wider, Rule) and wider.match and (wider.actions or wider.goto is not None)):
                continue
            if (
                wider.table == rule.table
                and wider.priority < rule.priority
                and {*wider.match} <= {*rule.match}
                and has_tagged_label(wider) == has_tagged_label(rule)
            ):
                values = map(rule.match.index, wider.match)
                columns = [w for v in values for w in range(shape.word_of(v), shape.word_of(v + 1))]
                alike = found.setdefault((other.key_seed, wider.role), _Wider(other, columns, set()))
                alike.numbers.add(other.number)
        _WIDER[shape] = len(shapes), sorted(found.values(), key=lambda each: -each.example.blank.priority)
    return _WIDER[shape][1]
