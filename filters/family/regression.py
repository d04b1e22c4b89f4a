"""Filters that make one fit in a window of fixed width.

Each variable is filtered alone. There is an estimate once `width` steps have passed, wherever the window holds
`min_present` values (by default half of it). Centred, every estimate comes `width // 2` steps late.
"""

from filters import window
from filters.base import Filter
from filters.kernels import depth, fits, sweep
from filters.kernels.compiling import Floats, kernel
from filters.kernels.points import gather
from filters.kernels.stepping import Method
from filters.window import DELAY, OWN, is_ready

SIMPLE = {"mean": fits.MEAN, "median": fits.MEDIAN, "ls": fits.LS}
_LMS, _LTS, _DR = range(3)
SEARCHED = {"lms": _LMS, "lts": _LTS, "dr": _DR}
# A step examines every pair of readings, and the sweep has ten bits for the index of each.
MAX_SEARCHED_WIDTH = 1001


class RepeatedMedian(Filter):
    """The repeated median filter (Davies, Fried and Gather 2004; online, Gather, Schettlinger and Fried 2006).

    Online, a level shift shows after about `width / 2` steps. Centred, it shows in its true place.

    >>> RepeatedMedian(width=5).run([70, 71, 72, 73, 180, 75]).level
    array([nan, nan, nan, nan, 74., 75.])
    """

    __slots__ = ()

    def __init__(
        self, *, variables: int = 1, width: int = 21, online: bool = True, min_present: int | None = None
    ) -> None:
        sizes = window.checked(variables, width, online, min_present)
        super().__init__(window.plan("rm", _SIMPLE, sizes, hints=fits.HINTS, work=fits.WORK))


def simple(
    name: str, *, variables: int = 1, width: int = 21, online: bool = True, min_present: int | None = None
) -> Filter:
    """The moving average, the running median (Tukey 1977) or the least squares line.

    >>> simple("median", width=3).run([70, 71, 180, 73]).level
    array([nan, nan, 71., 73.])
    """
    sizes = window.checked(variables, width, online, min_present)
    return Filter(window.plan(name, _SIMPLE, sizes, SIMPLE[name], hints=fits.HINTS, work=fits.WORK))


def searched(
    name: str, *, variables: int = 1, width: int = 21, online: bool = True, min_present: int | None = None
) -> Filter:
    """Least median of squares, least trimmed squares or deepest regression (Gather, Schettlinger and Fried 2006).

    >>> searched("lms", width=7).run([70, 71, 72, 73, 180, 190, 160]).level[-1].item()
    76.0
    """
    sizes = window.checked(variables, width, online, min_present, most=MAX_SEARCHED_WIDTH)
    return Filter(window.plan(name, _SEARCHED, sizes, SEARCHED[name], work=2 + sweep.work_rows(sizes.width)))


@kernel
def _simple_step(
    window: Floats, steps: float, settings: Floats, _: Floats, hints: Floats, work: Floats, level: Floats, slope: Floats
) -> int:
    if not is_ready(window[0], steps, settings):
        return 0
    newest, slope[0] = fits.fit(settings[OWN] if len(settings) > OWN else fits.RM, window[0], hints, work)
    level[0] = newest - slope[0] * settings[DELAY]
    return len(window[0])


@kernel
def _searched_step(
    window: Floats, steps: float, settings: Floats, _: Floats, __: Floats, work: Floats, level: Floats, slope: Floats
) -> int:
    if not is_ready(window[0], steps, settings):
        return 0
    x, y = work[0], work[1]
    n = gather(window[0], x, y)
    if n == 1:
        newest, slope[0] = y[0], 0.0
    elif settings[OWN] == _DR:
        newest, slope[0] = depth.deepest(x, y, n, work[2:])
    else:
        newest, slope[0] = sweep.best_half(x, y, n, settings[OWN] == _LTS, work[2:])
    level[0] = newest - slope[0] * settings[DELAY]
    return len(window[0])


_SIMPLE, _SEARCHED = Method(_simple_step), Method(_searched_step)
