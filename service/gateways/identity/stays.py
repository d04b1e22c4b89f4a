"""Beginning, moving and ending a stay because of a message."""

from dataclasses import replace

import orjson

from alarms import Condition
from service.engine.jobs import Command
from service.engine.patient import Belongings, WardPatient
from service.gateways.identity import records
from service.gateways.identity.census import Census, Person
from service.gateways.identity.claims import Claim, is_other_number
from service.gateways.identity.records import Departure, Visit
from service.wire import times
from service.wire.documents import Document, limits_document
from service.wire.errors import Refusal

_STATE_MS = 300_000


class ConcurrentChange(Exception):
    """Another replica has just changed the bed or moved the patient, and the claim must be decided again."""


async def admit(
    census: Census, claim: Claim, person: Person, brings: Belongings | None, reset: str | None = None
) -> bool:
    """Put a patient in the claim's bed, and ring any `reset`. Returns whether they took on the state they bring."""
    ward, now, stay = claim.ward, census.now(), person.stay
    former, label = (stay.place, stay.bed) if stay else (None, None)
    departure = None
    if stay and former and claim.bed and claim.bed != former:
        heard = min(stay.last_stamp or 0, claim.time - 1)
        departure = Departure(now, heard, former, unbroken_until=stay.sending_until if claim.by_adt else 0)
        # If only staff have named the patient's bed so far, this is no move, but that bed's own name.
        moved = claim.transfer or (stay.admitted_at != 0 and is_other_number(label or former, claim.bed, ward))
        if person.own_bed is None and not moved:
            await census.join_beds(ward, former, claim.bed, label or former)
    names = await census.bed_names(ward)
    entry: Document = {"time": times.text(now), "by": claim.by, "action": "update", "patient": person.id}

    def apply(patient: WardPatient) -> bool:
        if claim.bed and patient.place not in (None, former, claim.bed):
            raise Refusal(412, "the patient has just been put in another bed")
        before, place = _audited(patient), patient.place
        took_state = brings is not None and patient.take(brings, now)
        patient.begin_stay(now)
        if claim.bed and claim.bed != place:
            patient.put_in_bed(claim.bed, names.label_of(claim.bed))
        # A message that neither moves nor names anybody has settled nothing, so it ends no clash that is sounding.
        if took_state or patient.place != place or Condition.IDENTITY_CLASH not in patient.sounding:
            patient.board.clear(None, Condition.IDENTITY_CLASH, now)
        if brings and brings.from_trial and not census.has_monitor_limits(ward):
            patient.report_looser_limits("this patient comes from a silent trial", now)
        if reset:
            patient.report_reset(reset, now)
        changed = {name: value for name, value in _audited(patient).items() if before.get(name) != value}
        entry.update(bed=patient.bed, before={name: before.get(name) for name in changed}, after=changed)
        return took_state

    try:
        took_state: bool = await census.command(ward, person.id, Command(apply, entry, admits=True))
    except Refusal as refusal:
        if refusal.status != 412:
            raise
        raise ConcurrentChange from None
    census.forget_clash(ward, person.id)
    if departure or (person.left and (person.left.profile or person.left.replaced)):
        # An earlier departure is over, and its limits must not come back after a later discharge.
        await _note_departure(census, ward, person, departure)
    return took_state


async def end_stay(
    census: Census,
    ward: str,
    person: Person,
    by: str,
    *,
    replaced: bool = False,
    ended: bool = False,
    despite: frozenset[Condition] = frozenset(),
) -> bool:
    """Discharge a patient because of a message, and first note what a cancellation or a return would need.

    This is the only way in which a message ends a stay, and it does not while an alarm is sounding, other than those
    in `despite`. Returns whether the patient is gone.
    """
    stay, now = person.stay, census.now()
    if stay is None:
        return True
    if stay.sounding - despite:
        if replaced and not (person.left and person.left.replaced):
            await _note_departure(census, ward, person, Departure(now, stay.last_stamp, stay.place, replaced=True))
        return False
    has = stay.belongings(with_state=stay.is_sending(now))
    if has.state:
        await census.put(ward, records.key("state", person.id), has.state, _STATE_MS)
    left = Departure(now, stay.last_stamp, stay.place, has.profile, has.limits, replaced, ended, stay.sending_until)
    left.from_trial = census.has_monitor_limits(ward)
    await _note_departure(census, ward, person, left)

    def discharge(patient: WardPatient) -> None:
        if patient.sounding - despite:
            raise Refusal(409, "an alarm has just begun to sound")
        patient.discharge(by, now, may_be_early=not replaced)

    entry = {"time": times.text(now), "by": by, "action": "discharge", "patient": person.id}
    try:
        await census.command(ward, person.id, Command(discharge, entry, discharges=True, at=now))
    except Refusal as refusal:
        if refusal.status == 409:
            await _note_departure(census, ward, person, replace(left, profile=None) if replaced else None)
            return False
        if refusal.status != 404:
            raise
    census.forget_clash(ward, person.id)
    person.stay = None
    return True


async def note_visit(census: Census, ward: str, person: Person, visit: Visit) -> None:
    await census.put(ward, records.key("visit", person.id), orjson.dumps(visit), records.RECORD_MS)


async def _note_departure(census: Census, ward: str, person: Person, departure: Departure | None) -> None:
    person.left = departure
    stored = orjson.dumps(departure) if departure else b""
    await census.put(ward, records.key("left", person.id), stored, records.DAY_MS)


def _audited(patient: WardPatient) -> Document:
    return {"bed": patient.bed, "profile": patient.profile.name, **limits_document(patient)}
