"""Alarms, limits and patients as the JSON objects that clients see."""

import hashlib
from dataclasses import fields
from typing import Any

import orjson

from alarms import Alarm, Condition, MonitorAlarm, Patient, Priority, Profile, Source
from service.wire import times

Document = dict[str, Any]

_ALARM_FIELDS = [field.name for field in fields(Alarm)]
_ALARM_TIMES = [name for name in _ALARM_FIELDS if name.endswith(("_at", "_until"))]


def alarm_document(alarm: Alarm, bed: str | None = None, place: str | None = None) -> Document:
    return {
        "id": alarm.id,
        "patient": alarm.patient,
        "bed": bed,
        "place": place,
        "variable": alarm.variable,
        "condition": alarm.condition.value,
        "priority": alarm.priority.value,
        "source": alarm.source.value,
        "value": alarm.value,
        "limit": alarm.limit,
        "detail": alarm.detail,
        "onset_at": times.text(alarm.onset_at),
        "raised_at": times.text(alarm.raised_at),
        "soundings": alarm.soundings,
        "sounded_at": times.text(alarm.raised_at if alarm.sounded_at is None else alarm.sounded_at),
        "cleared_at": times.optional_text(alarm.cleared_at),
        "ended_by": alarm.ended_by,
        "acknowledged_by": alarm.acknowledged_by,
        "acknowledged_at": times.optional_text(alarm.acknowledged_at),
        "paused_until": times.optional_text(alarm.paused_until),
        "shown": alarm.shown,
    }


def with_soundings(stored: Document) -> Document:
    """An alarm with the fields that earlier formats lack. One of the first format is taken to have sounded once."""
    if "ended_by" in stored:
        return stored
    return {"soundings": 1, "sounded_at": stored["raised_at"], "place": stored["bed"], "ended_by": None, **stored}


def soundings(alarm: Document) -> int:
    """How often an alarm has sounded. One stored by an earlier release has no count."""
    count: int = alarm.get("soundings", 1)
    return count


def rank(alarm: Document) -> int:
    return Priority(alarm["priority"]).rank


def alarm_of(document: Document) -> Alarm:
    """The inverse of `alarm_document`."""
    given = {name: document[name] for name in _ALARM_FIELDS if name in document}
    given.update({name: times.parse_own(given[name]) for name in _ALARM_TIMES if given.get(name)})
    kinds = {"condition": Condition, "priority": Priority, "source": Source}
    given.update({name: kind(given[name]) for name, kind in kinds.items()})
    return Alarm(**given)


def monitor_alarm_document(patient: str, alarm: MonitorAlarm, place: str | None) -> Document:
    return {
        "patient": patient,
        "place": place,
        "variable": alarm.variable,
        "condition": alarm.condition.value,
        "raised_at": times.text(alarm.raised_at),
        "cleared_at": times.optional_text(alarm.cleared_at),
        "spared": alarm.spared,
    }


def limits_document(holder: Patient | Profile) -> Document:
    return {
        name: {"low": each.low, "high": each.high, "extreme_low": each.extreme_low, "extreme_high": each.extreme_high}
        for name, each in holder.limits.items()
    }


def profile_document(profile: Profile) -> Document:
    return {**_standing(profile), "ages": profile.ages, "limits": limits_document(profile)}


def patient_document(patient: Patient) -> Document:
    standbys = patient.standbys
    return {
        "id": patient.id,
        "patient": patient.id,
        "bed": patient.bed,
        "profile": patient.profile.name,
        **_standing(patient.profile),
        "standby": patient.standby,
        "standby_until": times.optional_text(standbys.get("")),
        "standbys": {sensor: times.text(until) for sensor, until in standbys.items() if sensor},
        "paused_until": times.optional_text(patient.board.paused_until),
        "clocks": {source: shift / 1000 for source, shift in patient.clocks.items()},
        "variables": list(patient.tracks),
        "retired": patient.retired,
        "limits": limits_document(patient),
        "staff_limits": patient.staff_limits,
    }


def revision(patient: Document) -> str:
    """A digest of what the forms show of a patient: their stay, bed, profile and limits."""
    # Through float, since a limit of 50 comes back from a checkpoint or a request as 50.0.
    limits = {
        name: {side: value if value is None else float(value) for side, value in each.items()}
        for name, each in patient["limits"].items()
    }
    shown = [patient["admitted_at"], patient["place"], patient["bed"], patient["profile"], limits]
    return hashlib.sha256(orjson.dumps(shown, option=orjson.OPT_SORT_KEYS)).hexdigest()[:16]


def _standing(profile: Profile) -> Document:
    return {"guaranteed": profile.guaranteed, "evaluated": profile.ages is None}
