"""Nested filters: fit, trim the readings far from that fit, and fit again.

MTM is Lee and Kassam's (1985), TRM and MRM Gather and Fried's (2004), and the double windows are from Bernholt,
Fried, Gather and Wegener (2006).
"""

import numpy as np

from filters import window
from filters.base import Filter
from filters.kernels import fits, residuals
from filters.kernels.compiling import Floats, kernel
from filters.kernels.fits import LS, MEAN, MEDIAN, NONE, RM
from filters.kernels.order import count_present
from filters.kernels.rm import ZERO
from filters.kernels.stepping import Method
from filters.parameters import whole
from filters.window import DELAY, OWN, Window, is_ready

STAGES = {"mtm": (MEDIAN, MEAN), "trm": (RM, LS), "mrm": (RM, RM)}
_INNER_WIDTH, _FIRST, _SECOND, _SCALE, _TRIM = range(OWN, OWN + 5)


def trimmed(
    name: str,
    *,
    variables: int = 1,
    width: int = 31,
    online: bool = True,
    min_present: int | None = None,
    scale: str = "MAD",
    trim: float = 2.0,
) -> Filter:
    """MTM, TRM or MRM. Readings more than `trim` times the `scale` ("MAD", "Qn", "Sn" or "LSH") away are left out.

    >>> trimmed("mtm", width=5).run([70, 71, 180, 72, 73]).level[-1].item()
    71.5
    """
    sizes = window.checked(variables, width, online, min_present)
    return _create(name, sizes, sizes.width, STAGES[name], scale, trim)


def double_window(
    name: str,
    *,
    variables: int = 1,
    width: int = 31,
    inner_width: int | None = None,
    online: bool = True,
    min_present: int | None = None,
    scale: str = "MAD",
    trim: float = 2.0,
) -> Filter:
    """As `trimmed`, but the first fit and the scale come from an inner window, by default half as wide.

    That is the newest steps online, and else the middle ones. While it is less than half full, the whole window
    serves. A level shift shows after about `inner_width / 2` steps.

    >>> double_window("dwmtm", width=9, inner_width=3).run([97] * 9 + [85] * 2).level[-2:]
    array([97., 85.])
    """
    sizes = window.checked(variables, width, online, min_present, least=3)
    return _create(name, sizes, _inner(sizes, inner_width), STAGES[name.removeprefix("dw")], scale, trim)


def double_window_rm(
    *,
    variables: int = 1,
    width: int = 31,
    inner_width: int | None = None,
    online: bool = True,
    min_present: int | None = None,
) -> Filter:
    """DWRM: the repeated median's slope from the inner window, and its level from the whole, with no trimming."""
    sizes = window.checked(variables, width, online, min_present, least=3)
    return _create("dwrm", sizes, _inner(sizes, inner_width), (RM, NONE), "MAD", 0.0)


def _inner(sizes: Window, inner_width: int | None) -> int:
    inner_width = whole(
        "inner_width", max(sizes.width // 2 | 1, 3) if inner_width is None else inner_width, 2, sizes.width
    )
    if sizes.delay and inner_width % 2 == 0:
        raise ValueError(f"inner_width must be odd for a centred filter, not {inner_width}")
    return inner_width


def _create(name: str, sizes: Window, inner_width: int, stages: tuple[float, float], scale: str, trim: float) -> Filter:
    own = (inner_width, *stages, window.choice("scale", scale, residuals.SCALES), window.number("trim", trim, 0, 100))
    hints, work = 2 * fits.HINTS + residuals.HINTS, 1 + max(fits.WORK, residuals.WORK)
    return Filter(window.plan(name, _METHOD, sizes, *own, hints=hints, work=work))


@kernel
def _step(
    window: Floats, steps: float, settings: Floats, _: Floats, hints: Floats, work: Floats, level: Floats, slope: Floats
) -> int:
    readings, width, rest = window[0], len(window[0]), work[1:]
    if not is_ready(readings, steps, settings):
        return 0
    size = int(settings[_INNER_WIDTH])
    end = (width + size) // 2 if settings[DELAY] else width
    if 2 * count_present(readings[end - size : end]) < size:
        size = end = width
    inner, kept = readings[end - size : end], work[0, :width]
    last, gradient = fits.fit(settings[_FIRST], inner, hints, rest)
    newest = last + gradient * (width - end)

    if settings[_SECOND] == NONE:
        for i in range(width):
            kept[i] = readings[i] - gradient * (i + 1 - width)
        newest = fits.fit(MEDIAN, kept, hints[fits.HINTS :], rest)[0]
    else:
        scale = residuals.spread_about(settings[_SCALE], inner, last, gradient, hints[2 * fits.HINTS :], rest)
        bound = settings[_TRIM] * scale + ZERO
        for i in range(width):
            kept[i] = readings[i] if abs(readings[i] - (newest + gradient * (i + 1 - width))) <= bound else np.nan
        if count_present(kept) > 1:
            newest, gradient = fits.fit(settings[_SECOND], kept, hints[fits.HINTS :], rest)
    level[0], slope[0] = newest - gradient * settings[DELAY], gradient
    return width


_METHOD = Method(_step)
