"""Guarantee 1: what is extreme is high priority, and does not wait for the filter."""

from dataclasses import dataclass

from alarms.alarm import Finding, Priority
from alarms.rules.reading import LimitReading
from alarms.rules.repeats import Tally

# The ceiling of IEC 60601-2-27 for heart rate alarms, applied to every extreme limit.
EXTREME_MS = 10_000
CRISIS_MMHG = 220
_APNOEA_MS = 20_000
_FOLLOWED_MS = 2_000


@dataclass(slots=True)
class Extreme:
    """10 s beyond an extreme limit is high priority. A heart rate of 0 is always beyond one.

    An extreme heart rate that the pulse follows needs only 2 s, as two sensors agree.
    """

    run_ms: int = 0

    def judge(self, reading: LimitReading) -> Finding | None:
        self.run_ms = self.run_ms + reading.ms if reading.extreme else 0
        is_followed, side = reading.evidence.is_followed, reading.side
        if not reading.has_lasted(self.run_ms, _FOLLOWED_MS if is_followed else EXTREME_MS):
            return None
        what = "no heartbeat" if (side.variable.name, reading.value) == ("HR", 0) else side.beyond(side.extreme)
        why = f"{what}, and the pulse follows" if is_followed else f"{what} {{}}"
        return reading.finding(Priority.HIGH, self.run_ms, why)


@dataclass(slots=True)
class Crisis(Tally):
    """30 s in all within a minute of a pulsatile systolic pressure over 220 is high priority. A flush is flat."""

    total_ms, window_ms = 30_000, 60_000

    def judge(self, reading: LimitReading) -> Finding | None:
        if not self.add(reading, reading.value > CRISIS_MMHG and reading.evidence.is_pulsatile):
            return None
        return reading.finding(Priority.HIGH, self.span_ms(reading), f"over {CRISIS_MMHG} for 30 s within a minute")


@dataclass(slots=True)
class Apnoea:
    """20 s of no breathing is high priority.

    An alarm that was acknowledged before then sounds again, as 0 is seldom five margins worse than slow breathing.
    """

    run_ms: int = 0

    def judge(self, reading: LimitReading) -> Finding | None:
        is_new = not reading.has_lasted(self.run_ms, _APNOEA_MS)
        self.run_ms = self.run_ms + reading.ms if reading.value == 0 else 0
        if not reading.has_lasted(self.run_ms, _APNOEA_MS):
            return None
        again = is_new and reading.alarm is not None and reading.alarm.acknowledged_by is not None
        return reading.finding(Priority.HIGH, self.run_ms, "no breath {}")._replace(sounds_again=again)
