"""The part of a trial that a report is about: some dates, one shift, or all of it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

from alarms.durations import STEP_MS
from alarms.scoring.sides import Trace

_DAY_MS = 86_400_000
_FOREVER = 2**62
_SHIFT = re.compile(r"([01]?\d|2[0-3])(?::([0-5]\d))?\s*-\s*([01]?\d|2[0-4])(?::([0-5]\d))?")

# From one time until before another.
Span = tuple[int, int]


def span_of(trace: Trace) -> Span:
    return trace.start, trace.end + STEP_MS


class Shift(NamedTuple):
    """The same hours of each day. A night shift ends at an earlier time of day than it begins."""

    begins: time
    ends: time

    @classmethod
    def parse(cls, text: str) -> "Shift":
        """Raises ValueError."""
        if not (found := _SHIFT.fullmatch(text.strip())):
            raise ValueError(f"takes two times of day, such as 23:00-07:00, not {text[:40]!r}")
        hours, minutes, end_hours, end_minutes = map(int, found.groups("0"))
        return cls(time(hours, minutes), time(end_hours % 24, end_minutes))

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
        return self.start <= moment < self.end and (self.shift is None or any(self.spans(moment, moment + 1)))

    def days_of(self, spans: Iterable[Span]) -> float:
        """How many days of these spans are in the period."""
        return sum(end - start for span in spans for start, end in self.spans(*span)) / _DAY_MS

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

    def spans(self, first: int, after: int) -> Iterator[Span]:
        """The parts of a span that are in the period."""
        first, after = max(first, self.start), min(after, self.end)
        if first >= after:
            return
        if self.shift is None:
            yield first, after
            return
        # A night shift that began the day before may still be on, and the zone's date may be a day from that of UTC.
        for day in range(first // _DAY_MS - 2, after // _DAY_MS + 2):
            start, end = _shift_on(day, self.shift, self.zone)
            if start < after and end > first:
                yield max(start, first), min(end, after)


@lru_cache(maxsize=4096)
def _shift_on(day: int, shift: Shift, zone: tzinfo) -> Span:
    """The shift that begins on a date, which is given in days from 1970."""
    period, began = Period(zone=zone), date(1970, 1, 1) + timedelta(day)
    return period.moment(began, shift.begins), period.moment(began + timedelta(shift.ends <= shift.begins), shift.ends)
