"""One step of aoTRM-LS for one block (Borowski, Schettlinger and Gather 2009, section 2)."""

from typing import NamedTuple

import numpy as np

from filters.kernels import chi2, covariance, rm
from filters.kernels.compiling import Floats, kernel
from filters.kernels.order import count_present, median
from filters.kernels.stepping import PADDING, Method

# Two steps lie on their line, so neither is trimmed; of more, trimming keeps two at least.
MIN_WIDTH = 2
SEARCHES = ("linear", "geometric", "binary")
_LINEAR, _GEOMETRIC, _BINARY = range(3)


class Settings(NamedTuple):
    min_width: int
    max_width: int
    test_size: int
    recent_size: int
    min_present: int
    range_size: int
    search: int
    delay: int


_MIN_WIDTH, _MAX_WIDTH, _TEST_SIZE, _RECENT_SIZE, _MIN_PRESENT, _RANGE_SIZE, _SEARCH, _DELAY, _LIMITS = range(9)


def pack(settings: Settings, limits: list[int], variables: int) -> list[float]:
    """The settings, the critical value of each width, and last the cut-offs for `variables` present, ..., 2, 1."""
    # Rounded, so that the fingerprint of saved states does not depend on the platform's last bits.
    cutoffs = [round(chi2.quantile(0.95, k) / chi2.quantile(0.5, k), 11) for k in range(variables, 0, -1)]
    return [*settings, *limits, *cutoffs]


def least_reach(settings: Floats) -> float:
    """The newest steps that are read however narrow the window is."""
    return max(settings.item(_MIN_WIDTH), settings.item(_RECENT_SIZE))


def hint_size(variables: int) -> int:
    return variables * rm.HINTS + 1 + covariance.hint_size(variables)


def work_rows(variables: int) -> int:
    return 2 * variables + 1 + max(rm.WORK, covariance.work_rows(variables, MIN_WIDTH + PADDING))


@kernel
def _step(
    window: Floats,
    steps: float,
    settings: Floats,
    memory: Floats,
    hints: Floats,
    work: Floats,
    level: Floats,
    slope: Floats,
) -> int:
    """The memory is the width to start from. A variable is absent for as long as its level stays NaN."""
    variables, span = window.shape
    min_width, max_width = int(settings[_MIN_WIDTH]), int(settings[_MAX_WIDTH])
    start = min(max(int(memory[0]), min_width), max_width)
    memory[0] = min_width
    if steps < min_width:
        return 0
    fitted_widths, rest = work[:variables], work[variables:]

    width = start
    for a in range(variables):
        if count_present(window[a, span - int(settings[_RECENT_SIZE]) :]) >= settings[_MIN_PRESENT]:
            # No variable can take the block below the minimum, so once it is there the others need no search.
            widest = start if width > min_width else min_width
            own, level[a], slope[a] = _adapt(window[a], widest, settings, hints[a * rm.HINTS :], rest)
            fitted_widths[a, 0] = own
            width = min(width, own)
    for a in range(variables):
        if not np.isnan(level[a]) and fitted_widths[a, 0] != width:
            level[a], slope[a] = rm.fit(window[a, span - width :], hints[a * rm.HINTS :], rest)

    present = count_present(level)
    if present == 0:
        return 0
    if present > 1:
        cutoff = settings[len(settings) - present]
        _trim_and_refit(window, width, cutoff, hints[variables * rm.HINTS :], rest, level, slope)

    range_size = min(int(settings[_RANGE_SIZE]), width)
    for a in range(variables):
        level[a] -= slope[a] * settings[_DELAY]
        if range_size > 0 and not np.isnan(level[a]):
            recent = window[a, span - range_size :]
            level[a] = _restrict(level[a], recent if count_present(recent) else window[a, span - width :])
    memory[0] = min(width + 1, max_width)
    return width


@kernel
def _adapt(readings: Floats, start: int, settings: Floats, hints: Floats, work: Floats) -> tuple[int, float, float]:
    """The width that the search finds, with the level and slope of its RM line.

    All searches step down until a width is accepted, and then bisect between it and the last one rejected. They
    differ in their strides: 1 each time; 1, 2, 4, ...; or straight to the minimum.
    """
    min_width, search = int(settings[_MIN_WIDTH]), settings[_SEARCH]
    stride = start if search == _BINARY else 1
    width, accepted, rejected = start, 0, start + 1
    found = (0, np.nan, np.nan)
    while True:
        recent = readings[len(readings) - width :]
        level, slope = rm.fit(recent, hints, work)
        if start == min_width:
            return width, level, slope
        signs = rm.sign_sum(recent[width - min(int(settings[_TEST_SIZE]), width // 2) :], level, slope)
        if abs(signs) <= settings[_LIMITS + width - min_width]:
            accepted, found = width, (width, level, slope)
        elif width == min_width:
            return width, level, slope
        else:
            rejected = width

        if not accepted:
            width = max(width - stride, min_width)
            stride *= 2 if search == _GEOMETRIC else 1
        elif rejected - accepted > 1:
            width = (accepted + rejected + 1) // 2
        else:
            return found


@kernel
def _trim_and_refit(
    window: Floats, width: int, cutoff: float, hints: Floats, work: Floats, level: Floats, slope: Floats
) -> None:
    """Replace the RM lines by least squares on the steps whose residuals are not outlying together."""
    variables, span = window.shape
    residuals, distances, rest = work[:variables], work[variables], work[variables + 1 :]
    present = 0
    for a in range(variables):
        if not np.isnan(level[a]):
            readings, row = window[a, span - width :], residuals[present]
            for i in range(width):
                row[i] = rm.residual(readings[i], i + 1 - width, level[a], slope[a])
            present += 1
    covariance.distances(residuals[:present], width, distances, hints[1:], rest)
    hints[0] = median(distances, width, hints[0])
    limit = cutoff * hints[0]

    kept = sum_x = sum_xx = 0.0
    for i in range(width):
        x, weight = i + 1.0 - width, 1.0 if distances[i] <= limit else 0.0
        kept += weight
        sum_x += weight * x
        sum_xx += weight * x * x
    for a in range(variables):
        if not np.isnan(level[a]):
            # Fitting the departures from the RM line keeps flat data exactly flat, and fills the gaps with zeros.
            readings, sum_y, sum_xy = window[a, span - width :], 0.0, 0.0
            for i in range(width):
                x = i + 1.0 - width
                y = readings[i] - (level[a] + slope[a] * x)
                y = y if (distances[i] <= limit) & (y == y) else 0.0
                sum_y += y
                sum_xy += x * y
            tilt = (kept * sum_xy - sum_x * sum_y) / (kept * sum_xx - sum_x * sum_x)
            level[a] += (sum_y - tilt * sum_x) / kept
            slope[a] += tilt


@kernel
def _restrict(level: float, readings: Floats) -> float:
    low, high = np.inf, -np.inf
    for i in range(len(readings)):
        low = readings[i] if readings[i] < low else low
        high = readings[i] if readings[i] > high else high
    return min(max(level, low), high)


METHOD = Method(_step)
