"""The part of a trial that a report is about: some dates, one shift, or all of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from alarms.scoring.sides import Trace

_DAY_MS = 86_400_000
_FOREVER = 2**62


class Shift(NamedTuple):
    """The same hours of each day. A night shift ends at an earlier time of day than it begins."""

    begins: time
    ends: time

    def __str__(self) -> str:
        return f"{self.begins:%H:%M}-{self.ends:%H:%M}"


@dataclass(frozen=True, slots=True)
class Period:
    """From `start` until before `end`, and within those only the `shift`. Dates and shifts are those of the `zone`."""

    start: int = -_FOREVER
    end: int = _FOREVER
    shift: Shift | None = None
    zone: tzinfo = UTC

    def __contains__(self, moment: int) -> bool:
        return any(self._spans(moment, moment + 1))

    def days_of(self, trace: Trace) -> float:
        """How many days of a recording are in the period."""
        after = trace.start + round(trace.days * _DAY_MS)
        return sum(end - start for start, end in self._spans(trace.start, after)) / _DAY_MS

    def on(self, day: date) -> "Period":
        """The part of the period that falls on one date."""
        return replace(
            self, start=max(self.start, self.moment(day)), end=min(self.end, self.moment(day + timedelta(1)))
        )

    def describe(self, dated: bool) -> str | None:
        """In words, or None if it leaves nothing out. Without dates, its times are seconds."""

        def spelt(moment: int) -> str:
            return (
                f"{datetime.fromtimestamp(moment / 1000, self.zone):%Y-%m-%d %H:%M %Z}"
                if dated
                else f"{moment / 1000:.0f} s"
            )

        ends = (("from", self.start), ("until", self.end))
        words = [f"{word} {spelt(moment)}" for word, moment in ends if abs(moment) != _FOREVER]
        subject = f"the shift {self.shift} ({self.zone})" if self.shift else "the time"
        return " ".join([subject, *words]) if words or self.shift else None

    def date_of(self, moment: int) -> date:
        return datetime.fromtimestamp(moment / 1000, self.zone).date()

    def moment(self, day: date, clock: time = time()) -> int:
        return round(datetime.combine(day, clock, self.zone).timestamp() * 1000)

    def _spans(self, first: int, after: int) -> Iterator[tuple[int, int]]:
        first, after = max(first, self.start), min(after, self.end)
        if first >= after:
            return
        if self.shift is None:
            yield first, after
            return
        begins, ends = self.shift
        # A night shift that began the day before may still be on.
        day = self.date_of(first) - timedelta(1)
        while (start := self.moment(day, begins)) < after:
            end = self.moment(day + timedelta(ends <= begins), ends)
            if end > first:
                yield max(start, first), min(end, after)
            day += timedelta(1)
