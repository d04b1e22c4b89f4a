"""Deepest regression (Rousseeuw and Hubert 1999).

A line's depth is the fewest points that it must pass to turn vertical about some time. The deepest lines run through
two points, so all pairs are tried, and the fit is the average of the deepest.
"""

import numpy as np

from filters.kernels.compiling import Floats, kernel
from filters.kernels.lanes import LANES, load, maximum, minimum, pad, spread, store, where
from filters.kernels.rm import ZERO


@kernel
def deepest(x: Floats, y: Floats, n: int, work: Floats) -> tuple[float, float]:
    """The level at time 0 and the slope, from two points or more in order of time."""
    depths = work[0]
    pad(x, n, 1.0)
    pad(y, n, 0.0)
    best = count = level = slope = level_sum = slope_sum = 0.0
    for i in range(n - 1):
        _depths_through(i, x, y, n, depths)
        for j in range(i + 1, n):
            if depths[j] >= best:
                own_slope = (y[j] - y[i]) / (x[j] - x[i])
                own_level = y[j] - own_slope * x[j]
                if depths[j] > best:
                    best, level, slope = depths[j], own_level, own_slope
                    count = level_sum = slope_sum = 0.0
                # Summed as differences, so that the average of equal lines is exact.
                count += 1
                level_sum, slope_sum = level_sum + (own_level - level), slope_sum + (own_slope - slope)
    return level + level_sum / count, slope + slope_sum / count


@kernel
def _depths_through(i: int, x: Floats, y: Floats, n: int, depths: Floats) -> None:
    """The depth of the line from point i to each later point. Each lane holds a line.

    Turning one way about a time passes the points on or above the line before it and those on or below after it.
    That is all the points on or below, plus the sum of the signs so far.
    """
    zero, one = spread(0.0), spread(1.0)
    for j in range(i + 1, n, LANES):
        run, rise = load(x, j) - x[i], load(y, j) - y[i]
        tolerance = run * ZERO
        above = below = lowest = highest = zero
        for k in range(np.uint64(n)):
            residual = run * (y[k] - y[i]) - rise * (x[k] - x[i])  # times the run, which spares a division
            above = above + where(residual >= tolerance, one, zero)
            below = below + where(residual <= zero - tolerance, one, zero)
            lowest, highest = minimum(lowest, above - below), maximum(highest, above - below)
        store(depths, j, minimum(lowest - above, zero - highest - below) + float(n))
