"""Assigns numbers, such as labels, by hashing what they stand for. A number need only be unique on its switches."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stackweave.errors import InputError
from stackweave.paths.graph import NONE, members
from stackweave.paths.jit import helper, kernel
from stackweave.paths.keys import Keys, mix
from stackweave.paths.wide_ints import Indices

_ODD = np.uint64(0x9E37_79B9_7F4A_7C15)


class Claims(NamedTuple):
    """Claim `i` needs a number that is free in each of `places[offsets[i] : offsets[i + 1]]`.

    It takes its `wish` unless that is NONE or taken. Otherwise it takes the one that its `hash` picks among the
    `size` numbers from `start`, or the next that is free.
    """

    offsets: Indices
    places: Keys
    wish: Indices
    hash: Keys
    start: Indices
    size: Indices


class Numbers:
    """Hands out numbers in the order of the claims, for at most so many places in all."""

    def __init__(self, places: int) -> None:
        self._taken = np.zeros(2 << places.bit_length(), np.uint64)

    def grant(self, claims: Claims, meanings: Keys, spare: Mapping[int, int]) -> Indices:
        """A number for each claim.

        A meaning listed in `spare` gets an alternative number, chosen by its count there.
        """
        numbers = self._grant(claims)
        if len(again := np.flatnonzero(np.isin(meanings, np.array(list(spare), np.uint64)))):
            counts = np.array([spare[meaning] for meaning in meanings[again].tolist()])
            offsets = np.append(0, np.cumsum(np.diff(claims.offsets)[again]))
            places, hashes = claims.places[members(claims.offsets, again)[1]], mix(claims.hash[again], counts)
            wishes = np.full(len(again), NONE)
            numbers[again] = self._grant(
                Claims(offsets, places, wishes, hashes, claims.start[again], claims.size[again])
            )
        return numbers

    def _grant(self, claims: Claims) -> Indices:
        numbers = _grant(self._taken, claims)
        if len(failed := np.flatnonzero(numbers == NONE)):
            first, size = claims.start[failed[0]], claims.size[failed[0]]
            raise InputError(
                f"a switch would need more labels of one kind than there are from {first:,} to "
                f"{first + size - 1:,}; lower max_stack, or leave out the backups"
            )
        return numbers


@helper
def _slot(taken: Keys, place: int, number: int) -> tuple[int, int]:
    """The hash table entry for a number in a place, and the slot that holds or would hold it."""
    entry = (np.uint64(place) + np.uint64(number)) * _ODD
    at = np.int64(entry >> np.uint64(32)) & (len(taken) - 1)
    while taken[at] and taken[at] != entry:
        at = (at + 1) & (len(taken) - 1)
    return entry, at  # type: ignore[return-value]


@helper
def _take(taken: Keys, places: Keys, number: int) -> bool:
    for place in places:
        if taken[_slot(taken, place, number)[1]]:
            return False
    for place in places:
        entry, at = _slot(taken, place, number)
        taken[at] = entry
    return True


@kernel
def _grant(taken: Keys, claims: Claims) -> Indices:
    numbers = np.full(len(claims.wish), NONE)
    for claim in range(len(numbers)):
        places, size = claims.places[claims.offsets[claim] : claims.offsets[claim + 1]], claims.size[claim]
        if claims.wish[claim] != NONE and _take(taken, places, claims.wish[claim]):
            numbers[claim] = claims.wish[claim]
            continue
        first = np.int64(claims.hash[claim] % np.uint64(size))
        for attempt in range(size):
            number = claims.start[claim] + (first + attempt) % size
            if _take(taken, places, number):
                numbers[claim] = number
                break
    return numbers
