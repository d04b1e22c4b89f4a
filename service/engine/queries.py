"""A ward's patients and alarms: from the store, or from memory while that is away."""

import contextlib
import re

from alarms import Limits, Site
from service.engine.core import Engine
from service.engine.ward import Ward
from service.store import former_limits, records
from service.store.connection import StoreAway
from service.wire import times
from service.wire.documents import Document, rank, revision, with_soundings
from service.wire.errors import Refusal
from service.wire.limit_warnings import limit_warnings

NO_SUCH_PATIENT = "there is no such patient in this ward"


async def wards(engine: Engine) -> list[Document]:
    names = {name for name, ward in engine.wards.items() if ward.patients}
    with contextlib.suppress(StoreAway):
        engine.registered = set(await records.wards(engine.store))
    listed: list[Document] = []
    for name in sorted(names | engine.registered):
        listed.append({"id": name, "ward": name, **await _counts(engine, name)})
        if name in engine.wards and (until := engine.wards[name].silent_until(engine.clock())):
            listed[-1]["silent_until"] = times.text(until)
    return listed


async def patients(engine: Engine, name: str) -> list[Document]:
    """In the order of their beds, as people would sort them."""
    try:
        ward = _away(engine, name)
        found = ward.held_patients() if ward else await records.census(engine.store, name)
    except StoreAway as error:
        found = _lose(engine, name, error).held_patients()
    found = [_upgraded(each, engine.settings.site) for each in found]
    return sorted(found, key=lambda each: (_natural(each["bed"] or each["id"]), each["id"]))


async def patient(engine: Engine, name: str, patient_id: str) -> Document:
    ward = _away(engine, name)
    if ward is None:
        try:
            if found := await records.patient(engine.store, name, patient_id):
                return _upgraded(found, engine.settings.site)
            raise Refusal(404, NO_SUCH_PATIENT, "patient")
        except StoreAway as error:
            ward = _lose(engine, name, error)
    for held in ward.held_patients():
        if held["id"] == patient_id:
            return held
    raise StoreAway("this replica does not hold the patient")


async def stay_ends(engine: Engine, name: str, patient_id: str) -> tuple[list[int], int]:
    """Where in an id's history each stay ended, and where the latest stay begins."""
    present = await records.patient(engine.store, name, patient_id)
    ends = await former_limits.stay_ends(engine.store, name, patient_id)
    if present:
        # A stay goes on after a discharge that was entered early.
        ends.pop(times.parse(present.get("admitted_at") or 0), None)
    earlier = list(ends.values())[: None if present else -1]
    return sorted({end for end in ends.values() if end > 0}), max([-1, *earlier]) + 1


async def limit_periods(
    engine: Engine, name: str, patient_id: str, first: int | None, last: int | None
) -> list[Document]:
    """The stretches of time from `first` to `last` in which a patient's limits stayed the same."""
    # The present ones first: should they change between the two reads, the old are then given twice and not lost.
    present = await records.patient(engine.store, name, patient_id)
    held = await former_limits.since(engine.store, name, patient_id, first or 0)
    if present:
        held.append({**present, "until": None})
    elif not (held or await former_limits.last(engine.store, name, patient_id)):
        raise Refusal(404, NO_SUCH_PATIENT, "patient")
    periods, began = [], None
    for each in held:
        if began is None or last is None or began <= last:
            span = {"from": times.optional_text(began), "to": times.optional_text(each["until"])}
            periods.append({**span, "profile": each["profile"], "limits": each["limits"]})
        began = each["until"]
    return periods


async def alarms(engine: Engine, name: str) -> list[Document]:
    try:
        ward = _away(engine, name)
        return by_urgency(ward.held_alarms() if ward else (await records.snapshot(engine.store, name))[1])
    except StoreAway as error:
        return by_urgency(_lose(engine, name, error).held_alarms())


def by_urgency(documents: list[Document]) -> list[Document]:
    alarms = map(with_soundings, documents)
    return sorted(alarms, key=lambda alarm: (-rank(alarm), alarm["raised_at"], alarm["id"]))


async def _counts(engine: Engine, name: str) -> dict[str, int]:
    try:
        if not (ward := _away(engine, name)):
            counts = [
                await records.count(engine.store, name, "census"),
                await records.count(engine.store, name, "active"),
            ]
            return {"patients": counts[0], "alarms": counts[1]}
    except StoreAway as error:
        ward = _lose(engine, name, error)
    return {"patients": len(ward.held_patients()), "alarms": len(ward.held_alarms())}


def _upgraded(listed: Document, site: Site) -> Document:
    """A census entry with today's fields. One from an earlier release lacks them until its patient is next written."""
    if "revision" in listed:
        return listed
    limits = {name: Limits(**each) for name, each in listed["limits"].items()}
    warnings = limit_warnings(limits, site.profiles.get(listed["profile"], site.profile()), site.catalogue)
    listed = {**listed, "place": listed["bed"], "admitted_at": None, "retired": [], "warnings": warnings}
    return {**listed, "revision": revision(listed)}


def _away(engine: Engine, name: str) -> Ward | None:
    ward = engine.wards.get(name)
    return ward if ward and ward.away else None


def _lose(engine: Engine, name: str, error: StoreAway) -> Ward:
    ward = engine.ward(name)
    ward.lose_store(error, engine.clock())
    return ward


def _natural(label: str) -> list[tuple[int, str]]:
    return [(int(digits or -1), text) for text, digits in re.findall(r"([^0-9]*)([0-9]*)", label.casefold())]
