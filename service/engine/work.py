"""One patient's part in a round: a run of samples, or one command."""

from operator import itemgetter
from typing import Any

import orjson

from alarms import Batch, Change, Condition, Event, Row
from alarms.patient import Plan
from alarms.scoring.calls import soundings
from service.engine.cached_patient import CachedPatient
from service.engine.jobs import Command, Job, PendingReceipt, Result, Sample, fail
from service.engine.patient import WardPatient
from service.engine.ward import Ward
from service.store import commits, former_limits, history, hours, journal
from service.store.commits import StoredEvent
from service.store.connection import StoreAway
from service.store.history import Held
from service.wire.documents import limits_document
from service.wire.errors import Refusal
from service.wire.metrics import Metrics
from service.wire.samples import is_blank, too_far_ahead

_row = itemgetter(0)


class PatientWork:
    """The jobs that a round takes from one patient's queue. With none, it writes the patient's backlog.

    `judged` has the samples' rows. `sent` has their values and their mark of history as they came, since the pipeline
    changes those.
    """

    __slots__ = (
        "bed", "command", "events", "judged", "patient", "plan", "refusal", "rows", "samples", "sent", "value", "ward",
    )  # fmt: skip

    bed: CachedPatient

    def __init__(self, ward: Ward, patient: str, samples: list[Sample], command: Command | None) -> None:
        self.ward, self.patient, self.samples, self.command = ward, patient, samples, command
        self.judged = list(map(_row, samples))
        self.sent = [(row.raw, row.history) for row in self.judged]
        self.plan: Plan = []
        self.rows: list[bytes] = []
        self.events: list[StoredEvent] = []
        self.value: Any = None
        self.refusal: Exception | None = None

    @property
    def jobs(self) -> list[Job]:
        """The jobs, as they were before the pipeline saw them."""
        if self.command:
            return [self.command]
        return [
            (Row(row.time, row.received, raw, source=row.source, interval=row.interval, history=old), pending, index)
            for (row, pending, index), (raw, old) in zip(self.samples, self.sent, strict=True)
        ]

    @property
    def admits(self) -> bool:
        return bool(self.samples or (self.command and self.command.admits))

    def possible_resends(self) -> dict[int, list[Row]]:
        """The rows that only history can know as duplicates, by each time under which it may have them."""
        bed = self.bed
        if bed.admitted:
            rows = list(filter(bed.patient.may_be_resent, self.judged))
            for row in rows:
                # It is marked now, since the rows before it may push it out of the patient's memory.
                row.duplicate = bed.patient.remembers(row)
            rows = [row for row in rows if not row.duplicate]
        else:
            # A resend must not undo a discharge.
            rows = self.judged if bed.former_shifts is not None or self._is_for_history_only() else []
        by_time: dict[int, list[Row]] = {}
        for shift in {0, *bed.patient.clocks.values(), *(bed.former_shifts or ())} if rows else ():
            for row in rows:
                by_time.setdefault(row.time + shift, []).append(row)
        return by_time

    def mark_duplicates(self, by_time: dict[int, list[Row]], held: Held) -> None:
        """Mark the rows whose values are all in history. Any row at their time stands for a null."""
        bed = self.bed
        history.note(held, journal.decode(b"".join([*(write.rows for write in bed.writes), *bed.rows])))
        for time in by_time.keys() & held.keys():
            for row in by_time[time]:
                row.duplicate |= all(value is None or (name, value) in held[time] for name, value in row.raw.items())

    def prepare(self, batch: Batch, now: int) -> None:
        """Enter the samples in the batch, or carry out the command."""
        if self.samples:
            patient, is_history = self.bed.patient, not self.bed.admitted and self._is_for_history_only()
            for row, pending, _ in self.samples:
                row.history |= is_history
                if pending is None:
                    # A backlog that is done again arrives after whatever another replica has heard meanwhile.
                    row.received = max(row.received, patient.heard_at or 0)
            self.plan = patient.plan(self.judged, batch)
        elif self.command:
            try:
                self._carry_out(self.command, now)
            except (Refusal, StoreAway) as refusal:
                self.refusal = refusal

    def record(self, now: int) -> None:
        """Move the results to the bed's unsaved changes."""
        bed, patient = self.bed, self.bed.patient
        board = patient.board
        if self.samples:
            self._record_samples()
        if board.events:
            self._record_events(board.events)
        if board.monitor_alarms:
            bed.log().monitor.extend(
                commits.monitor_entry(patient.id, alarm, patient.place) for alarm in board.monitor_alarms
            )
        if self.command and self.command.discharges and not self.refusal:
            record = patient.limits_record(self.command.at or now)
            bed.log().former_limits.append(former_limits.entry(record))
            bed.patient, bed.admitted = WardPatient(patient.id, patient.site), False
            bed.follow_discharge(record)

    def answer(self, durable: bool, metrics: Metrics) -> None:
        board = self.bed.patient.board
        if board.events or board.monitor_alarms:
            self._count(metrics)
        if command := self.command:
            if self.refusal:
                fail(command, self.refusal)
            elif command.done and not command.done.done():
                command.done.set_result(Result(self.value, durable))
        for row, pending, index in self.samples:
            if pending:
                self._enter(pending, index, row)
                pending.close(durable=durable)

    def _is_for_history_only(self) -> bool:
        """Whether no sample may admit the patient. After a discharge, the empty bed's blanks do not."""
        catalogue, is_discharged = self.bed.patient.site.catalogue, self.bed.former_shifts is not None
        return all(
            row.history or (pending and not pending.admits) or (is_discharged and is_blank(row, catalogue))
            for row, pending, _ in self.samples
        )

    def _carry_out(self, command: Command, now: int) -> None:
        bed, patient = self.bed, self.bed.patient
        if not (bed.admitted or command.admits):
            if not self.ward.readable:
                # With the store away, a patient who is not in memory may well exist.
                raise StoreAway("this replica does not hold the patient")
            raise Refusal(404, "there is no such patient in this ward", "patient")
        now = command.at or now
        if command.ticks and (bed.due() or now) > now:
            # Samples have put the deadline off. In an overload most ticks are like this, and must not add to it.
            bed.ticked_early = True
            return
        before = patient.limits_record(now)
        self.value = command.apply(patient)
        if (before["profile"], before["limits"]) != (patient.profile.name, limits_document(patient)):
            patient.note_limits(before["limits"])
            if bed.admitted:
                bed.log().former_limits.append(former_limits.entry(before))
        if not bed.admitted:
            # This starts the wait after which a patient who sends nothing is shown as silent.
            patient.tick(now)
        bed.admitted = bed.needs_checkpoint = True
        if command.audit:
            bed.log().audit.append(orjson.dumps(command.audit))

    def _record_samples(self) -> None:
        bed, patient = self.bed, self.bed.patient
        rows = self.judged
        self.rows = [journal.encode(row, raw) for row, (raw, _) in zip(rows, self.sent, strict=True)]
        bed.rows += self.rows
        bed.count(rows)
        if not bed.admitted:
            # A reading beyond its limits admits the patient even if it is refused, so that the ward hears of it.
            bed.admitted = bed.needs_checkpoint = any(row.raw or row.pending for row in rows)
        if bed.assumed and bed.admitted and not bed.warned:
            bed.warned = True
            patient.report_reset("the store is away, so the default limits stand in", rows[-1].received)
        if patient.reset_until and any(row.raw for row in rows):
            patient.note_data(rows[-1].received)

    def _record_events(self, events: list[Event]) -> None:
        patient, logs = self.bed.patient, self.bed.log()
        self.events = [StoredEvent.of(event, patient.bed, patient.place) for event in events]
        logs.events.extend(self.events)
        patient.note_events(events)
        for event in events if patient.id else ():
            # After a restart, every bed seems silent until its gateway is back. That is no call for the patient.
            if event.alarm.condition is Condition.NO_SIGNAL and event.alarm.onset_at < self.ward.served_since:
                continue
            for sounding in soundings([event]):
                # Like the logs, reports place an alarm by its samples' time, which in a backlog is not the server's.
                at = event.alarm.raised_at if event.change is Change.RAISED else sounding.at
                logs.counts.append(hours.sounded(patient.id, sounding._replace(at=at), patient.place))

    def _enter(self, pending: PendingReceipt, index: int, row: Row) -> None:
        """Enter what became of a sample in its receipt."""
        if row.refused:
            pending.rejected[index] = too_far_ahead(row)
            return
        if row.raw:
            pending.accepted += 1
        elif row.duplicate:
            pending.duplicate += 1
            return
        else:
            pending.late += 1
        if row.old:
            pending.unjudged[index] = list(row.old)
        if row.shift:
            pending.clocks[self.patient, row.source] = row.shift

    def _count(self, metrics: Metrics) -> None:
        for event in self.bed.patient.take_events():
            if event.change is Change.RAISED:
                metrics.alarms.labels(event.alarm.condition, event.alarm.priority).inc()
        for alarm in self.bed.patient.take_monitor_alarms():
            if alarm.cleared_at is not None:
                metrics.monitor_alarms.inc()
                metrics.spared.inc(alarm.spared)
