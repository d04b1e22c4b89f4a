"""One patient's part in a round: a run of samples, or one command."""

from typing import Any

import orjson

from alarms import Batch, Change, Row, Values
from alarms.patient import Plan
from service.engine.bed import Bed, new_patient
from service.engine.jobs import Command, Job, Result, Sample, fail
from service.engine.ward import Ward
from service.store import commits, history, journal
from service.store.commits import StoredEvent
from service.store.connection import StoreAway
from service.store.history import Held
from service.wire.errors import Refusal
from service.wire.metrics import Metrics


class Turn:
    """With neither samples nor a command, it writes the patient's backlog."""

    __slots__ = ("bed", "command", "events", "late", "patient", "plan", "refusal", "rows", "samples", "value", "ward")

    bed: Bed

    def __init__(self, ward: Ward, patient: str, samples: list[Sample], command: Command | None) -> None:
        self.ward, self.patient, self.samples, self.command = ward, patient, samples, command
        self.plan: Plan = []
        self.rows: list[bytes] = []
        self.events: list[StoredEvent] = []
        self.late: dict[int, Values] = {}
        self.value: Any = None
        self.refusal: Exception | None = None

    @property
    def jobs(self) -> list[Job]:
        """The jobs, as they were before the pipeline saw them."""
        if self.command:
            return [self.command]
        return [(Row(r.time, r.received, {**r.raw, **(r.old or {})}), ticket, i) for r, ticket, i in self.samples]

    @property
    def admits(self) -> bool:
        return bool(self.samples or (self.command and self.command.admits))

    @property
    def old_times(self) -> set[int]:
        return {row.time for row, _, _ in self.samples if row.old}

    def skip_resent(self, held: Held) -> None:
        """Empty the first rows, as far as history has them, so that resending does not undo a discharge."""
        for row, _, _ in self.samples:
            if _not_held(row.raw, row.time, held):
                return
            row.raw = {}

    def prepare(self, batch: Batch) -> None:
        bed, command = self.bed, self.command
        if self.samples:
            bed.admitted = bed.admitted or any(row.raw for row, _, _ in self.samples)
            self.plan = bed.patient.plan([sample[0] for sample in self.samples], batch)
        elif command:
            try:
                if not (bed.admitted or command.admits):
                    # With the store away, a patient who is not in memory may well exist.
                    known = self.ward.readable
                    raise (
                        Refusal(404, "there is no such patient in this ward", "patient")
                        if known
                        else StoreAway("this replica does not hold the patient")
                    )
                self.value = command.apply(bed.patient)
            except (Refusal, StoreAway) as refusal:
                self.refusal = refusal
                return
            bed.admitted = bed.commanded = True
            if command.audit:
                bed.audit.append(orjson.dumps(command.audit))

    def sort_out_old(self, held: Held) -> None:
        """Of the values that were not new, set apart those that history does not have."""
        bed = self.bed
        unstored = b"".join([*(write.rows for write in bed.writes), *bed.rows])
        history.note(held, journal.decode(unstored))
        for index, (row, _, _) in enumerate(self.samples):
            if row.old and (late := _not_held(row.old, row.time, held)):
                self.late[index] = late
            held.setdefault(row.time, set()).update(row.raw.items(), (row.old or {}).items())

    def record(self) -> None:
        """Move the results to the bed's unsaved changes."""
        bed, late = self.bed, self.late
        patient, board = bed.patient, bed.patient.board
        self.rows = [
            journal.encode(row, late.get(index))
            for index, (row, _, _) in enumerate(self.samples)
            if row.raw or index in late
        ]
        bed.rows += self.rows
        if board.events:
            self.events = [StoredEvent.of(event, patient.bed) for event in board.events]
            bed.events += self.events
        if board.monitor_alarms:
            bed.monitor += [commits.monitor_entry(patient.id, alarm) for alarm in board.monitor_alarms]
        if self.command and self.command.discharges and not self.refusal:
            bed.patient, bed.admitted = new_patient(patient.id, patient.site), False

    def answer(self, durable: bool, metrics: Metrics) -> None:
        board = self.bed.patient.board
        if board.events or board.monitor_alarms:
            self._count(metrics)
        if command := self.command:
            if self.refusal:
                fail(command, self.refusal)
            elif command.done and not command.done.done():
                command.done.set_result(Result(self.value, durable))
        for index, (row, ticket, _) in enumerate(self.samples):
            if ticket:
                if row.raw:
                    ticket.accepted += 1
                elif index in self.late:
                    ticket.late += 1
                else:
                    ticket.duplicate += 1
                ticket.durable &= durable
                ticket.open -= 1
                if not ticket.open:
                    ticket.settle()

    def _count(self, metrics: Metrics) -> None:
        for event in self.bed.patient.take_events():
            if event.change is Change.RAISED:
                metrics.alarms.labels(event.alarm.condition, event.alarm.priority).inc()
        for alarm in self.bed.patient.take_monitor_alarms():
            if alarm.cleared_at is not None:
                metrics.monitor_alarms.inc()
                metrics.spared.inc(alarm.spared)


def _not_held(values: Values, time: int, held: Held) -> Values:
    """The values that history lacks. Any row at that time stands for a null."""
    known = held.get(time)
    return {n: v for n, v in values.items() if known is None or (v is not None and (n, v) not in known)}
