"""The census of the running service: patients in the engine, and records in the store."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from typing import Any
from weakref import WeakValueDictionary

from alarms import Condition, Priority, Row
from service.engine.actions import Actions
from service.engine.core import Engine
from service.engine.jobs import Command
from service.engine.patient import WardPatient
from service.gateways.identity import ages, wards
from service.gateways.identity.census import FLOW_MS, Belongings, Census, Presence
from service.gateways.identity.claims import Claim
from service.gateways.identity.records import View
from service.gateways.identity.storage import Storage
from service.store import commits, former_limits, history, records
from service.store.connection import StoreAway
from service.wire import times
from service.wire.documents import Document, limits_document
from service.wire.errors import Refusal

_NOTICE_MS, _RENEWAL_MS = 120_000, 30_000
_MOST_NOTICES = 50_000


class LiveCensus(Census):
    """While the store is away, what this replica holds stands in for it."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self.settings, self._storage = engine, engine.settings, Storage(engine)
        self._naming: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._renewed: dict[tuple[str, str, str | None, Condition, Priority], int] = {}

    def now(self) -> int:
        return self._engine.clock()

    def away(self, ward: str | None = None) -> bool:
        return self._engine.ward(ward).away if ward else any(each.away for each in self._engine.wards.values())

    async def wards(self) -> list[str]:
        return await records.wards(self._engine.store)

    async def knows_ward(self, name: str) -> bool:
        return await wards.is_known(self._engine, name)

    async def ward_named(self, name: str) -> str:
        if name in self._engine.wards:
            return name
        # A new ward's beds connect together, and the first asks the store for them all.
        async with self._naming.setdefault(name, asyncio.Lock()):
            return await wards.ward_named(self._engine, name)

    def usual_profile(self, ward: str) -> str:
        return self._engine.ward(ward).site.default_profile

    def held(self, ward: str, patient: str) -> WardPatient | None:
        """The patient as this replica last saw them, for reading only."""
        bed = self._engine.wards[ward].beds.get(patient) if ward in self._engine.wards else None
        return bed.patient if bed and bed.admitted else None

    def holds(self, ward: str, patient: str, bed: str | None) -> bool:
        held = self.held(ward, patient)
        return held is not None and bed in (None, held.bed)

    async def read(self, ward: str, bed: str | None, patient: str | None) -> View:
        return await self._storage.read(ward, bed, patient)

    async def write(self, ward: str, bed: str, view: View) -> bool:
        return await self._storage.write(ward, bed, view)

    async def get(self, ward: str, key: str) -> bytes:
        return await self._storage.get(ward, key)

    async def put(self, ward: str, key: str, value: bytes, for_ms: int) -> None:
        await self._storage.put(ward, key, value, for_ms)

    async def in_bed(self, ward: str, bed: str) -> list[str]:
        return await self._storage.in_bed(ward, bed)

    async def presence(self, ward: str, patient: str) -> Presence | None:
        found: Presence | None = await self.change(ward, patient, _presence, in_order=True)
        return found

    async def admit(self, claim: Claim, patient: str, former_bed: str | None, brings: Belongings | None) -> bool:
        now = self.now()
        entry: Document = {"time": times.text(now), "by": claim.by, "action": "update", "patient": patient}

        def admit(admitted: WardPatient) -> None:
            if claim.bed and admitted.bed not in (None, former_bed, claim.bed):
                raise Refusal(412, "the patient has just been put in another bed")
            before, bed = _audited(admitted), claim.bed or admitted.bed
            if brings:
                _unpack(brings, admitted, now)
            admitted.bed = entry["bed"] = bed
            changed = {name: value for name, value in _audited(admitted).items() if before.get(name) != value}
            entry.update(before={name: before.get(name) for name in changed}, after=changed)

        try:
            await self._engine.command(claim.ward, patient, Command(admit, entry, admits=True), in_order=True)
        except Refusal as refusal:
            if refusal.status != 412:
                raise
            return False
        return True

    async def discharge(self, ward: str, patient: str, by: str) -> None:
        try:
            await Actions(self._engine, ward, by).discharge(patient)
        except Refusal as refusal:
            if refusal.status != 404:
                raise

    async def copy_readings(self, claim: Claim, stand_in: str, patient: str, first: int) -> None:
        if self.away(claim.ward):
            return
        # Should this fail, the readings are still in the stand-in's history.
        with contextlib.suppress(Refusal, StoreAway):
            series = await history.read(self._engine.store, claim.ward, stand_in, first)
            rows = []
            for index, time in enumerate(series.time.tolist()):
                values = {name: float(column[index]) for name, column in series.raw.items()}
                if valid := {name: value for name, value in values.items() if not math.isnan(value)}:
                    rows.append((patient, Row(time, 0, {**valid}, source=claim.sender)))
            await (await self._engine.submit_rows(claim.ward, rows))

    async def notify(
        self, ward: str, patient: str, key: str | None, condition: Condition, priority: Priority, detail: str
    ) -> None:
        now, notice = self.now(), (ward, patient, key, condition, priority)
        if now - self._renewed.get(notice, 0) < _RENEWAL_MS:
            return

        def ring(each: WardPatient) -> bool:
            each.board.ring(key, condition, priority, now, now, detail=detail, until=now + _NOTICE_MS)
            return True

        if len(self._renewed) > _MOST_NOTICES:
            self._renewed.clear()
        if await self.change(ward, patient, ring):
            self._renewed[notice] = now

    async def report_reset(self, ward: str, patient: str, detail: str) -> None:
        now = self.now()
        await self.change(ward, patient, lambda each: each.report_reset(detail, now))

    async def dropped_limits(self, ward: str, patient: str) -> bool:
        record = None
        with contextlib.suppress(StoreAway):
            record = None if self.away(ward) else await former_limits.last(self._engine.store, ward, patient)
        usual = limits_document(WardPatient(patient, self._engine.ward(ward).site))
        return record is not None and self.now() - record["until"] <= FLOW_MS and record["limits"] != usual

    async def note_age(self, ward: str, patient: str, years: float) -> None:
        held, now = self.held(ward, patient), self.now()
        if held is None or ages.is_outdated(held, years):
            await self.change(ward, patient, lambda each: ages.review(each, years, now), in_order=True)

    async def change(
        self, ward: str, patient: str, apply: Callable[[WardPatient], Any], *, in_order: bool = False
    ) -> Any:
        """What `apply` returns, or None if the patient is not in the ward as far as this replica can tell."""
        try:
            return (await self._engine.command(ward, patient, Command(apply), in_order=in_order)).value
        except StoreAway:
            return None
        except Refusal as refusal:
            if refusal.status != 404:
                raise
            return None


def _presence(patient: WardPatient) -> Presence:
    on = [alarm.priority for alarm in patient.board.alarms.values() if alarm.cleared_at is None]
    profile, limits = patient.profile.name, patient.staff_limits
    return Presence(
        patient.id,
        patient.bed,
        patient.heard_at,
        patient.valid_at,
        None if patient.heard_at is None else min(patient.newest, patient.heard_at),
        patient.interval,
        max(on, key=lambda priority: priority.rank, default=None),
        bool(limits) or profile != patient.site.default_profile,
        patient.standby,
        Belongings(profile, limits, commits.encode_state(patient.save())),
    )


def _unpack(brings: Belongings, patient: WardPatient, now: int) -> None:
    """What the site's configuration no longer allows is left behind, and that rings."""
    try:
        if brings.state and patient.heard_at is None:
            patient.continue_from(commits.decode_state(brings.state), now)
        if brings.profile and brings.profile != patient.profile.name:
            patient.set_profile(brings.profile)
        if brings.limits and brings.limits != patient.staff_limits:
            patient.set_limits(brings.limits)
    except ValueError as error:
        patient.report_reset(f"the earlier limits could not be kept: {error}", now)
    else:
        if brings.limits or brings.profile != patient.site.default_profile:
            patient.end_reset(now)
        patient.board.clear(None, Condition.IDENTITY_CLASH, now)


def _audited(patient: WardPatient) -> Document:
    return {"bed": patient.bed, "profile": patient.profile.name, **limits_document(patient)}
