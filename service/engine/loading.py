"""Bringing patients into memory: the checkpoint, and then the rows since."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import orjson

from alarms import Batch, Condition, Limits, Patient, Priority, Row, Site
from alarms.limits import OFF
from alarms.patient import Plan
from service.engine.cached_patient import CachedPatient
from service.engine.patient import WardPatient
from service.store import commits, former_limits, journal, records
from service.store.commits import Stored
from service.store.connection import Store
from service.wire import times
from service.wire.documents import Document, alarm_of, limits_document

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
) -> list[CachedPatient]:
    """A bed for each of these patients. One whose state cannot be read is salvaged, and rings."""
    beds: list[CachedPatient] = []
    replays: list[tuple[int, list[Row], Plan, Batch]] = []
    running = []
    for start in range(0, len(stored), _SLICE):
        batch = Batch()
        for patient_id, record in stored[start : start + _SLICE]:
            try:
                bed, rows = _open(patient_id, record, site, now), _rows(record.journal, site)
                replays.append((len(beds), rows, bed.patient.plan(rows, batch), batch))
            except Exception as error:
                bed = await _salvage(store, ward, patient_id, record, site, now, error)
            beds.append(bed)
        running.append(asyncio.ensure_future(run(batch)))
        await asyncio.sleep(0)
    await asyncio.gather(*running)
    for number, (index, rows, plan, batch) in enumerate(replays, 1):
        bed = beds[index]
        try:
            bed.patient.judge(plan, batch)
            bed.count(rows)
        except Exception as error:
            beds[index] = await _salvage(store, ward, *stored[index], site, now, error)
        # These are in the log already. Any alarm event is new, as each is followed by a checkpoint.
        bed.patient.take_monitor_alarms()
        if number % _SLICE == 0:
            await asyncio.sleep(0)
    return beds


def report_loss(patient: Patient, detail: str, now: int) -> None:
    """Ring `state_lost`. It is over at once, and stays shown until acknowledged."""
    patient.board.ring(None, Condition.STATE_LOST, Priority.HIGH, now, now, detail=detail)
    patient.board.clear(None, Condition.STATE_LOST, now)


def _bed(patient: WardPatient, record: Stored, now: int) -> CachedPatient:
    # The ward's own patient is in no census.
    return CachedPatient(
        patient, record.version, now, admitted=bool(record.version) and bool(record.census or not patient.id)
    )


def _open(patient_id: str, record: Stored, site: Site, now: int) -> CachedPatient:
    """A bed as its checkpoint has it, under today's configuration."""
    patient = WardPatient(patient_id, site)
    if not record.version:
        return _bed(patient, record, now)
    state = commits.decode_state(record.state)
    differences = patient.restore(state)
    for difference in differences:
        log.warning("the configuration has changed since a patient was saved: %s", difference)
    bed = _bed(patient, record, now)
    bed.needs_checkpoint = bool(differences)
    if listed := _listed(record):
        if (listed["profile"], listed["limits"]) != (patient.profile.name, limits_document(patient)):
            former = {**patient.limits_record(now), "profile": listed["profile"], "limits": listed["limits"]}
            bed.log().former_limits.append(former_limits.entry(former))
            bed.needs_checkpoint = True
            _report_loosened(bed, listed["limits"], now)
        if listed["profile"] not in site.profiles:
            patient.report_reset(f"the profile {listed['profile']} is gone, and {patient.profile.name} stands in", now)
    return bed


def _report_loosened(bed: CachedPatient, before: Document, now: int) -> None:
    """Guarantee 8: show and audit the limits that a change of the config file has loosened."""
    patient, after = bed.patient, limits_document(bed.patient)
    loosened = {name: patient.limits.get(name, OFF).loosened_since(Limits(**each)) for name, each in before.items()}
    if names := [name for name, limits in loosened.items() if limits]:
        words = ", ".join(f"{name} {limit.replace('_', ' ')}" for name in names for limit in loosened[name])
        patient.report_reset(f"a change of the configuration has loosened {words}", now)
        entry = {"time": times.text(now), "by": "configuration", "action": "limits", "patient": patient.id}
        changes = {"before": {name: before[name] for name in names}, "after": {name: after.get(name) for name in names}}
        bed.log().audit.append(orjson.dumps(entry | changes))


def _listed(record: Stored) -> Document | None:
    """The patient's entry in the census, if it can be read."""
    with suppress(ValueError):
        listed: Document = orjson.loads(record.census)
        return listed
    return None


def _rows(rows: bytes, site: Site) -> list[Row]:
    known = site.catalogue.variables
    return [
        row if row.raw.keys() <= known.keys() else replace(row, raw={n: v for n, v in row.raw.items() if n in known})
        for row in journal.samples(rows)
    ]


async def _salvage(
    store: Store, ward: str, patient_id: str, record: Stored, site: Site, now: int, error: Exception
) -> CachedPatient:
    """A new patient with what the census and the active alarms remember."""
    log.error("ward %r: a patient's state cannot be read, and starts afresh: %r", ward, type(error))
    patient = WardPatient(patient_id, site)
    bed = _bed(patient, record, now)
    bed.needs_checkpoint = True
    if record.version and not bed.admitted:
        return bed
    for document in (await records.snapshot(store, ward))[1]:
        if document["patient"] == (patient_id or None):
            alarm = alarm_of(document)
            patient.board.adopt(alarm)
            # A limit alarm is ended by readings. The rules would never end a technical one that they did not raise.
            if alarm.condition not in (Condition.LOW, Condition.HIGH, Condition.LIMITS_RESET):
                patient.board.clear(alarm.variable, alarm.condition, now)
    if patient_id and not _salvage_limits(patient, _listed(record)):
        patient.report_reset("the saved limits could not all be restored; check them", now)
    report_loss(patient, "the saved state could not be read; filters warm up again", now)
    patient.tick(now)
    return bed


def _salvage_limits(patient: WardPatient, listed: Document | None) -> bool:
    """Give a patient the bed, profile and limits of their census entry. Returns whether all of that could be done."""
    if listed is None:
        return False
    patient.bed, whole = listed["bed"], listed["profile"] in patient.site.profiles
    patient.place = listed.get("place", listed["bed"])
    if whole:
        patient.set_profile(listed["profile"])
    if "staff_limits" in listed:
        changes = listed["staff_limits"]
    else:
        # An entry of the store's first format has only the limits in force.
        base = limits_document(patient)
        changes = {name: each for name, each in listed["limits"].items() if each != base.get(name)}
    for name, fields in changes.items():
        try:
            patient.set_limits({name: fields})
        except ValueError:
            whole = False
    return whole
