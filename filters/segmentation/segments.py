"""A series as straight lines: its compact form, its signal and its trend."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from filters.kernels.compiling import Floats
from filters.parameters import whole

# The columns of a table of segments.
START, END, LEVEL, SLOPE = range(4)


class Segment(NamedTuple):
    """A line from step `start` to before step `end`, with its level at the start and its slope per step."""

    start: int
    end: int
    level: float
    slope: float


class Segments:
    """Segments in order of time, made from rows of start, end, level and slope. Steps count from 0.

    >>> history = Segments([(0, 2, 80, 0), (3, 6, 80, -2)])
    >>> history.reconstruct()
    array([80., 80., nan, 80., 78., 76.])
    >>> history.trend(2).item()
    -2.0
    """

    __slots__ = ("_table",)

    def __init__(self, rows: Iterable[Sequence[float]] | Floats = ()) -> None:
        table = np.array(rows if isinstance(rows, np.ndarray) else list(rows), np.float64)
        if (table.shape != (0,) and table.shape[1:] != (4,)) or not np.isfinite(table).all():
            raise ValueError("segments must be rows of four finite numbers: start, end, level and slope")
        self._table = table.reshape(-1, 4)
        bounds = self._table[:, :2]
        if (bounds % 1).any() or (bounds[:, 0] >= bounds[:, 1]).any() or (np.diff(bounds.ravel()) < 0).any():
            raise ValueError("segments must start and end at whole steps, in order of time, without overlap")

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[Segment]:
        return (Segment(int(start), int(end), level, slope) for start, end, level, slope in self._table.tolist())

    def __repr__(self) -> str:
        return f"<{len(self)} segments up to step {self.end}>"

    @property
    def end(self) -> int:
        """The step after the last segment, or 0."""
        return int(self._table[-1, END]) if len(self) else 0

    def at(self, steps: ArrayLike) -> Floats:
        """The signal at these steps; NaN where no segment holds."""
        times = np.asarray(steps, np.float64)
        if not len(self):
            return np.full(times.shape, np.nan)
        start, end, level, slope = self._table.T
        i = np.maximum(np.searchsorted(start, times, "right") - 1, 0)
        age = np.where((start[i] <= times) & (times < end[i]), times - start[i], np.nan)
        return np.asarray(level[i] + slope[i] * age)

    def reconstruct(self, steps: int | None = None) -> Floats:
        """The signal at each of the first `steps` steps, by default to the end of the last segment."""
        return self.at(np.arange(self.end if steps is None else whole("steps", steps, 0, 2**53)))

    def trend(self, span: int, until: ArrayLike | None = None) -> Floats:
        """The signal's change per step over the `span` steps before `until`, by default the last step with a segment.

        `until` may be many steps. The trend is NaN where either end of the span has no segment.
        """
        span = whole("span", span, 1, 2**53)
        times = np.asarray(self.end - 1 if until is None else until, np.float64)
        return np.asarray((self.at(times) - self.at(times - span)) / span)
