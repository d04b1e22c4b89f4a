"""The log of what devices have said of their alarms, whether or not it was passed on.

qw:{WARD}:device-alarms    a stream of JSON entries
"""

from collections.abc import AsyncIterator

import orjson

from service.store import keys
from service.store.connection import Script, Store
from service.wire import times
from service.wire.documents import Document

FIELDS = (
    "time", "patient", "bed", "device", "code", "text", "priority", "kind", "state", "variable", "condition", "value",
    "limit", "episode", "passed_on", "reason",
)  # fmt: skip
_APPEND = Script("beds/device_alarm")
_READ_AT_ONCE = 1000


async def append(store: Store, ward: str, entry: Document) -> None:
    await store.run(_APPEND, ward, orjson.dumps(entry), store.log_ms)


async def entries(store: Store, ward: str, before: str | None = None) -> AsyncIterator[tuple[str, Document]]:
    """Each entry after its cursor, the last to arrive first. One of an earlier release has None for what it lacks."""
    key, blank = keys.prefix(ward) + "device-alarms", dict.fromkeys(FIELDS)
    while stored := await store.call("XREVRANGE", key, f"({before}" if before else "+", "-", "COUNT", _READ_AT_ONCE):
        for cursor, fields in stored:
            before = cursor.decode()
            entry = orjson.loads(fields[b"entry"])
            yield before, entry if "episode" in entry else blank | entry


def is_wanted(entry: Document, patient: str | None, first: int | None, last: int | None) -> bool:
    """Whether an entry is of this patient and, by the device's own time, in this span. None is any."""
    if patient not in (None, entry["patient"]):
        return False
    time = times.parse_own(entry["time"])
    return (first is None or time >= first) and (last is None or time <= last)
