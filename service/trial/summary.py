"""All that a report needs from a patient's readings, apart from its plots.

A summary is a few thousand times smaller than the readings, and those of successive days add up. So a month of a ward
can be reported on without reading its samples again.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from alarms import Alarm, Condition
from alarms.scoring import baselines, measures, pipeline
from alarms.scoring.calls import Sounding, calls
from alarms.scoring.columns import Integers, pick
from alarms.scoring.comparison import is_technical
from alarms.scoring.sides import Runs, Side, Trace
from service.trial.period import Span

# One limit: a variable, and its low or high side.
Limit = tuple[str, Condition]


@dataclass(frozen=True)
class Signals:
    """Readings, with each of their limits. They may be only some stretches of a stay."""

    trace: Trace
    _made: dict[str, list[Side]] = field(default_factory=dict)

    @cached_property
    def sides(self) -> dict[Limit, Side]:
        return {(side.variable, side.condition): side for name in self.trace.limited() for side in self.sides_of(name)}

    def sides_of(self, variable: str) -> list[Side]:
        if variable not in self._made:
            self._made[variable] = [*self.trace.sides_of(variable)] if variable in self.trace.limited() else []
        return self._made[variable]


class Event(NamedTuple):
    """Something that should have rung.

    `delay` is in seconds, and None if nothing rang. Only a `timed` event began afresh, and so says how late.
    """

    time: int
    variable: str
    condition: Condition
    delay: float | None
    timed: bool = True
    seconds: float = 0
    text: str | None = None


class CallTimes(NamedTuple):
    """When an alarm system called, in order: for the patient's own condition, and for the equipment."""

    patient: Integers
    technical: Integers

    @classmethod
    def of(cls, found: Sequence[Sounding]) -> "CallTimes":
        times = np.array([call.at for call in found], np.int64)
        technical = np.array([is_technical(call.condition) for call in found], np.bool_)
        return cls(times[~technical], times[technical])


@dataclass(frozen=True)
class Summary:
    """`spans` are the times for which the patient was monitored, and `limits` has the values that each limit had.

    `calls` are those of each baseline. `modelled` has a row with the start and end of each of the modelled monitor's
    alarms. `sustained` and `plain_delay` are the sustained violations, as Quietward and a plain delay rang for them.
    """

    spans: Sequence[Span]
    limits: Mapping[Limit, Sequence[float]]
    calls: Mapping[str, CallTimes]
    modelled: Mapping[Limit, Integers]
    sustained: Sequence[Event]
    plain_delay: Sequence[Event]

    @classmethod
    def of(cls, signals: Signals, alarms: Sequence[Alarm], spans: Sequence[Span]) -> "Summary":
        """Only what began within the spans is kept. Readings before and after them give it its context."""
        sides, watched = signals.sides, list(signals.trace.watched_sides())
        first, after = (spans[0][0], spans[-1][1]) if spans else (0, 0)

        def rung(system: Callable[[Side], Runs]) -> list[Event]:
            return [each for each in sustained(sides.values(), system) if first <= each.time < after]

        def calls_of(rule: Callable[[Side], Runs]) -> CallTimes:
            found = calls(baselines.soundings(rule, watched))
            return CallTimes.of([call for call in found if first <= call.at < after])

        def modelled(side: Side) -> Integers:
            found = baselines.monitor(side)
            starts, ends = pick(side.times, found.starts), pick(side.times, found.ends)
            return np.column_stack([starts, ends])[(starts >= first) & (starts < after)]

        return cls(
            spans,
            {limit: np.unique(side.limits[~np.isnan(side.limits)]).tolist() for limit, side in sides.items()},
            {name: calls_of(rule) for name, rule in baselines.RULES.items()},
            {limit: modelled(side) for limit, side in sides.items()},
            rung(lambda side: pipeline.limit_alarms(alarms, side)),
            rung(baselines.delay_with_hysteresis),
        )

    @classmethod
    def joined(cls, parts: Sequence["Summary"]) -> "Summary":
        """The summary of successive stretches of one stay."""
        limits = dict.fromkeys(limit for part in parts for limit in part.limits)

        def calls_of(name: str) -> CallTimes:
            return CallTimes(*map(np.concatenate, zip(*(part.calls[name] for part in parts), strict=True)))

        return cls(
            [span for part in parts for span in part.spans],
            {limit: sorted({value for part in parts for value in part.limits.get(limit, ())}) for limit in limits},
            {name: calls_of(name) for name in baselines.RULES},
            {
                limit: np.concatenate([part.modelled[limit] for part in parts if limit in part.limits])
                for limit in limits
            },
            list(chain.from_iterable(part.sustained for part in parts)),
            list(chain.from_iterable(part.plain_delay for part in parts)),
        )

    def save(self) -> list[Any]:
        """As plain lists, numbers and text."""
        limits = [[*limit, values, self.modelled[limit].ravel().tolist()] for limit, values in self.limits.items()]
        times = {name: [kind.tolist() for kind in each] for name, each in self.calls.items()}
        return [self.spans, limits, times, self.sustained, self.plain_delay]

    @classmethod
    def restore(cls, saved: Sequence[Any]) -> "Summary":
        spans, limits, times, *events = saved
        return cls(
            [tuple(span) for span in spans],
            {(name, Condition(side)): values for name, side, values, _ in limits},
            {name: CallTimes(*(np.array(kind, np.int64) for kind in each)) for name, each in times.items()},
            {(name, Condition(side)): np.array(rung, np.int64).reshape(-1, 2) for name, side, _, rung in limits},
            *map(restored_events, events),
        )


def sustained(sides: Iterable[Side], system: Callable[[Side], Runs]) -> Iterator[Event]:
    """The times that a limit was passed for most of a minute, with how an alarm system rang for each."""
    for side in sides:
        yield from events_of(side, measures.sustained_catches(side, system(side)))


def events_of(side: Side, catches: Iterable[measures.Catch]) -> Iterator[Event]:
    return (Event(each.time_on(side), side.variable, side.condition, each.delay, each.timed) for each in catches)


def restored_events(saved: Iterable[Sequence[Any]]) -> list[Event]:
    return [Event(time, variable, Condition(side), *rest) for time, variable, side, *rest in saved]
