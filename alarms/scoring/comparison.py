"""A monitor's alarms beside Quietward's: what became of each, and which of Quietward's the monitor did not have."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from alarms.alarm import Alarm, Condition, Priority
from alarms.catalogue import Catalogue
from alarms.scoring.calls import Sounding, calls

# The detection tolerance of Borowski, Siebig, Wrede and Imhoff 2011.
TOLERANCE_MS = 60_000
LIMIT_CONDITIONS = (Condition.LOW, Condition.HIGH)


@dataclass(frozen=True, slots=True)
class LoggedAlarm:
    """One episode of a monitor's alarm, with the words that it showed.

    `variable` and `condition` are None for an alarm that numbers cannot show, such as a pair of ectopic beats.
    A `technical` one is about the equipment. `limit` is an `extreme` one if the alarm had the highest priority.
    """

    start: int
    end: int
    text: str
    variable: str | None = None
    condition: Condition | None = None
    value: float | None = None
    limit: float | None = None
    extreme: bool = False
    technical: bool = False

    def is_within(self, first: int, last: int | None) -> bool:
        """Whether the time from `first` to `last` overlaps this alarm or its first minute. None is no end."""
        return first <= max(self.end, self.start + TOLERANCE_MS) and (last is None or last >= self.start)


class Response(StrEnum):
    """What Quietward did about a monitor's alarm."""

    RANG = "rang"
    TECHNICAL = "technical"
    SPARED = "spared"
    NOT_JUDGED = "not_judged"


class Match(NamedTuple):
    """A monitor's alarm, with the first of Quietward's that met it."""

    theirs: LoggedAlarm
    response: Response
    ours: Alarm | None = None

    @property
    def delay(self) -> float | None:
        """Seconds from the monitor's alarm to Quietward's, and 0 if that was on already."""
        return None if self.ours is None else max(self.ours.raised_at - self.theirs.start, 0) / 1000


class AlarmIndex:
    """Quietward's alarms of one patient, to be looked up by time."""

    def __init__(self, alarms: Sequence[Alarm]) -> None:
        self.alarms = sorted(alarms, key=lambda alarm: alarm.raised_at)
        self._raised = np.array([alarm.raised_at for alarm in self.alarms], np.float64)
        self._cleared = np.array([np.inf if each.cleared_at is None else each.cleared_at for each in self.alarms])

    def on_between(self, first: int, last: int) -> list[Alarm]:
        """Those that were on at some time from `first` to `last`, the earliest first."""
        return [self.alarms[index] for index in np.flatnonzero((self._raised <= last) & (self._cleared >= first))]

    def meeting(self, theirs: LoggedAlarm) -> list[Alarm]:
        """Those that were on while a monitor's alarm lasted, or in its first minute."""
        return self.on_between(theirs.start, max(theirs.end, theirs.start + TOLERANCE_MS))


def same_measurement(variable: str) -> tuple[str, ...]:
    """The variables whose alarms bring staff to the bed for the same reason.

    >>> same_measurement("PULSE"), same_measurement("ABP_M"), same_measurement("RESP")
    (('HR', 'PULSE'), ('ABP_S', 'ABP_M', 'ABP_D'), ('RESP',))
    """
    if variable in ("HR", "PULSE"):
        return "HR", "PULSE"
    line, _, part = variable.rpartition("_")
    return (f"{line}_S", f"{line}_M", f"{line}_D") if line and part in ("S", "M", "D") else (variable,)


def is_technical(condition: Condition) -> bool:
    """Whether it is about the equipment. A device's own alarm is taken to be about the patient."""
    return condition not in (*LIMIT_CONDITIONS, Condition.FALLING, Condition.RISING, Condition.DEVICE_ALARM)


def concerns_sensor(alarm: Alarm, variable: str, catalogue: Catalogue) -> bool:
    """Whether an alarm is of the sensor that measures this variable, or of the whole feed."""
    if alarm.variable is None:
        return True
    return (catalogue[alarm.variable].sensor or alarm.variable) == (catalogue[variable].sensor or variable)


def match(
    theirs: LoggedAlarm, ours: AlarmIndex, limited: Collection[tuple[str, Condition]], catalogue: Catalogue
) -> Match:
    """What became of one alarm. `limited` has the variables and sides that had both readings and a limit.

    An alarm of Quietward's meets it by being on at some time while it lasts, or in its first minute.
    """
    if theirs.variable is None:
        return Match(theirs, Response.NOT_JUDGED)
    overlapping = ours.meeting(theirs)
    for alarm in overlapping:
        if _same_cause(theirs, alarm):
            return Match(theirs, Response.RANG, alarm)
    if not any((variable, side_of(theirs)) in limited for variable in same_measurement(theirs.variable)):
        return Match(theirs, Response.NOT_JUDGED)
    for alarm in overlapping:
        if is_technical(alarm.condition) and concerns_sensor(alarm, theirs.variable, catalogue):
            return Match(theirs, Response.TECHNICAL, alarm)
    return Match(theirs, Response.SPARED)


def extra_alarms(theirs: Sequence[LoggedAlarm], ours: AlarmIndex) -> list[Alarm]:
    """Quietward's limit alarms that meet none of the monitor's."""
    met = {alarm.id for each in theirs if each.variable for alarm in ours.meeting(each) if _same_cause(each, alarm)}
    return [alarm for alarm in ours.alarms if alarm.condition in LIMIT_CONDITIONS and alarm.id not in met]


def logged_calls(theirs: Sequence[LoggedAlarm]) -> list[Sounding]:
    """A monitor's alarms, merged into calls as Quietward's are. A log does not say which were silent, so all count."""
    soundings = (
        Sounding(
            each.start,
            Priority.MEDIUM,
            each.variable,
            Condition.SENSOR_FAULT if each.technical else each.condition or Condition.DEVICE_ALARM,
        )
        for each in theirs
    )
    return calls(soundings)


def side_of(theirs: LoggedAlarm) -> Condition | None:
    """The side of the limits that an alarm is on. A disconnected line reads low."""
    return Condition.LOW if theirs.condition is Condition.DISCONNECT else theirs.condition


def _same_cause(theirs: LoggedAlarm, ours: Alarm) -> bool:
    return (
        theirs.variable is not None
        and ours.variable in same_measurement(theirs.variable)
        and ours.condition in (theirs.condition, side_of(theirs))
    )
