"""Sparse tables as arrays, and the threads that kernels run on."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from stackweave.paths.jit import cores, kernel

Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

NONE = -1
FAR = 1 << 61
"""Further than any route, and small enough to add to itself."""

_CHUNK = 256


def inlined(function: F) -> F:
    """A helper for inner loops, where passing tuples of arrays would cost more than the work itself."""
    return cast(F, register_jitable(_nrt=False, forceinline=True)(function))


@inlined
def scramble(key: Any) -> float:
    """A number in [0, 1) that looks random and depends only on the 64 bits of `key` (SplitMix64's mixing)."""
    key = (key ^ key >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ key >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float(key >> np.uint64(11)) / 2**53


def ints(values: Any) -> Ints:
    return np.ascontiguousarray(values, np.int32)


def in_chunks(work: Callable[[Ints], T], items: Ints, size: int = _CHUNK) -> Iterator[T]:
    """Yield the results of `work` on successive slices of `items`, using every core.

    There is at least one slice.
    """
    chunks = [items[at : at + size] for at in range(0, len(items) or 1, size)]
    if len(chunks) == 1:
        yield work(chunks[0])
        return
    pool = ThreadPoolExecutor(cores())
    try:
        yield from pool.map(work, chunks)
    finally:
        # Ctrl-C should not wait for the chunks that have not started.
        pool.shutdown(cancel_futures=True)


def joined(work: Callable[[Ints], Sequence[NDArray[Any]]], count: int) -> list[NDArray[Any]]:
    """Run `work` on slices of 0..count-1, and join each of the columns that it returns."""
    return [np.concatenate(column) for column in zip(*in_chunks(work, ints(np.arange(count))), strict=True)]


class Rows(NamedTuple):
    """All nodes' entries of one kind, grouped by their look-up key.

    For `i` in `start[key]:start[key + 1]`, `node[i]` sends packets with `key` over `arc[i]`. Within a key,
    nodes are sorted.
    """

    start: Longs
    node: Ints
    arc: Ints

    def keys(self) -> Ints:
        """The key of each entry."""
        return np.repeat(np.arange(len(self.start) - 1, dtype=np.int32), np.diff(self.start))

    def keys_at(self, node: int) -> Longs:
        """The keys that `node` has an entry for."""
        return np.searchsorted(self.start, np.flatnonzero(self.node == node), side="right") - 1

    def entry(self, key: int, node: int) -> int | None:
        """Where `node`'s entry for `key` is. Kernels use `find`."""
        begin, end = self.start[key : key + 2]
        at = int(begin + self.node[begin:end].searchsorted(node))
        return at if at < end and self.node[at] == node else None

    def only(self, kept: Flags) -> "Rows":
        before = np.concatenate(([0], np.cumsum(kept)))
        return Rows(before[self.start], self.node[kept], self.arc[kept])


def rows_of(keys: Ints, nodes: Ints, arcs: Ints, count: int) -> Rows:
    """Group unordered entries into Rows. Keys and nodes must be below `count`."""
    _, by_node = group(nodes, count)
    start, by_key = group(keys[by_node], count)
    order = by_node[by_key]
    return Rows(start, nodes[order], arcs[order])


def look_up(ascending: Longs, wanted: Longs) -> Longs:
    """Where each of `wanted` is among the `ascending` values, or NONE."""
    at = np.searchsorted(ascending, wanted)
    return np.where(np.append(ascending, FAR)[at] == wanted, at, NONE)


def no_rows(count: int) -> Rows:
    return Rows(np.zeros(count + 1, np.int64), ints([]), ints([]))


@kernel
def group(keys: Ints, count: int) -> tuple[Longs, Longs]:
    """A stable counting sort: where each key's run starts, and the order."""
    start = np.zeros(count + 1, np.int64)
    for key in keys:
        start[key + 1] += 1
    for key in range(count):
        start[key + 1] += start[key]
    free = start.copy()
    order = np.empty(len(keys), np.int64)
    for at, key in enumerate(keys):
        order[free[key]] = at
        free[key] += 1
    return start, order


@inlined
def find(rows: Rows, key: int, node: int) -> int:
    """Where `node`'s entry for `key` is, or NONE."""
    low, high = rows.start[key], rows.start[key + 1]
    while low < high:
        middle = (low + high) >> 1
        if rows.node[middle] < node:
            low = middle + 1
        else:
            high = middle
    return low if low < rows.start[key + 1] and rows.node[low] == node else NONE
