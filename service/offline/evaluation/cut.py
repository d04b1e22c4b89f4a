"""The flags that cut a report by date and shift."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import time, timedelta

from alarms.scoring.sides import Trace
from service.offline.evaluation.sheet_times import SheetTimes
from service.recordings import ReadOptions, dates, numbers
from service.trial.period import Period, Shift
from service.wire.errors import UsageError

_SHIFT = re.compile(r"([01]?\d|2[0-3])(?::([0-5]\d))?\s*-\s*([01]?\d|2[0-4])(?::([0-5]\d))?")


@dataclass(frozen=True, slots=True)
class Cut:
    """The text of `--from`, `--to` and `--shift`."""

    start: str | None = None
    end: str | None = None
    shift: str | None = None

    def period(self, traces: Sequence[Trace], options: ReadOptions) -> Period:
        period = Period(zone=dates.zone_named(options.time_zone or "UTC")) if traces else Period()
        if self.start:
            period = replace(period, start=_time("--from", self.start, traces, options))
        if self.end:
            end = _time("--to", self.end, traces, options)
            # A date alone means the whole of that day.
            if not numbers.is_number(self.end) and dates.stamp(self.end).clock is None:
                end = period.moment(period.date_of(end) + timedelta(1))
            period = replace(period, end=end)
        if self.shift:
            period = replace(period, shift=_shift(self.shift, traces))
        if traces and not any(map(period.days_of, traces)):
            raise UsageError("--from, --to and --shift leave no part of any recording")
        return period


def _time(flag: str, text: str, traces: Sequence[Trace], options: ReadOptions) -> int:
    try:
        times = {SheetTimes([text], options).time(text, trace) for trace in traces}
    except ValueError as error:
        raise UsageError(f"{flag}: {error}") from None
    if len(times) != 1:
        raise UsageError(f"{flag} {text} is not the same time in all the recordings: give a date such as 2026-03-01")
    return times.pop()


def _shift(text: str, traces: Sequence[Trace]) -> Shift:
    found = _SHIFT.fullmatch(text.strip())
    if not found:
        raise UsageError(f"--shift takes two times of day, such as 23:00-07:00, not {text!r}")
    for trace in (trace for trace in traces if not trace.dated):
        raise UsageError(f"--shift: {trace.name} has no times of day; give its first with --start")
    hours, minutes, end_hours, end_minutes = map(int, found.groups("0"))
    return Shift(time(hours, minutes), time(end_hours % 24, end_minutes))
