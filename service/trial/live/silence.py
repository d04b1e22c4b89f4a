"""Starting and ending a ward's silent trial, and keeping every replica up to date with it."""

import asyncio
import logging
from contextlib import suppress
from dataclasses import replace

from alarms import Alarm, Patient
from service.engine.core import Engine
from service.engine.jobs import Command
from service.engine.patient import WardPatient
from service.engine.ward import Ward
from service.store import records, trials
from service.store.connection import StoreAway
from service.store.trials import DAY_MS, WardTrial
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal

log = logging.getLogger(__name__)

_FOLLOW_SECONDS = 1
_LATCHED_MS = 600_000


async def start(
    engine: Engine, name: str, by: str, days: float, keep_days: float | None, monitor_limits: bool | None
) -> WardTrial:
    """Start a trial. If one is on, its length is changed: `days` counts from its start, and None changes nothing."""
    ward = engine.ward(name)
    await engine.register(ward)
    while True:
        before, now = await _settled(engine, name), engine.clock()
        running = before if before and not before.ended else None
        # An earlier trial's data must not be lost for this one's sake.
        earlier = before if before and before.kept_until > now else None
        started_at = running.started_at if running else now
        ends_at = started_at + round(days * DAY_MS)
        if ends_at <= now:
            raise Refusal(422, "the trial has run for longer than this already; end it with DELETE", "days")
        if keep_days is None:
            keep_days = running.keep_days if running else engine.settings.log_days
        if monitor_limits is None:
            monitor_limits = bool(running and running.monitor_limits)
        trial = WardTrial(
            started_at,
            ends_at,
            kept_from=earlier.kept_from if earlier else now,
            kept_until=ends_at,
            keep_days=keep_days,
            monitor_limits=monitor_limits,
            took_limits=monitor_limits or bool(running and running.took_limits),
            by=running.by if running else by,
            earlier_kept_until=running.earlier_kept_until if running else earlier.kept_until if earlier else 0,
        ).ending_at(ends_at)
        audit = _audit_entry("change_trial" if running else "start_trial", by, trial, now)
        if await trials.write(engine.store, name, before, trial, audit, now):
            log.warning("ward %r is in a silent trial until %s: no alarm sounds", name, times.text(ends_at))
            await ward.read_trial()
            return trial


async def end(engine: Engine, name: str, by: str) -> WardTrial:
    """End a trial early. Ending one that is over changes nothing."""
    while (trial := await _settled(engine, name)) and not trial.ended:
        await _write_end(engine, name, trial, by)
    if trial is None:
        raise Refusal(404, "this ward has no trial")
    await engine.ward(name).read_trial()
    return trial


async def follow(engine: Engine) -> None:
    """Until cancelled, learn of the trials that other replicas start and end, and end those whose time is up."""
    names: set[str] = set()
    while True:
        with suppress(StoreAway):
            names = await trials.wards(engine.store)
        # Together, so that a ward whose node is down holds up no other.
        await asyncio.gather(*(_follow_ward(engine, name) for name in names & engine.wards.keys()))
        await asyncio.sleep(_FOLLOW_SECONDS)


async def _follow_ward(engine: Engine, name: str) -> None:
    with suppress(StoreAway, Refusal):
        ward = engine.ward(name)
        await ward.read_trial()
        if ward.trial and not ward.trial.ended and not ward.trial.is_on(engine.clock()):
            await _write_end(engine, name, ward.trial, "quietward")
            await ward.read_trial()
        elif ward.trial and ward.silent_until(engine.clock()):
            _release_latched(engine, ward, ward.trial)


def _release_latched(engine: Engine, ward: Ward, trial: WardTrial) -> None:
    """Take off the screens the high-priority alarms that began and ended within the trial, some time ago.

    Nobody acknowledges alarms in a trial, so hundreds of these would otherwise sound together at its end.
    """
    now = engine.clock()

    def over(patient: Patient) -> list[Alarm]:
        in_trial = (each for each in patient.board.alarms.values() if each.raised_at >= trial.started_at)
        return [each for each in in_trial if each.cleared_at is not None and now - each.cleared_at >= _LATCHED_MS]

    def release(patient: Patient) -> None:
        for alarm in over(patient):
            patient.board.dismiss(alarm.id, "(silent trial)", now)

    for patient_id, bed in ward.patients.items():
        if patient_id and over(bed.patient):
            engine.enqueue(ward, patient_id, [Command(release, at=now)])


async def _settled(engine: Engine, name: str) -> WardTrial | None:
    """The stored trial, after the end of one whose time is up has been written."""
    while (trial := await trials.read(engine.store, name)) and not trial.ended and not trial.is_on(engine.clock()):
        await _write_end(engine, name, trial, "quietward")
    return trial


async def _write_end(engine: Engine, name: str, trial: WardTrial, by: str) -> None:
    now = engine.clock()
    if trial.took_limits:
        # First, so that no failure can leave the ward sounding with these limits unchecked.
        await _ring_for_loosened_limits(engine, name, now)
    ended = replace(trial.ending_at(min(trial.ends_at, now)), ended=True)
    if await trials.write(engine.store, name, trial, ended, _audit_entry("end_trial", by, ended, now), now):
        log.warning("ward %r: the silent trial is over, and alarms sound again", name)


async def _ring_for_loosened_limits(engine: Engine, name: str, now: int) -> None:
    """Patients keep the limits that they got from their monitors. Nobody has chosen those for a ward that sounds."""

    def ring(patient: WardPatient) -> None:
        patient.report_looser_limits("the trial has ended", now)

    for patient in await records.census(engine.store, name):
        with suppress(Refusal):
            await engine.command(name, patient["id"], Command(ring, at=now))


def _audit_entry(action: str, by: str, trial: WardTrial, now: int) -> Document:
    terms = {name: trial.document(now)[name] for name in ("days", "ends_at", "kept_until", "monitor_limits")}
    return {"time": times.text(now), "by": by, "action": action, "patient": None, **terms}
