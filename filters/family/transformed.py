"""The repeated median of points made from the window (Schettlinger, Fried and Gather 2006, section 4)."""

from math import isqrt

from filters import window
from filters.base import Filter
from filters.kernels import rm, scale, weighted_fits
from filters.kernels.compiling import Floats, kernel
from filters.kernels.order import median
from filters.kernels.points import gather
from filters.kernels.stepping import Method
from filters.parameters import whole
from filters.window import DELAY, OWN, is_ready

_X, _Y, _REST = range(3)
_WORK = _REST + 2 + max(rm.WORK, scale.QN_WORK, weighted_fits.WORK)
# The transform divides by one less the correlation.
_STRONGEST = 0.95


def prewhitened(
    *,
    variables: int = 1,
    width: int = 21,
    online: bool = True,
    min_present: int | None = None,
    max_correlation: float = 0.0,
) -> Filter:
    """RM after a Prais-Winsten transform, which takes the lag-one correlation of RM's residuals out of the readings.

    The correlation is estimated in each window, and capped at `max_correlation`: by default only a negative one is
    removed, as plain RM does better on a positive one. An outlier spoils two points, so half as many are resisted.

    >>> prewhitened(width=9).run([70, 71, 72, 73, 180, 75, 76, 77, 78]).level[-1].item()
    78.0
    """
    sizes = window.checked(variables, width, online, min_present)
    cap = window.number("max_correlation", max_correlation, 0, _STRONGEST)
    hints = rm.HINTS + 2 * scale.QN_HINTS
    return Filter(window.plan("prewhitened_rm", _PREWHITENED, sizes, cap, hints=hints, work=_WORK))


def blocked(
    *,
    variables: int = 1,
    width: int = 21,
    inner_width: int | None = None,
    online: bool = True,
    min_present: int | None = None,
) -> Filter:
    """RM on the medians of the window's segments, for wide windows: the time grows with the width, not its square.

    There are `width // inner_width` segments, as equal as can be; by default about the square root of the width.

    >>> blocked(width=9, inner_width=3).run([70, 71, 72, 73, 74, 180, 76, 77, 78]).level[-1].item()
    78.0
    """
    sizes = window.checked(variables, width, online, min_present)
    default = (isqrt(sizes.width) - 1) | 1
    inner_width = whole("inner_width", default if inner_width is None else inner_width, 1, sizes.width // 2)
    return Filter(window.plan("blocked_rm", _BLOCKED, sizes, sizes.width // inner_width, hints=1, work=_WORK))


@kernel
def _fit(n: int, delay: float, guess: float, work: Floats) -> tuple[float, float]:
    """RM of the first n points, which need not be evenly spaced."""
    weights = work[_REST]
    for i in range(n):
        weights[i] = 1.0
    level, slope = weighted_fits.repeated_median(work[_X], work[_Y], weights, n, guess, work[_REST + 1 :])
    return level - slope * delay, slope


@kernel
def _correlation(readings: Floats, slope: float, hints: Floats, work: Floats) -> float:
    """Ma and Genton's (2000) estimate, from the Qn of neighbouring residuals' sums and of their differences."""
    sums, differences, n = work[0], work[1], 0
    for i in range(1, len(readings)):
        sums[n], differences[n] = readings[i] + readings[i - 1] - 2 * slope * i, readings[i] - readings[i - 1]
        n += differences[n] == differences[n]
    if n < 2:
        return 0.0
    along, across = scale.qn(sums, n, hints, work[2:]), scale.qn(differences, n, hints[scale.QN_HINTS :], work[2:])
    # Ties can take either scale to 0, which says nothing of correlation.
    return (along**2 - across**2) / (along**2 + across**2) if min(along, across) >= rm.ZERO else 0.0


@kernel
def _prewhitened_step(
    window: Floats, steps: float, settings: Floats, _: Floats, hints: Floats, work: Floats, level: Floats, slope: Floats
) -> int:
    readings, x, y = window[0], work[_X], work[_Y]
    if not is_ready(readings, steps, settings):
        return 0
    newest, slope[0] = rm.fit(readings, hints, work)
    level[0] = newest - slope[0] * settings[DELAY]
    correlation = min(max(_correlation(readings, slope[0], hints[rm.HINTS :], work), -_STRONGEST), settings[OWN])
    if correlation != 0:
        # Times are transformed like readings, so the points stay on the same line. One with no predecessor is kept.
        n, gain = gather(readings, x, y), correlation / (1 - correlation)
        for i in range(n - 1, 0, -1):
            if x[i] - x[i - 1] == 1:
                x[i], y[i] = x[i] + gain, y[i] + gain * (y[i] - y[i - 1])
        level[0], slope[0] = _fit(n, settings[DELAY], slope[0], work)
    return len(readings)


@kernel
def _blocked_step(
    window: Floats, steps: float, settings: Floats, _: Floats, hints: Floats, work: Floats, level: Floats, slope: Floats
) -> int:
    readings, width, segments = window[0], len(window[0]), int(settings[OWN])
    if not is_ready(readings, steps, settings):
        return 0
    times, values, n = work[_REST], work[_REST + 1], 0
    for segment in range(segments):
        end = (segment + 1) * width // segments
        size = gather(readings[segment * width // segments : end], times, values)
        if size:
            work[_X, n] = (times[(size - 1) // 2] + times[size // 2]) / 2 + (end - width)
            work[_Y, n] = median(values, size, values[size // 2])
            n += 1
    level[0], slope[0] = _fit(n, settings[DELAY], hints[0], work)
    hints[0] = slope[0]
    return width


_PREWHITENED, _BLOCKED = Method(_prewhitened_step), Method(_blocked_step)
