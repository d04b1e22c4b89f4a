"""One patient's history: a row of it, and a stretch of it as columns."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alarms import Values

Floats = NDArray[np.float64]
Columns = dict[str, Floats]


class StoredRow(NamedTuple):
    """One sample, with the estimates that the filters made of it."""

    time: int
    received: int
    raw: Values
    filtered: dict[str, float]
    late: Values | None
    pending: list[str]


@dataclass(frozen=True, slots=True)
class Series:
    """`time` is in Unix milliseconds, and NaN is missing. `raw` and `filtered` have the same variables."""

    time: NDArray[np.int64]
    raw: Columns
    filtered: Columns

    @classmethod
    def of_rows(cls, rows: Sequence[StoredRow]) -> "Series":
        raw = [{**row.raw, **row.late} if row.late else row.raw for row in rows]
        filtered = [row.filtered for row in rows]
        names = dict.fromkeys(name for keys in dict.fromkeys(map(tuple, raw + filtered)) for name in keys)
        return cls(
            np.array([row.time for row in rows], np.int64),
            {name: np.array([values.get(name, nan) for values in raw], np.float64) for name in names},
            {name: np.array([levels.get(name, nan) for levels in filtered], np.float64) for name in names},
        )

    @classmethod
    def joined(cls, parts: Iterable["Series"], rows: int, variables: Collection[str]) -> "Series":
        """The parts end to end. They have `rows` rows in all, and are taken one at a time."""
        # One block, as the system then provides it in huge pages: faulting in small ones took a third of a read.
        time, cells = np.empty(rows, np.int64), np.empty((2, len(variables), rows))
        end = 0
        for part in parts:
            start, end = end, end + len(part.time)
            time[start:end] = part.time
            for table, columns in zip(cells, (part.raw, part.filtered), strict=True):
                for column, name in zip(table, variables, strict=True):
                    column[start:end] = columns.get(name, nan)
        raw, filtered = (dict(zip(variables, table, strict=True)) for table in cells)
        return cls(time, raw, filtered)

    def between(self, first: int, last: int) -> "Series":
        """Of a series in order, the rows from `first` to `last`, both included."""
        return self._take(slice(np.searchsorted(self.time, first), np.searchsorted(self.time, last, "right")))

    def in_order(self) -> "Series":
        """Sorted, with the rows of one time merged: the last estimate stands, and a differing reading gets a row."""
        if (np.diff(self.time) > 0).all():
            return self
        ordered = self._take(np.argsort(self.time, kind="stable"))
        time, group = np.unique(ordered.time, return_inverse=True)
        raw, filtered, conflicts = {}, {}, []
        for name, column in ordered.raw.items():
            present = np.flatnonzero(~np.isnan(column))
            first = present[np.diff(group[present], prepend=-1) != 0]
            raw[name] = np.full(len(time), nan)
            raw[name][group[first]] = column[first]
            differing = present[column[present] != raw[name][group[present]]]
            others = dict.fromkeys(zip(ordered.time[differing].tolist(), column[differing].tolist(), strict=True))
            conflicts += [(at, name, value) for at, value in others]

            levels = ordered.filtered[name]
            present = np.flatnonzero(~np.isnan(levels))
            last = present[np.diff(group[present], append=len(time)) != 0]
            filtered[name] = np.full(len(time), nan)
            filtered[name][group[last]] = levels[last]
        merged = Series(time, raw, filtered)
        if not conflicts:
            return merged
        extra = Series.of_rows(_extra_rows(conflicts))
        both = Series.joined([merged, extra], len(time) + len(extra.time), raw)
        return both._take(np.argsort(both.time, kind="stable"))

    def thinned(self, max_points: int) -> "Series":
        """At most `max_points` rows: for each bucket of time, its first and last time, with each column's extremes."""
        if len(self.time) <= max_points:
            return self
        edges = np.linspace(self.time[0], self.time[-1], max_points // 2, endpoint=False)
        starts = np.unique(np.searchsorted(self.time, edges))
        sizes = np.diff(starts, append=len(self.time))
        positions = np.arange(len(self.time), dtype=np.int32)
        kept = np.column_stack([np.ones(len(starts), bool), sizes > 1]).ravel()

        def extremes(column: Floats) -> Floats:
            pair = np.fmin.reduceat(column, starts), np.fmax.reduceat(column, starts)
            # In the order that they came, so that a fall is drawn falling.
            low, high = (np.maximum.reduceat(positions * (column == each.repeat(sizes)), starts) for each in pair)
            ordered: Floats = np.where(low <= high, pair, pair[::-1]).T.ravel()[kept]
            return ordered

        return Series(
            self.time[np.column_stack([starts, starts + sizes - 1]).ravel()[kept]],
            {name: extremes(column) for name, column in self.raw.items()},
            {name: extremes(column) for name, column in self.filtered.items()},
        )

    def _take(self, rows: slice | NDArray[np.intp]) -> "Series":
        raw = {name: column[rows] for name, column in self.raw.items()}
        return Series(self.time[rows], raw, {name: column[rows] for name, column in self.filtered.items()})


def _extra_rows(conflicts: Iterable[tuple[int, str, float]]) -> list[StoredRow]:
    """Rows for the readings that differ from another of the same variable and time."""
    rows: dict[tuple[int, int], StoredRow] = {}
    counts: dict[tuple[int, str], int] = {}
    for time, name, value in conflicts:
        rank = counts[time, name] = counts.get((time, name), 0) + 1
        rows.setdefault((time, rank), StoredRow(time, time, {}, {}, None, [])).raw[name] = value
    return list(rows.values())
