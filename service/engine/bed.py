"""A patient in memory, and what of them the store does not have yet."""

import itertools
import os
import random
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import orjson

from alarms import Alarm, Change, Event, Patient, Priority, Row, Site
from service.engine.jobs import Command, Job
from service.store import commits, journal, keys
from service.store.commits import StoredEvent, Write
from service.wire.documents import patient_document

# Recovery replays up to this many rows a patient.
CHECKPOINT_ROWS = 30
# The stored deadline is renewed this long before it would wake a patient who needs no waking.
_RENEW_MS = 7_000
_LONGEST_UNRENEWED_MS = 15_000

_PROCESS = os.urandom(6).hex().encode()
_commit_numbers = itertools.count()


def new_patient(patient_id: str, site: Site) -> Patient:
    """The patient "" stands for the ward itself, and holds the alarms that are no patient's."""
    patient = Patient(patient_id, site)
    patient.board.patient = patient_id or None
    return patient


class Bed:
    """`version` is that of the last write sealed.

    Changes collect in `rows`, `events`, `monitor` and `audit` until `seal` makes them one of `writes`, which are
    sent until the store answers. `answered` has the inputs behind them whose senders already have their answer:
    should another replica have written meanwhile, they are done again on its state.
    """

    __slots__ = (
        "_deadline", "_listed", "_rows_to_checkpoint", "admitted", "answered", "audit", "commanded", "events", "key",
        "monitor", "patient", "rows", "used", "version", "writes",
    )  # fmt: skip

    def __init__(self, patient: Patient, version: bytes, now: int, journal_rows: int = 0) -> None:
        self.patient, self.version, self.used = patient, version, now
        self.key = keys.escape(patient.id)
        self.admitted = bool(version)
        self.commanded = False
        self.rows: list[bytes] = []
        self.events: list[StoredEvent] = []
        self.monitor: list[tuple[str, str, bytes]] = []
        self.audit: list[bytes] = []
        self.writes: list[Write] = []
        self.answered: list[bytes | Command] = []
        self._rows_to_checkpoint = CHECKPOINT_ROWS - journal_rows
        self._deadline: int | None = 0
        self._listed: object = None

    def seal(self, now: int) -> None:
        """Add a write of all changes so far. With none, it only checks that this state is the store's."""
        patient, expected = self.patient, self.version
        self._rows_to_checkpoint -= len(self.rows)
        # Replay repeats rows alone, so anything else must be in the checkpoint.
        eventful = self.commanded or bool(self.events) or not expected
        state = census = deadline = None
        if not self.admitted:
            self.version = b""
        elif eventful or self.rows:
            self.version = b"%d:%s%x" % (max(patient.rules.newest, 0), _PROCESS, next(_commit_numbers))
            listed = (len(patient.tracks), patient.rules.standby, patient.board.paused_until)
            if self.commanded or not expected or listed != self._listed:
                self._listed, census = listed, orjson.dumps(patient_document(patient)) if patient.id else None
            if eventful or not _RENEW_MS < (self._deadline or 0) - now <= _LONGEST_UNRENEWED_MS:
                self._deadline = patient.deadline()
                deadline = b"" if self._deadline is None else b"%d" % self._deadline
            # With no deadline nothing would come to close the journal, which does not expire.
            if eventful or self._rows_to_checkpoint <= 0 or self._deadline is None:
                state = commits.encode_state(patient.save())
                # At random, so that beds that began together do not all checkpoint together.
                self._rows_to_checkpoint = random.randint(CHECKPOINT_ROWS * 2 // 3, CHECKPOINT_ROWS)
        parts = (state or False, census or False, False if deadline is None else deadline)
        logs = (self.events, self.monitor, self.audit)
        self.writes.append(Write(self.key, expected, self.version, b"".join(self.rows), *parts, *logs))  # type: ignore[arg-type]
        self.rows, self.events, self.monitor, self.audit, self.commanded = [], [], [], [], False

    @property
    def backlog(self) -> int:
        return len(self.answered)

    def redo(self) -> Iterator[Job]:
        """The answered inputs, as jobs."""
        for answered in self.answered:
            if isinstance(answered, Command):
                yield answered
                continue
            for row in journal.decode(answered):
                if row.raw or row.late:
                    yield Row(row.time, row.received, {**row.raw, **(row.late or {})}), None, 0
        if latched := self._unstored_latched():
            yield Command(partial(_keep_latched, latched))

    def _unstored_latched(self) -> list[Alarm]:
        """High priorities that only this memory knows of, and that nobody has acknowledged."""
        if not (self.answered and (self.writes[0].expected if self.writes else self.version)):
            return []  # a patient who was never loaded was judged on default limits
        events = [*(event for write in self.writes for event in write.events), *self.events]
        shown = (self.patient.board.alarms.get(each) for each in dict.fromkeys(event.id for event in events))
        return [alarm for alarm in shown if alarm and alarm.priority is Priority.HIGH and not alarm.acknowledged_by]


def _keep_latched(alarms: list[Alarm], patient: Patient) -> None:
    """A backlog that another replica has overtaken is late, and rings no more. What it rang must still be seen."""
    board = patient.board
    for alarm in alarms:
        kind = (alarm.variable, alarm.condition, alarm.priority)
        if not any((each.variable, each.condition, each.priority) == kind for each in board.alarms.values()):
            ended = replace(alarm, cleared_at=alarm.cleared_at or max(patient.rules.newest, alarm.raised_at))
            if ended.id not in board.alarms:
                board.adopt(ended)
                board.events.append(Event(Change.CLEARED, ended))
