"""The deadline that a bed stores. It is not worked out after every sample, and must still never be late."""

import pytest

from alarms import Batch, Row
from service.engine.cached_patient import CHECKPOINT_ROWS, CachedPatient
from service.engine.patient import WardPatient
from tests.test_alarms.test_guarantees.bedside import CHEAP, START, Bedside, row_of
from tests.test_alarms.test_guarantees.scenarios import scenario


def deliver(bed, rows):
    """Take rows through a bed as a round does, and return its write."""
    batch = Batch()
    plan = bed.patient.plan(rows, batch)
    batch.run()
    bed.deadline_moved = not bed.patient.judge(plan, batch)
    bed.needs_checkpoint = bool(bed.patient.board.events)
    bed.rows.append(b"rows")
    bed.count(rows)
    bed.build_write(rows[-1].received)
    return bed.writes.pop()


class Stored(Bedside):
    """A bedside whose patient is also a bed of the service."""

    def __init__(self, profile):
        self.bed = None
        super().__init__(profile)
        self.patient = WardPatient("p1", self.site)
        self.bed = CachedPatient(self.patient, b"", START, admitted=True)
        self._do(lambda patient: patient.tick(START))

    def restore(self):
        """A bed that is loaded again knows of no stored deadline, which is the easy case."""

    def deliver(self, samples):
        deliver(self.bed, [row_of(sample, self.now) for sample in samples])
        self.patient.take_events()
        if (due := self.patient.deadline()) is not None:
            assert self.bed.deadline <= max(due, self.now), f"late at {self.now - START} ms"

    def _do(self, *arguments, **options):
        events = super()._do(*arguments, **options)
        if self.bed:
            self.bed.needs_checkpoint = True
            self.bed.build_write(self.now)
            self.bed.writes.clear()
        return events


@pytest.mark.parametrize("seed", range(12))
def test_the_stored_deadline_is_never_late(seed):
    scenario(seed).live(Stored)


def test_a_patient_with_nothing_due_is_checkpointed_no_more_often_than_another():
    bed = CachedPatient(WardPatient("p1", Bedside(CHEAP).site), b"", START, admitted=True)
    times = range(START, START + 1000 * 4 * CHECKPOINT_ROWS, 1000)
    writes = [deliver(bed, [Row(time, time, {"NIBP_S": None})]) for time in times]
    assert bed.patient.deadline() is None
    assert sum(bool(write.state) for write in writes) <= 7
    # A journal does not expire, so one that is open always has a deadline to close it.
    assert bool(writes[-1].state) or bed.deadline > times[-1]
