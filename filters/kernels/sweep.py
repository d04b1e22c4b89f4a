"""Least median of squares and least trimmed squares (Rousseeuw 1984), exactly, with h = n // 2 + 1.

At any slope, the h points that either fit keeps are neighbours in the order of y - slope * x. As the slope goes from
-inf to inf, that order turns from the order of time into its reverse, one swap of neighbours at a time, and a swap
alters only the runs of h points that begin or end there. So every candidate is met by sorting the slopes of the
n (n - 1) / 2 pairs and swapping them in turn.

Of equally good lines the flattest is taken.
"""

import numpy as np

from filters.kernels.compiling import Floats, Integers, floats_at, integers_at, kernel
from filters.kernels.lanes import LANES, load, pad, store
from filters.kernels.order import select, sort

_POINTS, _PLACES, _SUMS, _SWAPS = 0, 1, 2, 7
_X, _Y, _XX, _XY, _YY, _MOMENTS = range(6)
# Objectives this close, relative to the terms that they are differences of, count as equal.
_ROUNDING = 2.0**-44
# A pair's two indices ride in the last bits of its slope, which leaves ten digits to sort by.
_BITS = 10
_MASK = 2**_BITS - 1
# A slope of 0 would then be subnormal, and some libraries set the processor to read those as 0.
_TINY = 1e-300

# Objective, its rounding error, level and slope.
Candidate = tuple[float, float, float, float]


def work_rows(width: int) -> int:
    return _SWAPS + width // 2 + 1


@kernel
def best_half(x: Floats, y: Floats, n: int, trimmed: bool, work: Floats) -> tuple[float, float]:
    """The level at time 0 and the slope: LTS if `trimmed`, else LMS. Takes two points or more, and reorders them."""
    h = n // 2 + 1
    origin, same = select(y, n, n // 2, n // 2, y[0])[0], 0
    for i in range(n):
        y[i] -= origin
        same += y[i] == 0
    if same >= h:
        return origin, 0.0

    points, places = integers_at(work[_POINTS].ctypes.data, (n,)), integers_at(work[_PLACES].ctypes.data, (n,))
    sums = floats_at(work[_SUMS].ctypes.data, (n + 1, _MOMENTS))
    for i in range(n):
        points[i] = places[i] = i
    slopes = floats_at(work[_SWAPS].ctypes.data, (n * (n - 1) // 2,))
    pairs = integers_at(work[_SWAPS].ctypes.data, (len(slopes),))
    _sort_pairs(x, y, n, slopes, pairs)

    best = (np.inf, 0.0, 0.0, 0.0)
    if trimmed:
        _sum_outwards(x, y, n, sums)
        for first in range(n - h + 1):
            best = _better(best, _least_squares(sums, first, h))
    for pair in pairs:
        # The two are neighbours, unless the points between are on their line: then all of those turn round too.
        first, last = places[pair >> _BITS & _MASK], places[pair & _MASK]
        for top in range(first, last):
            for k in range(top, first - 1, -1):
                a, b = np.uint64(k), np.uint64(k + 1)  # unsigned indices need no check for a negative one
                if x[a] > x[b]:
                    break
                x[a], x[b], y[a], y[b], points[a], points[b] = x[b], x[a], y[b], y[a], points[b], points[a]
                places[np.uint64(points[a])], places[np.uint64(points[b])] = k, k + 1
                if not trimmed:
                    slope = (y[b] - y[a]) / (x[b] - x[a])  # the narrowest strip has two points on one edge
                    if k + h <= n:
                        best = _better(best, _strip(x, y, k, k + h - 1, slope))
                    if k + 2 >= h:
                        best = _better(best, _strip(x, y, k + 2 - h, k + 1, slope))
                    continue
                if k + 1 == n // 2:
                    _sum_outwards(x, y, n, sums)
                else:
                    _extend(x, y, n, k + 1, sums)
                start = k + 1 if k < n // 2 else k + 1 - h  # the run that begins or ends here
                if start + h <= n:
                    best = _better(best, _least_squares(sums, start, h))
    return origin + best[2], best[3] + 0.0


@kernel
def _sort_pairs(x: Floats, y: Floats, n: int, slopes: Floats, pairs: Integers) -> None:
    """`slopes` and `pairs` are two views of the same memory."""
    count = 0
    pad(x, n, 0.0)
    pad(y, n, 0.0)
    for i in range(n):
        for j in range(i + 1, n, LANES):
            store(slopes, count + j - i - 1, (load(y, j) - y[i]) / (load(x, j) - x[i]) + _TINY)
        for j in range(i + 1, n):
            place = np.uint64(count + j - i - 1)
            pairs[place] = (pairs[place] >> 2 * _BITS << _BITS | i) << _BITS | j
        count += n - i - 1
    sort(slopes, count)


@kernel
def _sum_outwards(x: Floats, y: Floats, n: int, sums: Floats) -> None:
    """Make row i the moments of the points between place i and the middle.

    Every run of h points spans the middle, so its moments are two rows added. Nothing is ever subtracted, and an
    outlier, however large, leaves no rounding error in the runs that do not hold it.
    """
    for moment in range(_MOMENTS):
        sums[n // 2, moment] = 0.0
    for place in range(n // 2 - 1, -1, -1):
        _extend(x, y, n, place, sums)
    for place in range(n // 2 + 1, n + 1):
        _extend(x, y, n, place, sums)


@kernel
def _extend(x: Floats, y: Floats, n: int, place: int, sums: Floats) -> None:
    inner = sums[np.uint64(place + 1 if place < n // 2 else place - 1)]
    point, row = np.uint64(place if place < n // 2 else place - 1), sums[np.uint64(place)]
    u, v = x[point], y[point]
    row[_X], row[_Y] = inner[_X] + u, inner[_Y] + v
    row[_XX], row[_XY], row[_YY] = inner[_XX] + u * u, inner[_XY] + u * v, inner[_YY] + v * v


@kernel
def _least_squares(sums: Floats, first: int, h: int) -> Candidate:
    left, right = sums[np.uint64(first)], sums[np.uint64(first + h)]
    x, y, yy = left[_X] + right[_X], left[_Y] + right[_Y], left[_YY] + right[_YY]
    covariance = h * (left[_XY] + right[_XY]) - x * y
    slope = covariance / (h * (left[_XX] + right[_XX]) - x * x)
    return h * yy - y * y - slope * covariance, _ROUNDING * h * yy, (y - slope * x) / h, slope


@kernel
def _strip(x: Floats, y: Floats, first: int, last: int, slope: float) -> Candidate:
    a, b = np.uint64(first), np.uint64(last)
    lower, upper = y[a] - slope * x[a], y[b] - slope * x[b]
    return abs(upper - lower), _ROUNDING * (abs(lower) + abs(upper) + abs(slope)), (lower + upper) / 2, slope


@kernel
def _better(best: Candidate, other: Candidate) -> Candidate:
    if other[0] > best[0] + best[1]:  # nearly always, and a branch spares each swap the wait for the last
        return best
    # The smaller error, so that a fit to huge outliers cannot tie with a good one.
    doubt, gain = min(best[1], other[1]), best[0] - other[0]
    return other if gain > doubt or (gain >= -doubt and abs(other[3]) < abs(best[3])) else best
