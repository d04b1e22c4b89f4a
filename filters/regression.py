"""Regression filters of fixed width."""

from functools import lru_cache

from filters import rm
from filters.base import Filter
from filters.compiling import Floats, kernel
from filters.order import count_present
from filters.parameters import MAX_VARIABLES, delay_of, whole
from filters.stepping import Method, Plan


class RepeatedMedian(Filter):
    """The repeated median filter (Davies, Fried and Gather 2004; online, Gather, Schettlinger and Fried 2006).

    Each variable is filtered alone. There is an estimate once `width` steps have passed, wherever the window holds
    `min_present` values (by default half of it). Online, a level shift shows after about `width / 2` steps. Centred,
    it shows in its true place, and every estimate comes `width // 2` steps late.

    >>> RepeatedMedian(width=5).run([70, 71, 72, 73, 180, 75]).level
    array([nan, nan, nan, nan, 74., 75.])
    """

    __slots__ = ()

    def __init__(
        self, *, variables: int = 1, width: int = 21, online: bool = True, min_present: int | None = None
    ) -> None:
        variables = whole("variables", variables, 1, MAX_VARIABLES)
        width = whole("width", width, 2)
        min_present = whole("min_present", (width + 1) // 2 if min_present is None else min_present, 1, width)
        super().__init__(_plan(variables, width, delay_of(width, online), min_present))


@lru_cache(maxsize=256)
def _plan(variables: int, width: int, delay: int, min_present: int) -> Plan:
    sizes = {"variables": variables, "span": width, "delay": delay, "hints": rm.HINTS, "work": rm.WORK}
    return Plan("rm", _RM, settings=[delay, min_present], joint=False, **sizes)


@kernel
def _step(
    window: Floats, steps: float, settings: Floats, _: Floats, hints: Floats, work: Floats, level: Floats, slope: Floats
) -> int:
    readings, delay, min_present = window[0], settings[0], settings[1]
    if steps < len(readings) or count_present(readings) < min_present:
        return 0
    newest, slope[0] = rm.fit(readings, hints, work)
    level[0] = newest - slope[0] * delay
    return len(readings)


_RM = Method(_step)
