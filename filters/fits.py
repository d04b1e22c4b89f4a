"""The four fits that the simple, hybrid and nested filters are composed of."""

from filters import order, rm
from filters.compiling import Floats, kernel
from filters.points import gather, least_squares, mean

MEAN, MEDIAN, LS, RM, NONE = map(float, range(5))
HINTS, WORK = rm.HINTS + 1, max(rm.WORK, 2)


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
    return rm.fit(readings, hints, work)
