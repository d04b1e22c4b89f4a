"""The senders that the service is hearing, shared among its replicas.

qw:{/}:senders    a hash with a JSON document for each stream
"""

import asyncio
import contextlib
import hashlib
from collections.abc import Set

import orjson

from service.engine.core import Engine
from service.gateways.senders.register import KEPT_MS, Origin, Place, Register
from service.gateways.senders.unmapped_alarms import AlarmState, UnmappedAlarms
from service.gateways.sources import Findings
from service.settings import Settings
from service.store import keys
from service.store.connection import Store, StoreAway
from service.wire.documents import Document

_KEY = keys.SITE + "senders"
# A new sender is written soon, as someone is probably waiting to see it.
_NEW_SECONDS, _USUAL_SECONDS = 0.2, 5.0
_SLICE = 100
# The settings that change what becomes of a sender's messages.
_SETTINGS = {
    "codes", "variables", "timed_by_arrival", "fhir_intervals", "vscapture_devices", "vscapture_zone",
    "mllp_interval", "mllp_senders", "mllp_ward", "mllp_wards", "mllp_zone",
}  # fmt: skip


class Senders:
    """Every gateway tells this what it has made of each message."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._register, self._alarms = engine, Register(), UnmappedAlarms(engine)
        self._states: dict[tuple[Origin, Place], AlarmState] = {}
        self._unwritten: set[tuple[Origin, Place]] = set()
        self._writer: asyncio.Task[None] | None = None
        self._news = asyncio.Event()
        self._config = _digest(engine.settings)
        engine.caches.add(self)

    def forget(self, ward: str, present: Set[str]) -> None:
        kept = {None, *present}
        for key in [key for key in self._states if key[1].ward == ward and key[1].patient not in kept]:
            del self._states[key]
            self._unwritten.discard(key)
            self._register.streams.pop(key, None)

    def hear(self, origin: Origin, place: Place, found: Findings, fault: str = "") -> None:
        """Note one message's part about one place, and ring for what in it goes unwatched."""
        stream = self._register.hear(origin, place, found, self._engine.clock(), fault)
        key = origin, place
        if (state := self._states.get(key)) is None:
            state = self._states[key] = AlarmState()
            self._news.set()
        self._alarms.check(stream, state, found)
        self._unwritten.add(key)
        if self._writer is None:
            self._writer = asyncio.create_task(self._write())

    async def _write(self) -> None:
        try:
            while self._unwritten and not self._engine.closing:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._news.wait(), _USUAL_SECONDS)
                await asyncio.sleep(_NEW_SECONDS)
                self._news.clear()
                # What an outage loses is written again after the next message.
                with contextlib.suppress(StoreAway):
                    if not self._engine.closing:
                        await self._flush()
        finally:
            self._writer = None

    async def _flush(self) -> None:
        store, streams, now = self._engine.store, self._register.streams, self._engine.clock()
        heard = [streams[key] for key in self._unwritten if key in streams]
        self._unwritten = set()
        gone = [key for key in self._states if key not in streams or now - streams[key].last_at > KEPT_MS]
        for key in gone:
            del self._states[key]
            streams.pop(key, None)
        for start in range(0, len(heard), _SLICE):
            pairs = (
                (_field((each.origin, each.place)), orjson.dumps({**each.document(), "config": self._config}))
                for each in heard[start : start + _SLICE]
            )
            await store.call("HSET", _KEY, *(item for pair in pairs for item in pair))
        if gone:
            await store.call("HDEL", _KEY, *map(_field, gone))
        await store.call("PEXPIRE", _KEY, KEPT_MS)


async def stored_streams(engine: Engine) -> list[Document]:
    """The streams that any replica has heard in the last ten minutes. Those of stopped replicas are removed here.

    What was heard under other settings before this process started is left out, as the new ones may have mended it.
    """
    store, now, config = engine.store, engine.clock(), _digest(engine.settings)
    stored = {field: orjson.loads(value) for field, value in (await store.call("HGETALL", _KEY)).items()}
    if gone := [field for field, stream in stored.items() if now - stream["last_at"] > KEPT_MS]:
        await store.call("HDEL", _KEY, *gone)
    recent = [stream for stream in stored.values() if now - stream["last_at"] <= KEPT_MS]
    return [stream for stream in recent if stream.get("config") == config or stream["last_at"] > engine.started_at]


async def erase(store: Store, ward: str, patient: str) -> None:
    """Remove the streams that were about a patient."""
    for field, value in (await store.call("HGETALL", _KEY)).items():
        if (stream := orjson.loads(value))["patient"] == patient and stream["ward"] in (ward, None):
            await store.call("HDEL", _KEY, field)


def _digest(settings: Settings) -> str:
    return hashlib.blake2b(settings.model_dump_json(include=_SETTINGS).encode(), digest_size=8).hexdigest()


def _field(key: tuple[Origin, Place]) -> str:
    return hashlib.blake2b(repr(key).encode(errors="replace"), digest_size=12).hexdigest()
