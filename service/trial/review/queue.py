"""The alarms to review, in the order in which they are shown."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from alarms import Condition
from alarms.scoring import baselines
from alarms.scoring.columns import pick
from alarms.scoring.comparison import TOLERANCE_MS, LoggedAlarm, Response, extra_alarms, same_measurement, side_of
from service.trial.stay import Stay

Rang = Literal["monitor", "quietward", "both"]


@dataclass(frozen=True, slots=True)
class Question:
    """One alarm to give a verdict on. The reviewer must not learn who `rang`."""

    stay: Stay
    time: int
    variable: str
    condition: Condition
    rang: Rang

    @property
    def onset(self) -> int:
        """When the limit was passed. The time of the alarm itself would give away the slower system."""
        side = self.stay.sides[self.variable, self.condition]
        starts = pick(side.times, side.beyond.starts)
        recent = starts[(starts <= self.time) & (starts >= self.time - TOLERANCE_MS)]
        return int(recent[-1]) if len(recent) else self.time


def questions(stays: Sequence[Stay]) -> list[Question]:
    """First the alarms on which the two systems differ, and then the rest.

    Each part is shuffled, the same way for every reviewer, so that any beginning of it is a fair sample.
    """
    found = [question for stay in stays for question in _of_stay(stay)]
    random.Random(0).shuffle(found)
    return sorted(found, key=lambda question: question.rang == "both")


def _of_stay(stay: Stay) -> Iterator[Question]:
    """Without a real monitor's log, the modelled monitor stands in for it."""
    log = [*_modelled(stay)] if stay.log is None else [alarm for alarm in stay.log if not alarm.technical]
    alarms: list[tuple[int, str | None, Condition | None, Rang]] = [
        (theirs.start, theirs.variable, side_of(theirs), "both" if response is Response.RANG else "monitor")
        for theirs, response, _ in map(stay.match, log)
        if response is not Response.NOT_JUDGED
    ]
    alarms += [(ours.raised_at, ours.variable, ours.condition, "quietward") for ours in extra_alarms(log, stay.alarms)]
    for time, variable, condition, rang in alarms:
        if variable and condition and (subject := _subject(stay, time, variable, condition)):
            yield Question(stay, max(time, stay.trace.start), subject, condition, rang)


def _modelled(stay: Stay) -> Iterator[LoggedAlarm]:
    for side in stay.sides.values():
        rung = baselines.monitor(side)
        for start, end in zip(pick(side.times, rung.starts), pick(side.times, rung.ends), strict=True):
            yield LoggedAlarm(int(start), int(end), "", side.variable, side.condition)


def _subject(stay: Stay, time: int, variable: str, condition: Condition) -> str | None:
    """The variable that a verdict is about, which must have a limit if the verdict is to be scored.

    That is the alarm's own, unless another stands in for it: a line with no pulse has only a mean.
    """

    def has_no_reading(name: str) -> bool:
        side = stay.sides[name, condition]
        return bool(np.isnan(side.raw[max(side.position(time + 1) - 1, 0)]))

    limited = [name for name in (variable, *same_measurement(variable)) if (name, condition) in stay.sides]
    return min(limited, key=has_no_reading, default=None)
