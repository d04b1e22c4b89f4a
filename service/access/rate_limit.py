"""How often one caller may do something."""

from collections.abc import Callable, Hashable
from time import monotonic

_MAX_CALLERS = 10_000


class RateLimiter:
    """A leaky bucket for each caller: `burst` at once, and then `per_second`."""

    def __init__(self, per_second: float, burst: float, clock: Callable[[], float] = monotonic) -> None:
        self._interval, self._depth, self._clock = 1 / per_second, burst / per_second, clock
        self._empty_at: dict[Hashable, float] = {}

    def allows(self, caller: Hashable) -> bool:
        now = self._clock()
        level = max(self._empty_at.get(caller, now) - now, 0) + self._interval
        if level > self._depth + self._interval / 1000:
            return False
        if len(self._empty_at) >= _MAX_CALLERS and caller not in self._empty_at:
            self._empty_at.clear()
        self._empty_at[caller] = now + level
        return True
