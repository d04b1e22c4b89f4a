"""Guarantee 1: what is extreme is high priority, and does not wait for the filter."""

from dataclasses import dataclass

from alarms.alarm import Finding, Priority
from alarms.rules.reading import Reading

# The ceiling of IEC 60601-2-27 for heart rate alarms, applied to every extreme limit.
EXTREME_MS = 10_000
CRISIS_MMHG = 220
_CRISIS_MS = 30_000
_APNOEA_MS = 20_000
_FOLLOWED_MS = 2_000


@dataclass(slots=True)
class Extreme:
    """10 s beyond an extreme limit is high priority. A heart rate of 0 is always beyond one."""

    since: int | None = None

    def judge(self, reading: Reading) -> Finding | None:
        self.since = reading.run_since(self.since, reading.extreme)
        if not reading.has_lasted(self.since, EXTREME_MS):
            return None
        why = "0 with no pulse" if reading.arrest else f"{reading.side.beyond(reading.side.extreme)} {{}}"
        return reading.finding(Priority.HIGH, self.since, why)


@dataclass(slots=True)
class Followed:
    """An extreme heart rate that the pulse follows is high priority after 2 s, as two sensors agree."""

    since: int | None = None

    def judge(self, reading: Reading) -> Finding | None:
        self.since = reading.run_since(self.since, reading.extreme)
        if not (reading.evidence.followed and reading.has_lasted(self.since, _FOLLOWED_MS)):
            return None
        why = f"{reading.side.beyond(reading.side.extreme)}, and the pulse follows"
        return reading.finding(Priority.HIGH, self.since, why)


@dataclass(slots=True)
class Crisis:
    """30 s of a pulsatile systolic pressure over 220 is high priority. A flush is as high, but flat."""

    since: int | None = None

    def judge(self, reading: Reading) -> Finding | None:
        self.since = reading.run_since(self.since, reading.value > CRISIS_MMHG and reading.evidence.pulsatile)
        if not reading.has_lasted(self.since, _CRISIS_MS):
            return None
        return reading.finding(Priority.HIGH, self.since, f"over {CRISIS_MMHG} {{}}")


@dataclass(slots=True)
class Apnoea:
    """20 s of no breathing is high priority, or medium while a valid SpO2 is within its limits.

    An acknowledged alarm from before it began sounds again, as 0 is seldom five margins worse than that.
    """

    since: int | None = None
    # How often the alarm had sounded when the run began.
    soundings: int | None = None

    def judge(self, reading: Reading) -> Finding | None:
        self.since, alarm = reading.run_since(self.since, reading.value == 0), reading.alarm
        if self.since == reading.clock:
            self.soundings = alarm.soundings if alarm else None
        if not reading.has_lasted(self.since, _APNOEA_MS):
            return None
        priority = Priority.MEDIUM if reading.evidence.saturated else Priority.HIGH
        again, self.soundings = self.soundings if alarm and alarm.acknowledged_by else None, None
        return reading.finding(priority, self.since, "no breath {}")._replace(worse_than=again)
