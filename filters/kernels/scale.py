"""The Qn scale (Rousseeuw and Croux 1993): the k-th smallest distance between two values, rescaled.

Among sorted values, those within a band of distances from any one value form a run, and the runs move only forwards.
One sweep therefore counts the distances below and inside a band. A narrow band around the last result usually holds
the k-th, which is then selected from the few distances inside.

On monitors' integers Qn is 0 more often than not, and counting ties shows that without any sweep.
"""

import numpy as np

from filters.kernels.compiling import Floats, Integers, floats_at, integers_at, kernel
from filters.kernels.lanes import LANES, load, pad, spread, store, total
from filters.kernels.order import fraction, select, sort

# Makes Qn estimate the standard deviation of Gaussian data.
CONSISTENCY = 2.21914

QN_HINTS = 1
_SORTED, _STARTS, _ENDS, _BAND = range(4)
QN_WORK = _BAND + 4


@kernel
def qn(values: Floats, n: int, hints: Floats, work: Floats) -> float:
    """Qn of the first n values of a scratch row. They must be finite, and two at least."""
    ordered = work[_SORTED]
    half = n // 2 + 1
    rank = half * (half - 1) // 2 - 1
    for i in range(0, n, LANES):
        store(ordered, i, load(values, i))
    pad(ordered, n, np.inf)
    zeros = spread(0)
    for i in range(0, n, LANES):
        zeros = zeros + (load(ordered, i) == 0.0)
    distance = 0.0
    if total(zeros) < half:  # else the pairs of zeros reach the rank on their own
        sort(ordered, n)
        if hints[0] != 0 or _tied_pairs(ordered, n) <= rank:
            distance = _distance(n, rank, hints[0], work) + 0.0
    hints[0] = distance
    return CONSISTENCY * distance


@kernel
def _tied_pairs(ordered: Floats, n: int) -> int:
    pairs, run, previous = 0, 0, np.nan
    for i in range(n):
        run = (run + 1) * (ordered[i] == previous)
        pairs, previous = pairs + run, ordered[i]
    return pairs


@kernel
def _distance(n: int, rank: int, guess: float, work: Floats) -> float:
    """The distance of this rank, from 0, between the n sorted values."""
    ordered = work[_SORTED]
    starts, ends = integers_at(work[_STARTS].ctypes.data, (n,)), integers_at(work[_ENDS].ctypes.data, (n,))
    room = (QN_WORK - _BAND) * work.shape[1] - LANES
    band = floats_at(work[_BAND].ctypes.data, (room,))

    # The ranks from `below` to before `up_to` lie in low..high.
    low, high, below, up_to = 0.0, ordered[n - 1] - ordered[0], 0, n * (n - 1) // 2
    # One new value changes about n of the n * n / 8 distances below the result.
    near, far = guess * (1 - 4 / n), guess * (1 + 4 / n)
    attempt = 0
    while low < high:
        near, far = max(near, low), min(far, high)
        if not near <= far:
            near = far = low
        nearer, within = _sweep(ordered, n, near, far, starts, ends)
        if rank < nearer:
            high, up_to = _longest_before(ordered, starts), nearer
        elif rank >= within:
            low, below = _shortest_from(ordered, ends), within
        elif near == far:
            return near
        elif within - nearer > 2 * n:
            # Ties can fill a band, and often all its distances turn out to be one.
            low, high, below, up_to = _shortest_from(ordered, starts), _longest_before(ordered, ends), nearer, within
        if nearer <= rank < within and within - nearer <= room and low < high:
            size = 0
            for i in range(n):
                start, end = starts[i], ends[i]
                store(band, size, load(ordered, start) - ordered[i])
                for j in range(LANES, end - start, LANES):
                    store(band, size + j, load(ordered, start + j) - ordered[i])
                size += end - start
            place = rank - nearer
            return select(band, size, place, place, near + (far - near) * (place + 0.5) / size)[0]

        attempt += 1
        centre = low + (high - low) * fraction(rank - below, up_to - below, attempt)
        margin = (high - low) * min(n / (up_to - below), 0.25)
        if attempt == 1 and below > rank // 2:
            # Outliers stretch the far end, but short distances are spread evenly.
            centre, margin = min(centre, low * (rank + 1) / below), min(margin, low * 4 / n)
        near, far = (low, high) if up_to - below <= 2 * n else (centre - margin, centre + margin)
    return low


@kernel
def _sweep(ordered: Floats, n: int, near: float, far: float, starts: Integers, ends: Integers) -> tuple[int, int]:
    """Find each value's run of later values from `near` to `far` away. Each lane holds a value.

    Returns how many distances are less than `near`, and how many are at most `far`.
    """
    first = 0
    for i in range(0, n, LANES):
        own, last = load(ordered, i), min(i + LANES, n) - 1
        start = end = spread(first)
        j, top = first, ordered[last]
        while ordered[np.uint64(j)] - top <= far:  # ends at the infinities that sorting left
            distance = spread(ordered[np.uint64(j)]) - own
            start, end = start + (distance < near), end + (distance <= far)
            j += 1
        store(starts, i, start)
        store(ends, i, end)
        first = max(starts[last], last + 1)
    nearer = within = 0
    for i in range(n):
        starts[i] = max(starts[i], i + 1)
        nearer += starts[i] - (i + 1)
        within += ends[i] - (i + 1)
    return nearer, within


@kernel
def _longest_before(ordered: Floats, bounds: Integers) -> float:
    longest = 0.0
    for i in range(len(bounds)):
        longest = max(longest, ordered[np.uint64(bounds[i] - 1)] - ordered[i])
    return longest


@kernel
def _shortest_from(ordered: Floats, bounds: Integers) -> float:
    shortest = np.inf
    for i in range(len(bounds)):
        shortest = min(shortest, ordered[np.uint64(bounds[i])] - ordered[i])
    return shortest
