"""The census of the running service: patients in the engine, and records in the store."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

import msgpack

from service.delivery.escalation.call_store import move_assignment
from service.engine.core import Engine
from service.engine.jobs import Command
from service.engine.labels import BedNames, labels_of
from service.engine.patient import WardPatient
from service.gateways.identity import wards
from service.gateways.identity.census import Census
from service.store import records
from service.store.connection import Script, StoreAway

_RECORDS = Script("beds/records")
_MOST_AT_ONCE = 500


class LiveCensus(Census):
    """A ward has one call to the store under way at most, and the requests that come meanwhile share the next.

    So when a whole hospital connects at once, its beds do not crowd out the commits of samples.
    """

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.settings)
        self._engine = engine
        engine.caches.add(self)
        self._naming: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._waiting: dict[str, list[tuple[tuple[Any, ...], asyncio.Future[Any]]]] = {}
        self._calling: set[asyncio.Task[None]] = set()

    def now(self) -> int:
        return self._engine.clock()

    async def wards(self) -> list[str]:
        if any(each.away for each in self._engine.wards.values()):
            raise StoreAway("a ward is without its store")
        return await records.wards(self._engine.store)

    async def knows_ward(self, name: str) -> bool:
        return await wards.is_known(self._engine, name)

    async def ward_named(self, name: str) -> str:
        if name in self._engine.wards:
            return name
        # A new ward's beds connect together, and the first asks the store for them all.
        async with self._naming.setdefault(name, asyncio.Lock()):
            return await wards.ward_named(self._engine, name)

    def held(self, ward: str, patient: str) -> WardPatient | None:
        bed = self._engine.wards[ward].patients.get(patient) if ward in self._engine.wards else None
        return bed.patient if bed and bed.admitted else None

    def all_held(self, ward: str) -> Mapping[str, WardPatient]:
        return {patient: bed.patient for patient, bed in self._engine.ward(ward).patients.items() if bed.admitted}

    async def command(self, ward: str, patient: str, command: Command) -> Any:
        return (await self._engine.command(ward, patient, command, in_order=True)).value

    def has_monitor_limits(self, ward: str) -> bool:
        trial = self._engine.ward(ward).trial
        return trial is not None and trial.took_limits and not trial.ended

    async def bed_names(self, ward: str) -> BedNames:
        return BedNames(await labels_of(self._engine, ward))

    async def join_beds(self, ward: str, by_staff: str, by_devices: str, label: str) -> None:
        if by_devices not in await labels_of(self._engine, ward):
            self._engine.ward(ward).labels.set(by_devices, label)
        # Without the store the assignment keeps its old name, and calls still find it by the label.
        with suppress(StoreAway):
            if not self._engine.ward(ward).away:
                await move_assignment(self._engine.store, ward, by_staff, by_devices, self.now())

    async def ask_store(self, ward: str, *request: Any) -> Any:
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
