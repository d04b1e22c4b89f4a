"""What is scored: a recording as arrays, and each limit of each variable on its own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from alarms.alarm import Condition
from alarms.cadence import STEP_MS
from alarms.catalogue import STANDARD
from alarms.limits import OFF, Limits

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

# The variables of the 2011 paper, and their valid readings. A heart rate of 0 is not judged: it is mostly a loose lead.
SCORED: Mapping[str, tuple[float, float]] = {"HR": (1, 350), "ABP_S": (10, 350), "ABP_M": (10, 350), "SpO2": (1, 100)}
# The monitor's validation time, in readings.
VALIDATION = 4


class LimitChange(NamedTuple):
    """A variable's limits from `time` on."""

    time: int
    variable: str
    limits: Limits


@dataclass(frozen=True)
class Trace:
    """One recording. `times` are Unix milliseconds, and each variable has a value or NaN for each of them.

    `changes` are in order of time. `unsent` marks the rows that did not speak of a variable at all.
    `truth` is the true signal, where it is known.
    """

    name: str
    times: Integers
    values: Mapping[str, Floats]
    limits: Mapping[str, Limits]
    changes: Sequence[LimitChange] = ()
    unsent: Mapping[str, Flags] = field(default_factory=dict)
    truth: Mapping[str, Floats] = field(default_factory=dict)

    @cached_property
    def clock(self) -> Integers:
        """The times, held still where they step back."""
        return np.maximum.accumulate(self.times)

    @property
    def days(self) -> float:
        return float(self.clock[-1] - self.clock[0] + STEP_MS) / 86_400_000

    def sides(self) -> Iterator["Side"]:
        return (side for variable in SCORED if variable in self.values for side in self._sides(variable))

    def part(self, name: str, rows: slice) -> "Trace":
        def cut(columns: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
            return {variable: column[rows] for variable, column in columns.items()}

        columns = {"values": cut(self.values), "unsent": cut(self.unsent), "truth": cut(self.truth)}
        return Trace(name, self.times[rows], limits=self.limits, changes=self.changes, **columns)

    def _sides(self, variable: str) -> Iterator["Side"]:
        rows = np.flatnonzero(~np.isnan(self.values[variable]))
        if len(rows) < 2:
            return
        # An empty cell is a lost reading, unless the variable is simply sent less often than the others.
        if np.median(np.diff(rows)) == 1:
            rows = np.arange(len(self.times))
        times, raw = self.clock[rows], self.values[variable][rows]
        lowest, highest = SCORED[variable]
        raw[(raw < lowest) | (raw > highest)] = np.nan
        steps = [LimitChange(int(times[0]), variable, self.limits.get(variable, OFF))]
        steps += [change for change in self.changes if change.variable == variable]
        for condition in (Condition.LOW, Condition.HIGH):
            limit = np.empty(len(rows))
            for time, _, limits in steps:
                value = getattr(limits, condition.value)
                limit[np.searchsorted(times, time) :] = np.nan if value is None else value
            if not np.isnan(limit).all():
                yield Side(variable, condition, rows, times, raw, limit)


@dataclass(frozen=True)
class Side:
    """One limit of one variable. Positions count its readings, which are `rows` of the trace; invalid ones are NaN."""

    variable: str
    condition: Condition
    rows: Integers
    times: Integers
    raw: Floats
    limit: Floats

    def depth(self, values: Floats) -> Floats:
        """How far beyond the limit each value is, in margins; -inf while the limit is off."""
        sign = 1 if self.condition is Condition.HIGH else -1
        depth = sign * (values - self.limit) / STANDARD[self.variable].margin
        return np.where(np.isnan(self.limit), -np.inf, depth)

    @cached_property
    def valid(self) -> Flags:
        return ~np.isnan(self.raw)

    @cached_property
    def beyond(self) -> Flags:
        return self.depth(self.raw) > 0

    @cached_property
    def inside(self) -> Flags:
        return self.depth(self.raw) <= 0

    @cached_property
    def seconds_apart(self) -> int:
        """The steps from one reading to the next, so 1 for a 1.024 s feed."""
        return max(1, round(float(np.median(np.diff(self.times))) / STEP_MS))

    def position(self, time: int) -> int:
        """The first reading at or after a time."""
        return int(np.searchsorted(self.times, time))


@dataclass(frozen=True, slots=True)
class Ringing:
    """A side's alarms: each is on from a position in `starts` until before the one in `ends`."""

    starts: Integers
    ends: Integers

    @classmethod
    def of(cls, spans: Sequence[tuple[int, int]]) -> "Ringing":
        starts, ends = np.array(sorted(spans), np.int64).reshape(-1, 2).T
        return cls(starts, ends)

    def first_on(self, first: int, last: int) -> int | None:
        """The earliest position from `first` to `last` at which an alarm is on."""
        starts = self.starts[(self.starts <= last) & (self.ends > first)]
        return max(int(starts[0]), first) if len(starts) else None

    def raised(self, first: int, last: int) -> bool:
        return bool(((self.starts >= first) & (self.starts <= last)).any())

    def readings(self, side: Side) -> int:
        """How many valid readings are spent in alarm."""
        on = np.zeros(len(side.raw), np.bool_)
        for start, end in zip(self.starts, self.ends, strict=True):
            on[start:end] = True
        return int((on & side.valid).sum())


def runs(flags: Flags) -> Ringing:
    """The unbroken stretches of true flags.

    >>> runs(np.array([0, 1, 1, 0, 1], bool))
    Ringing(starts=array([1, 4]), ends=array([3, 5]))
    """
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return Ringing(edges[::2], edges[1::2])
