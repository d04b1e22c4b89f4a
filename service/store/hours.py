"""What a ward's calls a bed-day are worked out from: a hash for each hour, kept as long as the logs.

The field WHO has the milliseconds of that hour in which a patient sent data. The field
"WHO TIME PRIORITY CONDITION VARIABLE" marks an alarm that was raised or escalated. WHO is PATIENT@PLACE, or PATIENT
alone if their bed was not known.
"""

from functools import lru_cache
from typing import NamedTuple

from alarms import Condition, Priority
from alarms.scoring.calls import Sounding
from service.store import keys
from service.store.connection import Store

HOUR_MS = 3_600_000

# The hour, the field, and what a commit adds to it.
Count = tuple[int, str, int]


class Who(NamedTuple):
    """A patient, or None for the ward itself, and the bed that they were in."""

    patient: str | None
    place: str | None


def monitored(patient: str, hour: int, milliseconds: int, place: str | None = None) -> Count:
    return hour, _field(patient, place), milliseconds


def sounded(patient: str, sounding: Sounding, place: str | None = None) -> Count:
    parts = (str(sounding.at), sounding.priority, sounding.condition, sounding.variable or "")
    return sounding.at // HOUR_MS, " ".join([_field(patient, place), *map(keys.escape, parts)]), 1


async def read(store: Store, ward: str, hour: int) -> tuple[dict[Who, int], list[tuple[Who, Sounding]]]:
    """Each patient's monitored milliseconds in an hour, and the hour's soundings with their patients."""
    milliseconds, soundings = {}, []
    for field, count in (await store.call("HGETALL", f"{keys.prefix(ward)}hour:{hour}")).items():
        who, *parts = field.split(b" ", 2)
        if parts:
            soundings.append((_who(who), Sounding(int(parts[0]), *_what_sounded(parts[1]))))
        else:
            milliseconds[_who(who)] = int(count)
    return milliseconds, soundings


def _who(field: bytes) -> Who:
    patient, _, place = field.partition(b"@")
    return Who(keys.unescape(patient), keys.unescape(place) or None)


@lru_cache(maxsize=1024)
def _what_sounded(field: bytes) -> tuple[Priority, str | None, Condition]:
    priority, condition, variable = map(keys.unescape, field.split(b" "))
    return Priority(priority), variable or None, Condition(condition)


def _field(patient: str, place: str | None) -> str:
    return f"{keys.escape(patient)}@{keys.escape(place)}" if place else keys.escape(patient)
