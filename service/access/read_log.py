"""The log of who has read a patient's record. A read never waits for its entry to be written."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import orjson

from service.access.rate_limit import RateLimiter
from service.engine.runtime import essential
from service.store import keys
from service.store.connection import Store, StoreAway
from service.wire import times
from service.wire.documents import Document

log = logging.getLogger(__name__)

# The name of each ward's stream.
STREAM = "reads"
# An open chart asks for its history again and again. The first requests are all logged, and then one in this time.
_LOGGED_AT_ONCE, _REPEAT_SECONDS = 10, 600
_MAX_UNSAVED_A_WARD = 10_000
_RETRY_SECONDS = 1


class ReadLog:
    """Entries wait in memory until the store has taken them, as a store that is full can still be read."""

    def __init__(self, store: Store, clock: Callable[[], int]) -> None:
        self._store, self._clock = store, clock
        self._repeats = RateLimiter(1 / _REPEAT_SECONDS, _LOGGED_AT_ONCE, lambda: clock() / 1000)
        self._unsaved: dict[str, list[bytes]] = {}
        self._waiting = asyncio.Event()
        self._saving = asyncio.Lock()

    def record(self, ward: str, by: str, action: str, patient: str | None, detail: Document) -> None:
        """`patient` is None for a read of the whole ward."""
        if not self._repeats.allows((ward, by, action, patient)):
            return
        entries = self._unsaved.setdefault(ward, [])
        if len(entries) >= _MAX_UNSAVED_A_WARD:
            log.error("ward %r: a read by %r is not in the audit of reads, as the store takes no writes", ward, by)
            return
        entry = {"time": times.text(self._clock()), "by": by, "action": action, "patient": patient, **detail}
        entries.append(orjson.dumps(entry))
        self._waiting.set()

    async def save(self, ward: str) -> None:
        """Write a ward's waiting entries now."""
        async with self._saving:
            entries = self._unsaved.get(ward, [])
            while entries:
                await self._store.call("XADD", keys.prefix(ward) + STREAM, "*", "entry", entries[0])
                del entries[0]
            self._unsaved.pop(ward, None)

    async def save_all(self) -> None:
        for ward in list(self._unsaved):
            with suppress(StoreAway):
                await self.save(ward)

    async def run(self) -> None:
        while await self._waiting.wait():
            self._waiting.clear()
            await self.save_all()
            if self._unsaved:
                await asyncio.sleep(_RETRY_SECONDS)
                self._waiting.set()


@asynccontextmanager
async def running_read_log(store: Store, clock: Callable[[], int]) -> AsyncIterator[ReadLog]:
    read_log = ReadLog(store, clock)
    async with essential(read_log.run()):
        yield read_log
        with suppress(TimeoutError):
            async with asyncio.timeout(store.settings.store_timeout_seconds):
                await read_log.save_all()
