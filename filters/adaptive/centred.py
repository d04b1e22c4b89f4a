"""The centred repeated median filter of adaptive width (Gather and Fried 2004)."""

from functools import lru_cache

from filters import window
from filters.adaptive import critical
from filters.base import Filter
from filters.kernels import rm
from filters.kernels.compiling import Floats, kernel
from filters.kernels.order import count_present
from filters.kernels.stepping import Method
from filters.parameters import whole
from filters.window import DELAY, OWN

_MIN_WIDTH, _LIMITS = range(OWN, OWN + 2)
_NARROWEST, _WIDEST = 5, 1001


def adaptive_centred(*, variables: int = 1, min_width: int = 11, max_width: int = 41, alpha: float = 0.1) -> Filter:
    """RM in the widest centred window whose residual signs balance in its middle half, by a test at level `alpha`.

    The window narrows around a peak or a bend, and grows back by a step each side. It must be half full. Both bounds
    are odd, and every estimate comes `max_width // 2` steps late.

    >>> peak = [-abs(t) for t in range(-30, 31)]
    >>> adaptive_centred(min_width=5, max_width=21).run(peak).width[[15, 30]]
    array([21,  9])
    """
    min_width = whole("min_width", min_width, _NARROWEST, _WIDEST)
    max_width = whole("max_width", max_width, min_width, _WIDEST)
    for name, width in (("min_width", min_width), ("max_width", max_width)):
        if width % 2 == 0:
            raise ValueError(f"{name} must be odd for a centred filter, not {width}")
    limits = _limits(min_width, max_width, window.number("alpha", alpha, 0, 1))
    sizes = window.checked(variables, max_width, False, None)
    return Filter(
        window.plan("adaptive_rm", _METHOD, sizes, min_width, *limits, memory=1, hints=rm.HINTS, work=rm.WORK)
    )


@lru_cache(maxsize=64)
def _limits(min_width: int, max_width: int, alpha: float) -> tuple[int, ...]:
    # The slope does not balance signs that lie evenly about the centre, so the hypergeometric form applies.
    return tuple(critical.hypergeometric(alpha)(n, n // 2 | 1) for n in range(min_width, max_width + 1, 2))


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
    """The memory is the last half-width, or 0."""
    centre, least = int(settings[DELAY]), int(settings[_MIN_WIDTH]) // 2
    widest, used = min(max(int(memory[0]) + 1, least), centre, int(steps) - 1 - centre), 0
    for half in range(widest, least - 1, -1):
        readings = window[0, centre - half : centre + half + 1]
        if count_present(readings) <= half:
            continue
        newest, slope[0] = rm.fit(readings, hints, work)
        level[0], used, reach = newest - slope[0] * half, half, half // 2
        signs = rm.sign_sum(readings[half - reach : half + reach + 1], level[0] + slope[0] * reach, slope[0])
        if abs(signs) <= settings[_LIMITS + half - least]:
            break
    memory[0] = used
    return 2 * used + 1 if used else 0


_METHOD = Method(_step)
