"""The repeated median line (Siegel 1982)."""

import numpy as np

from filters.compiling import Floats, kernel
from filters.order import median

HINTS, WORK = 0, 3
# Monitors send integers: without this tolerance rounding noise would decide the signs.
ZERO = 2.0**-26


@kernel
def fit(y: Floats, hints: Floats, work: Floats) -> tuple[float, float]:
    n = len(y)
    row, medians = work[1][:n], work[2][:n]
    for i in range(n):
        for j in range(n):
            row[j] = (y[i] - y[j]) / (i - j)
        medians[i] = np.nan if np.isnan(y[i]) else median(row, work)
    slope = median(medians, work)
    for i in range(n):
        row[i] = y[i] - slope * (i + 1 - n)
    return median(row, work), slope


@kernel
def residual(y: float, x: int, level: float, slope: float) -> float:
    """A reading's distance from the line: 0 if it is missing or within rounding noise."""
    distance = y - (level + slope * x)
    return distance if abs(distance) >= ZERO else 0.0


@kernel
def sign_sum(y: Floats, level: float, slope: float) -> int:
    """The sum of the residual signs of the newest readings."""
    total = 0
    for i in range(len(y)):
        distance = residual(y[i], i + 1 - len(y), level, slope)
        total += (distance > 0) - (distance < 0)
    return total
