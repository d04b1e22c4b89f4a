"""The four fits that the simple, hybrid and nested filters are composed of."""

import numpy as np

from filters.kernels import order, rm
from filters.kernels.compiling import Floats, kernel
from filters.kernels.lanes import LANES, load, minimum, pad, spread, store
from filters.kernels.points import gather, least_squares, mean

MEAN, MEDIAN, LS, RM, NONE = map(float, range(5))
HINTS, WORK = rm.HINTS + 1, max(rm.WORK, 4)
# Up to this width, computing all of RM's slopes is quicker than ruling them out.
_NARROW = 2 * LANES


@kernel
def fit(kind: float, readings: Floats, hints: Floats, work: Floats) -> tuple[float, float]:
    """The level at the newest step and the slope, which is 0 for a mean or median. One reading must be present."""
    if kind == MEAN:
        return mean(readings), 0.0
    if kind == MEDIAN:
        hints[rm.HINTS] = order.median(work[1], gather(readings, work[0], work[1]), hints[rm.HINTS]) + 0.0
        return hints[rm.HINTS], 0.0
    if kind == LS:
        return least_squares(readings)
    return rm.fit(readings, hints, work) if len(readings) > _NARROW else _narrow_rm(readings, work)


@kernel
def _narrow_rm(readings: Floats, work: Floats) -> tuple[float, float]:
    x, y, row, medians = work[0], work[1], work[2], work[3]
    n, slope = gather(readings, x, y), 0.0
    pad(x, n, 0.0)
    pad(y, n, 0.0)
    if n > 1:
        for i in range(n):
            for j in range(0, n, LANES):  # the point's own slope is NaN, and goes to the end as infinity
                store(row, j, minimum((load(y, j) - y[i]) / (load(x, j) - x[i]), spread(np.inf)))
            order.sort(row, n)
            medians[i] = (row[(n - 2) // 2] + row[(n - 1) // 2]) / 2
        slope = order.median(medians, n, medians[n // 2]) + 0.0
    for i in range(n):
        row[i] = y[i] - x[i] * slope
    return order.median(row, n, row[n // 2]) + 0.0, slope
