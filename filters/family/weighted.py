"""Filters that weigh a reading by its nearness to the time estimated (Fried, Einbeck and Gather 2007), and L1."""

from filters import window
from filters.base import Filter
from filters.kernels import weighted_fits
from filters.kernels.compiling import Floats, kernel
from filters.kernels.points import gather
from filters.kernels.stepping import Method
from filters.window import DELAY, OWN, Window, is_ready

_MEDIAN, _RM, _L1 = range(3)
FITS = {"wmedian": _MEDIAN, "wrm": _RM, "wl1": _L1}
WEIGHTS = ("equal", "triangular", "epanechnikov")
_EQUAL, _TRIANGULAR, _EPANECHNIKOV = range(3)
_FIT, _WEIGHTS = range(OWN, OWN + 2)


def weighted(
    name: str,
    *,
    variables: int = 1,
    width: int = 21,
    online: bool = True,
    min_present: int | None = None,
    weights: str = "triangular",
) -> Filter:
    """The weighted median, repeated median or L1 line. Online, a level shift shows after about `0.3 * width` steps.

    With r one more than the longest distance in the window, a reading d steps from the time estimated weighs r - d
    ("triangular") or r * r - d * d ("epanechnikov").

    >>> weighted("wmedian", width=7).run([97] * 7 + [85] * 3).level[-3:]
    array([97., 97., 85.])
    """
    sizes = window.checked(variables, width, online, min_present)
    return _create(name, sizes, FITS[name], window.choice("weights", weights, WEIGHTS))


def least_absolute(
    *, variables: int = 1, width: int = 21, online: bool = True, min_present: int | None = None
) -> Filter:
    """The L1 line (Edgeworth 1887). Where several are equally good, it is one that passes through two readings.

    >>> least_absolute(width=5).run([70, 71, 180, 73, 74]).level[-1].item()
    74.0
    """
    return _create("l1", window.checked(variables, width, online, min_present), _L1, _EQUAL)


def _create(name: str, sizes: Window, fit: int, weights: int) -> Filter:
    return Filter(window.plan(name, _METHOD, sizes, fit, weights, hints=1, work=3 + weighted_fits.WORK))


@kernel
def _step(
    window: Floats, steps: float, settings: Floats, _: Floats, hints: Floats, work: Floats, level: Floats, slope: Floats
) -> int:
    readings, delay = window[0], settings[DELAY]
    if not is_ready(readings, steps, settings):
        return 0
    x, y, weights = work[0], work[1], work[2]
    n, reach = gather(readings, x, y), len(readings) - delay
    for i in range(n):
        x[i] += delay
        weights[i] = 1.0 if settings[_WEIGHTS] == _EQUAL else reach - abs(x[i])
        if settings[_WEIGHTS] == _EPANECHNIKOV:
            weights[i] *= reach + abs(x[i])

    if settings[_FIT] == _MEDIAN:
        hints[0] = weighted_fits.median(y, weights, n, hints[0])
        level[0], slope[0] = hints[0], 0.0
    elif settings[_FIT] == _RM:
        level[0], slope[0] = weighted_fits.repeated_median(x, y, weights, n, hints[0], work[3:])
        hints[0] = slope[0]
    else:
        level[0], slope[0] = weighted_fits.least_absolute(x, y, weights, n, work[3:])
    return len(readings)


_METHOD = Method(_step)
