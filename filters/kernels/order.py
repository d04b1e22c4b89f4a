"""Sorting and selection.

These take a scratch row and the number of values in it, and write over the lanes that follow those.
"""

import numpy as np

from filters.kernels import lanes
from filters.kernels.compiling import Floats, kernel
from filters.kernels.lanes import LANES, load, maximum, minimum, mirror, pad, spread, store, where


@kernel
def count_present(values: Floats) -> int:
    count = 0
    for i in range(len(values)):
        count += values[i] == values[i]
    return count


@kernel
def sort(values: Floats, size: int) -> None:
    """Sort in place with Batcher's bitonic network, which has no branches to mispredict. There must be no NaN.

    Every exchange puts the smaller value first, so those with the infinities imagined beyond the end are left out.
    """
    pad(values, size, np.inf)
    for i in range(0, size, LANES):
        store(values, i, lanes.sort_lanes(load(values, i)))
    run = LANES
    while run < size:
        # Merge sorted runs in pairs: fold one onto the other, then halve the distance down to single lanes.
        distance = run
        while distance >= LANES:
            j = distance
            while j < size:
                if distance == run:
                    i = j ^ (2 * run - LANES)
                    a, b = load(values, i), mirror(load(values, j))
                else:
                    i = j - distance
                    a, b = load(values, i), load(values, j)
                store(values, i, minimum(a, b))
                store(values, j, mirror(maximum(a, b)) if distance == run else maximum(a, b))
                j = (j + LANES) | distance
            distance //= 2
        for i in range(0, size, LANES):
            store(values, i, lanes.sort_bitonic_lanes(load(values, i)))
        run *= 2


@kernel
def median(values: Floats, size: int, guess: float) -> float:
    """The median of finite values. Any guess will do, and a close one is quicker."""
    lower, upper = select(values, size, (size - 1) // 2, size // 2, guess)
    return (lower + upper) / 2


@kernel
def select(values: Floats, size: int, first: int, second: int, guess: float) -> tuple[float, float]:
    """The values of two ranks (from 0; equal or adjacent) among finite values, which stay in their order.

    One pass counts the values on each side of a probe and finds its two neighbours, whose ranks are then known. The
    next probe goes where the wanted rank should be if the values were evenly spaced.
    """
    pad(values, size, np.nan)
    lower = upper = np.nan
    low, high, below, up_to = -np.inf, np.inf, 0, size  # the ranks from `below` to before `up_to` lie in low..high
    probe = guess if abs(guess) < np.inf else values[0]
    for attempt in range(size + 2):  # each rules out a value at least
        less_lanes = at_most_lanes = spread(0)
        under_lanes, over_lanes = spread(-np.inf), spread(np.inf)
        for i in range(0, size, LANES):
            v = load(values, i)
            less_lanes, at_most_lanes = less_lanes + (v < probe), at_most_lanes + (v <= probe)
            under_lanes = maximum(where(v < probe, v, spread(-np.inf)), under_lanes)
            over_lanes = minimum(where(v <= probe, spread(np.inf), v), over_lanes)
        less, at_most = lanes.total(less_lanes), lanes.total(at_most_lanes)
        under, over = lanes.largest(under_lanes), lanes.smallest(over_lanes)

        if less - 1 <= first <= at_most:
            lower = under if first < less else probe if first < at_most else over
        if less - 1 <= second <= at_most:
            upper = under if second < less else probe if second < at_most else over
        if lower == lower and upper == upper:
            break
        if first < less:
            high, up_to, nearest, ranks_away = under, less, under, first + 1 - less
        else:
            low, below, nearest, ranks_away = over, at_most, over, second - at_most

        if abs(ranks_away) <= 2:
            probe = nearest
        elif high - low < np.inf:
            probe = low + (high - low) * fraction(first - below, up_to - below, attempt)
        else:
            probe = nearest + ranks_away * (over - under) / (at_most - less + 1)
        if not (low <= probe <= high and abs(probe) < np.inf):
            probe = nearest
    return lower, upper


@kernel
def fraction(rank: int, count: int, attempt: int) -> float:
    """How far along a range of `count` values to look. Skewed values defeat interpolation, so it yields to halving."""
    return 0.5 if attempt > 3 and attempt % 2 else (rank + 0.5) / count
