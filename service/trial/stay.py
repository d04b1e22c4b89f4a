"""What a trial knows of its patients. Recordings give this, and so does the stored data of a ward."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alarms import Alarm, Catalogue, Condition
from alarms.durations import STEP_MS
from alarms.scoring import comparison
from alarms.scoring.calls import Sounding
from alarms.scoring.columns import Integers
from alarms.scoring.comparison import AlarmIndex, LoggedAlarm, Match, Response
from alarms.scoring.experts import Judgement
from alarms.scoring.intervals import rate_interval, share_interval
from alarms.scoring.measures import Label, share
from alarms.scoring.sides import Trace, is_dated
from service.trial.period import Period, span_of
from service.trial.summary import CallTimes, Event, Signals, Summary
from service.wire import times
from service.wire.documents import Document

QUIETWARD, REAL_MONITOR = "Quietward", "real monitor"
# Enough readings on either side of a verdict's alarm to score it, even on a slow feed.
AROUND_LABEL_MS = 360_000


@dataclass(frozen=True)
class Stay:
    """One patient's readings in summary, with Quietward's alarms and calls.

    `around` gives signals that include those within so many milliseconds of some moments. `log` has the real
    monitor's alarms and `labels` the verdicts; each is None where there are none to be had. `judgement` is the
    experts' verdict, on a record of theirs.
    """

    name: str
    catalogue: Catalogue
    summary: Summary
    around: Callable[[Sequence[int], int], Signals]
    alarms: Sequence[Alarm]
    calls: Sequence[Sounding]
    log: Sequence[LoggedAlarm] | None = None
    labels: Sequence[Label] | None = None
    judgement: Judgement | None = None

    @classmethod
    def of_recording(
        cls, trace: Trace, alarms: Sequence[Alarm], calls: Sequence[Sounding], summary: Summary | None = None
    ) -> "Stay":
        signals = Signals(trace)
        summary = summary or Summary.of(signals, alarms, [span_of(trace)])
        return cls(trace.name, trace.catalogue, summary, lambda *_: signals, alarms, calls)

    @property
    def start(self) -> int:
        return self.summary.spans[0][0]

    @property
    def end(self) -> int:
        """The time of the last reading."""
        return self.summary.spans[-1][1] - STEP_MS

    @cached_property
    def calls_of(self) -> dict[str, CallTimes]:
        """The calls of each system: Quietward, the real monitor if it is known, and the baselines."""
        real = {} if self.log is None else {REAL_MONITOR: CallTimes.of(comparison.logged_calls(self.log))}
        return {QUIETWARD: CallTimes.of(self.calls), **real, **self.summary.calls}

    @cached_property
    def ours(self) -> AlarmIndex:
        return AlarmIndex(self.alarms)

    @cached_property
    def matches(self) -> list[Match]:
        """What became of each of the real monitor's alarms, its technical ones aside."""
        return [self.match(alarm) for alarm in self.log or () if not alarm.technical]

    @cached_property
    def extra_alarms(self) -> list[Alarm]:
        return [] if self.log is None else comparison.extra_alarms(self.log, self.ours)

    @cached_property
    def limits_shown(self) -> set[tuple[str | None, Condition | None]]:
        """The limits whose values the real monitor's log shows."""
        return {(each.variable, each.condition) for each in self.log or () if each.limit is not None}

    @cached_property
    def around_labels(self) -> Signals:
        return self.around([label.time for label in self.labels or ()], AROUND_LABEL_MS)

    def match(self, theirs: LoggedAlarm) -> Match:
        if not theirs.is_within(self.start, self.end):
            return Match(theirs, Response.NOT_JUDGED)
        return comparison.match(theirs, self.ours, self.summary.limits, self.catalogue)

    def days_in(self, period: Period) -> float:
        return period.days_of(self.summary.spans)

    def count(self, moments: Iterable[int] | Integers, period: Period) -> int:
        """How many of these times are in both the stay and the period."""
        ordered = np.sort(moments if isinstance(moments, np.ndarray) else np.fromiter(moments, np.int64))
        bounds = np.searchsorted(ordered, [*period.spans(self.start, self.end + 1)]).reshape(-1, 2)
        return int((bounds[:, 1] - bounds[:, 0]).sum())

    def place(self, time: int) -> Document:
        """How the findings name a moment of this stay."""
        return {"recording": self.name, "time": clock_time(self.start, time)}


class Rerun(NamedTuple):
    """What one stay gave under another limit: all its calls, and the sustained violations of the present limit."""

    calls: Sequence[Sounding]
    sustained: Sequence[Event]


class OtherLimit(NamedTuple):
    """The same stays run again with one limit moved by `change`. `reruns` are by the stays' names.

    `period` is the part of the report's time that was run again.
    """

    variable: str
    condition: Condition
    change: float
    reruns: Mapping[str, Rerun]
    period: Period


@dataclass(frozen=True)
class Trial:
    """All that a report is made from. `judged` are the experts' records, which no period cuts."""

    stays: Sequence[Stay]
    period: Period = field(default_factory=Period)
    other_limits: Sequence[OtherLimit] = ()
    judged: Sequence[Stay] = ()

    @property
    def logged(self) -> list[Stay]:
        return [stay for stay in self.stays if stay.log is not None]


def clock_time(start: int, time: int) -> float | str:
    """A time as a recording that begins at `start` gives it: RFC 3339 if it has dates, and otherwise seconds."""
    return times.text(time) if is_dated(start) else time / 1000


def milliseconds(time: float | str) -> int:
    """The reverse of `clock_time`."""
    return times.parse(time) if isinstance(time, str) else round(time * 1000)


def rate_document(stays: Sequence[Stay], period: Period, counts: Sequence[int]) -> Document:
    """A count for each stay, as a rate."""
    days = [stay.days_in(period) for stay in stays]
    return {"count": sum(counts), "per_bed_day": share(sum(counts), sum(days)), "interval": rate_interval(counts, days)}


def share_document(parts: Sequence[int], wholes: Sequence[int]) -> Document:
    """A part and a whole for each stay, as a share."""
    part, whole = sum(parts), sum(wholes)
    return {"count": part, "of": whole, "share": share(part, whole), "interval": share_interval(parts, wholes)}
