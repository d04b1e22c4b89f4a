"""Guarantee 3: short events that keep coming add up, and are one alarm for as long as they do."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar

from alarms.alarm import Finding, Priority
from alarms.rules.reading import Reading, Side

# A pattern is over once the next event is this much later than the longest wait between those before.
_LATER, _LATER_MS = 1.25, 5_000


@dataclass(slots=True)
class Tally:
    """The recent runs of readings that count, each as [start, end, worst], by the rule's clock.

    `worst` is the value furthest out, with the sign of its side.
    """

    total_ms: ClassVar[int]
    window_ms: ClassVar[int]
    priority: ClassVar[Priority] = Priority.MEDIUM

    runs: list[list[Any]] = field(default_factory=list)
    running: bool = False
    # What came before this was part of an alarm that has ended, and has been heard.
    heard_until: int = 0
    held_until: int | None = None

    def add(self, reading: Reading, counts: bool) -> bool:
        """Take a reading, and return whether it brings what has not been heard to the total."""
        end, value = reading.clock + reading.weight, reading.side.sign * reading.value
        if counts and self.running and not reading.after_gap:
            # Moving the start keeps the length true where nulls came between the readings.
            start, before, worst = self.runs[-1]
            self.runs[-1] = [end - min(before - start, self.window_ms) - reading.weight, end, max(worst, value)]
        elif counts:
            # A slow reading stands for time to come, which is cut short if the next comes sooner.
            if self.runs and self.runs[-1][1] > reading.clock:
                self.runs[-1] = [min(self.runs[-1][0], reading.clock), reading.clock, self.runs[-1][2]]
            self.heard_until = min(self.heard_until, reading.clock)
            self.runs.append([reading.clock, end, value])
        self.running = counts
        # From the reading's own time, so that a slow feed's is not left out for the time that it stands for.
        opens = reading.clock - self.window_ms
        while self.runs and self.runs[0][1] <= opens:
            del self.runs[0]
        if not counts:
            return False
        self._hold(opens)
        return reading.cadence.due(self._total(max(opens, self.heard_until)) - reading.weight, self.total_ms)

    def keep_beyond(self, side: Side) -> None:
        """Forget the runs that never passed a limit which has been loosened."""
        limit = side.extreme if self.priority is Priority.HIGH else side.limit
        self.runs = [run for run in self.runs if limit is not None and run[2] > side.sign * limit]
        self.running, self.held_until = False, None
        if self.runs:
            self._hold(self.runs[-1][1] - self.window_ms)

    def remembers(self, clock: int) -> bool:
        return bool(self.runs) and self.runs[-1][1] > clock - self.window_ms

    def holds(self, reading: Reading) -> bool:
        """Whether an alarm that is on belongs to a pattern that is not over."""
        return reading.alarm is not None and self.held_until is not None and reading.clock < self.held_until

    def words(self, reading: Reading, what: str) -> str:
        count = sum(end > self.heard_until for _, end, _ in self.runs)
        event = "rise" if reading.side.sign > 0 else "dip"
        return f"{count} {event}{'s' * (count > 1)} {what} in {self.window_ms // 60_000} min"

    def onset(self) -> int:
        starts = (max(start, self.heard_until) for start, end, _ in self.runs if end > self.heard_until)
        return next(starts, self.heard_until)

    def _hold(self, since: int) -> None:
        """If the runs make a pattern, work out when it will be over."""
        if len(self.runs) > 1 and self._total(since) >= self.total_ms:
            waits = (later[0] - earlier[1] for earlier, later in pairwise(self.runs))
            self.held_until = self.runs[-1][1] + round(max(waits) * _LATER) + _LATER_MS

    def _total(self, since: int) -> int:
        return sum(end - max(start, since) for start, end, _ in self.runs if end > since)


@dataclass(slots=True)
class Repeats(Tally):
    """60 s in all beyond a limit within 5 minutes rings."""

    total_ms, window_ms = 60_000, 300_000

    def judge(self, reading: Reading) -> Finding | None:
        if self.add(reading, reading.depth > 0 and not reading.lead_off):
            why = self.words(reading, reading.side.beyond(reading.side.limit))
            return reading.finding(Priority.MEDIUM, self.onset(), why)
        return reading.finding(Priority.MEDIUM, None, None) if self.holds(reading) else None


@dataclass(slots=True)
class ExtremeRepeats(Tally):
    """15 s in all beyond an extreme limit within 2 minutes is high priority."""

    total_ms, window_ms, priority = 15_000, 120_000, Priority.HIGH

    def judge(self, reading: Reading) -> Finding | None:
        if self.add(reading, reading.extreme and not reading.lead_off):
            why = self.words(reading, reading.side.beyond(reading.side.extreme))
            return reading.finding(Priority.HIGH, self.onset(), why)
        return reading.finding(Priority.MEDIUM, None, None) if self.holds(reading) else None


@dataclass(slots=True)
class ExcusedRepeats(Tally):
    """Readings that are blamed on the sensor add up too: with the extreme ones, 15 s in 2 minutes shows its fault."""

    total_ms, window_ms = 15_000, 120_000

    def judge(self, reading: Reading) -> Finding | None:
        excused = reading.evidence.excuse is not None
        if self.add(reading, excused or reading.extreme) and excused:
            return reading.finding(Priority.MEDIUM, self.onset(), f"{reading.side.beyond(reading.side.limit)} {{}}")
        return None
