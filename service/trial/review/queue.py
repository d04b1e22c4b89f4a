"""The alarms to review, in the order in which they are shown."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from alarms import Condition
from alarms.scoring.columns import pick
from alarms.scoring.comparison import TOLERANCE_MS, LoggedAlarm, Response, extra_alarms, same_measurement, side_of
from service.trial.period import Period
from service.trial.stay import Stay
from service.trial.summary import Signals

Rang = Literal["monitor", "quietward", "both"]


@dataclass(frozen=True, slots=True)
class ReviewItem:
    """One alarm to give a verdict on. The reviewer must not learn who `rang`."""

    patient: str
    time: int
    variable: str
    condition: Condition
    rang: Rang

    @property
    def digest(self) -> str:
        """A name that says nothing of the alarm. Sorting by it shuffles alarms, the same way as a trial goes on."""
        return hashlib.sha256(f"{self.patient} {self.time} {self.variable} {self.condition}".encode()).hexdigest()[:16]

    def about_its_readings(self, signals: Signals) -> "ReviewItem":
        """The same, about a variable that has a limit and readings then. A line with no pulse has only a mean."""

        def has_no_reading(name: str) -> bool:
            side = signals.sides[name, self.condition]
            return bool(np.isnan(side.raw[max(side.position(self.time + 1) - 1, 0)]))

        names = (self.variable, *same_measurement(self.variable))
        limited = [name for name in names if (name, self.condition) in signals.sides]
        return replace(self, variable=min(limited, key=has_no_reading, default=self.variable))

    def onset(self, signals: Signals) -> int:
        """When the limit was passed. The time of the alarm itself would give away the slower system."""
        if (side := signals.sides.get((self.variable, self.condition))) is None:
            return self.time
        starts = pick(side.times, side.beyond.starts)
        recent = starts[(starts <= self.time) & (starts >= self.time - TOLERANCE_MS)]
        return int(recent[-1]) if len(recent) else self.time


def review_items(stays: Sequence[Stay], period: Period) -> list[ReviewItem]:
    """First the alarms on which the two systems differ, and then the rest.

    Each part is shuffled, the same way for every reviewer, so that any beginning of it is a fair sample.
    """
    found = {item.digest: item for stay in stays for item in _of_stay(stay) if item.time in period}
    return [found[digest] for digest in sorted(found, key=lambda digest: (found[digest].rang == "both", digest))]


def _of_stay(stay: Stay) -> Iterator[ReviewItem]:
    """Without a real monitor's log, the modelled monitor stands in for it."""
    log = [*_modelled(stay)] if stay.log is None else [alarm for alarm in stay.log if not alarm.technical]
    alarms: list[tuple[int, str | None, Condition | None, Rang]] = [
        (theirs.start, theirs.variable, side_of(theirs), "both" if response is Response.RANG else "monitor")
        for theirs, response, _ in map(stay.match, log)
        if response is not Response.NOT_JUDGED
    ]
    extra = (ours for ours in extra_alarms(log, stay.ours) if stay.start <= ours.raised_at <= stay.end)
    alarms += [(ours.raised_at, ours.variable, ours.condition, "quietward") for ours in extra]
    for time, variable, condition, rang in alarms:
        if (
            variable
            and condition
            and any((each, condition) in stay.summary.limits for each in same_measurement(variable))
        ):
            yield ReviewItem(stay.name, max(time, stay.start), variable, condition, rang)


def _modelled(stay: Stay) -> Iterator[LoggedAlarm]:
    for limit, rung in stay.summary.modelled.items():
        yield from (LoggedAlarm(start, end, "", *limit) for start, end in rung.tolist())
