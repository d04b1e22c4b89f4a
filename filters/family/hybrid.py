"""Hybrid filters: the median of a central subfilter and of fits to the window's two halves.

The linear ones are Heinonen and Neuvo's (1987, 1988), the robust ones Fried, Bernholt and Gather's (2006).
"""

from filters import window
from filters.base import Filter
from filters.kernels import fits
from filters.kernels.compiling import Floats, kernel
from filters.kernels.fits import LS, MEAN, MEDIAN, NONE, RM
from filters.kernels.order import count_present, median
from filters.kernels.stepping import Method
from filters.window import OWN, is_ready

# The fit at the centre (none for the reading itself), then each half's constant fit and its predicting one.
SUBFILTERS = {
    "fmh": (NONE, MEAN, NONE),
    "pfmh": (NONE, NONE, LS),
    "cfmh": (NONE, MEAN, LS),
    "mh": (NONE, MEDIAN, NONE),
    "prmh": (NONE, NONE, RM),
    "crmh": (NONE, MEDIAN, RM),
    "mmh": (MEDIAN, MEDIAN, NONE),
    "prmmh": (MEDIAN, NONE, RM),
    "crmmh": (MEDIAN, MEDIAN, RM),
}
_CENTRE, _CONSTANT, _PREDICTING = range(OWN, OWN + 3)


def hybrid(name: str, *, variables: int = 1, width: int = 21, min_present: int | None = None) -> Filter:
    """A hybrid filter. All are centred, so `width // 2` steps late, and keep a level shift sharp.

    The window's median stands in for a subfilter that has no reading. The slope is the median of 0 and the slopes of
    the halves' lines, where they have any.

    >>> hybrid("prmh", width=7).run([1, 2, 3, 4, 25, 26, 27, 28]).level[3:5]
    array([ 4., 25.])
    """
    sizes = window.checked(variables, width, False, min_present, least=3)
    return Filter(window.plan(name, _METHOD, sizes, *SUBFILTERS[name], hints=3 * fits.HINTS, work=1 + fits.WORK))


@kernel
def _step(
    window: Floats, steps: float, settings: Floats, _: Floats, hints: Floats, work: Floats, level: Floats, slope: Floats
) -> int:
    readings, outputs, rest = window[0], work[0], work[1:]
    if not is_ready(readings, steps, settings):
        return 0
    half = len(readings) // 2
    whole = readings[half]
    if settings[_CENTRE] == MEDIAN or count_present(readings) < len(readings):
        whole = fits.fit(MEDIAN, readings, hints, rest)[0]
    outputs[0] = readings[half] if settings[_CENTRE] == NONE and readings[half] == readings[half] else whole

    count, earlier, later = 1, 0.0, 0.0
    for side in range(2):
        part = readings[side * (half + 1) : side * (half + 1) + half]
        for kind in settings[_CONSTANT:]:
            if kind != NONE:
                last, gradient = whole, 0.0
                if count_present(part):
                    last, gradient = fits.fit(kind, part, hints[(side + 1) * fits.HINTS :], rest)
                outputs[count] = last - gradient * half if side else last + gradient
                earlier, later = (earlier, gradient) if side else (gradient, later)
                count += 1
    level[0] = median(outputs, count, outputs[0]) + 0.0
    slope[0] = max(min(earlier, later), min(max(earlier, later), 0.0))
    return len(readings)


_METHOD = Method(_step)
