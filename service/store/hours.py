"""What a ward's calls a bed-day are worked out from: a hash for each hour, kept as long as the logs.

The field PATIENT has the milliseconds of that hour in which the patient sent data. The field "PATIENT TIME VARIABLE"
marks an alarm that sounded.
"""

from typing import NamedTuple

from service.store import keys
from service.store.connection import Store

HOUR_MS = 3_600_000

# The hour, the field, and what a commit adds to it.
Count = tuple[int, str, int]


class Sounding(NamedTuple):
    time: int
    patient: str
    variable: str | None

    def entry(self) -> Count:
        return self.time // HOUR_MS, f"{keys.escape(self.patient)} {self.time} {keys.escape(self.variable or '')}", 1


def monitored(patient: str, hour: int, milliseconds: int) -> Count:
    return hour, keys.escape(patient), milliseconds


async def read(store: Store, ward: str, hour: int) -> tuple[dict[str, int], list[Sounding]]:
    """Each patient's monitored milliseconds in an hour, and the hour's soundings in order."""
    milliseconds, soundings = {}, []
    for field, count in (await store.call("HGETALL", f"{keys.prefix(ward)}hour:{hour}")).items():
        patient, *sounding = map(keys.unescape, field.split(b" "))
        if sounding:
            soundings.append(Sounding(int(sounding[0]), patient, sounding[1] or None))
        else:
            milliseconds[patient] = int(count)
    return milliseconds, sorted(soundings, key=lambda each: (each.time, each.variable or ""))
