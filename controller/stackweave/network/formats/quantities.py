"""Numbers as people write them: with decimal commas, grouped digits and units."""

import re
from collections.abc import Iterable
from typing import Any

from stackweave.errors import InputError
from stackweave.network.formats.options import remedy
from stackweave.network.functions import Cost
from stackweave.network.schema import number

_SPACES = " \u00a0\u202f\u2009'\u2019"
_QUANTITY = re.compile(
    rf"([-+]?[.,]?\d(?:[\d.,]|[{_SPACES}](?=\d{{3}}))*+(?:[eE][-+]?\d++)?)\s*+([%A-Za-zµμ/]*)", re.ASCII
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(rf"[-+]?(\d{{1,3}}([{group}]\d{{3}})+|\d*)([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, group in (".,", ",.")
}
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1, "g": 1e3, "t": 1e6}
_RATES = ("bps", "b/s", "bit/s", "bits/s", "bit", "b", "be", "")
UNITS: dict[str, dict[str, float]] = {
    "bandwidth": {p + rate: factor for p, factor in _PREFIXES.items() for rate in _RATES if p + rate},
    "delay": {"s": 1e3, "ms": 1, "us": 1e-3, "µs": 1e-3, "μs": 1e-3, "ns": 1e-6},
    "reliability": {"%": 0.01},
}
"""What each unit is worth in the network file's own: Mbit/s, milliseconds, and a fraction."""


def is_number(text: str) -> bool:
    """Whether a cell is meant as a number, including invalid ones such as `nan`."""
    return bool(_QUANTITY.fullmatch(text)) or text.lower().lstrip("+-") in ("nan", "inf", "infinity")


def scaled(value: Any, factor: float) -> Cost:
    if factor == 1:
        return number(value)
    # Rounding keeps 99.9% from becoming 0.9990000000000001.
    return number(f"{number(value) * float(factor):.15g}")


def measure(key: str, value: Any, unit: str = "") -> Any:
    """A link's `key` in the network file's unit. A value with no unit of its own is in `unit`."""
    match = _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) else None
    if key not in UNITS or not match or not (unit := match[2] or unit):
        return value
    if unit.lower() not in UNITS[key] or unit.endswith(("B/s", "Bps")):
        raise InputError(f"{unit!r} is not a unit of {key} that Stackweave knows")
    return scaled(match[1], UNITS[key][unit.lower()])


class Numbers:
    """Rewrites a file's numbers with a decimal point and no thousands separators.

    `1,234` and `1.234` are ambiguous. The file's other numbers decide what they mean, or else the user must.
    """

    def __init__(self, cells: Iterable[str], decimal: str | None, *, point_is_likely: bool = True) -> None:
        self._given = {"point": ".", "comma": ","}.get(decimal or "")
        self._marks = {_mark(match[1]) for cell in cells if (match := _QUANTITY.fullmatch(cell))} - {None}
        self._point_is_likely = point_is_likely

    def __call__(self, cell: str) -> str:
        match = _QUANTITY.fullmatch(cell)
        if not match:
            return cell
        digits = re.sub(f"[{_SPACES}]", "", match[1])
        if "," in digits or "." in digits:
            mark = self._given or _mark(digits) or self._usual(digits)
            if not _WRITTEN_WITH[mark].fullmatch(digits):
                return cell
            digits = digits.replace("," if mark == "." else ".", "").replace(",", ".")
        return digits + match[2]

    def _usual(self, digits: str) -> str:
        if len(self._marks) == 1:
            return "." if "." in self._marks else ","
        if not self._marks and self._point_is_likely and "." in digits:
            return "."
        whole, fraction = re.sub("[.,]", "", digits), digits.replace(",", ".")
        raise InputError(
            f"{digits} may mean {whole} or {float(fraction):g}; "
            f"to name the decimal mark, point or comma, {remedy('decimal', 'comma')}"
        )


def _mark(digits: str) -> str | None:
    """The decimal mark that this number implies, or None if it is ambiguous."""
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or _EITHER.fullmatch(digits):
        return None
    return digits[last] if digits.count(digits[last]) == 1 else {".": ",", ",": "."}[digits[last]]
