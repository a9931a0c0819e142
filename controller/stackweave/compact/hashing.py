"""h(address), in a form that a switch can compute: one masked match for each colour."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stackweave.compact.arrays import Ints, ints
from stackweave.compact.domains import IP


@dataclass(frozen=True, eq=False)
class Hash:
    """Colour c has the addresses that equal `value` under `mask`, for `value, mask = patterns[c]`.

    Every address, in use or not, fits exactly one pattern. `colour` has the colour of those in use.
    """

    patterns: tuple[tuple[int, int], ...]
    colour: Ints


def with_patterns(addresses: Sequence[IP], patterns: tuple[tuple[int, int], ...]) -> Hash:
    """The colours of addresses under patterns that were chosen earlier."""
    colours = {pattern: colour for colour, pattern in enumerate(patterns)}
    masks = {mask for _, mask in patterns}
    found = (
        next(colours[number & mask, mask] for mask in masks if (number & mask, mask) in colours)
        for number in map(int, addresses)
    )
    return Hash(patterns, ints(list(found)))


def split_addresses(addresses: Sequence[IP], colours: int) -> Hash:
    """Cut the largest class on the bit that halves it best, until there are `colours` classes.

    The addresses are distinct, and at least as many as the colours.
    """
    packed = np.frombuffer(b"".join(address.packed for address in addresses), np.uint8)
    bits = np.unpackbits(packed.reshape(len(addresses), -1), axis=1)[:, ::-1]
    classes = [(-len(addresses), 0, 0, np.arange(len(addresses)))]
    while len(classes) < colours:
        _, value, mask, members = heapq.heappop(classes)
        bit = int(np.argmin(np.abs(2 * bits[members].sum(axis=0, dtype=np.int64) - len(members))))
        for side in (0, 1):
            half = members[bits[members, bit] == side]
            heapq.heappush(classes, (-len(half), value | side << bit, mask | 1 << bit, half))
    classes.sort(key=lambda found: found[1])
    colour = np.empty(len(addresses), np.int32)
    for index, found in enumerate(classes):
        colour[found[3]] = index
    return Hash(tuple((value, mask) for _, value, mask, _ in classes), colour)
