"""Guarantee 2: no tuning and no filter can hold an alarm back for long."""

from dataclasses import dataclass

from alarms.alarm import Finding, Priority
from alarms.rules.reading import LimitReading

BOUND_MS = 45_000


@dataclass(slots=True)
class Bounded:
    """45 s beyond a limit rings."""

    run_ms: int = 0

    def judge(self, reading: LimitReading) -> Finding | None:
        self.run_ms = self.run_ms + reading.ms if reading.depth > 0 else 0
        if not reading.has_lasted(self.run_ms, BOUND_MS):
            return None
        return reading.finding(Priority.MEDIUM, self.run_ms, f"{reading.side.beyond(reading.side.limit)} {{}}")
