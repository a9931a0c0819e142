"""Costs as exact integers, in the narrowest word that holds them.

An arc weighs `cost << hop_bits | 1`, with the cost counted in the largest unit that divides every arc's.
Weights are then never zero, so forwarding hop by hop cannot loop, and of the cheapest paths the lightest has
the fewest hops. Where all arcs cost the same, each weighs 1.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from stackweave.network.drain import toll_above
from stackweave.network.functions import Cost
from stackweave.paths.metrics import exact
from stackweave.paths.wide_ints import Words, pack, unpack

Result = TypeVar("Result")


@dataclass(frozen=True)
class Scale:
    """How weights encode costs. `units` holds each distinct arc cost, as a multiple of `unit`.

    These costs include a penalty of size `toll` for each drained link. Reported costs leave the penalties out.
    """

    units: tuple[int, ...]
    unit: Fraction
    integers: bool
    hop_bits: int
    bits: int = 8
    toll: int = 0

    @staticmethod
    def of(costs: Sequence[tuple[Cost, Cost]], tolls: Sequence[int] = (), links: int = 0) -> Scale:
        """The scale for arcs that each cost the sum of a pair in `costs` plus their `tolls`, in a network of
        `links` links.
        """
        totals = [exact(a) + exact(b) for a, b in costs]
        if toll := toll_above(max(totals), links) if any(tolls) else 0:
            totals = [total + count * toll for total, count in zip(totals, tolls, strict=True)]
        denominator = math.lcm(*(total.denominator for total in totals))
        whole = [total.numerator * (denominator // total.denominator) for total in totals]
        divisor = math.gcd(*whole)
        units = tuple(value // divisor if divisor else 1 for value in whole)
        integers = all(isinstance(total, int) for total in totals)
        hop_bits = 0 if set(units) <= {1} else 7
        return Scale(units, Fraction(divisor, denominator), integers, hop_bits, toll=toll)._fitted()

    def _fitted(self) -> Scale:
        # Leave room for several of the costliest arcs. A longer path causes a retry with wider words.
        needed = max(self.units, default=1).bit_length() + self.hop_bits + 4
        return replace(self, bits=max(self.bits, 1 << (needed - 1).bit_length()))

    def words(self) -> Words:
        return pack((units << self.hop_bits | 1 for units in self.units), self.bits)

    @property
    def infinity(self) -> int:
        return (1 << self.bits) - 1

    def check(self, seen: Words) -> None:
        """Raise TooNarrow if a finished table may have overflowed. `seen` is the bitwise OR of its finite
        words.

        Every lightest path is the sum of two lighter ones. If all weights stay in the lower half of the word,
        and of its hop field, no such sum can have saturated or carried.
        """
        union = int(np.bitwise_or.reduce(unpack(seen)))
        if self.hop_bits and union >> (self.hop_bits - 1) & 1:
            raise TooNarrow(replace(self, hop_bits=2 * self.hop_bits)._fitted())
        if union >> (self.bits - 1):
            raise TooNarrow(replace(self, bits=2 * self.bits))

    def hops(self, weight: Any) -> Any:
        """The hop count in a weight, or in each of an array of weights."""
        return weight & ((1 << self.hop_bits) - 1) if self.hop_bits else weight

    def cost(self, weight: int) -> Cost:
        return self.number(self.exact(weight >> self.hop_bits))

    def exact(self, units: int) -> Fraction:
        """The exact cost of a path that weighs `units`, without drain penalties."""
        return units * self.unit % self.toll if self.toll else units * self.unit

    def number(self, value: Fraction) -> Cost:
        """An exact cost as an integer where it is one, and otherwise as the nearest float."""
        if value > sys.float_info.max or (value.denominator == 1 and (self.integers or value < 2**63)):
            return round(value)
        return float(value)


class TooNarrow(Exception):
    def __init__(self, wider: Scale) -> None:
        self.wider = wider


def widening(attempt: Callable[[Scale], Result], scale: Scale) -> Result:
    """Repeat `attempt` with wider words until it no longer raises TooNarrow."""
    while True:
        try:
            return attempt(scale)
        except TooNarrow as narrow:
            scale = narrow.wider
