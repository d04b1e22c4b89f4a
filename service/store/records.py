"""Reading what is stored of a ward: its census, alarms, events and logs."""

from typing import Literal

import orjson

from service.store import commits, keys
from service.store.connection import Script, Store
from service.wire.documents import Document

_SNAPSHOT, _EXPIRE = Script("snapshot"), Script("expire")

Log = Literal["alarms", "monitor"]


async def wards(store: Store) -> list[str]:
    return sorted(ward.decode() for ward in await store.call("SMEMBERS", keys.WARDS))


async def register(store: Store, ward: str) -> None:
    await store.call("SADD", keys.WARDS, ward)


async def count(store: Store, ward: str, name: Literal["census", "active"]) -> int:
    length: int = await store.call("HLEN", keys.prefix(ward) + name)
    return length


async def census(store: Store, ward: str) -> list[Document]:
    documents = await store.call("HGETALL", keys.prefix(ward) + "census")
    versions = await store.call("HGETALL", keys.prefix(ward) + "versions")
    return [_patient(document, versions.get(key)) for key, document in documents.items()]


async def patient(store: Store, ward: str, patient_id: str) -> Document | None:
    prefix, key = keys.prefix(ward), keys.escape(patient_id)
    document = await store.call("HGET", prefix + "census", key)
    return None if document is None else _patient(document, await store.call("HGET", prefix + "versions", key))


def _patient(document: bytes, version: bytes | None) -> Document:
    return {**orjson.loads(document), "last_sample_at": commits.newest_sample(version or b"")}


async def snapshot(store: Store, ward: str) -> tuple[str, list[Document]]:
    """A cursor, and the alarms to show as of that cursor."""
    cursor, alarms = await store.run(_SNAPSHOT, ward)
    return cursor.decode(), [orjson.loads(alarm) for alarm in alarms]


async def alarm(store: Store, ward: str, alarm_id: str) -> Document | None:
    document = await store.call("HGET", keys.prefix(ward) + "alarms", alarm_id)
    return None if document is None else orjson.loads(document)


async def events(store: Store, ward: str, after: str, until: str, limit: int = 500) -> list[tuple[str, str, bytes]]:
    """The cursor, change and alarm of events after one cursor and up to another."""
    entries = await store.call("XRANGE", keys.prefix(ward) + "events", f"({after}", until, "COUNT", limit)
    return [(cursor.decode(), fields[b"event"].decode(), fields[b"alarm"]) for cursor, fields in entries]


async def last_id(store: Store, ward: str, stream: Literal["events", "signals", "escalation:changes"]) -> str:
    entries = await store.call("XREVRANGE", keys.prefix(ward) + stream, "+", "-", "COUNT", 1)
    return str(entries[0][0].decode()) if entries else "0-0"


async def log_page(
    store: Store, ward: str, log: Log, patient_id: str | None, first: int, last: int, before: str | None, limit: int
) -> tuple[list[Document], str | None]:
    """Entries raised from `first` to `last`, newest first, and what to give as `before` for the next page."""
    key = keys.prefix(ward) + log
    index, lead = (f"{key}:time", "") if patient_id is None else (f"{key}:patient", f"{keys.escape(patient_id)} ")
    upper = min(commits.log_position(last + 1), before or "~")
    bounds = (f"({lead}{upper}", f"[{lead}{commits.log_position(first)}")
    members = await store.call("ZREVRANGEBYLEX", index, *bounds, "LIMIT", 0, limit + 1)
    positions = [member.decode().removeprefix(lead) for member in members[:limit]]
    ids = dict.fromkeys(position.partition(":")[2] for position in positions)
    documents = await store.call("HMGET", key, *ids) if ids else []
    return [orjson.loads(each) for each in documents if each], positions[-1] if len(members) > limit else None


async def expire_logs(store: Store, ward: str, now: int) -> None:
    while await store.run(_EXPIRE, ward, max(now - store.log_ms, 0)):
        pass
