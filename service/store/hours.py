"""What a ward's calls a bed-day are worked out from: a hash for each hour, kept as long as the logs.

The field PATIENT has the milliseconds of that hour in which the patient sent data. The field
"PATIENT TIME PRIORITY CONDITION VARIABLE" marks an alarm that was raised or escalated.
"""

from alarms import Condition, Priority
from alarms.scoring.calls import Sounding
from service.store import keys
from service.store.connection import Store

HOUR_MS = 3_600_000

# The hour, the field, and what a commit adds to it.
Count = tuple[int, str, int]


def monitored(patient: str, hour: int, milliseconds: int) -> Count:
    return hour, keys.escape(patient), milliseconds


def sounded(patient: str, sounding: Sounding) -> Count:
    parts = (patient, str(sounding.at), sounding.priority, sounding.condition, sounding.variable or "")
    return sounding.at // HOUR_MS, " ".join(map(keys.escape, parts)), 1


async def read(store: Store, ward: str, hour: int) -> tuple[dict[str, int], list[tuple[str, Sounding]]]:
    """Each patient's monitored milliseconds in an hour, and the hour's soundings with their patients."""
    milliseconds, soundings = {}, []
    for field, count in (await store.call("HGETALL", f"{keys.prefix(ward)}hour:{hour}")).items():
        patient, *parts = map(keys.unescape, field.split(b" "))
        if parts:
            at, priority, condition, variable = parts
            soundings.append((patient, Sounding(int(at), Priority(priority), variable or None, Condition(condition))))
        else:
            milliseconds[patient] = int(count)
    return milliseconds, soundings
