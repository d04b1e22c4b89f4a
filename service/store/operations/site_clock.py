"""The site's time in the store, from which a replica that starts after a step of the clock carries on.

qw:{/}:clock    `reading` is a replica's latest `_Reading`, and `resets` counts the runs of `quietward reset-clock`
"""

from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import orjson

from service.store import keys
from service.store.connection import Store
from service.wire.clock import SteadyClock

_KEY = keys.SITE + "clock"
# A site that has been stopped for longer than any pause lasts starts afresh from the machine's clock.
_CARRIED_MS = 900_000


class _Reading(NamedTuple):
    """The site's `time`, and what two other clocks said at that moment: a machine's uptime, and the store's clock."""

    time: int
    boot: str
    uptime: int
    store_time: int
    resets: int

    def elapsed_since(self, earlier: "_Reading") -> int:
        if self.boot and self.boot == earlier.boot:
            return self.uptime - earlier.uptime
        return max(self.store_time - earlier.store_time, 0)


class SiteClock:
    """Keeps this process's clock with those of the other replicas, and of the processes before it."""

    def __init__(self, store: Store, clock: SteadyClock) -> None:
        self._store, self._clock = store, clock
        self._resets: int | None = None

    async def follow(self) -> None:
        """Take the site's time at the first call, and the machine's after a reset."""
        saved, count = await self._store.call("HMGET", _KEY, "reading", "resets")
        resets = int(count or 0)
        if self._resets is None and saved:
            earlier, present = _Reading(*orjson.loads(saved)), await self._read(resets)
            if earlier.resets == resets and (elapsed := present.elapsed_since(earlier)) < _CARRIED_MS:
                self._clock.set(earlier.time + elapsed)
        elif self._resets is not None and resets > self._resets:
            self._clock.set(self._clock.wall())
        self._resets = resets

    async def save(self) -> None:
        if self._resets is not None:
            await self._store.call("HSET", _KEY, "reading", orjson.dumps(list(await self._read(self._resets))))

    async def _read(self, resets: int) -> _Reading:
        seconds, microseconds = await self._store.call("TIME")
        return _Reading(self._clock(), _boot(), self._clock.uptime(), seconds * 1000 + microseconds // 1000, resets)


async def reset(store: Store) -> None:
    """Have every replica take its machine's clock as it now stands."""
    await store.call("HINCRBY", _KEY, "resets", 1)


@cache
def _boot() -> str:
    """What processes have in common if they count the same uptime, even in different containers."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""
