"""A patient in memory, and the changes to them that the store does not have yet."""

import itertools
import os
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import orjson

from alarms import Alarm, Change, Event, Patient, Priority, Row
from alarms.durations import SILENCE_MS
from service.engine.jobs import Command, Job
from service.engine.patient import WardPatient
from service.store import commits, hours, journal, keys
from service.store.commits import StoredEvent, Write
from service.wire.documents import Document

# Recovery replays up to this many rows a patient.
CHECKPOINT_ROWS = 50
# A stored deadline that has become too early is renewed this long before it would wake a patient for nothing.
_RENEW_MS = 4_000
# A longer gap between samples does not count as monitored time.
_LONGEST_GAP_MS = 330_000
# Monitored time is stored with checkpoints, and a slow feed gets one for this much of it.
_UNSTORED_MS = 60_000

_PROCESS = os.urandom(6).hex().encode()
_commit_numbers = itertools.count()


class Logs(NamedTuple):
    """The entries that a write adds to the ward's logs. These are the last fields of `Write`."""

    events: list[StoredEvent]
    monitor: list[tuple[str, str, bytes]]
    audit: list[bytes]
    former_limits: list[tuple[int, bytes]]
    counts: list[hours.Count]


class CachedPatient:
    """One patient's state, and what is on its way to the store.

    A patient who is `admitted` is in the ward's census. For one who has been discharged, `former_shifts` says how far
    from their stamps the rows of that stay may lie in history.

    Changes collect in `rows` and `logs` until `build_write` makes them one of `writes`, which are sent until the store
    answers. `version` is that of the last write built. `answered` has the inputs behind those writes whose senders
    already have their answer: should another replica have written meanwhile, they are done again on its state.
    """

    __slots__ = (
        "_listed",
        "_monitored",
        "_newest",
        "_rows_to_checkpoint",
        "admitted",
        "answered",
        "assumed",
        "deadline",
        "deadline_moved",
        "former_shifts",
        "key",
        "logs",
        "needs_checkpoint",
        "patient",
        "rows",
        "ticked_early",
        "used",
        "version",
        "warned",
        "writes",
    )  # fmt: skip

    def __init__(self, patient: WardPatient, version: bytes, now: int, *, admitted: bool = False) -> None:
        self.patient, self.version, self.used = patient, version, now
        self.key = keys.escape(patient.id)
        self.admitted = admitted
        self.former_shifts: list[int] | None = None
        # Whether the patient began afresh because the store was away, and may have other limits there; and whether
        # that has rung.
        self.assumed = self.warned = False
        # Since the last write: whether a command changed the state, a row brought its deadline forward, or a
        # tick came too early.
        self.needs_checkpoint = self.deadline_moved = self.ticked_early = False
        self.rows: list[bytes] = []
        self.logs: Logs | None = None
        self.writes: list[Write] = []
        self.answered: list[bytes | Command] = []
        # The deadline that the store has; 0 until this replica has written one.
        self.deadline: int | None = 0
        self._rows_to_checkpoint = CHECKPOINT_ROWS
        self._listed: object = None
        self._newest = patient.newest
        self._monitored: dict[int, int] = {}

    def follow_discharge(self, record: Document) -> None:
        """Take the `limits_record` that the patient's last discharge ended."""
        self.patient.follow_discharge(record)
        self.former_shifts = record["shifts"]

    def log(self) -> Logs:
        self.logs = self.logs or Logs([], [], [], [], [])
        return self.logs

    def count(self, rows: Sequence[Row]) -> None:
        """Note rows that have been judged since the checkpoint, whether just now or in a replay."""
        self._rows_to_checkpoint -= len(rows)
        for row in rows:
            if row.raw and (gap := row.time + row.shift - self._newest) > 0:
                self._newest += gap
                if gap <= _LONGEST_GAP_MS:
                    hour = self._newest // hours.HOUR_MS
                    self._monitored[hour] = self._monitored.get(hour, 0) + gap

    def build_write(self, now: int) -> None:
        """Add a write of all changes so far. With none, it only checks that this state is the store's."""
        expected = self.version
        # Replay repeats rows alone, so anything else must be in the checkpoint.
        eventful = self.needs_checkpoint or not expected or bool(self.logs and self.logs.events)
        state: bytes | Literal[False] = False
        census = deadline = state
        if not self.admitted:
            self.version, self.deadline, self._listed = b"", 0, None
            self._log_monitored()
        elif eventful or self.rows or self.ticked_early:
            self.version = b"%d:%s%x" % (max(self.patient.newest, 0), _PROCESS, next(_commit_numbers))
            closes = eventful or self._rows_to_checkpoint <= 0 or sum(self._monitored.values()) >= _UNSTORED_MS
            # If no row has brought it forward, a stored deadline is early enough, unless the clock was put back.
            holds = not self.deadline_moved and now + _RENEW_MS < (self.deadline or 0) <= now + SILENCE_MS
            if closes or self.ticked_early or not holds:
                census, deadline = (
                    self._changed_census(),
                    self._changed_deadline(now, eventful or self.ticked_early, closes),
                )
            if closes:
                state = self._checkpoint()
        logs = self.logs or ()
        self.writes.append(Write(self.key, expected, self.version, b"".join(self.rows), state, census, deadline, *logs))
        self.rows, self.logs = [], None
        self.needs_checkpoint = self.deadline_moved = self.ticked_early = False

    def due(self) -> int | None:
        """When the patient next needs the server's clock."""
        return self.patient.deadline() if self.admitted else None

    @property
    def backlog(self) -> int:
        return len(self.answered)

    def redo(self) -> Iterator[Job]:
        """The answered inputs, as jobs."""
        for answered in self.answered:
            if isinstance(answered, Command):
                yield answered
            else:
                yield from ((row, None, 0) for row in journal.samples(answered))
        if latched := self._unstored_latched():
            yield Command(partial(_keep_latched, latched))

    def _changed_census(self) -> bytes | Literal[False]:
        patient = self.patient
        if not (self.admitted and patient.id):
            return False
        listed = (len(patient.tracks), patient.standbys, patient.retired, patient.clocks, patient.recurring())
        if listed == self._listed and not self.needs_checkpoint:
            return False
        self._listed = listed
        return orjson.dumps(patient.document())

    def _changed_deadline(self, now: int, always: bool, closed: bool) -> bytes | Literal[False]:
        """The stored deadline may be early, which costs a needless tick. It must never be late.

        A command or an event `always` writes it, since they are also how a store that has lost it is mended.
        """
        stored, due = self.deadline, self.due()
        if due is None and not closed:
            # Something must come to close the journal, which does not expire.
            due = now + SILENCE_MS
        if not always and (stored == due or (stored and due and now + _RENEW_MS < stored < due)):
            return False
        self.deadline = due
        return b"" if due is None else b"%d" % due

    def _checkpoint(self) -> bytes:
        # At random, so that beds that began together do not all checkpoint together.
        self._rows_to_checkpoint = random.randint(CHECKPOINT_ROWS * 2 // 3, CHECKPOINT_ROWS)
        self._log_monitored()
        return commits.encode_state(self.patient.save())

    def _log_monitored(self) -> None:
        for hour, milliseconds in self._monitored.items():
            self.log().counts.append(hours.monitored(self.patient.id, hour, milliseconds, self.patient.place))
        self._monitored = {}

    def _unstored_latched(self) -> list[Alarm]:
        """High priorities that only this memory knows of, and that nobody has acknowledged."""
        if self.assumed or not self.answered:
            return []  # what default limits rang need not be this patient's alarm
        events = [*(event for write in self.writes for event in write.events), *(self.logs.events if self.logs else ())]
        shown = (self.patient.board.alarms.get(each) for each in dict.fromkeys(event.id for event in events))
        return [alarm for alarm in shown if alarm and alarm.priority is Priority.HIGH and not alarm.acknowledged_by]


def _keep_latched(alarms: list[Alarm], patient: Patient) -> None:
    """A backlog that another replica has overtaken is set aside. What it rang must still be seen."""
    board = patient.board
    for alarm in alarms:
        kind = (alarm.variable, alarm.condition, alarm.priority)
        if not any((each.variable, each.condition, each.priority) == kind for each in board.alarms.values()):
            ended = replace(alarm, cleared_at=alarm.cleared_at or max(patient.newest, alarm.raised_at))
            if ended.id not in board.alarms:
                board.adopt(ended)
                board.events.append(Event(Change.CLEARED, ended))
