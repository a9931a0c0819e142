"""Keeping a flapping link out of use, in the manner of BGP's route flap damping (RFC 2439)."""

import math
from dataclasses import dataclass

HALF_LIFE = 5.0
"""Seconds, by default."""

_SUPPRESS, _REUSE, _CEILING = 3.0, 1.5, 8.0


@dataclass(frozen=True, slots=True)
class Penalty:
    """Each failure adds one, and the sum halves every `half_life`. With a half-life of 0 nothing is damped."""

    half_life: float
    value: float = 0.0
    since: float = 0.0
    suppressed: bool = False

    def after_failure(self, now: float) -> "Penalty":
        value = min(self._at(now) + 1, _CEILING)
        return Penalty(self.half_life, value, now, value > _SUPPRESS or self.damps(now))

    def highest(self, now: float) -> "Penalty":
        return Penalty(self.half_life or HALF_LIFE, _CEILING, now, True)

    def damps(self, now: float) -> bool:
        return self.suppressed and self._at(now) > _REUSE

    @property
    def ends(self) -> float:
        """When it stops damping, if no further failure comes."""
        return self.since + self.half_life * math.log2(max(self.value / _REUSE, 1))

    def _at(self, now: float) -> float:
        if not (self.half_life and self.value):
            return 0.0
        return float(self.value * 0.5 ** (max(0.0, now - self.since) / self.half_life))
