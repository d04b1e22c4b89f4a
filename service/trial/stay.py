"""What a trial knows of its patients. Recordings give this, and so can the stored data of a ward."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from alarms import Alarm, Condition
from alarms.scoring import baselines, comparison
from alarms.scoring.calls import Sounding, calls
from alarms.scoring.comparison import LoggedAlarm, Match, Response
from alarms.scoring.experts import Judgement
from alarms.scoring.intervals import rate_interval, share_interval
from alarms.scoring.measures import Label, share
from alarms.scoring.pipeline import Outcome
from alarms.scoring.sides import Side, Trace
from service.trial.period import Period
from service.wire import times
from service.wire.documents import Document

QUIETWARD, REAL_MONITOR = "Quietward", "real monitor"


@dataclass(frozen=True)
class Stay:
    """One patient's signals and limits, with Quietward's alarms and calls.

    `log` has the real monitor's alarms and `labels` the verdicts; each is None where there are none to be had.
    `judgement` is the experts' verdict, on a record of theirs.
    """

    trace: Trace
    alarms: Sequence[Alarm]
    calls: Sequence[Sounding]
    log: Sequence[LoggedAlarm] | None = None
    labels: Sequence[Label] | None = None
    judgement: Judgement | None = None

    @cached_property
    def sides(self) -> dict[tuple[str, Condition], Side]:
        return {(side.variable, side.condition): side for side in self.trace.sides()}

    @property
    def outcome(self) -> Outcome:
        return Outcome(self.alarms, self.calls, None, {})

    @cached_property
    def calls_of(self) -> dict[str, Sequence[Sounding]]:
        """The calls of each system: Quietward, the real monitor if it is known, and the baselines."""
        sides = list(self.trace.watched_sides())
        return {
            QUIETWARD: self.calls,
            **({} if self.log is None else {REAL_MONITOR: comparison.logged_calls(self.log)}),
            **{name: calls(baselines.soundings(rule, sides)) for name, rule in baselines.RULES.items()},
        }

    @cached_property
    def matches(self) -> list[Match]:
        """What became of each of the real monitor's alarms, its technical ones aside."""
        return [self.match(alarm) for alarm in self.log or () if not alarm.technical]

    @cached_property
    def extra_alarms(self) -> list[Alarm]:
        return [] if self.log is None else comparison.extra_alarms(self.log, self.alarms)

    def match(self, theirs: LoggedAlarm) -> Match:
        if not theirs.is_within(self.trace.start, self.trace.end):
            return Match(theirs, Response.NOT_JUDGED)
        return comparison.match(theirs, self.alarms, self.sides, self.trace.catalogue)

    def count(self, moments: Iterable[int], period: Period) -> int:
        """How many of these times are in both the stay and the period."""
        return sum(self.trace.start <= time <= self.trace.end and time in period for time in moments)

    def place(self, time: int) -> Document:
        """How the findings name a moment of this stay."""
        return {"recording": self.trace.name, "time": clock_time(self.trace, time)}


class OtherLimit(NamedTuple):
    """The same stays run again with one limit moved by `change`. `outcomes` are by the stays' names."""

    variable: str
    condition: Condition
    change: float
    outcomes: Mapping[str, Outcome]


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


def clock_time(trace: Trace, time: int) -> float | str:
    """A time as the recording gives it, and so as a label would: RFC 3339 if it has dates, and otherwise seconds."""
    return times.text(time) if trace.dated else time / 1000


def milliseconds(time: float | str) -> int:
    """The reverse of `clock_time`."""
    return times.parse(time) if isinstance(time, str) else round(time * 1000)


def rate_document(stays: Sequence[Stay], period: Period, counts: Sequence[int]) -> Document:
    """A count for each stay, as a rate."""
    days = [period.days_of(stay.trace) for stay in stays]
    return {"count": sum(counts), "per_bed_day": share(sum(counts), sum(days)), "interval": rate_interval(counts, days)}


def share_document(parts: Sequence[int], wholes: Sequence[int]) -> Document:
    """A part and a whole for each stay, as a share."""
    part, whole = sum(parts), sum(wholes)
    return {"count": part, "of": whole, "share": share(part, whole), "interval": share_interval(parts, wholes)}
