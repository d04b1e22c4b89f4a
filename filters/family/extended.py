"""The repeated median filter with outlier replacement and shift detection (Fried 2004)."""

import numpy as np

from filters import window
from filters.base import Filter
from filters.kernels import residuals, rm
from filters.kernels.compiling import Floats, kernel
from filters.kernels.order import count_present
from filters.kernels.stepping import LARGEST, Method
from filters.window import DELAY, OWN, is_ready

_SCALE_KIND, _TRIM, _SHIFT, _MIN_SCALE = range(OWN, OWN + 4)
# The memory: the steps in use, at most the width and 0 before the start; the line at the newest step; its scale; the
# window with its outliers replaced; and a slope for each step from the centre on. Before the steps in use, those two
# hold the estimates from before a shift that have yet to be given out.
_AGE, _LEVEL, _SLOPE, _SCALE, _VALUES = range(5)


def extended(
    *,
    variables: int = 1,
    width: int = 31,
    online: bool = True,
    min_present: int | None = None,
    scale: str = "Qn",
    trim: float = 3.0,
    shift: float = 2.0,
    min_scale: float = 0.0,
) -> Filter:
    """RM that screens each new reading, and starts afresh at a level shift, which shows after about `width / 4` steps.

    A reading more than `trim` scales from the last line is replaced by that line. There is a shift when most of the
    newest half-window lies more than `shift` scales to one side. The `scale` is "MAD", "Qn", "Sn" or "LSH". Rounded
    readings can take it to 0: set `min_scale` to about their resolution.

    >>> extended(width=13).run([97] * 20 + [85] * 4).level[-2:]
    array([97., 85.])
    """
    sizes = window.checked(variables, width, online, min_present, least=5)
    own = (
        window.choice("scale", scale, residuals.SCALES),
        window.number("trim", trim, 1, 100),
        window.number("shift", shift, 1, 100),
        window.number("min_scale", min_scale, 0, LARGEST),
    )
    memory, hints = _VALUES + sizes.width + sizes.delay + 1, rm.HINTS + residuals.HINTS
    work = 1 + max(rm.WORK, residuals.WORK)
    return Filter(window.plan("extended_rm", _METHOD, sizes, *own, memory=memory, hints=hints, work=work))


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
    readings, width, delay = window[0], len(window[0]), int(settings[DELAY])
    if not is_ready(readings, steps, settings):
        for i in range(len(memory)):
            memory[i] = 0.0
        return 0
    values, slopes = memory[_VALUES : _VALUES + width], memory[_VALUES + width :]

    if memory[_AGE]:
        for i in range(_VALUES, len(memory) - 1):
            memory[i] = memory[i + 1]
        memory[_AGE] = min(memory[_AGE] + 1, width)
        memory[_LEVEL] += memory[_SLOPE]
        _screen(readings[width - 1 :], values[width - 1 :], settings, memory)
        _refit(readings, values, settings, memory, hints, work)
        fresh = _since_shift(readings, settings, memory)
    else:
        fresh = width
    if fresh:
        for i in range(max(width - int(memory[_AGE]), width - 1 - delay), width - fresh):
            values[i] = memory[_LEVEL] + memory[_SLOPE] * (i + 1 - width)
            slopes[i - (width - 1 - delay)] = memory[_SLOPE]
        memory[_AGE] = fresh
        for i in range(width - fresh, width):
            values[i] = readings[i]
        _refit(readings, values, settings, memory, hints, work)
        _screen(readings[width - fresh :], values[width - fresh :], settings, memory)
        _refit(readings, values, settings, memory, hints, work)

    if memory[_AGE] > delay:
        level[0], slope[0] = memory[_LEVEL] - memory[_SLOPE] * delay, memory[_SLOPE]
    else:
        level[0], slope[0] = values[width - 1 - delay], slopes[0]
    return int(memory[_AGE])


@kernel
def _screen(readings: Floats, values: Floats, settings: Floats, memory: Floats) -> None:
    """Copy the newest readings, with the line in place of outliers."""
    for i in range(len(readings)):
        line = memory[_LEVEL] + memory[_SLOPE] * (i + 1 - len(readings))
        values[i] = line if abs(readings[i] - line) > settings[_TRIM] * memory[_SCALE] + rm.ZERO else readings[i]


@kernel
def _refit(readings: Floats, values: Floats, settings: Floats, memory: Floats, hints: Floats, work: Floats) -> None:
    """Fit the line to the steps in use, and take the scale from the readings that were not replaced."""
    age = int(memory[_AGE])
    original, used, genuine = readings[len(readings) - age :], values[len(values) - age :], work[0, :age]
    for i in range(age):
        genuine[i] = used[i] if used[i] == original[i] else np.nan
    if 2 * count_present(genuine) < count_present(original):  # the line would be fitted mostly to itself
        for i in range(age):
            genuine[i] = used[i] = original[i]
    memory[_LEVEL], memory[_SLOPE] = rm.fit(used, hints, work[1:])
    # The few readings just after a shift would give a wild scale, so the old one stays.
    if 2 * age > len(readings):
        kind, own = settings[_SCALE_KIND], hints[rm.HINTS :]
        scale = residuals.spread_about(kind, genuine, memory[_LEVEL], memory[_SLOPE], own, work[1:])
        memory[_SCALE] = max(scale, settings[_MIN_SCALE])


@kernel
def _since_shift(readings: Floats, settings: Floats, memory: Floats) -> int:
    """The steps since a level shift, or 0 for none.

    The shift is dated where the readings beyond the bound most outnumber the others, counting back from the newest.
    """
    half, bound = len(readings) // 2, settings[_SHIFT] * memory[_SCALE] + rm.ZERO
    recent = readings[len(readings) - half :]
    # With readings missing, the majority is of those present; but never so few that it is just a spike or two.
    needed = max(count_present(recent), (half + 1) // 2, 2) // 2 + 1
    for side in (-1.0, 1.0):
        beyond = lead = since = 0
        best = -half
        for age in range(min(half, int(memory[_AGE]))):
            residual = side * (recent[half - 1 - age] - (memory[_LEVEL] - memory[_SLOPE] * age))
            beyond, lead = beyond + (residual > bound), lead + (residual > bound) - (residual <= bound)
            if residual > bound and 2 * beyond > needed and lead >= best:
                best, since = lead, age + 1
        if beyond >= needed:
            return since
    return 0


_METHOD = Method(_step)
