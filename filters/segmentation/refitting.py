"""Segments improved with hindsight: each joint moved to where two lines fit best, and each line fitted to its span."""

from filters.kernels.compiling import Floats, entry, kernel
from filters.kernels.order import count_present
from filters.kernels.points import least_squares, mean
from filters.segmentation.segments import END, LEVEL, SLOPE, START

# A joint moves only for a gain that is not rounding error.
_ROUNDING = 1e-10

# The count, and the sums of x, y, x * x and x * y.
Moments = tuple[float, float, float, float, float]


@entry
def refit(series: Floats, table: Floats, least: int) -> None:
    """Change the table's rows in place. A joint that moves leaves `least` readings on each side."""
    earliest = 0
    for i in range(len(table)):
        row = table[i]
        start, joint = int(row[START]), int(row[END])
        if i + 1 < len(table) and table[i + 1, START] == joint:
            # No joint passes the old place of the one before, so the time stays linear in the length of the series.
            both = series[start : int(table[i + 1, END])]
            row[END] = table[i + 1, START] = start + _best_joint(both, joint - start, earliest - start, least)
            table[i + 1, LEVEL] += table[i + 1, SLOPE] * (row[END] - joint)
        earliest, readings = joint, series[start : int(row[END])]
        if count_present(readings) > 1:
            last, row[SLOPE] = least_squares(readings)
            row[LEVEL] = last - row[SLOPE] * (len(readings) - 1)


@kernel
def _best_joint(readings: Floats, joint: int, earliest: int, least: int) -> int:
    if count_present(readings) < 2 * least:
        return joint
    centre, left = mean(readings), (0.0, 0.0, 0.0, 0.0, 0.0)
    right = left
    for i in range(len(readings)):
        right = _add(right, i - joint, readings[i] - centre, 1.0)
    best, most = joint, 0.0
    for i in range(len(readings)):
        if i >= earliest and min(left[0], right[0]) >= least:
            explained = (_explained(left) + _explained(right)) * (1 + _ROUNDING * (i == joint))
            if explained > most:
                best, most = i, explained
        y = readings[i] - centre
        left, right = _add(left, i - joint, y, 1.0), _add(right, i - joint, y, -1.0)
    return best


@kernel
def _add(sums: Moments, x: int, y: float, sign: float) -> Moments:
    if y != y:
        return sums
    return sums[0] + sign, sums[1] + sign * x, sums[2] + sign * y, sums[3] + sign * x * x, sums[4] + sign * x * y


@kernel
def _explained(sums: Moments) -> float:
    """How much of the sum of squares the least squares line accounts for."""
    n, x, y, xx, xy = sums
    spread = xx - x * x / n
    return y * y / n + ((xy - x * y / n) ** 2 / spread if spread > 0 else 0.0)
