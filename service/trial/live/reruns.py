"""The long job that runs a ward's stored samples again under other limits, and its results.

qw:{WARD}:other-limits            JSON: the job's period, the limits that it tries, and how far it is
qw:{WARD}:other-limits:PATIENT    what each of those limits gave for one patient
"""

from collections.abc import Sequence
from dataclasses import replace

import msgpack
import orjson

from alarms import Condition, Priority
from alarms.scoring import pipeline
from alarms.scoring.calls import Sounding, calls
from service.store import keys
from service.store.connection import Store
from service.trial import other_limits
from service.trial.live.stored_ward import StoredWard, day_span, with_context
from service.trial.period import Period
from service.trial.stay import OtherLimit, Rerun, Stay
from service.trial.summary import Limit, Signals, restored_events
from service.wire import times
from service.wire.documents import Document

# A job that has not said how far it is for this long has died with its replica.
_STALLED_MS = 900_000


def _key(ward: str, patient: str | None = None) -> str:
    return f"{keys.prefix(ward)}other-limits" + (f":{keys.escape(patient)}" if patient else "")


async def status(store: Store, ward: str) -> Document | None:
    """`state` is running, done or stopped, and `progress` is from 0 to 1."""
    if not (stored := await store.call("GET", _key(ward))):
        return None
    job: Document = orjson.loads(stored)
    if job["state"] == "running" and times.now() - times.parse(job["updated_at"]) > _STALLED_MS:
        job["state"] = "stopped"
    return job


def new_job(period: Period) -> Document:
    span = {"from": times.text(max(period.start, 0)), "to": times.text(period.end)}
    return {"state": "running", "progress": 0, **span, "limits": [], "updated_at": times.text(times.now())}


async def note(store: Store, ward: str, job: Document) -> None:
    stored = orjson.dumps({**job, "updated_at": times.text(times.now())})
    await store.call("SET", _key(ward), stored, "PX", store.log_ms)


async def note_if_unfinished(store: Store, ward: str) -> None:
    """Say that the job has stopped, unless it is done."""
    if (job := await status(store, ward)) and job["state"] == "running":
        await note(store, ward, {**job, "state": "stopped"})


def run(ward: StoredWard, period: Period) -> None:
    """Try looser values of the limits that cause most calls, on each day of each patient."""
    stays, job = ward.stays(period), new_job(period)
    ward.write(*(("DEL", _key(ward.name, patient)) for patient in ward.readings))
    changes = list(other_limits.changes_to_try(stays, period))
    job["limits"] = [{"variable": name, "condition": side, "change": change} for (name, side), change in changes]
    total, done = sum(len(ward.readings[stay.name].days(period)) for stay in stays) * len(changes), 0
    for stay in stays:
        found = []
        for limit, change in changes:
            parts = []
            for day in ward.readings[stay.name].days(period):
                parts.append(_rerun_day(ward, stay, day, limit, change))
                done += 1
                ward.wait(note(ward.store, ward.name, {**job, "progress": round(done / total, 4)}))
            own = [call for part in parts for call in part.calls]
            found.append(Rerun(own, [event for part in parts for event in part.sustained]))
        ward.write(("SET", _key(ward.name, stay.name), msgpack.packb(found), "PX", str(ward.store.log_ms)))
    ward.wait(note(ward.store, ward.name, {**job, "state": "done", "progress": 1}))


def _rerun_day(ward: StoredWard, stay: Stay, day: int, limit: Limit, change: float) -> Rerun:
    """Of the calls, only those for the limit that was moved."""
    if (trace := ward.trace(stay.name, [with_context(day)])) is None:
        return Rerun([], [])
    moved, (first, after) = other_limits.with_limit_moved(trace, limit, change), day_span(day)
    (found,) = pipeline.run(moved, [ward.readings[stay.name].profile], trace.catalogue)
    whole = other_limits.rerun(Signals(trace), limit, found.alarms, found.calls)
    own = [call for call in whole.calls if (call.variable, call.condition) == limit and first <= call.at < after]
    return Rerun(own, [event for event in whole.sustained if first <= event.time < after])


def results(ward: StoredWard, stays: Sequence[Stay], period: Period) -> tuple[list[OtherLimit], str | None]:
    """What the last job found within this period, and a sentence if it did not cover it all.

    The calls for every other alarm are those that the ward really had, since a rerun knows nothing of standby.
    """
    job = ward.wait(status(ward.store, ward.name))
    if job is None:
        return [], None
    if job["state"] != "done":
        return [], f"The job that tries other limits is {job['state']}, at {job['progress']:.0%}."
    covered = replace(
        period, start=max(period.start, times.parse(job["from"])), end=min(period.end, times.parse(job["to"]))
    )
    stored = {stay.name: ward.wait(ward.store.call("GET", _key(ward.name, stay.name))) for stay in stays}
    found = {name: msgpack.unpackb(each) for name, each in stored.items() if each}
    some = [stay for stay in stays if stay.name in found and stay.days_in(covered)]
    days, all_days = sum(stay.days_in(covered) for stay in some), sum(stay.days_in(period) for stay in stays)
    caveat = f"Other limits were tried on {days / all_days:.0%} of this report's time, up to {job['to']}."
    tried = []
    for index, each in enumerate(job["limits"] if some else ()):
        limit, reruns = (each["variable"], Condition(each["condition"])), {}
        for stay in some:
            own, events = found[stay.name][index]
            rest = [call for call in stay.calls if (call.variable, call.condition) != limit]
            moved = [Sounding(at, Priority(priority), *limit) for at, priority, *_ in own]
            reruns[stay.name] = Rerun(calls([*rest, *moved]), restored_events(events))
        tried.append(OtherLimit(*limit, each["change"], reruns, covered))
    return tried, caveat if days < all_days else None
