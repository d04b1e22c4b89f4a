"""Guarantee 3: short events that keep coming add up, and are one alarm for as long as they do."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar

from alarms.alarm import Finding, Priority
from alarms.rules.reading import LimitReading

# A window is 4% longer than it says, and at most this much, so that jitter cannot push an event out of it.
JITTER_MS = 5_000
# A pattern is over once the next event is this much later than the longest wait between those before.
_LATER = 1.25


@dataclass(slots=True)
class Tally:
    """The runs of readings that count within a window, each as [start, end, worst], in counted time.

    `worst` is the value furthest out, times the sign of its side. What came before `heard_until` is not added up.
    """

    total_ms: ClassVar[int]
    window_ms: ClassVar[int]

    runs: list[list[Any]] = field(default_factory=list)
    heard_until: int = 0

    def add(self, reading: LimitReading, counts: bool) -> bool:
        """Take a reading, and return whether it brings what has not been heard to the total."""
        start, opens = reading.clock - reading.ms, self.opens(reading.clock)
        if counts:
            worst = reading.side.sign * reading.value
            if self.runs and self.runs[-1][1] == start:
                start, _, before = self.runs.pop()
                worst = max(worst, before)
            self.runs.append([max(start, opens), reading.clock, worst])
        while self.runs and self.runs[0][1] <= opens:
            del self.runs[0]
        return counts and reading.has_lasted(self.total_since(max(opens, self.heard_until)), self.total_ms)

    def opens(self, end: int) -> int:
        """The start of the window that has this end."""
        return end - self.window_ms - min(self.window_ms // 25, JITTER_MS)

    def total_since(self, since: int) -> int:
        return sum([end - max(start, since) for start, end, _ in self.runs if end > since])

    def span_ms(self, reading: LimitReading) -> int:
        """How long ago the first run began that has not been heard."""
        first = next(start for start, end, _ in self.runs if end > self.heard_until)
        return reading.clock - max(first, self.heard_until)

    def words(self, reading: LimitReading, what: str) -> str:
        count = sum(end > self.heard_until for _, end, _ in self.runs)
        event = "rise" if reading.side.sign > 0 else "dip"
        return f"{count} {event}{'s' * (count > 1)} {what} in {self.window_ms // 60_000} min"


@dataclass(slots=True)
class Repeats(Tally):
    """60 s in all beyond a limit within 5 minutes rings, and the alarm is held until the pattern is over.

    Time spent in an alarm has been heard, and does not count towards the next.
    """

    total_ms, window_ms = 60_000, 300_000
    priority: ClassVar[Priority] = Priority.MEDIUM

    held_until: int = 0

    def judge(self, reading: LimitReading) -> Finding | None:
        side, alarm = reading.side, reading.alarm
        limit = side.extreme if self.priority is Priority.HIGH else side.limit
        if limit is None:
            return None
        if reading.is_loosened:
            # If SpO2's limit goes from 90 to 85, dips to 83 still count, and dips to 87 no longer do.
            self.runs, self.held_until = [run for run in self.runs if run[2] > side.sign * limit], 0
        if alarm and alarm.condition is side.condition and alarm.priority.rank >= self.priority.rank:
            self.heard_until = reading.clock - reading.ms
        counts = side.sign * (reading.value - limit) > 0
        is_due = self.add(reading, counts)
        if (counts or reading.is_loosened) and len(self.runs) > 1 and self._is_pattern(reading):
            longest_wait = max(later[0] - earlier[1] for earlier, later in pairwise(self.runs))
            self.held_until = self.runs[-1][1] + round(longest_wait * _LATER) + JITTER_MS
        if is_due:
            return reading.finding(self.priority, self.span_ms(reading), self.words(reading, side.beyond(limit)))
        # A `sensor_fault` has not told of these readings. It stays on while one more of them would ring at once.
        is_full = alarm is not None and self.total_since(self.heard_until) >= self.total_ms
        return reading.holding() if is_full or reading.clock <= self.held_until else None

    def _is_pattern(self, reading: LimitReading) -> bool:
        return reading.has_lasted(self.total_since(self.opens(self.runs[-1][1])), self.total_ms)


@dataclass(slots=True)
class ExtremeRepeats(Repeats):
    """15 s in all beyond an extreme limit within 2 minutes is high priority."""

    total_ms, window_ms, priority = 15_000, 120_000, Priority.HIGH
