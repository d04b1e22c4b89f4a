"""A series of any length, thinned as it arrives to what a plot can show."""

import numpy as np
from numpy.typing import NDArray

from service.offline.filtering.chunk import Column

Floats = NDArray[np.float64]

# Between one and two buckets for each pixel across.
_MOST_BUCKETS = 3200


class Trace:
    """The lowest and highest value in each bucket of time. Buckets double in width whenever there are too many."""

    def __init__(self) -> None:
        self._width = 1
        self.times, self.lows, self.highs = np.empty(0), np.empty(0), np.empty(0)

    def add(self, times: Floats, column: Column) -> None:
        values = np.array(column, np.float64)
        known = ~np.isnan(values)
        if not known.any():
            return
        times = np.concatenate([self.times, times[known]])
        order = np.argsort(times, kind="stable")
        times = times[order]
        while True:
            firsts = np.flatnonzero(np.diff(times // self._width, prepend=-np.inf))
            if len(firsts) <= _MOST_BUCKETS:
                break
            self._width *= 2
        self.times = times[firsts]
        self.lows = np.minimum.reduceat(np.concatenate([self.lows, values[known]])[order], firsts)
        self.highs = np.maximum.reduceat(np.concatenate([self.highs, values[known]])[order], firsts)

    def line(self) -> tuple[Floats, Floats]:
        """Times and values of a line through every extreme, broken where the series is."""
        steps = np.diff(self.times)
        gaps = np.flatnonzero(steps > max(3 * self._width, 5 * np.median(steps) if len(steps) else 0)) + 1
        falling = np.diff(self.lows, append=self.lows[-1:]) < 0
        pairs = np.where(falling, [self.highs, self.lows], [self.lows, self.highs]).T
        values = np.insert(pairs, gaps, np.nan, axis=0).ravel()
        return np.repeat(np.insert(self.times, gaps, self.times[gaps]), 2), values
