"""Splits a rule or group into its shape, which thousands share, and its own few numbers."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any, Generic, TypeVar, cast

from stackweave.flows.hashing import digest
from stackweave.flows.rules import (
    FIELD_BITS,
    Action,
    Bucket,
    Condition,
    Group,
    Output,
    Rule,
    SetField,
    ToGroup,
)

Item = TypeVar("Item", Rule, Group)


@dataclass(frozen=True, eq=False)
class Shape(Generic[Item]):
    """`blank` is the rule or group with 0 for each of its values, and `widths` has the values' sizes in bits.

    A rule's values are those of its match, its actions and its metadata, in that order. A group's are its
    number, and then each bucket's port and actions. In a row, a value of 128 bits takes two words, high first.
    """

    blank: Item
    widths: tuple[int, ...]

    @cached_property
    def bits(self) -> tuple[int, ...]:
        """The width of each word."""
        return tuple(bits for width in self.widths for bits in ((64, 64) if width > 64 else (width,)))

    @cached_property
    def seed(self) -> int:
        """A hash that is equal for shapes that a switch cannot tell apart."""
        blank = self.blank
        return digest(repr(replace(blank, note="", role=None) if isinstance(blank, Rule) else blank))

    @cached_property
    def key_seed(self) -> int:
        return digest(repr(self.blank.key) if isinstance(self.blank, Rule) else "group")

    @cached_property
    def key_words(self) -> int:
        """How many leading words belong to the match, or to the group's number."""
        return self.word_of(len(self.blank.match) if isinstance(self.blank, Rule) else 1)

    @cached_property
    def number(self) -> int:
        return digest(repr(self.blank))

    def word_of(self, value: int) -> int:
        """The index of the first word of value number `value`."""
        return sum(1 + (width > 64) for width in self.widths[:value])

    def fill(self, words: Sequence[Any]) -> Item:
        """The rule or group that one row's words describe."""
        each = map(int, words)
        if len(self.bits) > len(self.widths):
            each = iter([next(each) << 64 | next(each) if w > 64 else next(each) for w in self.widths])  # type: ignore[assignment]
        return with_values(self.blank, each)


SHAPES: dict[int, Shape[Any]] = {}
"""Every shape that has been met, by its number. They are few, since notes that vary are kept out of them."""
_BY_FORM: dict[Hashable, Shape[Any]] = {}


def take_apart(item: Rule | Group, note: str = "") -> tuple[Shape[Any], list[int]]:
    """Split an item into its shape and its values. The shape gets `note` instead of the item's own note."""
    form: Hashable
    if isinstance(item, Group):
        values, buckets = [item.number], []
        for port, actions in item.buckets:
            values.append(port)
            buckets.append(_form(actions, values))
        form = tuple(buckets), item.spreads
    else:
        values = [condition[1] for condition in item.match]
        fields, actions_form = tuple([each[::2] for each in item.match]), _form(item.actions, values)
        if item.metadata is not None:
            values.append(item.metadata)
        form = (
            item.table,
            item.priority,
            fields,
            actions_form,
            item.metadata is None,
            item.goto,
            item.role,
            note,
        )
    if (shape := _BY_FORM.get(form)) is None:
        blank: Any = with_values(cast(Any, item), repeat(0))
        shape = Shape(
            replace(blank, note=note, stage=0) if isinstance(blank, Rule) else blank, tuple(_widths(item))
        )
        shape = _BY_FORM[form] = SHAPES.setdefault(shape.number, shape)
    return shape, values


def _form(actions: tuple[Action, ...], values: list[int]) -> tuple[Hashable, ...]:
    form: list[Hashable] = []
    for action in actions:
        if type(action) is SetField:
            values.append(action.value)
            form.append(action.field)
        elif type(action) is Output:
            values.append(action.port)
            form.append(Output)
        elif type(action) is ToGroup:
            values.append(action.group)
            form.append(ToGroup)
        else:
            form.append(action)
    return tuple(form)


def _widths(item: Rule | Group) -> Iterator[int]:
    def of(actions: tuple[Action, ...]) -> Iterator[int]:
        for action in actions:
            if isinstance(action, SetField | Output | ToGroup):
                yield FIELD_BITS[action.field] if isinstance(action, SetField) else 32

    if isinstance(item, Group):
        yield 32
        for bucket in item.buckets:
            yield from (32, *of(bucket.actions))
    else:
        yield from (FIELD_BITS.get(condition.field, 128) for condition in item.match)
        yield from of(item.actions)
        yield from [64] * (item.metadata is not None)


def with_values(item: Item, values: Iterator[int]) -> Item:
    """An item of the same shape, with these values."""
    if isinstance(item, Group):
        number = next(values)
        buckets = tuple([Bucket(next(values), _actions(b.actions, values)) for b in item.buckets])
        return Group(number, buckets, item.spreads)
    match = tuple([Condition(field, next(values), mask) for field, _, mask in item.match])
    actions = _actions(item.actions, values)
    metadata = None if item.metadata is None else next(values)
    return Rule(
        item.table, item.priority, match, actions, metadata, item.goto, item.note, item.stage, item.role
    )


def _actions(actions: tuple[Action, ...], values: Iterator[int]) -> tuple[Action, ...]:
    filled: list[Action] = []
    for action in actions:
        if type(action) is SetField:
            filled.append(SetField(action.field, next(values)))
        elif type(action) is Output or type(action) is ToGroup:
            filled.append(type(action)(next(values)))
        else:
            filled.append(action)
    return tuple(filled)
