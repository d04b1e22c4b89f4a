"""The repeated median line (Siegel 1982).

Its slope is the median of the rows' medians, a row being the slopes from one point to all others. Only the middle
rows matter, and which side of a trial slope a row's median lies on can be counted without computing any slope. So
trial slopes near the last fit's rule out nearly all rows, and the medians of the few left are computed as defined.
"""

import numpy as np

from filters.kernels.compiling import Floats, Integers, integers_at, kernel
from filters.kernels.lanes import LANES, largest, load, maximum, pad, spread, store, where
from filters.kernels.order import median, select

_LEVEL, _SLOPE, _STRIDE, HINTS = range(4)
_X, _Y, _Z, _ROW_X, _ROW_Y, _LESS, _GREATER, WORK = range(8)

# Monitors send integers: without this tolerance rounding noise would decide the signs.
ZERO = 2.0**-26
# A trial costs about as much as the median of one row, so it cannot pay with fewer rows left than this.
_FEW_ROWS = 4
# Trials stop helping when many rows share one median.
_MAX_TRIALS, _MAX_FRUITLESS = 40, 4


@kernel
def fit(readings: Floats, hints: Floats, work: Floats) -> tuple[float, float]:
    """The level at the newest step and the slope, from the readings present. With none, NaN."""
    x, y, z = work[_X], work[_Y], work[_Z]
    n = flat = 0
    size, level = len(readings), hints[_LEVEL]
    for i in range(size):
        n += readings[i] == readings[i]
        flat += readings[i] == level
    if n == 0:
        return np.nan, np.nan
    if 2 * flat > n + 1:  # most rows are then mostly zeros
        return level + 0.0, 0.0

    place = np.uint64(0)
    for i in range(size):
        x[place], y[place] = i + 1 - size, readings[i]
        place += np.uint64(readings[i] == readings[i])
    pad(x, n, 0.0)
    pad(y, n, 0.0)
    reach = spread(0.0)
    for i in range(0, n, LANES):
        reach = maximum(maximum(load(y, i), load(y, i) * -1.0), reach)

    slope = _slope(n, largest(reach), hints, work) + 0.0 if n > 1 else 0.0
    for i in range(0, n, LANES):
        store(z, i, load(y, i) - load(x, i) * slope)
    level = median(z, n, level + slope) + 0.0

    # A running mean of the slope's moves, to size the first strides of the next search.
    move = abs(slope - hints[_SLOPE])
    if move > 0:
        hints[_STRIDE] = 0.75 * hints[_STRIDE] + 0.25 * min(move, 8 * hints[_STRIDE]) if hints[_STRIDE] > 0 else move
    hints[_LEVEL], hints[_SLOPE] = level, slope
    return level, slope


@kernel
def _slope(n: int, reach: float, hints: Floats, work: Floats) -> float:
    """The slope of n points, none further than `reach` from 0."""
    x, y, slopes, row_x, row_y = work[_X], work[_Y], work[_Z], work[_ROW_X], work[_ROW_Y]
    first, second = (n - 1) // 2, n // 2
    trials = _MAX_TRIALS
    while True:
        for i in range(0, n, LANES):
            store(row_x, i, load(x, i))
            store(row_y, i, load(y, i))
        rows, below, low, high = _rule_out(n, reach, trials, hints, work)
        lower = upper = 0.0
        guess = (low + high) / 2 if high - low < np.inf else hints[_SLOPE]
        for row in range(rows):
            for i in range(0, n, LANES):
                store(slopes, i, (load(y, i) - row_y[row]) / (load(x, i) - row_x[row]))
            # The point's own slope is NaN, which counts on neither side.
            lower, upper = select(slopes, n, (n - 2) // 2, (n - 1) // 2, guess)
            row_y[row] = (lower + upper) / 2
        if rows:
            lower, upper = select(row_y, rows, first - below, second - below, guess)

        if trials == 0 or (low <= lower and upper <= high):
            return (lower + upper) / 2
        trials = 0  # the result is within rounding error of a trial slope, so every row is computed


@kernel
def _rule_out(n: int, reach: float, trials: int, hints: Floats, work: Floats) -> tuple[int, int, float, float]:
    """Drop rows whose medians lie beyond the middle ones, as quickselect would, but with trial slopes for pivots.

    Returns the number of rows left (none if the slope is shown to be 0), the number dropped below them, and two
    slopes between which no dropped row's median can lie.
    """
    row_x, row_y = work[_ROW_X], work[_ROW_Y]
    less, greater = integers_at(work[_LESS].ctypes.data, (n,)), integers_at(work[_GREATER].ctypes.data, (n,))
    spare = (n - 1) // 2  # rows on each side of the middle ones
    minority = (n - 2) // 2  # slopes on each side of a row's middle ones
    rows, below, above, fruitless = n, 0, 0, 0
    low, high = -np.inf, np.inf
    inner_low, inner_high = np.inf, -np.inf  # the trials that fell among the middle rows
    guess, stride = hints[_SLOPE], 1.5 * hints[_STRIDE] if 1e-12 < hints[_STRIDE] < 1e100 else 1e-3
    # The slope often stays just where it was, where no trial but 0 is beyond doubt.
    trial = guess + 0.01 * stride if 0 < abs(guess) < 1e100 else 0.0

    for _ in range(trials):
        if rows < _FEW_ROWS or fruitless == _MAX_FRUITLESS:
            break
        _count_sides(n, rows, trial, less, greater, work)
        at_least = at_most = equal = 0
        for row in range(rows):
            at_least += less[row] <= minority
            at_most += greater[row] <= minority
            equal += (less[row] <= minority) & (greater[row] <= minority)
        if trial == 0 and below + at_most >= n - spare and above + at_least >= n - spare:
            return 0, below, low, high

        is_high, is_low = below + at_most - equal >= n - spare, above + at_least - equal >= n - spare
        kept = rows
        if is_high or is_low:
            side, kept = less if is_high else greater, 0
            for row in range(rows):
                row_x[np.uint64(kept)], row_y[np.uint64(kept)] = row_x[row], row_y[row]
                kept += side[row] > minority
        # Several times the rounding error of comparing slopes by way of y - trial * x. There is none at 0.
        doubt = 2.0**-48 * (reach - abs(trial) * work[_X, 0]) + 1e-300 if trial else 0.0
        if is_high:
            high, above = min(high, trial - doubt), above + rows - kept
        elif is_low:
            low, below = max(low, trial + doubt), below + rows - kept
        else:
            inner_low, inner_high = min(inner_low, trial), max(inner_high, trial)
        fruitless = fruitless + 1 if kept == rows and high - low < np.inf else 0
        rows = kept

        # Work on the side that has more rows to lose.
        left, right = (low, min(high, inner_low)) if below < above else (max(low, inner_high), high)
        if right - left < np.inf:
            trial = left + 0.499 * (right - left)  # off centre, as the centre may be the last slope
        else:
            trial = right - stride if left == -np.inf else left + stride
            stride *= 2.5
        # Ties gather at 0, so it is tried as soon as it is within reach.
        if left < 0 < right and (right - left < np.inf or (trial < 0) == (left == -np.inf)):
            trial = 0.0
    return rows, below, low, high


@kernel
def _count_sides(n: int, rows: int, trial: float, less: Integers, greater: Integers, work: Floats) -> None:
    """Count each remaining row's slopes that are less and greater than `trial`.

    With the trial slope taken out of the points, a slope is less if the later point lies lower. Each lane holds a row.
    Only at 0 are ties beyond doubt, and counted on neither side; elsewhere they may fall on either.
    """
    x, y, z, row_x, row_y = work[_X], work[_Y], work[_Z], work[_ROW_X], work[_ROW_Y]
    for i in range(0, n, LANES):
        store(z, i, load(y, i) - load(x, i) * trial)
    for start in range(0, rows, LANES):
        own_x = load(row_x, start)
        own_z = load(row_y, start) - own_x * trial
        falls = rises = spread(0)
        if trial == 0:
            for j in range(np.uint64(n)):
                rise = where(own_x > x[j], own_z - z[j], spread(z[j]) - own_z)
                falls, rises = falls + (rise < 0.0), rises + (rise > 0.0)
        else:
            for j in range(np.uint64(n)):
                falls = falls + ((own_z < z[j]) ^ (own_x < x[j]))
            rises = spread(n - 1) - falls
        store(less, start, falls)
        store(greater, start, rises)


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
