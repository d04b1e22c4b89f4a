"""A round: load, filter, judge and commit the turns of many patients together."""

import asyncio
import logging
from collections.abc import Awaitable, Iterable
from time import monotonic

import orjson

from alarms import Batch, Change, Event, Patient, Row
from service.engine import loading
from service.engine.bed import Bed
from service.engine.jobs import Command, fail
from service.engine.patient import WardPatient
from service.engine.queues import Queues
from service.engine.turn import Turn
from service.engine.ward import Ward
from service.store import commits, former_limits, history
from service.store.commits import Outcome, Stored, StoredEvent
from service.store.connection import StoreAway
from service.wire.documents import Document
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

# Rows judged between turns of the event loop.
_SLICE_ROWS = 200
_BUG_REMINDER_MS = 300_000


class Round:
    """One pass over some of the patients who are waiting. A turn that is refused or fails leaves `turns`."""

    def __init__(self, engine: Queues, turns: list[Turn]) -> None:
        self.engine, self.turns, self.now = engine, turns, engine.clock()

    async def run(self) -> None:
        wards = _by_ward(self.turns).keys()
        try:
            await self._load()
            if resends := [(turn, rows) for turn in self.turns if (rows := turn.possible_resends())]:
                await _all(self._mark_duplicates(turn, rows) for turn, rows in resends)
            await self._filter()
        except Exception:
            self._abandon(list(self.turns))
        await asyncio.gather(*(self._commit(ward, turns) for ward, turns in _by_ward(self.turns).items()))
        for ward in wards:
            ward.serving.clear()

    async def _load(self) -> None:
        missing = _by_ward(turn for turn in self.turns if turn.patient not in turn.ward.beds)
        if missing:
            await _all(self._load_ward(ward, turns) for ward, turns in missing.items())
        for turn in self.turns:
            turn.bed = turn.ward.beds[turn.patient]
            if turn.samples or turn.command:
                turn.bed.used = self.now

    async def _load_ward(self, ward: Ward, turns: list[Turn]) -> None:
        engine, site = self.engine, ward.site
        count, stored = len(ward.beds), [Stored()] * len(turns)
        discharges: dict[str, Document | None] = {}
        try:
            if ward.readable:
                count, stored = await commits.load(engine.store, ward.name, [turn.patient for turn in turns])
            wanted = self._within_bounds(turns, stored, count)
            returning = [turn.patient for turn, each in wanted if each.discharged and not each.version and turn.admits]
            discharges = {each: await former_limits.last(engine.store, ward.name, each) for each in returning}
            patients = [(turn.patient, each) for turn, each in wanted]
            beds = await loading.restore(engine.store, ward.name, patients, site, engine.run_kernels, self.now)
        except StoreAway as error:
            ward.lose_store(error, engine.clock())
            beds = [Bed(WardPatient(turn.patient, site), b"", self.now) for turn in turns if turn in self.turns]
        for bed in beds:
            # Alarms on default limits are better than none. The first commit finds out whether they were right.
            bed.assumed = not (bed.version or ward.readable)
            if record := discharges.get(bed.patient.id):
                bed.follow_discharge(record)
        ward.beds.update((bed.patient.id, bed) for bed in beds)
        if ward.away and any(bed.patient.board.alarms for bed in beds):
            ward.hub.review()
        try:
            if ward.writable and any(turn.admits and turn.patient in ward.beds for turn in turns):
                await engine.register(ward)
        except StoreAway as error:
            ward.lose_store(error, engine.clock())

    def _within_bounds(self, turns: list[Turn], stored: list[Stored], count: int) -> list[tuple[Turn, Stored]]:
        settings, wanted = self.engine.settings, []
        held = sum(len(ward.beds) for ward in self.engine.wards.values())
        for turn, each in zip(turns, stored, strict=True):
            new = not each.census and turn.patient != "" and turn.admits
            count, held = count + new, held + 1
            if new and count > settings.max_ward_patients:
                self._refuse(turn, f"the ward has its most patients, {settings.max_ward_patients}; discharge some")
            elif new and held > settings.max_patients:
                self._refuse(turn, f"this replica holds its most patients, {settings.max_patients}")
            else:
                wanted.append((turn, each))
        return wanted

    def _refuse(self, turn: Turn, reason: str) -> None:
        self.turns.remove(turn)
        turn.ward.refused = f"{turn.patient} was turned away, as {reason}"
        if turn.command:
            fail(turn.command, Refusal(409, reason, "patient"))
        for _, ticket, index in turn.samples:
            if ticket:
                ticket.reject(index, f"patient: {reason}")

    async def _filter(self) -> None:
        batch = Batch()
        for turn in list(self.turns):
            try:
                turn.prepare(batch, self.now)
            except Exception:
                self._abandon([turn])
        await self.engine.run_kernels(batch)
        judged = 0
        for turn in list(self.turns):
            try:
                if not turn.bed.patient.judge(turn.plan, batch):
                    turn.bed.stirred = True
            except Exception:
                self._abandon([turn])
            judged += len(turn.plan)
            if judged >= _SLICE_ROWS:
                judged = 0
                await asyncio.sleep(0)

    async def _mark_duplicates(self, turn: Turn, by_time: dict[int, list[Row]]) -> None:
        held: history.Held = {}
        try:
            if turn.ward.readable:
                held = await history.held(self.engine.store, turn.ward.name, turn.patient, by_time.keys())
        except StoreAway as error:
            turn.ward.lose_store(error, self.engine.clock())
        except Exception as error:
            # Damaged history must not cost the live samples. The old ones count as new.
            log.error("ward %r: a patient's history cannot be read: %r", turn.ward.name, type(error))
            self.engine.metrics.faults.inc()
        turn.mark_duplicates(by_time, held)

    async def _commit(self, ward: Ward, turns: list[Turn]) -> None:
        engine, results = self.engine, None
        for turn in list(turns):
            try:
                turn.record(self.now)
                if ward.writable:
                    turn.bed.seal(self.now)
                    ward.expect(turn.bed.deadline)
            except Exception:
                turns.remove(turn)
                self._abandon([turn])
        try:
            if ward.writable:
                results = await self._write(ward, [turn.bed for turn in turns])
        except StoreAway as error:
            ward.lose_store(error, engine.clock())
        except Exception:
            self._abandon(turns)
            return

        kept = []
        for turn, (outcome, unpacked) in zip(turns, results or [(None, 0)] * len(turns), strict=True):
            bed = turn.bed
            if outcome == Outcome.CONFLICT:
                engine.metrics.conflicts.inc()
                if bed.warned:
                    self._withdraw_warning(ward, bed)
                engine.evict(ward, bed, turn.jobs)
                continue
            if outcome is None:
                inputs = [turn.command] if turn.command and not turn.refusal else turn.rows
                bed.answered += inputs
                engine.backlog += len(inputs)
            else:
                engine.backlog -= len(bed.answered)
                bed.answered, bed.writes = [], []
                if bed.assumed:
                    self._confirm_new(ward, bed)
                if outcome == Outcome.DONE_AFTER_LOSS and bed.admitted:
                    self._rewrite(ward, turn.patient)
                if unpacked >= history.PACK_BYTES:
                    engine.unpacked[ward.name, turn.patient] = None
            if not (bed.admitted or bed.answered):
                del ward.beds[turn.patient]
            turn.answer(outcome is not None, engine.metrics)
            kept.append(turn)
        if ward.away:
            ward.publish([event for turn in kept for event in turn.events])
            ward.hub.publish_signals((t.patient, b"".join(t.rows), _listing(t)) for t in kept if t.patient)

    async def _write(self, ward: Ward, beds: list[Bed]) -> list[tuple[int | None, int]]:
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

    def _confirm_new(self, ward: Ward, bed: Bed) -> None:
        """The store had no record of a patient who was met while it was away, so the default limits were right."""
        bed.assumed, bed.warned, now = False, False, self.now
        self.engine.enqueue(ward, bed.patient.id, [Command(lambda patient: patient.end_reset(now))], first=True)

    def _withdraw_warning(self, ward: Ward, bed: Bed) -> None:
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

    def _abandon(self, turns: list[Turn]) -> None:
        """After a bug: tell the senders and the ward, and forget what may be half changed. Others carry on."""
        log.exception("the work of %d patients failed", len(turns))
        self.engine.metrics.faults.inc()
        for turn in turns:
            self.turns.remove(turn)
            for job in turn.jobs:
                fail(job, Refusal(500, "an internal error, which the service has logged"))
            if bed := turn.ward.beds.get(turn.patient):
                self.engine.evict(turn.ward, bed, [])
            # Not even no_signal can be counted on for this patient, so the ward must know.
            if turn.patient and self.now - turn.ward.bug_rung_at >= _BUG_REMINDER_MS:
                turn.ward.bug_rung_at = self.now
                self.engine.report_loss(turn.ward, f"an internal error: alarms of {turn.patient} may be missed")


async def _all(steps: Iterable[Awaitable[None]]) -> None:
    """Raise a failure only once every step has ended, so that none runs on into the next round."""
    for outcome in await asyncio.gather(*steps, return_exceptions=True):
        if outcome:
            raise outcome


def _by_ward(turns: Iterable[Turn]) -> dict[Ward, list[Turn]]:
    wards: dict[Ward, list[Turn]] = {}
    for turn in turns:
        wards.setdefault(turn.ward, []).append(turn)
    return wards


def _listing(turn: Turn) -> bytes | None:
    """The census entry for displays, when the store cannot say whether it changed."""
    if not turn.bed.admitted:
        return b""
    return orjson.dumps(turn.bed.patient.document()) if turn.command or len(turn.bed.answered) <= 1 else None
