"""Rules and groups with placeholders, and their expansion into rows."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from stackweave.flows.pipelines import STANDARD
from stackweave.flows.planning.numbering import Claims, Numbers
from stackweave.flows.rows import ABOUT, DIGEST, KEY, LOW, MEANING, MOVE, SHAPE, STEP, WORDS, Rows, hashes
from stackweave.flows.rules import Group, Rule
from stackweave.flows.shapes import Shape, take_apart
from stackweave.flows.tables import Tables
from stackweave.paths.graph import NONE, group
from stackweave.paths.keys import Keys, mix
from stackweave.paths.wide_ints import Indices

NAME = "\0"
"""A placeholder in a note, for the name of the row's label, host or policy."""

_SERIALS = count(1 << 128)


@dataclass(eq=False)
class _Column:
    """A number for each row of a batch, in two words. `meaning` has the key of what each number stands for.

    A number that is not yet assigned waits for its `round`, which comes after the rounds of the numbers that
    its meaning contains.
    """

    batch: "Batch"
    low: Keys
    high: Keys | int = 0
    meaning: Keys | None = None
    round: int = 0


class Value(int):
    """A placeholder for a number that differs from row to row of a batch. It equals only itself."""

    column: _Column
    bits: int
    """Bits that are set in every row's number."""

    @staticmethod
    def of(column: _Column, bits: int = 0) -> "Value":
        value = Value(next(_SERIALS))
        value.column, value.bits = column, bits
        return value

    def __or__(self, bits: int) -> "Value":
        return Value.of(self.column, self.bits | bits)


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows that differ only in their numbers. `step`, `move` and `about` are the columns that `rows` describes.

    `site` is the destination site of a row's packets, or NONE if it may be any.
    """

    draft: "Draft"
    switch: Indices
    step: Keys
    move: Keys
    about: Keys
    site: Indices
    parent: "tuple[Batch, Indices] | None" = None

    def value(self, low: Indices | Keys, high: Keys | int = 0, meaning: Keys | None = None) -> Value:
        return Value.of(_Column(self, low.astype(np.uint64), high, meaning))

    def by_switch(self, number_of: Callable[[int], int]) -> Value:
        """A number that depends on the position of each row's switch in the network."""
        switches, own = np.unique(self.switch, return_inverse=True)
        high, low = np.array([divmod(number_of(at), LOW + 1) for at in switches.tolist()], np.uint64).T
        return self.value(low[own], high[own])

    def number(self, numbers: range, meaning: Rule | Group, base: Value | None = None) -> Value:
        """One of these numbers, plus `base`, which on its switch stands for this meaning and no other.

        It is a hash of the meaning, so rules can move from an old number to a new one with no loss.
        """
        shape, values = take_apart(meaning)
        after = max((each.column.round for each in values if isinstance(each, Value)), default=0)
        first = base.column if base else _Column(self, np.zeros(len(self.switch), np.uint64))
        column = _Column(self, first.low, first.high, round=after + 1)
        self.draft.wanted[column.round].append(_Wanted(column, numbers, shape, values))
        return Value.of(column)

    def add(self, item: Rule | Group) -> None:
        placed = STANDARD.place(item) if isinstance(item, Rule) else STANDARD.place_group(item)
        self.draft.added.append((self, *take_apart(placed, item.note if isinstance(item, Rule) else "")))

    def repeated(self, rows: Indices, about: Keys) -> "Batch":
        """A new batch of the given rows, in which this batch's placeholders remain valid."""
        switch, step, move = self.switch[rows], self.step[rows], self.move[rows]
        return Batch(self.draft, switch, step, move, about, self.site[rows], (self, rows))

    def inherited(self, owner: "Batch", column: Any) -> Any:
        """A column of this batch or of one that it was made from, for this batch's rows."""
        if owner is self or isinstance(column, int) or self.parent is None:
            return column
        return self.parent[0].inherited(owner, column)[self.parent[1]]

    def words(self, shape: Shape[Any], values: Sequence[int]) -> list[Keys | int]:
        words: list[Keys | int] = []
        for value, width in zip(values, shape.widths, strict=True):
            halves: Sequence[Any] = divmod(value.bits if isinstance(value, Value) else value, LOW + 1)
            if isinstance(value, Value):
                own = zip((value.column.high, value.column.low), halves, strict=True)
                halves = [
                    self.inherited(value.column.batch, half | bits if bits else half) for half, bits in own
                ]
            words += halves[width <= 64 :]
        return words


@dataclass(frozen=True)
class _Wanted:
    column: _Column
    numbers: range
    shape: Shape[Any]
    values: list[int]


_Added = tuple[Batch, Shape[Any], list[int]]


@dataclass
class Draft:
    """The rules and groups being written.

    `switch_key` has each switch's key. Meanings in `spare` get alternative numbers.
    """

    switch_key: Keys
    spare: Mapping[int, int]
    wanted: dict[int, list[_Wanted]] = field(default_factory=lambda: defaultdict(list))
    added: list[_Added] = field(default_factory=list)

    def tables(self, fixed: Mapping[int, Rows[Rule]]) -> dict[int, Tables]:
        """Build the tables of the switches in `fixed`, including their fixed rules. This empties the draft."""
        # Batches refer to the draft. Break that cycle, so that they are freed without the garbage collector.
        rounds, added, self.wanted, self.added = self.wanted, self.added, defaultdict(list), []
        numbers = Numbers(
            sum(len(each.column.low) for own in rounds.values() for each in own) << bool(self.spare)
        )
        for _, wanted in sorted(rounds.items()):
            self._number(wanted, numbers)
        rules = self._by_switch([each for each in added if isinstance(each[1].blank, Rule)], fixed)
        groups = self._by_switch([each for each in added if isinstance(each[1].blank, Group)], {})
        return {switch: Tables(rules(switch), groups(switch)) for switch in fixed}

    def _number(self, wanted: list[_Wanted], numbers: Numbers) -> None:
        parts = []
        for each in wanted:
            batch, start, size = each.column.batch, each.numbers.start, len(each.numbers)
            seed = np.full(len(batch.switch), each.shape.seed, np.uint64)
            each.column.meaning = mix(seed, size, *batch.words(each.shape, each.values))
            bounds = (np.full(len(seed), bound, np.uint64) for bound in (start, size))
            # Spaced numbers that start from different remainders cannot collide.
            place = mix(self.switch_key[batch.switch], size) ^ each.column.low % each.numbers.step
            parts.append((each.column.meaning, place, *bounds))
        meanings, places, starts, sizes = map(np.concatenate, zip(*parts, strict=True))
        _, first, same = np.unique(mix(places, meanings), return_index=True, return_inverse=True)
        starts, sizes, meanings = (
            starts[first].astype(np.int64),
            sizes[first].astype(np.int64),
            meanings[first],
        )
        claims = Claims(
            np.arange(len(first) + 1), places[first], np.full(len(first), NONE), meanings, starts, sizes
        )
        granted = numbers.grant(claims, meanings, self.spare)[same].astype(np.uint64)
        for each, own in zip(
            wanted, np.split(granted, np.cumsum([len(part[0]) for part in parts])), strict=False
        ):
            start, step = each.numbers.start, each.numbers.step
            each.column.low = each.column.low + start + (own - start) * step

    def _by_switch(self, added: list[_Added], fixed: Mapping[int, Rows[Rule]]) -> Callable[[int], Rows[Any]]:
        """A function that gives a switch's rows, sorted by key."""
        owners = [np.full(len(rows), switch) for switch, rows in fixed.items()]
        switches = np.concatenate([np.zeros(0, np.int64), *owners, *(batch.switch for batch, _, _ in added)])
        given = Rows.joined(fixed.values()).data
        width = max([given.shape[1], *(WORDS + len(shape.bits) for _, shape, _ in added)])
        rows, start = np.zeros((len(switches), width), np.uint64), len(given)
        rows[:start, : given.shape[1]] = given
        for batch, shape, values in added:
            columns = np.zeros((WORDS + len(shape.bits), len(batch.switch)), np.uint64)
            _fill(columns, batch, shape, values)
            rows[start : start + len(batch.switch), : len(columns)] = columns.T
            start += len(batch.switch)
        (offsets, order), keys = group(switches, len(self.switch_key)), rows[:, KEY].copy()
        return lambda at: Rows(rows.take(_by_key(keys, order[offsets[at] : offsets[at + 1]]), axis=0))


def _fill(columns: Keys, batch: Batch, shape: Shape[Any], values: list[int]) -> None:
    words = batch.words(shape, values)
    for at, word in enumerate(words, WORDS):
        columns[at] = word
    columns[SHAPE], columns[ABOUT] = shape.number, batch.about
    columns[KEY], columns[DIGEST] = hashes(shape, words, len(batch.switch))
    in_key = values[: len(shape.blank.match) if isinstance(shape.blank, Rule) else 1]
    named = next((v.column for v in in_key if isinstance(v, Value) and v.column.meaning is not None), None)
    if named is not None:
        columns[MEANING] = batch.inherited(named.batch, named.meaning)
    # A rule that matches a number from `Batch.number` may serve many steps, so it records none.
    if named is None or not named.round:
        columns[STEP], columns[MOVE] = batch.step, batch.move


def _by_key(keys: Keys, chosen: Indices) -> Indices:
    """The chosen rows, sorted by key and without duplicates."""
    chosen = chosen[keys[chosen].argsort()]
    keys, distinct = keys[chosen], np.ones(len(chosen), bool)
    distinct[1:] = keys[1:] != keys[:-1]
    return chosen[distinct]
