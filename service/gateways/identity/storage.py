"""The records of beds and departures as the store has them. While that is away, memory stands in."""

import asyncio
from collections import OrderedDict
from typing import Any

import msgpack
import orjson

from service.engine.core import Engine
from service.gateways.identity import records
from service.gateways.identity.records import BedRecord, View
from service.store import keys
from service.store.connection import Script, StoreAway

_RECORDS = Script("beds/records")
_MOST_AT_ONCE = 200
_MOST_REMEMBERED = 100_000


class Storage:
    """Reads and writes a ward's records, and remembers the latest of each for an outage.

    A ward has one call to the store under way at most, and the requests that come meanwhile share the next. So when a
    whole hospital connects at once, its beds do not crowd out the commits of samples.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._remembered: OrderedDict[tuple[str, str], bytes] = OrderedDict()
        self._unstored: set[tuple[str, str]] = set()
        self._waiting: dict[str, list[tuple[tuple[Any, ...], asyncio.Future[Any]]]] = {}
        self._calling: set[asyncio.Task[None]] = set()

    async def read(self, ward: str, bed: str | None, patient: str | None) -> View:
        reply = await self._ask(ward, "view", keys.escape(bed or ""), keys.escape(patient or ""))
        if reply is None:
            return self._recall(ward, bed, patient)
        stored, left, visits, entries = reply
        view, place = View.decode(stored, left, visits), (ward, records.key("bed", bed))
        view.census = {keys.unescape(key): label.decode() or None for key, label in entries}
        if place in self._unstored:
            self._reconcile(view.record, BedRecord.decode(self._remembered.get(place, b"")))
            self._unstored.discard(place)
        self._remember(place, stored)
        return view

    async def write(self, ward: str, bed: str, view: View) -> bool:
        place, encoded = (ward, records.key("bed", bed)), view.record.encode()
        if encoded == view.stored or not (view.stored or view.record.occupants):
            return True
        done = await self._ask(ward, "swap", place[1], view.stored, encoded, str(records.RECORD_MS))
        if done is None:
            self._unstored.add(place)
        if done != 0:
            self._remember(place, encoded)
        return bool(done != 0)

    async def get(self, ward: str, key: str) -> bytes:
        stored: bytes | None = await self._ask(ward, "get", key)
        return self._remembered.get((ward, key), b"") if stored is None else stored

    async def put(self, ward: str, key: str, value: bytes, for_ms: int) -> None:
        stored = await self._ask(ward, "put", key, value, str(for_ms))
        # A saved state is large, and of use for seconds only.
        if not stored or not key.startswith("state:"):
            self._remember((ward, key), value)

    async def in_bed(self, ward: str, bed: str) -> list[str]:
        found = await self._ask(ward, "having", b'"bed":' + orjson.dumps(bed))
        if found is None:
            return [patient for patient, label in self._held(ward).items() if label == bed]
        return sorted(map(keys.unescape, found))

    def _held(self, ward: str) -> dict[str, str | None]:
        return {patient: each.patient.bed for patient, each in self._engine.ward(ward).beds.items() if each.admitted}

    def _recall(self, ward: str, bed: str | None, patient: str | None) -> View:
        names = (records.key("bed", bed), records.key("left", patient), records.key("visit", patient))
        view = View.decode(*(self._remembered.get((ward, name), b"") for name in names))
        beds = self._engine.ward(ward).beds
        held = (beds.get(each) for each in (patient, *(each.patient for each in view.record.occupants)) if each)
        view.census = {each.patient.id: each.patient.bed for each in held if each and each.admitted}
        return view

    @staticmethod
    def _reconcile(record: BedRecord, local: BedRecord) -> None:
        """Those admitted during an outage are discharged in turn, unless their data goes on."""
        for each in local.occupants:
            if record.find(each.patient) is None:
                record.leaving[each.patient] = []

    def _remember(self, key: tuple[str, str], value: bytes) -> None:
        self._remembered.pop(key, None)
        self._remembered[key] = value
        if len(self._remembered) > _MOST_REMEMBERED:
            self._unstored.discard(self._remembered.popitem(last=False)[0])

    async def _ask(self, ward: str, *request: Any) -> Any:
        """The answer to one request of the script, or None if the store is away."""
        if self._engine.ward(ward).away:
            return None
        if ward not in self._waiting:
            self._waiting[ward] = []
            task = asyncio.create_task(self._call(ward))
            self._calling.add(task)
            task.add_done_callback(self._calling.discard)
        answer: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self._waiting[ward].append((request, answer))
        return await answer

    async def _call(self, name: str) -> None:
        engine, waiting = self._engine, self._waiting[name]
        try:
            while batch := waiting[:_MOST_AT_ONCE]:
                requests = msgpack.packb([request for request, _ in batch], use_bin_type=False)
                replies = await engine.store.run(_RECORDS, name, requests)
                del waiting[: len(batch)]
                for (_, answer), reply in zip(batch, replies, strict=True):
                    if not answer.done():
                        answer.set_result(reply)
        except StoreAway as error:
            engine.ward(name).lose_store(error, engine.clock())
        finally:
            for _, answer in self._waiting.pop(name):
                if not answer.done():
                    answer.set_result(None)
