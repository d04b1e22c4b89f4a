"""Writing and loading patients."""

import zlib
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, Literal, NamedTuple

import msgpack
import orjson

from alarms import Event, MonitorAlarm
from service.store import keys
from service.store.connection import Script, Store
from service.wire import times
from service.wire.documents import alarm_document, monitor_alarm_document

_COMMIT, _LOAD, _DUE = Script("commit"), Script("load"), Script("due")

# Lua's tables cannot hold nil, so False stands for "leave as it is".
Unchanged = Literal[False]


class StoredEvent(NamedTuple):
    change: str
    id: str
    position: str
    document: bytes
    shown: bool

    @classmethod
    def of(cls, event: Event, bed: str | None, place: str | None = None) -> "StoredEvent":
        alarm = event.alarm
        document = orjson.dumps(alarm_document(alarm, bed, place))
        return cls(event.change.value, alarm.id, log_position(alarm.raised_at, alarm.id), document, alarm.shown)


class Write(NamedTuple):
    """What `commit.lua` applies atomically. The version of a patient who is not in the ward is empty.

    With no `expected` version, only the logs are written. An empty `deadline` removes it. Each of `former_limits`
    is when some limits ended, and their document. Each of `counts` is a Unix hour, a field, and what to add to it.
    """

    patient: str
    expected: bytes | Unchanged
    version: bytes = b""
    rows: bytes = b""
    state: bytes | Unchanged = False
    census: bytes | Unchanged = False
    deadline: bytes | Unchanged = False
    events: Sequence[StoredEvent] = ()
    monitor: Sequence[tuple[str, str, bytes]] = ()
    audit: Sequence[bytes] = ()
    former_limits: Sequence[tuple[int, bytes]] = ()
    counts: Sequence[tuple[int, str, int]] = ()


_ROWS_ONLY = Write._fields.index("state")
_NOTHING_ELSE = Write("", b"")[_ROWS_ONLY:]


class CommitResult(IntEnum):
    CONFLICT = 0
    DONE = 1
    DONE_AFTER_LOSS = 2


class Stored(NamedTuple):
    version: bytes = b""
    state: bytes = b""
    journal: bytes = b""
    discharged: bool = False
    census: bytes = b""


def log_position(time: int, entry_id: str = "") -> str:
    """Text that sorts by time."""
    return f"{time:015d}:{entry_id}"


def monitor_entry(patient: str, alarm: MonitorAlarm, place: str | None = None) -> tuple[str, str, bytes]:
    entry_id = f"{keys.escape(patient)}/{alarm.variable}/{alarm.condition}/{alarm.raised_at}"
    document = orjson.dumps(monitor_alarm_document(patient, alarm, place))
    return entry_id, log_position(alarm.raised_at, entry_id), document


def encode_state(state: dict[str, Any]) -> bytes:
    """A checkpoint is MessagePack and then its CRC-32, as damage could otherwise pass for a limit."""
    packed: bytes = msgpack.packb(state)
    return packed + zlib.crc32(packed).to_bytes(4, "big")


def decode_state(checkpoint: bytes) -> dict[str, Any]:
    packed = checkpoint[:-4]
    if not packed or zlib.crc32(packed).to_bytes(4, "big") != checkpoint[-4:]:
        raise ValueError("the checkpoint is missing or damaged")
    state: dict[str, Any] = msgpack.unpackb(packed)
    return state


async def commit(store: Store, ward: str, writes: Sequence[Write], now: int) -> list[tuple[int, int]]:
    """For each write, its `CommitResult` and the bytes of its patient's history that wait to be packed."""
    patients = list({write.patient: None for write in writes})
    # Most writes have nothing but rows, and the empty fields would be most of the script's work.
    shortened = [write[:_ROWS_ONLY] if write[_ROWS_ONLY:] == _NOTHING_ELSE else write for write in writes]
    # Redis's MessagePack predates the binary type.
    blob = msgpack.packb((patients, shortened), use_bin_type=False)
    tally, before = store.tally, store.tally.seen(ward)
    count, *reply = await store.commit(_COMMIT, ward, blob, now, store.history_ms, store.log_ms, tally.name)
    tally.compare(ward, before, count, committed=True)
    return list(zip(reply[::2], reply[1::2], strict=True))


async def load(store: Store, ward: str, patients: Sequence[str]) -> tuple[int, list[Stored]]:
    """How many patients the ward has, and what is stored of each of these."""
    count, *stored = await store.run(_LOAD, ward, *map(keys.escape, patients))
    return count, [Stored(*fields) for fields in stored]


async def versions(store: Store, ward: str, patients: Sequence[str]) -> list[bytes]:
    found = await store.call("HMGET", keys.prefix(ward) + "versions", *map(keys.escape, patients))
    return [version or b"" for version in found]


async def due(store: Store, ward: str, now: int) -> tuple[list[str], int | None]:
    """The patients whose deadline has come, and the next deadline."""
    before = store.tally.seen(ward)
    patients, later, count = await store.run(_DUE, ward, now, store.tally.name)
    store.tally.compare(ward, before, count, committed=False)
    return [keys.unescape(patient) for patient in patients], None if later is None else int(float(later))


def newest_sample(version: bytes) -> str | None:
    """A version is the time of the patient's newest step, a colon, and a token unique to its commit."""
    time = int(version.partition(b":")[0] or 0)
    return times.text(time) if time > 0 else None
