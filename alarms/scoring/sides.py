"""What is scored: a recording as columns, and each limit of each variable on its own."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from io import BytesIO
from itertools import chain
from typing import IO, NamedTuple

import numpy as np

from alarms.alarm import Condition
from alarms.catalogue import STANDARD, Catalogue, Variable
from alarms.durations import STEP_MS
from alarms.limits import OFF, Limits
from alarms.rules.conventional_monitor import VALIDATION_MS
from alarms.scoring.columns import Column, Flags, Floats, Integers, Part, Scratch, median_step, pick, spans

# The variables of the 2011 paper, and their valid readings. A heart rate of 0 is not judged: it is mostly a loose lead.
SCORED: Mapping[str, tuple[float, float]] = {"HR": (1, 350), "ABP_S": (10, 350), "ABP_M": (10, 350), "SpO2": (1, 100)}
# The modelled monitor's validation time, in seconds.
VALIDATION = VALIDATION_MS // 1000
# Times from here on are Unix times (1979 and later), and no count from a recording's start.
_DATED_MS = 3e11
# Every so many readings of a side are indexed.
_SPARSE = 256


def is_dated(start: int) -> bool:
    """Whether a recording that begins at this time has dates."""
    return start >= _DATED_MS


class LimitChange(NamedTuple):
    """A variable's limits from `time` on."""

    time: int
    variable: str
    limits: Limits


@dataclass(frozen=True)
class Trace:
    """One recording. `times` are Unix milliseconds, and each variable has a value or NaN for each of them.

    `changes` are in order of time. `unsent` marks the rows that did not speak of a variable at all.
    `truth` is the true signal, where it is known. `buffer` makes room for a working column. With `stamps`, which are
    the sender's times, `times` are those of the rows' arrival. `interval` is the sender's, as in `Row`.
    `zero` is the moment from which the recording counted seconds, if it has since been given a date.
    """

    name: str
    times: Column
    values: Mapping[str, Column]
    limits: Mapping[str, Limits]
    changes: Sequence[LimitChange] = ()
    unsent: Mapping[str, Column] = field(default_factory=dict)
    truth: Mapping[str, Column] = field(default_factory=dict)
    buffer: Callable[[], IO[bytes]] = BytesIO
    stamps: Column | None = None
    interval: int | None = None
    catalogue: Catalogue = STANDARD
    zero: int | None = None

    @cached_property
    def start(self) -> int:
        return int(self.times[:1][0])

    @cached_property
    def end(self) -> int:
        return max(int(clock[-1]) for _, clock in self.blocks())

    @property
    def days(self) -> float:
        return (self.end - self.start + STEP_MS) / 86_400_000

    @property
    def dated(self) -> bool:
        return is_dated(self.start)

    def rows_at(self, times: Sequence[int]) -> list[int]:
        """The first row at or after each of these times."""
        before = [np.searchsorted(clock, times) for _, clock in self.blocks()]
        return [int(row) for row in np.sum(before, axis=0)]

    def blocks(self) -> Iterator[tuple[slice, Integers]]:
        """Each block of rows with its clock: the times, held still where they step back."""
        latest = self.start
        for span in spans(self.times):
            clock = np.maximum(np.maximum.accumulate(self.times[span]), latest)
            latest = int(clock[-1])
            yield span, clock

    def readings(self, variable: str, span: slice) -> Floats:
        """A variable's values, with NaN for the invalid ones."""
        values, (lowest, highest) = self.values[variable][span], SCORED.get(variable, self.catalogue[variable].range)
        return np.where((values >= lowest) & (values <= highest), values, np.nan)

    def sides(self) -> Iterator["Side"]:
        """Each limit of each variable that has readings."""
        return (side for variable in self.limited() for side in self.sides_of(variable))

    def watched_sides(self) -> Iterator["Side"]:
        """The same, with the invalid readings left out."""
        return (side for variable in self.limited() for side in self.sides_of(variable, valid_only=True))

    def limited(self) -> list[str]:
        """The variables that have both readings and limits."""
        limited = {*self.limits, *(change.variable for change in self.changes)}
        return [name for name in dict.fromkeys([*SCORED, *self.values]) if name in self.values and name in limited]

    def part(self, name: str, rows: slice) -> "Trace":
        kept = range(len(self.times))[rows]

        def cut(columns: Mapping[str, Column]) -> dict[str, Column]:
            return {variable: Part(column, kept) for variable, column in columns.items()}

        values, unsent, truth = cut(self.values), cut(self.unsent), cut(self.truth)
        times, stamps = Part(self.times, kept), None if self.stamps is None else Part(self.stamps, kept)
        return replace(self, name=name, times=times, stamps=stamps, values=values, unsent=unsent, truth=truth)

    def sides_of(self, variable: str, valid_only: bool = False) -> Iterator["Side"]:
        column = self.values[variable]
        step = median_step(span.start + np.flatnonzero(~np.isnan(column[span])) for span in spans(column))
        if step is None:
            return
        rows, times, raw = Scratch(self.buffer(), np.int64), Scratch(self.buffer(), np.int64), Scratch(self.buffer())
        for span, clock in self.blocks():
            # An empty cell is a lost reading, unless the variable is simply sent less often than the others.
            readings = self.readings(variable, span)
            kept = np.flatnonzero(~np.isnan(readings) if valid_only else ~np.isnan(column[span]) | (step == 1))
            rows.extend(span.start + kept)
            times.extend(clock[kept])
            raw.extend(readings[kept])
        changes = [change for change in self.changes if change.variable == variable]
        changed = np.array([0, *(bisect_left(times, change.time) for change in changes)])
        settings = [self.limits.get(variable, OFF), *(change.limits for change in changes)]
        for condition in (Condition.LOW, Condition.HIGH):
            limits = np.array([getattr(each, condition.value) for each in settings], np.float64)
            in_force = np.diff(changed, append=len(rows)) > 0
            if not np.isnan(limits[in_force]).all():
                yield Side(self.catalogue[variable], condition, rows, times, raw, changed[in_force], limits[in_force])


@dataclass(frozen=True)
class Side:
    """One limit of one variable. Positions count its readings, which are `rows` of the trace; invalid ones are NaN.

    Each of `limits` holds from its position in `changed`, and is NaN for off.
    """

    measured: Variable
    condition: Condition
    rows: Scratch
    times: Scratch
    raw: Scratch
    changed: Integers
    limits: Floats

    @property
    def variable(self) -> str:
        return self.measured.name

    def limit(self, span: slice) -> Floats:
        if len(self.limits) == 1:
            return np.full(len(range(len(self.raw))[span]), self.limits[0])
        positions = np.arange(*span.indices(len(self.raw)))
        return self.limits[np.searchsorted(self.changed, positions, "right") - 1]

    def depths(self, by_row: Column | None = None) -> Iterator[Floats]:
        """How far beyond the limit the readings are, or a column of the trace: in margins, and -inf while it is off."""
        sign = 1 if self.condition is Condition.HIGH else -1
        for span in spans(self.raw):
            values, limit = self.raw[span] if by_row is None else pick(by_row, self.rows[span]), self.limit(span)
            yield np.where(np.isnan(limit), -np.inf, sign * (values - limit) / self.measured.margin)

    @cached_property
    def valid(self) -> "Runs":
        return runs(~np.isnan(self.raw[span]) for span in spans(self.raw))

    @cached_property
    def beyond(self) -> "Runs":
        return runs(depth > 0 for depth in self.depths())

    @cached_property
    def inside(self) -> "Runs":
        return runs(depth <= 0 for depth in self.depths())

    @cached_property
    def seconds_apart(self) -> int:
        """The steps from one reading to the next, so 1 for a 1.024 s feed."""
        return max(1, round((median_step(self.times[span] for span in spans(self.times)) or 0) / STEP_MS))

    def readings_for(self, seconds: int) -> int:
        """How many readings it takes to last so long. At one a minute, a single reading lasts for 45 s."""
        return -(-seconds // self.seconds_apart)

    def readings_within(self, seconds: int) -> int:
        """How many more readings come within so long."""
        return seconds // self.seconds_apart

    def position(self, time: int) -> int:
        """The first reading at or after a time."""
        start = max(bisect_left(self._sparse_times, time) - 1, 0) * _SPARSE
        return start + int(np.searchsorted(self.times[start : start + _SPARSE], time))

    @cached_property
    def _sparse_times(self) -> list[int]:
        """An index of `times`, which may be in a file."""
        return [
            time for span in spans(self.times) for time in self.times[span][-span.start % _SPARSE :: _SPARSE].tolist()
        ]


@dataclass(frozen=True, slots=True)
class Runs:
    """A side's alarms, or other runs of its readings: each from a position in `starts` until before its end."""

    starts: Integers
    ends: Integers

    @classmethod
    def of(cls, spans: Sequence[tuple[int, int]]) -> "Runs":
        starts, ends = np.array(sorted(spans), np.int64).reshape(-1, 2).T
        return cls(starts, ends)

    def first_on(self, first: int, last: int) -> int | None:
        """The earliest position from `first` to `last` at which an alarm is on."""
        starts = self.starts[(self.starts <= last) & (self.ends > first)]
        return max(int(starts[0]), first) if len(starts) else None

    def raised(self, first: int, last: int) -> bool:
        return bool(((self.starts >= first) & (self.starts <= last)).any())

    def count(self, start: int, end: int) -> int:
        """How many positions from `start` until before `end` are in a run. The runs must not overlap."""
        near = slice(np.searchsorted(self.ends, start), np.searchsorted(self.starts, end))
        return int((np.minimum(self.ends[near], end) - np.maximum(self.starts[near], start)).sum())

    def readings(self, side: Side) -> int:
        """How many valid readings are spent in alarm."""
        total = counted = 0
        for start, end in zip(self.starts.tolist(), self.ends.tolist(), strict=True):
            # An alarm of the pulse can overlap one of the heart rate.
            if end > counted:
                total, counted = total + side.valid.count(max(start, counted), end), end
        return total


def runs(blocks: Iterable[Flags]) -> Runs:
    """The unbroken stretches of true flags.

    >>> runs([np.array([0, 1], bool), np.array([1, 0, 1], bool)])
    Runs(starts=array([1, 4]), ends=array([3, 5]))
    """
    found, at, last = [], 0, np.False_
    for flags in chain(blocks, [np.array([False])]):
        found.append(at + np.flatnonzero(np.diff(flags, prepend=last)))
        at, last = at + len(flags), flags[-1]
    edges = np.concatenate(found)
    return Runs(edges[::2], edges[1::2])
