"""The codes that reached no variable, counted for operators. No value and no patient is kept.

qw:{WARD}:unmapped, unmapped:counts    each kind of row: when it was last seen, and how often
"""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Iterable

import orjson

from service.engine.core import Engine
from service.gateways.variable_lookup import Unmapped
from service.store import keys
from service.store.connection import Script, Store, StoreAway
from service.wire import times
from service.wire.documents import Document

MOST_KINDS = 500
_MOST_HELD = 10_000
_FLUSH_SECONDS = 5
_COUNT = Script("unmapped")


class UnmappedCodes:
    """Counts are written every few seconds, since most monitors send unmapped rows in every message."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._unwritten: Counter[tuple[str, Unmapped, str]] = Counter()
        self._known: set[tuple[str, Unmapped, str]] = set()

    def add(self, ward: str, sender: str, kinds: Iterable[Unmapped]) -> bool:
        """Returns whether any is new, and so worth a `flush` now."""
        known = len(self._known)
        for key in ((ward, kind, sender) for kind in kinds):
            if len(self._known) < _MOST_HELD:
                self._known.add(key)
            if key in self._unwritten or len(self._unwritten) < _MOST_HELD:
                self._unwritten[key] += 1
        return len(self._known) > known

    async def flush(self) -> None:
        engine, wards = self._engine, dict[str, list[bytes | int]]()
        unwritten, self._unwritten = self._unwritten, Counter()
        for (ward, kind, sender), count in unwritten.items():
            described = {name: getattr(kind, name) for name in ("system", "code", "label", "unit", "reason")}
            wards.setdefault(ward, []).extend([orjson.dumps({**described, "sender": sender}), count])
        for ward, counts in wards.items():
            # What an outage loses is counted again with the next message.
            if ward not in engine.wards or not engine.wards[ward].away:
                with contextlib.suppress(StoreAway):
                    await engine.store.run(_COUNT, ward, engine.clock(), MOST_KINDS, engine.store.log_ms, *counts)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_FLUSH_SECONDS)
            await self.flush()


async def listing(store: Store, ward: str) -> list[Document]:
    """The most frequent first."""
    key = keys.prefix(ward) + "unmapped"
    seen, counts = await store.call("ZRANGE", key, 0, -1, "WITHSCORES"), await store.call("HGETALL", f"{key}:counts")
    found = [
        {**orjson.loads(kind), "count": int(counts.get(kind, 0)), "last_seen_at": times.text(int(time))}
        for kind, time in zip(seen[::2], seen[1::2], strict=True)
    ]
    return sorted(found, key=lambda each: (-each["count"], each["system"], each["code"]))
