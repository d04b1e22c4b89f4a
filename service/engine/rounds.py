"""A round: load, filter, judge and commit the work of many patients together."""

import asyncio
import logging
from collections.abc import Awaitable, Iterable
from time import monotonic

import orjson

from alarms import Batch, Change, Event, Patient, Row
from service.engine import loading
from service.engine.cached_patient import CachedPatient
from service.engine.jobs import Command, fail
from service.engine.patient import WardPatient
from service.engine.queues import Queues
from service.engine.ward import Ward
from service.engine.work import PatientWork
from service.store import commits, former_limits, history
from service.store.commits import CommitResult, Stored, StoredEvent
from service.store.connection import StoreAway
from service.wire.documents import Document
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

# Rows judged between turns of the event loop.
_SLICE_ROWS = 200
_BUG_REMINDER_MS = 300_000


class Round:
    """One pass over some of the patients who are waiting. Work that is refused or fails leaves `work`."""

    def __init__(self, engine: Queues, work: list[PatientWork]) -> None:
        self.engine, self.work, self.now = engine, work, engine.clock()

    async def run(self) -> None:
        wards = _by_ward(self.work).keys()
        try:
            await self._load()
            if resends := [(part, rows) for part in self.work if (rows := part.possible_resends())]:
                await _all(self._mark_duplicates(part, rows) for part, rows in resends)
            await self._filter()
        except Exception:
            self._abandon(list(self.work))
        await asyncio.gather(*(self._commit(ward, work) for ward, work in _by_ward(self.work).items()))
        for ward in wards:
            ward.serving.clear()

    async def _load(self) -> None:
        missing = _by_ward(part for part in self.work if part.patient not in part.ward.patients)
        if missing:
            await _all(self._load_ward(ward, work) for ward, work in missing.items())
        for part in self.work:
            part.bed = part.ward.patients[part.patient]
            if part.samples or part.command:
                part.bed.used = self.now

    async def _load_ward(self, ward: Ward, work: list[PatientWork]) -> None:
        engine, site = self.engine, ward.site
        count, stored = len(ward.patients), [Stored()] * len(work)
        discharges: dict[str, Document | None] = {}
        try:
            if ward.readable:
                count, stored = await commits.load(engine.store, ward.name, [part.patient for part in work])
            wanted = self._within_bounds(work, stored, count)
            returning = [part.patient for part, each in wanted if each.discharged and not each.version and part.admits]
            discharges = {each: await former_limits.last(engine.store, ward.name, each) for each in returning}
            patients = [(part.patient, each) for part, each in wanted]
            beds = await loading.restore(engine.store, ward.name, patients, site, engine.run_kernels, self.now)
        except StoreAway as error:
            ward.lose_store(error, engine.clock())
            beds = [CachedPatient(WardPatient(part.patient, site), b"", self.now) for part in work if part in self.work]
        for bed in beds:
            # Alarms on default limits are better than none. The first commit finds out whether they were right.
            bed.assumed = not (bed.version or ward.readable)
            if record := discharges.get(bed.patient.id):
                bed.follow_discharge(record)
        ward.patients.update((bed.patient.id, bed) for bed in beds)
        if ward.away and any(bed.patient.board.alarms for bed in beds):
            ward.subscribers.review()
        try:
            if ward.writable and any(part.admits and part.patient in ward.patients for part in work):
                await engine.register(ward)
        except StoreAway as error:
            ward.lose_store(error, engine.clock())

    def _within_bounds(
        self, work: list[PatientWork], stored: list[Stored], count: int
    ) -> list[tuple[PatientWork, Stored]]:
        settings, wanted = self.engine.settings, []
        held = sum(len(ward.patients) for ward in self.engine.wards.values())
        for part, each in zip(work, stored, strict=True):
            new = not each.census and part.patient != "" and part.admits
            count, held = count + new, held + 1
            if new and count > settings.max_ward_patients:
                self._refuse(part, f"the ward has its most patients, {settings.max_ward_patients}; discharge some")
            elif new and held > settings.max_patients:
                self._refuse(part, f"this replica holds its most patients, {settings.max_patients}")
            else:
                wanted.append((part, each))
        return wanted

    def _refuse(self, part: PatientWork, reason: str) -> None:
        self.work.remove(part)
        part.ward.refused = f"{part.patient} was turned away, as {reason}"
        if part.command:
            fail(part.command, Refusal(409, reason, "patient"))
        for _, pending, index in part.samples:
            if pending:
                pending.reject(index, f"patient: {reason}")

    async def _filter(self) -> None:
        batch = Batch()
        for part in list(self.work):
            try:
                part.prepare(batch, self.now)
            except Exception:
                self._abandon([part])
        await self.engine.run_kernels(batch)
        judged = 0
        for part in list(self.work):
            try:
                if not part.bed.patient.judge(part.plan, batch):
                    part.bed.deadline_moved = True
            except Exception:
                self._abandon([part])
            judged += len(part.plan)
            if judged >= _SLICE_ROWS:
                judged = 0
                await asyncio.sleep(0)

    async def _mark_duplicates(self, part: PatientWork, by_time: dict[int, list[Row]]) -> None:
        held: history.Held = {}
        try:
            if part.ward.readable:
                held = await history.held(self.engine.store, part.ward.name, part.patient, by_time.keys())
        except StoreAway as error:
            part.ward.lose_store(error, self.engine.clock())
        except Exception as error:
            # Damaged history must not cost the live samples. The old ones count as new.
            log.error("ward %r: a patient's history cannot be read: %r", part.ward.name, type(error))
            self.engine.metrics.faults.inc()
        part.mark_duplicates(by_time, held)

    async def _commit(self, ward: Ward, work: list[PatientWork]) -> None:
        engine, results = self.engine, None
        for part in list(work):
            try:
                part.record(self.now)
                if ward.writable:
                    part.bed.build_write(self.now)
                    ward.expect(part.bed.deadline)
            except Exception:
                work.remove(part)
                self._abandon([part])
        try:
            if ward.writable:
                results = await self._write(ward, [part.bed for part in work])
        except StoreAway as error:
            ward.lose_store(error, engine.clock())
        except Exception:
            self._abandon(work)
            return

        kept = []
        for part, (outcome, unpacked) in zip(work, results or [(None, 0)] * len(work), strict=True):
            bed = part.bed
            if outcome == CommitResult.CONFLICT:
                engine.metrics.conflicts.inc()
                if bed.warned:
                    self._withdraw_warning(ward, bed)
                engine.evict(ward, bed, part.jobs)
                continue
            if outcome is None:
                inputs = [part.command] if part.command and not part.refusal else part.rows
                bed.answered += inputs
                engine.backlog += len(inputs)
            else:
                engine.backlog -= len(bed.answered)
                bed.answered, bed.writes = [], []
                if bed.assumed:
                    self._confirm_new(ward, bed)
                if outcome == CommitResult.DONE_AFTER_LOSS and bed.admitted:
                    self._rewrite(ward, part.patient)
                if unpacked >= history.PACK_BYTES:
                    engine.unpacked[ward.name, part.patient] = None
            if not (bed.admitted or bed.answered):
                del ward.patients[part.patient]
            part.answer(outcome is not None, engine.metrics)
            kept.append(part)
        if ward.away:
            ward.publish([event for part in kept for event in part.events])
            ward.subscribers.publish_signals((t.patient, b"".join(t.rows), _listing(t)) for t in kept if t.patient)

    async def _write(self, ward: Ward, beds: list[CachedPatient]) -> list[tuple[int | None, int]]:
        """The result of each bed's last write, which succeeds only if the earlier ones have."""
        started = monotonic()
        results = await commits.commit(self.engine.store, ward.name, [w for bed in beds for w in bed.writes], self.now)
        self.engine.metrics.commit_seconds.observe(monotonic() - started)
        if len(results) == len(beds):
            return list(results)
        last: list[tuple[int | None, int]] = []
        for bed in beds:
            own, results = results[: len(bed.writes)], results[len(bed.writes) :]
            last.append(max(own) if own[-1][0] else own[-1])
        return last

    def _confirm_new(self, ward: Ward, bed: CachedPatient) -> None:
        """The store had no record of a patient who was met while it was away, so the default limits were right."""
        bed.assumed, bed.warned, now = False, False, self.now
        self.engine.enqueue(ward, bed.patient.id, [Command(lambda patient: patient.end_reset(now))], first=True)

    def _withdraw_warning(self, ward: Ward, bed: CachedPatient) -> None:
        """The stored limits apply again. The alarm that said otherwise was never stored, so its end is told here."""
        bed.patient.take_events()
        bed.patient.end_reset(self.now)
        ward.publish([StoredEvent.of(event, bed.patient.bed) for event in bed.patient.take_events()])

    def _rewrite(self, ward: Ward, patient_id: str) -> None:
        """The store has lost a patient whom this replica still holds."""
        log.error("ward %r: the store has lost a patient's record; it is written again from memory", ward.name)
        self.engine.registered.discard(ward.name)
        now = self.now

        def rewrite(patient: Patient) -> None:
            patient.board.events += [Event(Change.UPDATED, alarm) for alarm in patient.board.alarms.values()]
            loading.report_loss(patient, "the store lost this patient's history; limits and alarms were kept", now)

        self.engine.enqueue(ward, patient_id, [Command(rewrite)], first=True)

    def _abandon(self, work: list[PatientWork]) -> None:
        """After a bug: tell the senders and the ward, and forget what may be half changed. Others carry on."""
        log.exception("the work of %d patients failed", len(work))
        self.engine.metrics.faults.inc()
        for part in work:
            self.work.remove(part)
            for job in part.jobs:
                fail(job, Refusal(500, "an internal error, which the service has logged"))
            if bed := part.ward.patients.get(part.patient):
                self.engine.evict(part.ward, bed, [])
            # Not even no_signal can be counted on for this patient, so the ward must know.
            if part.patient and self.now - part.ward.bug_rung_at >= _BUG_REMINDER_MS:
                part.ward.bug_rung_at = self.now
                self.engine.report_loss(part.ward, f"an internal error: alarms of {part.patient} may be missed")


async def _all(steps: Iterable[Awaitable[None]]) -> None:
    """Raise a failure only once every step has ended, so that none runs on into the next round."""
    for outcome in await asyncio.gather(*steps, return_exceptions=True):
        if outcome:
            raise outcome


def _by_ward(work: Iterable[PatientWork]) -> dict[Ward, list[PatientWork]]:
    wards: dict[Ward, list[PatientWork]] = {}
    for part in work:
        wards.setdefault(part.ward, []).append(part)
    return wards


def _listing(part: PatientWork) -> bytes | None:
    """The census entry for displays, when the store cannot say whether it changed."""
    if not part.bed.admitted:
        return b""
    return orjson.dumps(part.bed.patient.document()) if part.command or len(part.bed.answered) <= 1 else None
