"""Guarantee 4: an alarm that is on sounds again when the patient gets worse, whether acknowledged or not."""

from dataclasses import dataclass
from enum import IntEnum

from alarms.alarm import Alarm, Finding, Priority
from alarms.rules.extreme import EXTREME_MS
from alarms.rules.reading import LimitReading, Side
from alarms.rules.repeats import Tally

_MARGINS = 5
_RESPITE_MS = 30_000


class Arrest(IntEnum):
    """How much a reading looks like a cardiac arrest. Each step up is news."""

    NONE = 0
    WITH_PRESSURE = 1
    WITH_PULSE = 2
    WITH_NO_PULSE = 3


def arrest_of(reading: LimitReading) -> Arrest:
    if reading.value != 0 or reading.depth <= 0 or reading.side.variable.name != "HR":
        return Arrest.NONE
    if reading.evidence.lowered_to:
        return Arrest.WITH_PRESSURE
    return Arrest.WITH_PULSE if reading.evidence.has_pulse else Arrest.WITH_NO_PULSE


def is_worse(side: Side, value: float, reference: float | None) -> bool:
    # Rounded, as a margin such as 0.2 has no exact binary form.
    return reference is not None and round(side.sign * (value - reference) / side.variable.margin, 6) >= _MARGINS


@dataclass(slots=True)
class Worse:
    """An alarm sounds again after 10 s of any of these:

    - a heart rate of 0 that is new, or whose pulse has since gone;
    - readings beyond the extreme limit, after 30 s back inside it;
    - readings five margins worse than when it last sounded.

    One counted beat makes the next 0 new. Beside a sound arterial line it does not, as a loose lead gives stray counts.
    """

    # The last sounding that has been noted, the arrest that it told of, and that of the last reading.
    sounding: str = ""
    told: int = Arrest.NONE
    arrest: int = Arrest.NONE
    arrest_ms: int = 0
    inside_ms: int = 0
    had_respite: bool = False
    extreme_ms: int = 0
    worse_ms: int = 0

    def judge(self, reading: LimitReading) -> Finding | None:
        side, alarm, ms = reading.side, reading.alarm, reading.ms
        if alarm and self.sounding != (sounding := f"{alarm.id}:{alarm.soundings}"):
            self._note(sounding, alarm, side)
        self.arrest = arrest_of(reading).value
        self.told = min(self.told, max(self.arrest, Arrest.WITH_PRESSURE.value))
        if alarm is None:
            return None
        self.arrest_ms = self.arrest_ms + ms if self.arrest > self.told else 0
        self.extreme_ms, self.inside_ms = (self.extreme_ms + ms, 0) if reading.extreme else (0, self.inside_ms + ms)
        self.had_respite = self.had_respite or reading.has_lasted(self.inside_ms, _RESPITE_MS)
        self.worse_ms = self.worse_ms + ms if is_worse(side, reading.value, alarm.value) else 0

        if reading.has_lasted(self.arrest_ms, EXTREME_MS):
            why = "no heartbeat and no pulse" if self.arrest == Arrest.WITH_NO_PULSE else "no heartbeat"
            finding = reading.finding(Priority.HIGH, self.arrest_ms, why)
        elif self.had_respite and reading.has_lasted(self.extreme_ms, EXTREME_MS):
            finding = reading.finding(Priority.HIGH, self.extreme_ms, f"{side.beyond(side.extreme)} again")
        elif reading.has_lasted(self.worse_ms, EXTREME_MS):
            why = f"{'up' if side.sign > 0 else 'down'} from {alarm.value:g}"
            finding = reading.finding(alarm.priority, self.worse_ms, why)
        else:
            return None
        return finding._replace(sounds_again=True)

    def _note(self, sounding: str, alarm: Alarm, side: Side) -> None:
        """The alarm has sounded since the last reading, and so has told of what its value shows."""
        self.sounding, self.arrest_ms, self.worse_ms = sounding, 0, 0
        self.told = self.arrest if alarm.value == 0 else Arrest.NONE.value
        if alarm.value is not None and side.is_extreme(alarm.value):
            self.inside_ms, self.had_respite = 0, False


@dataclass(slots=True)
class WorseRepeats(Tally):
    """An alarm that has been silenced also sounds again after 15 s in all, within 2 minutes, of what is worse."""

    total_ms, window_ms = 15_000, 120_000

    def judge(self, reading: LimitReading) -> Finding | None:
        alarm = reading.alarm
        if not (alarm and (alarm.acknowledged_by or alarm.paused_until)):
            self.runs = []
            return None
        is_new_arrest = arrest_of(reading) is not Arrest.NONE and alarm.value != 0
        if not self.add(reading, is_new_arrest or is_worse(reading.side, reading.value, alarm.value)):
            return None
        finding = reading.finding(alarm.priority, self.span_ms(reading), self.words(reading, f"to {reading.value:g}"))
        self.runs = []
        return finding._replace(sounds_again=True)
