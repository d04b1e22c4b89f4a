"""From readings, with NaN for a missing one, to the points present."""

import numpy as np

from filters.kernels.compiling import Floats, kernel


@kernel
def gather(readings: Floats, x: Floats, y: Floats) -> int:
    """Fill two scratch rows with the points' times, the newest step being 0, and values. Returns how many."""
    n = 0
    for i in range(len(readings)):
        x[np.uint64(n)], y[np.uint64(n)] = i + 1 - len(readings), readings[i]
        n += readings[i] == readings[i]
    return n


@kernel
def mean(readings: Floats) -> float:
    """The mean of the readings present, exact if they are all the same. There must be one at least."""
    origin, total, n = np.nan, 0.0, 0
    for value in readings:
        if value == value:
            origin = origin if n else value
            total, n = total + (value - origin), n + 1
    return origin + total / n


@kernel
def least_squares(readings: Floats) -> tuple[float, float]:
    """The level at the newest step and the slope, which is 0 for a single reading."""
    centre = mean(readings)
    n = sum_x = sum_xx = sum_xy = 0.0
    for i in range(len(readings)):
        if readings[i] == readings[i]:
            n, sum_x = n + 1, sum_x + (i + 1 - len(readings))
    for i in range(len(readings)):
        if readings[i] == readings[i]:
            x = i + 1 - len(readings) - sum_x / n
            sum_xx, sum_xy = sum_xx + x * x, sum_xy + x * (readings[i] - centre)
    slope = sum_xy / sum_xx if n > 1 else 0.0
    return centre - slope * sum_x / n, slope
