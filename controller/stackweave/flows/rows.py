"""Stores many rules or groups as rows of one array, and builds an object only on access."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, Generic, overload

import numpy as np
from numpy.typing import NDArray

from stackweave.flows.rules import Group, Rule
from stackweave.flows.shapes import SHAPES, Item, Shape, take_apart
from stackweave.paths.keys import Keys, mix

SHAPE, KEY, DIGEST, STAGE, STEP, MOVE, MEANING, ABOUT, WORDS = range(9)
"""The columns of a row. The shape's words follow from WORDS on, and zeros fill the rest.

KEY is a hash of what a switch tells its entries apart by, and DIGEST a hash of the whole entry.

The others are known only for what we computed, and are 0 in a row that was read from a switch. STAGE is a
Rule's `stage`. STEP is the key of the plan's step that the rule carries out, and MOVE changes when that step's
usual next hop or labels do. MEANING is the key of what the label, mark or number in the entry's key stands for.
ABOUT is the key of the name that completes the shape's note.
"""

LOW = (1 << 64) - 1


class Rows(Sequence[Item], Generic[Item]):
    """An immutable array of rules or groups."""

    __slots__ = ("data",)

    def __init__(self, data: Keys | None = None) -> None:
        self.data: Keys = np.zeros((0, WORDS), np.uint64) if data is None else data

    @staticmethod
    def of(items: Iterable[Rule | Group]) -> "Rows[Any]":
        """The items as rows, in the same order and without their notes."""
        if isinstance(items, Rows):
            return items
        alike: dict[Shape[Any], list[list[int]]] = defaultdict(list)
        for position, item in enumerate(items):
            shape: Shape[Any]
            values: list[int]
            shape, values = take_apart(item)
            alike[shape].append(
                [position, item.stage if isinstance(item, Rule) else 0, *words_of(shape, values)]
            )
        if not alike:
            return Rows()
        data = np.zeros((sum(map(len, alike.values())), WORDS + max(len(s.bits) for s in alike)), np.uint64)
        for kind, own in alike.items():
            lines = np.array(own, np.uint64)
            at, words = lines[:, 0].astype(np.int64), lines[:, 2:]
            data[at, SHAPE], data[at, STAGE], data[at, WORDS : WORDS + words.shape[1]] = (
                kind.number,
                lines[:, 1],
                words,
            )
            data[at, KEY], data[at, DIGEST] = hashes(kind, list(words.T), len(at))
        return Rows(data)

    @staticmethod
    def joined(parts: "Iterable[Rows[Item]]") -> "Rows[Item]":
        arrays = [part.data for part in parts if len(part.data)]
        if len(arrays) < 2:
            return Rows(*arrays)
        data, start = np.zeros((sum(map(len, arrays)), max(a.shape[1] for a in arrays)), np.uint64), 0
        for array in arrays:
            data[start : start + len(array), : array.shape[1]] = array
            start += len(array)
        return Rows(data)

    def __len__(self) -> int:
        return len(self.data)

    @overload
    def __getitem__(self, at: int) -> Item: ...
    @overload
    def __getitem__(self, at: slice) -> "Rows[Item]": ...
    def __getitem__(self, at: int | slice) -> "Item | Rows[Item]":
        return Rows(self.data[at]) if isinstance(at, slice) else self._item(self.data[at].tolist())

    def __iter__(self) -> Iterator[Item]:
        return map(self._item, self.data.tolist())

    def _item(self, row: list[int]) -> Item:
        item: Item = SHAPES[row[SHAPE]].fill(row[WORDS:])
        if row[STAGE]:
            object.__setattr__(item, "stage", row[STAGE])
        return item

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and np.array_equal(self.digests, other.digests)

    def __hash__(self) -> int:
        return hash(self.digests.tobytes())

    def __repr__(self) -> str:
        return f"Rows({list(self[:20])}{', ...' * (len(self) > 20)})"

    @property
    def keys(self) -> Keys:
        return self.data[:, KEY]

    @property
    def digests(self) -> Keys:
        return self.data[:, DIGEST]

    def take(self, positions: NDArray[Any] | Sequence[int]) -> "Rows[Item]":
        """The rows at these positions, or where this mask is true."""
        return Rows(self.data[positions if isinstance(positions, np.ndarray) else list(positions)])

    def annotated_like(self, others: "Rows[Item]") -> "Rows[Item]":
        """These rows, with the columns from STAGE to ABOUT copied from `others`."""
        data = self.data.copy()
        data[:, STAGE:WORDS] = others.data[:, STAGE:WORDS]
        return Rows(data)

    def by_shape(self) -> Iterator[tuple[Shape[Item], NDArray[np.int64], Keys]]:
        """Each shape, with the positions of its rows and their words."""
        if not len(self):
            return
        order = self.data[:, SHAPE].argsort(kind="stable")
        numbers: Keys = self.data[order, SHAPE]
        words: Keys = self.data[order, WORDS:]
        starts = [0, *((numbers[1:] != numbers[:-1]).nonzero()[0] + 1).tolist(), len(order)]
        for start, end in pairwise(starts):
            shape = SHAPES[numbers.item(start)]
            yield shape, order[start:end], words[start:end, : len(shape.bits)]

    def shapes(self) -> list[Shape[Item]]:
        """Each row's shape."""
        return [SHAPES[number] for number in self.data[:, SHAPE].tolist()]


def words_of(shape: Shape[Any], values: list[int]) -> list[int]:
    if len(shape.bits) == len(values):
        return values
    pairs = zip(values, shape.widths, strict=True)
    return [
        word for value, width in pairs for word in ((value >> 64, value & LOW) if width > 64 else (value,))
    ]


def hashes(shape: Shape[Any], words: Sequence[Keys | int], count: int) -> tuple[Keys, Keys]:
    """The KEY and DIGEST of `count` rows, given a column or a constant for each word."""
    keys = key_of(shape, words[: shape.key_words], count)
    return keys, mix(keys, shape.seed, *words[shape.key_words :])


def key_of(shape: Shape[Any], words: Sequence[Keys | int], count: int) -> Keys:
    return mix(np.full(count, shape.key_seed, np.uint64), *words)
