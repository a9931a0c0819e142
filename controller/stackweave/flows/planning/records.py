"""Records in growing columns, each found by its 64-bit key."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from stackweave.paths.graph import NONE
from stackweave.paths.jit import kernel
from stackweave.paths.keys import Keys, mix
from stackweave.paths.wide_ints import Indices

EMPTY = 0
"""The empty list, in any `Lists`."""


class Records:
    """A growing table, with one array per column. A subclass declares its columns as annotations.

    Records are never removed, and their numbers never change. Columns have spare room at the end, so index them
    by record number. Record NONE reads as NONE in every column.
    """

    key: Keys

    def __init__(self) -> None:
        self.count = self._indexed = 0
        self._names = [name for kind in type(self).__mro__ for name in getattr(kind, "__annotations__", ())]
        self._slots = np.empty(0, np.int32)
        for name in self._names:
            setattr(self, name, np.full(1, NONE).view(np.uint64 if name == "key" else np.int64))

    def append(self, count: int) -> Indices:
        """Add `count` records with no key, and return their numbers."""
        self.make_room(count, keyed=False)
        self.count += count
        return np.arange(self.count - count, self.count)

    def intern(self, keys: Keys, **columns: Indices) -> tuple[Indices, Indices]:
        """Find or add each key's record.

        Returns the records and the positions of the new keys, whose values come from `columns`.
        """
        self.make_room(len(keys))
        numbers, new = _intern(self._slots, self.key, self._indexed, self.count, keys)
        self._indexed = self.count + len(new)
        for name, values in columns.items():
            getattr(self, name)[self.count : self.count + len(new)] = values[new]
        self.count += len(new)
        return numbers, new

    def make_room(self, more: int, keyed: bool = True) -> None:
        """Reserve room for `more` records.

        Growing copies every record, so call this early with the expected total.
        """
        if keyed and len(self._slots) <= 3 * (self.count + more) // 2:
            self._slots, self._indexed = np.full(2 << (self.count + more).bit_length(), NONE, np.int32), 0
        if self.count + more >= len(self.key):
            for name in self._names:
                old = getattr(self, name)
                column = np.full(5 * (self.count + more) // 4 + self.count // 2 + 64, NONE).view(old.dtype)
                column[: self.count] = old[: self.count]
                setattr(self, name, column)


@kernel
def _intern(
    slots: NDArray[np.int32], stored: Keys, indexed: int, count: int, keys: Keys
) -> tuple[Indices, Indices]:
    """Look up and insert keys in an open-addressing hash table, after indexing the stored keys from `indexed`
    on.
    """
    mask = len(slots) - 1
    for number in range(indexed, count):
        at = np.int64(stored[number]) & mask
        while slots[at] != NONE:
            at = (at + 1) & mask
        slots[at] = number
    numbers, new, first = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64), count
    for position in range(len(keys)):
        key = keys[position]
        at = np.int64(key) & mask
        while slots[at] != NONE and stored[slots[at]] != key:
            at = (at + 1) & mask
        if slots[at] == NONE:
            slots[at], stored[count], new[count - first] = count, key, position
            count += 1
        numbers[position] = slots[at]
    return numbers, new[: count - first]


class Lists(Records):
    """Lists of numbers that share their tails. Equal lists are one record."""

    first: Indices
    rest: Indices
    last: Indices
    length: Indices

    def __init__(self) -> None:
        super().__init__()
        self.intern(np.zeros(1, np.uint64), rest=np.array([EMPTY]), length=np.array([0]))

    def push(self, rest: Indices, items: Indices, keys: Keys) -> Indices:
        """Prepend each item to its list in `rest`, and return the new lists. `keys` are the items' keys."""
        last = np.where(rest == EMPTY, items, self.last[rest])
        keys = mix(self.key[rest], keys)
        return self.intern(keys, first=items, rest=rest, last=last, length=self.length[rest] + 1)[0]

    def items(self, number: int) -> Iterator[int]:
        while number != EMPTY:
            yield self.first.item(number)
            number = self.rest.item(number)
