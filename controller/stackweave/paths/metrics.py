"""What makes one path better than another: the metrics of Mouhoub's thesis (3.2.2), as values."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import Any

from stackweave.network.functions import Cost, Function, Kind
from stackweave.network.model import Link, Network
from stackweave.paths.path import Path


def exact(cost: Cost) -> int | Fraction:
    """The number as it is written: 0.1 is a tenth, so 0.1 + 0.2 ties with 0.3."""
    return cost if isinstance(cost, int) else Fraction(Decimal(str(cost)))


HOST_LINK = Link("", "", cost=0)
"""The link that metrics see between a host and its switch."""


@dataclass(frozen=True)
class Metric:
    """`weigh` values one hop, `extend` joins the values of two paths, and `best` picks one of two values.

    `empty` is the value of a path with no hop. `extend` must be associative, must distribute over `best`, and
    must never make a path better.
    """

    weigh: Callable[[Link, Function], Any]
    extend: Callable[[Any, Any], Any] = operator.add
    best: Callable[[Any, Any], Any] = min
    empty: Any = 0

    def of(self, network: Network, path: Path) -> Any:
        links = (HOST_LINK if hop.link is None else network.links[hop.link] for hop in path.hops)
        return reduce(self.extend, map(self.weigh, links, (hop.function for hop in path.hops)), self.empty)


def _given(value: float | None, otherwise: int) -> int | Fraction:
    return otherwise if value is None else exact(value)


METRICS = {
    "cost": Metric(lambda link, function: exact(link.cost) + exact(function.cost)),
    "hops": Metric(lambda link, function: 1),
    "delay": Metric(lambda link, function: _given(link.delay, 0)),
    "adaptations": Metric(lambda link, function: int(function.kind is not Kind.FORWARD)),
    "widest": Metric(
        lambda link, function: math.inf if link.bandwidth is None else link.bandwidth, min, max, math.inf
    ),
    "reliable": Metric(lambda link, function: _given(link.reliability, 1), operator.mul, max, 1),
}
"""A link with no stated delay, bandwidth or reliability has no delay, unlimited bandwidth and never fails."""


def plain(value: float | Fraction) -> Cost:
    """An exact value as an integer where it is one or is too large for a float, and otherwise as a float."""
    if not isinstance(value, Fraction):
        return value
    return round(value) if value.denominator == 1 or value > 2**1023 else float(value)
