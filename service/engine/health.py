"""Telling the wards of the service's own troubles: a stepped clock, a filling or damaged store, a refused patient."""

import asyncio
import logging
from contextlib import suppress
from typing import NamedTuple

from alarms import Condition, Patient, Priority
from service.engine import loading
from service.engine.core import Engine
from service.engine.jobs import Command
from service.engine.ward import Ward
from service.store import keys, records
from service.store.connection import StoreAway
from service.store.operations import usage
from service.store.operations.site_clock import SiteClock
from service.wire import times
from service.wire.clock import SMALLEST_STEP_MS
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

_LOOK_SECONDS, _STORE_SECONDS = 0.5, 2
# An alarm ends by itself unless it is rung again, so that none outlives the replica that rang it.
_LASTS_MS, _RING_AGAIN_MS = 60_000, 20_000
# The share of the store's room from which the alarm is low, from which it is medium, and under which it ends.
_FILLING, _NEARLY_FULL, _ROOMY = 0.75, 0.9, 0.7
# A ward that turns up this soon after a repair is told of it too, since its very name may have been lost.
_DAMAGE_TOLD_SECONDS = 3600
_DAMAGE = "check limits, pauses and standbys: the store's file was damaged, and its latest changes are lost"


class _Trouble(NamedTuple):
    priority: Priority
    detail: str


class Health:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        # A caller's own clock says nothing of this machine's, and is the caller's to share among replicas.
        self._site_clock = SiteClock(engine.store, engine.clock) if engine.clock is times.now else None
        self._filling: _Trouble | None = None
        self._rung: dict[tuple[str, Condition], tuple[_Trouble, int]] = {}

    async def start(self) -> None:
        """Take the site's time, before any deadline is looked at."""
        if self._site_clock:
            await self._site_clock.follow()

    async def run(self) -> None:
        await asyncio.gather(self._ask_store(), self._tell_wards())

    async def _ask_store(self) -> None:
        while True:
            for job in (self._report_damage, self._share_clock, self._measure_usage):
                with suppress(StoreAway, Refusal):
                    await job()
            await asyncio.sleep(_STORE_SECONDS)

    async def _report_damage(self) -> None:
        """Ring `state_lost` on every ward, once, after a repair of the store's file has lost writes."""
        engine, store = self._engine, self._engine.store
        if not (told := await store.call("SMEMBERS", keys.DAMAGED)):
            return

        def report(own: Patient) -> None:
            # Another worker may have just done so.
            if not any(alarm.detail == _DAMAGE for alarm in own.board.alarms.values()):
                loading.report_loss(own, _DAMAGE, engine.clock())

        watched = [name for name, ward in engine.wards.items() if ward.subscribers.count]
        for name in {*await records.wards(store), *watched} - {each.decode() for each in told}:
            if (await engine.command(name, "", Command(report, admits=True))).durable:
                await store.call("SADD", keys.DAMAGED, name)
        await store.call("EXPIRE", keys.DAMAGED, _DAMAGE_TOLD_SECONDS, "NX")

    async def _share_clock(self) -> None:
        if self._site_clock:
            engine, step = self._engine, self._engine.clock.step_ms
            await self._site_clock.follow()
            if engine.clock.step_ms - step >= SMALLEST_STEP_MS:
                await self._bring_deadlines_back()
            await self._site_clock.save()

    async def _bring_deadlines_back(self) -> None:
        """The service's own time has been set back. At a tick, a patient moves their waits along with it."""
        engine, now = self._engine, self._engine.clock()
        for ward in list(engine.wards.values()):
            for patient in ["", *(each["id"] for each in await records.census(engine.store, ward.name))]:
                engine.enqueue(ward, patient, [Command(lambda each: each.tick(now))])

    async def _measure_usage(self) -> None:
        share, resource = await usage.fullest(self._engine.store)
        self._engine.metrics.store_usage.set(share)
        if share >= (_ROOMY if self._filling else _FILLING):
            priority = Priority.MEDIUM if share >= _NEARLY_FULL else Priority.LOW
            self._filling = _Trouble(priority, f"tell IT that the server is short of {resource}; alarms still work")
        else:
            self._filling = None

    async def _tell_wards(self) -> None:
        engine = self._engine
        while True:
            stepped = _step_trouble(engine.clock.step_ms)
            for ward in list(engine.wards.values()):
                if ward.name in engine.registered and not ward.away:
                    self._show(ward, Condition.CLOCK_STEPPED, stepped)
                    self._show(ward, Condition.STORE_FILLING, self._filling)
                if ward.refused:
                    self._report_refusal(ward)
            await asyncio.sleep(_LOOK_SECONDS)

    def _show(self, ward: Ward, condition: Condition, trouble: _Trouble | None) -> None:
        """Keep an alarm on for as long as its trouble lasts."""
        now = self._engine.clock()
        shown, rung_at = self._rung.get((ward.name, condition), (None, now))
        if trouble and (trouble != shown or now - rung_at >= _RING_AGAIN_MS):
            if trouble != shown:
                log.warning("ward %r: %s", ward.name, trouble.detail)
            self._ring(ward, condition, trouble)
        elif shown and not trouble:
            del self._rung[ward.name, condition]
            self._engine.enqueue(ward, "", [Command(lambda own: own.board.clear(None, condition, now), admits=True)])

    def _report_refusal(self, ward: Ward) -> None:
        """Name the latest patient who was refused. A flood of wrong ids is one alarm, which is seldom reworded."""
        _, rung_at = self._rung.get((ward.name, Condition.PATIENT_REFUSED), (None, 0))
        if self._engine.clock() - rung_at >= _RING_AGAIN_MS:
            self._ring(ward, Condition.PATIENT_REFUSED, _Trouble(Priority.HIGH, ward.refused))
            ward.refused = ""

    def _ring(self, ward: Ward, condition: Condition, trouble: _Trouble) -> None:
        now = self._engine.clock()

        def ring(own: Patient) -> None:
            own.board.ring(None, condition, trouble.priority, now, now, detail=trouble.detail, until=now + _LASTS_MS)

        self._rung[ward.name, condition] = trouble, now
        self._engine.enqueue(ward, "", [Command(ring, admits=True)])


def _step_trouble(step_ms: int) -> _Trouble | None:
    if not step_ms:
        return None
    seconds = round(abs(step_ms) / 1000)
    amount = f"{seconds} s" if seconds < 120 else f"{round(seconds / 60):,} min"
    change = f"the server's clock was put {'forward' if step_ms > 0 else 'back'} by {amount}"
    return _Trouble(Priority.LOW, f"{change}; alarms and history keep to the time as it was; tell IT")
