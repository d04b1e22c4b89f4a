"""Guarantee 4: an alarm that is on sounds again when the patient gets worse, whether acknowledged or not."""

from dataclasses import dataclass

from alarms.alarm import Alarm, Finding, Priority
from alarms.rules.extreme import EXTREME_MS
from alarms.rules.reading import Reading, Side
from alarms.rules.repeats import Tally

_MARGINS = 5
_RESPITE_MS = 30_000


def is_worse(side: Side, value: float, reference: float) -> bool:
    # Rounded, as a margin such as 0.2 has no exact binary form.
    return round(side.sign * (value - reference) / side.variable.margin, 6) >= _MARGINS


@dataclass(slots=True)
class Worse:
    """An alarm sounds again after 10 s of any of these, each once:

    - a heart rate of 0 with no circulation;
    - readings five margins worse than when it last sounded;
    - readings beyond the extreme limit, after 30 s back inside it.
    """

    # The sounding that `reference` is the value of.
    sounding: str = ""
    reference: float | None = None
    worse_since: int | None = None
    zero_since: int | None = None
    zero_heard: bool = False
    inside_since: int | None = None
    extreme_since: int | None = None
    had_respite: bool = False

    def judge(self, reading: Reading) -> Finding | None:
        side, alarm, excused = reading.side, reading.alarm, reading.evidence.excuse is not None
        if alarm and self.sounding != (sounding := f"{alarm.id}:{alarm.soundings}"):
            self.sounding = sounding
            self._note(alarm, reading)
        worse = self.reference is not None and is_worse(side, reading.value, self.reference)
        self.worse_since = reading.run_since(self.worse_since, worse and alarm is not None)
        self.zero_since = reading.run_since(self.zero_since, reading.value == 0 and side.variable.name == "HR")
        self.zero_heard = self.zero_heard and self.zero_since is not None and not reading.after_gap
        if self.inside_since is not None and reading.clock - self.inside_since >= _RESPITE_MS:
            self.had_respite = True
        if reading.extreme and not excused:
            self.inside_since = None
        elif self.inside_since is None:
            self.inside_since = reading.clock
        self.extreme_since = reading.run_since(self.extreme_since, reading.extreme)
        if alarm is None:
            return None

        if not self.zero_heard and reading.has_lasted(self.zero_since, EXTREME_MS):
            finding = reading.finding(Priority.HIGH, self.zero_since, "0 with no pulse")
        elif self.had_respite and reading.has_lasted(self.extreme_since, EXTREME_MS):
            finding = reading.finding(Priority.HIGH, self.extreme_since, f"{side.beyond(side.extreme)} again")
        elif reading.has_lasted(self.worse_since, EXTREME_MS):
            why = f"{'up' if side.sign > 0 else 'down'} from {self.reference:g}"
            finding = reading.finding(alarm.priority, self.worse_since, why)
        else:
            return None
        return finding._replace(worse_than=alarm.soundings)

    def _note(self, alarm: Alarm, reading: Reading) -> None:
        """The alarm has sounded since the last reading, and so has told of what its value shows."""
        side = reading.side
        self.reference, self.worse_since = alarm.value, None
        if alarm.value is not None and alarm.priority is Priority.HIGH:
            self.zero_heard = alarm.value == 0
            if side.is_extreme(alarm.value):
                self.had_respite = False


@dataclass(slots=True)
class WorseRepeats(Tally):
    """An alarm that has been silenced also sounds again after 15 s in all, within 2 minutes, of what is worse."""

    total_ms, window_ms = 15_000, 120_000

    def judge(self, reading: Reading) -> Finding | None:
        alarm = reading.alarm
        if not (alarm and alarm.value is not None and (alarm.acknowledged_by or alarm.paused_until)):
            self.runs, self.running = [], False
            return None
        worse = is_worse(reading.side, reading.value, alarm.value) or (reading.arrest and alarm.value != 0)
        if not self.add(reading, worse and not reading.evidence.excuse):
            return None
        finding = reading.finding(alarm.priority, self.onset(), self.words(reading, f"to {reading.value:g}"))
        self.runs, self.running = [], False
        return finding._replace(worse_than=alarm.soundings)
