"""One patient's part in a round: a run of samples, or one command."""

from collections.abc import Collection
from operator import attrgetter, itemgetter
from typing import Any

import orjson

from alarms import Batch, Change, Event, Row, Values
from alarms.patient import Plan
from alarms.scoring.calls import soundings
from service.engine.bed import Bed
from service.engine.jobs import Command, Job, Result, Sample, Ticket, fail
from service.engine.patient import WardPatient
from service.engine.ward import Ward
from service.store import commits, former_limits, history, hours, journal
from service.store.commits import StoredEvent
from service.store.connection import StoreAway
from service.store.history import Held
from service.wire.documents import limits_document
from service.wire.errors import Refusal
from service.wire.metrics import Metrics
from service.wire.samples import too_far_ahead

# A bed remembers what history holds for this many times at most.
_REMEMBERED_TIMES = 16

_row, _raw = itemgetter(0), attrgetter("raw")


class Turn:
    """The jobs that a round takes from one patient's queue. With none, it writes the patient's backlog.

    `judged` has the samples' rows, and `sent` their values as they came, since the pipeline takes out those that it
    does not judge. Of those, `unheld` has the ones that history lacks, by the sample's position.
    """

    __slots__ = (
        "bed", "command", "events", "judged", "patient", "plan", "refusal", "rows", "samples", "sent", "unheld",
        "value", "ward",
    )  # fmt: skip

    bed: Bed

    def __init__(self, ward: Ward, patient: str, samples: list[Sample], command: Command | None) -> None:
        self.ward, self.patient, self.samples, self.command = ward, patient, samples, command
        self.judged = list(map(_row, samples))
        self.sent = list(map(_raw, self.judged))
        self.plan: Plan = []
        self.rows: list[bytes] = []
        self.events: list[StoredEvent] = []
        self.unheld: dict[int, Values] = {}
        self.value: Any = None
        self.refusal: Exception | None = None

    @property
    def jobs(self) -> list[Job]:
        """The jobs, as they were before the pipeline saw them."""
        if self.command:
            return [self.command]
        return [
            (Row(row.time, row.received, sent, source=row.source, interval=row.interval), ticket, index)
            for (row, ticket, index), sent in zip(self.samples, self.sent, strict=True)
        ]

    @property
    def admits(self) -> bool:
        return bool(self.samples or (self.command and self.command.admits))

    def skip_resent(self, held: Held, shifts: Collection[int]) -> None:
        """Answer the first samples as duplicates, as far as history has them, so that they do not undo a discharge."""
        count = 0
        for row, ticket, _ in self.samples:
            if _not_held(row.raw, [row.time + shift for shift in shifts], held):
                break
            count += 1
            if ticket:
                ticket.duplicate += 1
                ticket.close(durable=True)
        del self.samples[:count], self.judged[:count], self.sent[:count]

    def prepare(self, batch: Batch, now: int) -> None:
        """Enter the samples in the batch, or carry out the command."""
        if not self.bed.admitted and self._for_history_only():
            for row in self.judged:
                row.old, row.raw = row.raw, {}
        elif self.samples:
            self.plan = self.bed.patient.plan(self.judged, batch)
        elif self.command:
            try:
                self._carry_out(self.command, now)
            except (Refusal, StoreAway) as refusal:
                self.refusal = refusal

    def _unjudged(self) -> list[tuple[int, Row, Values]]:
        """The position, row and values of each sample that had any old or refused ones."""
        return [
            (position, row, self.sent[position] if row.refused else row.old or {})
            for position, (row, _, _) in enumerate(self.samples)
            if row.old or row.refused
        ]

    def times_to_look_up(self) -> set[int]:
        """The times at which history may have the unjudged values, unless the bed remembers that it has them all."""
        for row, _, _ in self.samples:
            if row.old or row.refused:
                break
        else:
            return set()
        unjudged = self._unjudged()
        if not any(_not_held(values, (row.at, row.time), self.bed.held) for _, row, values in unjudged):
            return set()
        return {time for _, row, _ in unjudged for time in (row.at, row.time)}

    def sort_out_unjudged(self, held: Held) -> None:
        """Set apart the unjudged values that history lacks. A resent one may be from before its clock was moved."""
        bed = self.bed
        history.note(held, journal.decode(b"".join([*(write.rows for write in bed.writes), *bed.rows])))
        unjudged = {position: values for position, _, values in self._unjudged()}
        for position, (row, _, _) in enumerate(self.samples):
            if missing := _not_held(unjudged.get(position, {}), (row.at, row.time), held):
                self.unheld[position] = missing
            if row.raw or (missing and not row.refused):
                held.setdefault(row.at, set()).update(row.raw.items(), missing.items())
        latest = [row.at for _, row, _ in self._unjudged()][-_REMEMBERED_TIMES:]
        remembered = {**bed.held, **{time: held[time] for time in latest if time in held}}
        bed.held = dict(list(remembered.items())[-_REMEMBERED_TIMES:])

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
            bed.patient.follow_discharge(record)

    def answer(self, durable: bool, metrics: Metrics) -> None:
        board = self.bed.patient.board
        if board.events or board.monitor_alarms:
            self._count(metrics)
        if command := self.command:
            if self.refusal:
                fail(command, self.refusal)
            elif command.done and not command.done.done():
                command.done.set_result(Result(self.value, durable))
        for position, (row, ticket, index) in enumerate(self.samples):
            if ticket:
                self._enter(ticket, index, row, self.unheld.get(position))
                ticket.close(durable=durable)

    def _for_history_only(self) -> bool:
        return bool(self.samples) and all(ticket and not ticket.admits for _, ticket, _ in self.samples)

    def _carry_out(self, command: Command, now: int) -> None:
        bed, patient = self.bed, self.bed.patient
        if command.ticks and bed.candidate:
            bed.patient, bed.candidate = WardPatient(patient.id, patient.site), False
            return
        if not (bed.admitted or command.admits):
            if not self.ward.readable:
                # With the store away, a patient who is not in memory may well exist.
                raise StoreAway("this replica does not hold the patient")
            raise Refusal(404, "there is no such patient in this ward", "patient")
        now = command.at or now
        if command.ticks and (bed.due() or now) > now:
            # Samples have put the deadline off. In an overload most ticks are like this, and must not add to it.
            bed.woken = True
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
        bed.admitted, bed.candidate, bed.commanded = True, False, True
        if command.audit:
            bed.log().audit.append(orjson.dumps(command.audit))

    def _record_samples(self) -> None:
        bed, patient = self.bed, self.bed.patient
        rows = self.judged
        for position, row in enumerate(rows):
            late = self.unheld.get(position) if self.unheld and not row.refused else None
            self.rows.append(journal.encode(row, self.sent[position], late))
        bed.rows += self.rows
        bed.count(rows)
        if not (bed.admitted or self._for_history_only()):
            bed.admitted = bed.commanded = bool(patient.board.events) or not all(row.refused for row in rows)
            bed.candidate = not bed.admitted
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
            for sounding in soundings([event]):
                # Like the logs, reports place an alarm by its samples' time, which in a backlog is not the server's.
                at = event.alarm.raised_at if event.change is Change.RAISED else sounding.at
                logs.counts.append(hours.sounded(patient.id, sounding._replace(at=at), patient.place))

    def _enter(self, ticket: Ticket, index: int, row: Row, unheld: Values | None) -> None:
        """Enter what became of a sample in its receipt."""
        if row.raw:
            ticket.accepted += 1
        elif not unheld:
            ticket.duplicate += 1
        elif row.refused:
            ticket.rejected[index] = too_far_ahead(row)
            return
        else:
            ticket.late += 1
        if unheld:
            ticket.unjudged[index] = list(unheld)
        if row.shift:
            ticket.clocks[self.patient, row.source] = row.shift

    def _count(self, metrics: Metrics) -> None:
        for event in self.bed.patient.take_events():
            if event.change is Change.RAISED:
                metrics.alarms.labels(event.alarm.condition, event.alarm.priority).inc()
        for alarm in self.bed.patient.take_monitor_alarms():
            if alarm.cleared_at is not None:
                metrics.monitor_alarms.inc()
                metrics.spared.inc(alarm.spared)


def _not_held(values: Values, times: Collection[int], held: Held) -> Values:
    """The values that history has at none of these times. Any row at such a time stands for a null."""
    rows = [held[time] for time in times if time in held]
    return {
        name: value for name, value in values.items() if not any(value is None or (name, value) in row for row in rows)
    }
