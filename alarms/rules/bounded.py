"""Guarantee 2: no tuning and no filter can hold an alarm back for long."""

from dataclasses import dataclass

from alarms.alarm import Finding, Priority
from alarms.rules.reading import Reading

BOUND_MS = 45_000


@dataclass(slots=True)
class Bounded:
    """45 s beyond a limit rings."""

    since: int | None = None

    def judge(self, reading: Reading) -> Finding | None:
        self.since = reading.run_since(self.since, reading.depth > 0)
        if not reading.has_lasted(self.since, BOUND_MS):
            return None
        return reading.finding(Priority.MEDIUM, self.since, f"{reading.side.beyond(reading.side.limit)} {{}}")
