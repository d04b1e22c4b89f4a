"""Weighted medians, and the two lines built on them, for points at any times.

Weights are whole numbers, so that their sums are exact and a tie is a tie. All arrays are scratch rows.
"""

import numpy as np

from filters.kernels import lanes
from filters.kernels.compiling import Floats, kernel
from filters.kernels.lanes import LANES, load, maximum, minimum, pad, spread, store, where

_SLOPES, _OTHER, WORK = range(3)
# A residual this small, relative to the terms that it is the difference of, is rounding error.
_ROUNDING = 2.0**-46


@kernel
def middle(values: Floats, weights: Floats, n: int, guess: float) -> tuple[float, float]:
    """The two middle values if each were repeated by its weight. NaN is left out, and some value must remain.

    One pass weighs the values on each side of a probe and finds its neighbours. Any guess will do for the first.
    """
    pad(values, n, np.nan)
    zero, low, high = spread(0.0), -np.inf, np.inf
    under = over = probe = guess if abs(guess) < np.inf else 0.0
    for attempt in range(n + 2):  # each rules out a value at least
        less = equal = greater = zero
        unders, overs = spread(-np.inf), spread(np.inf)
        for i in range(0, n, LANES):
            v, w = load(values, i), load(weights, i)
            less, greater = less + where(v < probe, w, zero), greater + where(v > probe, w, zero)
            equal = equal + where(v == probe, w, zero)
            unders = maximum(where(v < probe, v, spread(-np.inf)), unders)
            overs = minimum(where(v > probe, v, spread(np.inf)), overs)
        under, over = lanes.largest(unders), lanes.smallest(overs)
        store(values, n, greater - less)
        store(values, n + LANES, equal)
        excess = own = 0.0
        for i in range(n, n + LANES):
            excess, own = excess + values[i], own + values[i + LANES]
        pad(values, n, np.nan)

        if abs(excess) <= own:
            return under if excess == -own else probe, over if excess == own else probe
        low, high = (over, high) if excess > 0 else (low, under)
        if high - low < np.inf:
            probe = low + (high - low) / 2
        else:
            reach = attempt * attempt * (over - under) if over - under < np.inf else 0.0
            probe = low + reach if excess > 0 else high - reach
    return under, over


@kernel
def median(values: Floats, weights: Floats, n: int, guess: float) -> float:
    lower, upper = middle(values, weights, n, guess)
    return (lower + upper) / 2 + 0.0


@kernel
def _slopes_from(i: int, x: Floats, y: Floats, n: int, slopes: Floats) -> None:
    """NaN stands for a point at the same time."""
    for j in range(0, n, LANES):
        run = load(x, j) - x[i]
        store(slopes, j, where(run == 0.0, spread(np.nan), (load(y, j) - y[i]) / run))


@kernel
def repeated_median(x: Floats, y: Floats, weights: Floats, n: int, guess: float, work: Floats) -> tuple[float, float]:
    """The weighted repeated median (Fried, Einbeck and Gather 2007): the level at time 0, and the slope."""
    slopes, medians = work[_SLOPES], work[_OTHER]
    pad(x, n, 0.0)
    pad(y, n, 0.0)
    slope = 0.0
    if n > 1:
        for i in range(n):
            _slopes_from(i, x, y, n, slopes)
            medians[i] = median(slopes, weights, n, guess)
        slope = median(medians, weights, n, guess)
    for i in range(n):
        medians[i] = y[i] - slope * x[i]
    return median(medians, weights, n, medians[n // 2]), slope


@kernel
def least_absolute(x: Floats, y: Floats, weights: Floats, n: int, work: Floats) -> tuple[float, float]:
    """The line with the least weighted sum of absolute residuals, exactly, for points at whole and distinct times.

    The best line through one point has a weighted median of the slopes from it, and so meets a second point. The sum
    is convex: the line is turned about its points until no turn helps (Wesolowsky 1981). That is decided by the
    residuals' signs, which no outlier can swamp as it would the sum.
    """
    slopes, leverage = work[_SLOPES], work[_OTHER]
    pad(x, n, 0.0)
    pad(y, n, 0.0)
    pivot, slope = n // 2, 0.0
    for _ in range(n * (n - 1)):  # a line is never met twice
        _slopes_from(pivot, x, y, n, slopes)
        for i in range(n):
            leverage[i] = weights[i] * abs(x[i] - x[pivot])
        lower, upper = middle(slopes, leverage, n, slope)
        slope = lower if abs(lower - slope) <= abs(upper - slope) else upper
        better = _next_pivot(x, y, weights, n, pivot, slope, slopes)
        if better == pivot:
            break
        pivot = better
    return y[pivot] - slope * x[pivot], slope + 0.0


@kernel
def _next_pivot(x: Floats, y: Floats, weights: Floats, n: int, pivot: int, slope: float, signs: Floats) -> int:
    """The point on the line about which a turn gains most, or `pivot` if none gains."""
    force = torque = later = later_moment = 0.0
    for i in range(n):
        residual = y[i] - y[pivot] - slope * (x[i] - x[pivot])
        signs[i] = np.sign(residual) if abs(residual) > _ROUNDING * (abs(y[i]) + abs(y[pivot])) else 0.0
        force, torque = force + signs[i] * weights[i], torque + signs[i] * weights[i] * x[i]
        if signs[i] == 0:
            later, later_moment = later + weights[i], later_moment + weights[i] * x[i]
    best, most = pivot, 0.0
    for i in range(n):
        if signs[i] == 0:
            # The points on the line resist by their distances; those passed now count with the other sign.
            later, later_moment = later - 2 * weights[i], later_moment - 2 * weights[i] * x[i]
            gain = abs(torque - force * x[i]) - (later_moment - later * x[i])
            if gain > most:
                best, most = i, gain
    return best
