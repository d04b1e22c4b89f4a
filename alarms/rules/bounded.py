"""Guarantee 2: no tuning, no filter and no doubt can hold an alarm back for long."""

from dataclasses import dataclass

from alarms.alarm import Finding, Priority
from alarms.rules.reading import LimitReading
from alarms.rules.repeats import Tally


@dataclass(slots=True)
class Bounded(Tally):
    """45 s beyond a limit rings. They need only fall within a minute, so that stray readings inside put nothing off."""

    total_ms, window_ms = 45_000, 60_000

    def judge(self, reading: LimitReading) -> Finding | None:
        if reading.is_loosened and reading.depth <= 0:
            self.runs = []
        if not self.add(reading, reading.depth > 0):
            return None
        why = f"{reading.side.beyond(reading.side.limit)} {{}}"
        return reading.finding(Priority.MEDIUM, self.span_ms(reading), why)
