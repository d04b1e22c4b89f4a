"""What a change of profile or limits would do: the limits that would result, and how often they would have called."""

import asyncio
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from alarms import Batch, Condition, Patient, Row, Site
from alarms.scoring.calls import calls, soundings
from service.engine import queries
from service.engine.core import Engine
from service.store import history
from service.wire import times
from service.wire.documents import Document, limits_document
from service.wire.errors import Refusal
from service.wire.limit_warnings import limit_warnings, loosened, refuse_impossible
from service.wire.series import Series

MAX_HOURS = 12
# Twelve hours at 1 Hz. Of a faster feed, the latest rows are used.
_MAX_ROWS = 43_200
_MAX_WAITING = 4
# The rules hold the GIL and the filters do not, so live samples wait for no more than this many rows of a preview.
_SLICE_ROWS = 40

Changes = Mapping[str, Mapping[str, float | None] | None]

_thread = ThreadPoolExecutor(1, "preview")
_waiting: set[object] = set()


async def check(
    engine: Engine, ward: str, patient_id: str, profile: str | None, changes: Changes, *, keep_limits: bool = True
) -> Document:
    """The limits and warnings that a profile, with or without the limits set by staff, and then changes give."""
    listed = await queries.patient(engine, ward, patient_id)
    current, proposed = _current_and_proposed(listed, engine.settings.site, profile, changes, keep_limits)
    before, after = (limit_warnings(each.limits, each.profile, each.site.catalogue) for each in (current, proposed))
    return {
        "profile": proposed.profile.name,
        "limits": limits_document(proposed),
        "staff_limits": proposed.staff_limits,
        "warnings": after,
        "new_warnings": [each for each in after if each not in before],
        "loosened": loosened(current.limits, proposed.limits),
        "revision": listed["revision"],
    }


async def preview(engine: Engine, ward: str, patient_id: str, changes: Changes, hours: float) -> Document:
    """Count the limit calls of the last hours of this stay, with the limits in force and with these changes to them."""
    listed = await queries.patient(engine, ward, patient_id)
    current, proposed = _current_and_proposed(listed, engine.settings.site, None, changes)
    if len(_waiting) >= _MAX_WAITING:
        raise Refusal(429, "other previews are being worked out; try again")
    _waiting.add(proposed)
    try:
        _, began = await queries.stay_ends(engine, ward, patient_id)
        series = await history.read(engine.store, ward, patient_id, span_ms=round(hours * 3_600_000), not_before=began)
        if len(series.time) > _MAX_ROWS:
            series = series.between(int(series.time[-_MAX_ROWS]), int(series.time[-1]))
        patients = [current] if proposed.limits == current.limits else [current, proposed]
        counts = await asyncio.get_running_loop().run_in_executor(_thread, _replay, patients, series)
    finally:
        _waiting.discard(proposed)
    first, last = (int(series.time[0]), int(series.time[-1])) if len(series.time) else (None, None)
    return {
        "from": times.optional_text(first),
        "to": times.optional_text(last),
        "hours": round(((last or 0) - (first or 0)) / 3_600_000, 2),
        "current": counts[0],
        "proposed": counts[-1],
    }


def _current_and_proposed(
    listed: Document, site: Site, profile: str | None, changes: Changes, keep_limits: bool = True
) -> tuple[Patient, Patient]:
    field = "profile"
    try:
        current, proposed = _like(listed, site), _like(listed if keep_limits else {**listed, "staff_limits": {}}, site)
        proposed.set_profile(profile or current.profile.name)
        field = "limits"
        refuse_impossible(changes, site.catalogue)
        proposed.set_limits(changes)
    except ValueError as error:
        raise Refusal(422, str(error), field) from None
    return current, proposed


def _like(listed: Document, site: Site) -> Patient:
    """A new patient with the profile and limits of a census entry."""
    patient = Patient(listed["id"], site, listed["profile"] if listed["profile"] in site.profiles else None)
    limits = listed["staff_limits" if "staff_limits" in listed else "limits"]
    patient.set_limits({name: each for name, each in limits.items() if name in site.catalogue.variables})
    return patient


def _replay(patients: Sequence[Patient], series: Series) -> list[Document]:
    """The limit calls of patients who differ only in their limits. The rows are timed and filtered once for all."""
    for rows in _slices(series, patients[0].site):
        batch = Batch()
        plan = patients[0].plan(rows, batch)
        batch.run()
        for patient in patients:
            patient.judge(plan, batch)
    return [_count(patient) for patient in patients]


def _count(patient: Patient) -> Document:
    sounded = [each for each in soundings(patient.take_events()) if each.condition in (Condition.LOW, Condition.HIGH)]
    found = calls(sounded)
    return {"calls": len(found), "variables": Counter(each.variable for each in found)}


def _slices(series: Series, site: Site) -> Iterator[list[Row]]:
    """History as the rows of a feed with no delay."""
    names = [name for name in series.raw if name in site.catalogue.variables]
    for start in range(0, len(series.time) if names else 0, _SLICE_ROWS):
        part = slice(start, start + _SLICE_ROWS)
        table = np.column_stack([series.raw[name][part] for name in names]).tolist()
        readings = ({name: value for name, value in zip(names, row, strict=True) if value == value} for row in table)
        yield [Row(at, at, raw) for at, raw in zip(series.time[part].tolist(), readings, strict=True) if raw]
