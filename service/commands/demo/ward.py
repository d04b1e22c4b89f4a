"""Simulated patients in a running service: first their past, and then a sample a second."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from alarms import Row, Values
from service.client import Gateway
from service.engine import queries
from service.engine.actions import Actions
from service.engine.core import Engine
from service.engine.jobs import Job, PendingReceipt
from service.simulator import WARM_UP, SimulatedPatient
from service.store.connection import StoreAway
from service.wire import times
from service.wire.errors import Refusal

WARD = "demo"
# Beds whose past is filtered together. More would keep the first waiting until they counted as silent.
_TOGETHER = 12


@dataclass(slots=True)
class _Feed:
    """`second` is the Unix time of the next sample."""

    patient: str
    samples: Iterator[Values]
    second: int


class SimulatedWard:
    def __init__(self, engine: Engine, patients: Sequence[SimulatedPatient]) -> None:
        self._engine, self._patients, self._staff = engine, patients, Actions(engine, WARD, "demo")
        self._feeds: list[_Feed] = []

    async def admit(self) -> None:
        """Give each patient a bed and a past. A kept data directory may have them from an earlier run."""
        census = await queries.patients(self._engine, WARD)
        newest = {each["id"]: times.parse(each["last_sample_at"] or 0) for each in census}
        for gone in newest.keys() - {patient.id for patient in self._patients}:
            await self._staff.discharge(gone)
        for first in range(0, len(self._patients), _TOGETHER):
            patients = self._patients[first : first + _TOGETHER]
            self._feeds += await asyncio.gather(*(self._backfill(each, newest.get(each.id, 0)) for each in patients))

    async def stream(self, gateway: Gateway) -> None:
        while True:
            now = self._engine.clock() // 1000
            for feed in self._feeds:
                # After the computer has slept there is a gap, as a monitor would leave.
                if now - feed.second > WARM_UP:
                    feed.second = now
                while feed.second <= now:
                    await gateway.send(feed.patient, feed.second, next(feed.samples))
                    feed.second += 1
            await asyncio.sleep(1 - self._engine.clock() % 1000 / 1000)

    async def stand_by(self) -> None:
        """Say that the silence to come is planned."""
        with suppress(Refusal, StoreAway):
            await asyncio.gather(*(self._staff.stand_by(feed.patient) for feed in self._feeds))

    async def _backfill(self, patient: SimulatedPatient, newest: int) -> _Feed:
        await self._staff.update(patient.id, {"bed": patient.bed})
        feed, ticket = _Feed(patient.id, patient.samples(), self._engine.clock() // 1000), PendingReceipt()
        past = zip(range((feed.second - WARM_UP) * 1000, feed.second * 1000, 1000), feed.samples, strict=False)
        # Each arrives at its own time, so none is delayed. They are queued at once, so no tick comes between them.
        jobs: list[Job] = [(Row(time, time, values), ticket, 0) for time, values in past if time > newest]
        ticket.open = len(jobs)
        ticket.settle()
        self._engine.enqueue(self._engine.ward(WARD), patient.id, jobs)
        await ticket.done
        return feed
