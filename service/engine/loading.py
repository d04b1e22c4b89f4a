"""Bringing patients into memory: the checkpoint, and then the rows since."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence

from alarms import Batch, Condition, Patient, Priority, Row, Site
from alarms.patient import Plan
from service.engine.bed import Bed, new_patient
from service.store import commits, journal, records
from service.store.commits import Stored
from service.store.connection import Store
from service.wire.documents import alarm_of

log = logging.getLogger(__name__)

# Patients restored between turns of the event loop.
_SLICE = 20


async def restore(
    store: Store,
    ward: str,
    stored: Sequence[tuple[str, Stored]],
    site: Site,
    run: Callable[[Batch], Awaitable[None]],
    now: int,
) -> list[Bed]:
    beds: list[Bed] = []
    replays: list[tuple[int, Plan, Batch]] = []
    running = []
    for start in range(0, len(stored), _SLICE):
        batch = Batch()
        for patient_id, (version, state, rows, *_) in stored[start : start + _SLICE]:
            patient, replayed, changed = new_patient(patient_id, site), [], False
            if version:
                try:
                    changed = _restore(patient, state)
                    replayed = _rows(rows, site)
                    replays.append((len(beds), patient.plan(replayed, batch), batch))
                except Exception as error:
                    patient, changed = await _salvage(store, ward, patient_id, site, now, error), True
            beds.append(Bed(patient, version, now, len(replayed)))
            beds[-1].commanded = changed
        running.append(asyncio.ensure_future(run(batch)))
        await asyncio.sleep(0)
    await asyncio.gather(*running)
    for number, (index, plan, batch) in enumerate(replays, 1):
        bed = beds[index]
        try:
            bed.patient.judge(plan, batch)
        except Exception as error:
            bed.patient, bed.commanded = await _salvage(store, ward, bed.patient.id, site, now, error), True
        # These are in the log already. Any alarm event is new, as each is followed by a checkpoint.
        bed.patient.take_monitor_alarms()
        if number % _SLICE == 0:
            await asyncio.sleep(0)
    return beds


def report_loss(patient: Patient, detail: str, now: int) -> None:
    """Ring `state_lost`. It is over at once, and stays shown until acknowledged."""
    patient.board.ring(None, Condition.STATE_LOST, Priority.HIGH, now, now, detail=detail)
    patient.board.clear(None, Condition.STATE_LOST, now)


def _restore(patient: Patient, checkpoint: bytes) -> bool:
    differences = patient.restore(commits.decode_state(checkpoint))
    for difference in differences:
        log.warning("the configuration has changed since a patient was saved: %s", difference)
    return bool(differences)


def _rows(rows: bytes, site: Site) -> list[Row]:
    known = site.catalogue.variables
    return [
        Row(row.time, row.received, {name: value for name, value in row.raw.items() if name in known})
        for row in journal.decode(rows)
        if row.raw
    ]


async def _salvage(store: Store, ward: str, patient_id: str, site: Site, now: int, error: Exception) -> Patient:
    """A new patient with what the census and the active alarms remember."""
    log.error("ward %r: a patient's state cannot be read, and starts afresh: %r", ward, type(error))
    patient = new_patient(patient_id, site)
    if listed := await records.patient(store, ward, patient_id):
        patient.bed = listed["bed"]
        if listed["profile"] in site.profiles:
            patient.set_profile(listed["profile"])
        patient.set_limits({name: each for name, each in listed["limits"].items() if name in site.catalogue.variables})
    for document in (await records.snapshot(store, ward))[1]:
        if document["patient"] == (patient_id or None):
            alarm = alarm_of(document)
            patient.board.adopt(alarm)
            # A limit alarm is ended by readings. The rules would never end a technical one that they did not raise.
            if alarm.condition not in (Condition.LOW, Condition.HIGH):
                patient.board.clear(alarm.variable, alarm.condition, now)
    report_loss(patient, "the saved state could not be read; filters warm up again", now)
    return patient
