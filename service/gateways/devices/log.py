"""The log of what devices have said of their alarms, whether or not it was passed on.

qw:{WARD}:device-alarms    a stream of JSON entries
"""

import orjson

from service.store import keys
from service.store.connection import Script, Store
from service.wire import times
from service.wire.documents import Document

_APPEND = Script("beds/device_alarm")
_MOST_ENTRIES = 100_000
# A search for one patient's entries reads this many at most for one page.
_SCANNED = 5_000


async def append(store: Store, ward: str, entry: Document) -> None:
    oldest = max(times.now() - store.log_ms, 0)
    await store.run(_APPEND, ward, orjson.dumps(entry), oldest, _MOST_ENTRIES, store.log_ms)


async def page(
    store: Store, ward: str, patient: str | None, before: str | None, limit: int
) -> tuple[list[Document], str | None]:
    """Entries, newest first, and what to give as `before` for the next page."""
    count, oldest = limit + 1 if patient is None else _SCANNED, max(times.now() - store.log_ms, 0)
    newest = f"({before}" if before else "+"
    stored = await store.call("XREVRANGE", keys.prefix(ward) + "device-alarms", newest, oldest, "COUNT", count)
    entries = [(cursor.decode(), orjson.loads(fields[b"entry"])) for cursor, fields in stored]
    wanted = [(cursor, entry) for cursor, entry in entries if patient in (None, entry["patient"])]
    last = wanted[limit - 1][0] if len(wanted) > limit else entries[-1][0] if len(entries) == count else None
    return [entry for _, entry in wanted[:limit]], last
