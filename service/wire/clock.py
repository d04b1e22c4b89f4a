"""The service's clock: Unix milliseconds that never step, so that every wait takes as long as it says."""

import time
from collections.abc import Callable

# The machine's clock is followed through smaller changes than this, such as a leap second.
SMALLEST_STEP_MS = 2_000
# Linux's monotonic clock stands still while the machine sleeps, and macOS's does not.
_UPTIME = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def _machine_time() -> int:
    return time.time_ns() // 1_000_000


def _uptime() -> int:
    return time.clock_gettime_ns(_UPTIME) // 1_000_000


class SteadyClock:
    """The machine's clock until that steps. From then on it counts the machine's uptime, until the two agree again.

    >>> wall, uptime = 50_000, 0
    >>> clock = SteadyClock(lambda: wall, lambda: uptime)
    >>> wall, uptime = 21_000, 1_000
    >>> clock(), clock.step_ms
    (51000, -30000)
    """

    def __init__(self, wall: Callable[[], int] = _machine_time, uptime: Callable[[], int] = _uptime) -> None:
        self.wall, self.uptime = wall, uptime
        self._origin = wall() - uptime()

    def __call__(self) -> int:
        uptime, wall = self.uptime(), self.wall()
        if abs(wall - uptime - self._origin) < SMALLEST_STEP_MS:
            self._origin = wall - uptime
        return self._origin + uptime

    @property
    def step_ms(self) -> int:
        """How far the machine's clock is ahead of this one, or 0 while they agree."""
        # Time may pass between two readings, so the machine's is taken between two of ours.
        before, wall, after = self(), self.wall(), self()
        step = wall - min(max(wall, before), after)
        return step if abs(step) >= SMALLEST_STEP_MS else 0

    def set(self, now: int) -> None:
        self._origin = now - self.uptime()


def steady(clock: Callable[[], int]) -> SteadyClock:
    """A steady clock made from a caller's own, such as that of a simulation."""
    return clock if isinstance(clock, SteadyClock) else SteadyClock(clock, _Elapsed(clock))


class _Elapsed:
    """The uptime of a clock that has none beside it.

    A move forward is time passing, since that is how a simulation runs. The exception is one that undoes a step back.
    """

    def __init__(self, clock: Callable[[], int]) -> None:
        self._clock, self._last, self._put_back = clock, clock(), 0

    def __call__(self) -> int:
        now = self._clock()
        moved, self._last = now - self._last, now
        if moved <= -SMALLEST_STEP_MS:
            self._put_back -= moved
        elif abs(moved - self._put_back) < SMALLEST_STEP_MS:
            self._put_back = 0
        return now + self._put_back
