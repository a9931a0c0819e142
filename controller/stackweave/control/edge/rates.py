"""Limits on how often something may happen."""

from collections.abc import Hashable

_CROWDED = 10_000


class Rate:
    """A token bucket for each key: `burst` at once, and then `per_second`."""

    def __init__(self, per_second: float, burst: float) -> None:
        self.per_second = per_second
        self._window = burst / per_second
        self._full_at: dict[Hashable, float] = {}

    def allows(self, key: Hashable, now: float, count: int = 1) -> bool:
        """Take `count` tokens if there are enough.

        A full bucket allows more than the burst, and then goes into debt.
        """
        full_at = max(self._full_at.get(key, now), now)
        if full_at > now and full_at + count / self.per_second > now + self._window:
            return False
        if len(self._full_at) > _CROWDED:
            self._full_at = {other: time for other, time in self._full_at.items() if time > now}
        self._full_at[key] = full_at + count / self.per_second
        return True
