"""The flags that cut a report by date and shift."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

from alarms.scoring.sides import Trace
from service.offline.evaluation.sheet_times import SheetTimes
from service.recordings import ReadOptions, dates, numbers
from service.trial.period import Period, Shift, span_of
from service.wire.errors import UsageError


@dataclass(frozen=True, slots=True)
class PeriodFlags:
    """The text of `--from`, `--to` and `--shift`."""

    start: str | None = None
    end: str | None = None
    shift: str | None = None

    def resolved(self, traces: Sequence[Trace], options: ReadOptions) -> Period:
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
        if traces and not period.days_of(map(span_of, traces)):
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
    try:
        shift = Shift.parse(text)
    except ValueError as error:
        raise UsageError(f"--shift {error}") from None
    for trace in (trace for trace in traces if not trace.dated):
        raise UsageError(f"--shift: {trace.name} has no times of day; give its first with --start")
    return shift
