"""Alarms, limits and patients as the JSON objects that clients see."""

from dataclasses import asdict
from typing import Any

from alarms import Alarm, MonitorAlarm, Patient
from service import times

Document = dict[str, Any]


def alarm_document(alarm: Alarm, bed: str | None = None) -> Document:
    return {
        "id": alarm.id,
        "patient": alarm.patient,
        "bed": bed,
        "variable": alarm.variable,
        "condition": alarm.condition.value,
        "priority": alarm.priority.value,
        "source": alarm.source.value,
        "value": alarm.value,
        "limit": alarm.limit,
        "detail": alarm.detail,
        "onset_at": times.text(alarm.onset_at),
        "raised_at": times.text(alarm.raised_at),
        "cleared_at": times.optional_text(alarm.cleared_at),
        "acknowledged_by": alarm.acknowledged_by,
        "acknowledged_at": times.optional_text(alarm.acknowledged_at),
        "paused_until": times.optional_text(alarm.paused_until),
        "shown": alarm.shown,
    }


def monitor_alarm_document(patient: str, alarm: MonitorAlarm) -> Document:
    return {
        "patient": patient,
        "variable": alarm.variable,
        "condition": alarm.condition.value,
        "raised_at": times.text(alarm.raised_at),
        "cleared_at": times.optional_text(alarm.cleared_at),
        "spared": alarm.spared,
    }


def limits_document(patient: Patient) -> Document:
    return {name: asdict(limits) for name, limits in patient.limits.items()}


def patient_document(patient: Patient) -> Document:
    return {
        "id": patient.id,
        "patient": patient.id,
        "bed": patient.bed,
        "profile": patient.profile.name,
        "standby": patient.rules.standby,
        "paused_until": times.optional_text(patient.board.paused_until),
        "variables": list(patient.tracks),
        "limits": limits_document(patient),
    }
