"""aoRM, TRM-LS and aoTRM-LS: their parameters. All three take the step in `trm_ls.py`."""

from collections.abc import Hashable
from functools import lru_cache
from math import floor
from numbers import Real

from filters.adaptive import critical, trm_ls
from filters.adaptive.critical import CriticalValues
from filters.base import Filter
from filters.kernels.stepping import MEMORY, Plan
from filters.parameters import MAX_VARIABLES, delay_of, whole

# The papers' choice for readings a second apart (Borowski, Schettlinger and Gather 2009, section 2.1).
_RECENT = 20


class AdaptiveTrmLs(Filter):
    """The adaptive online trimmed repeated median-least squares filter (Borowski, Schettlinger and Gather 2009).

    It filters a block of correlated variables in the widest window that a straight line still fits. It ignores
    artefacts shorter than about `min_width / 2` steps, and follows a level shift after about as many.

    Parameters
    ----------
    variables
        The size of the block.
    min_width, max_width
        Bounds of the window, in steps. Nothing is estimated before `min_width` steps have passed.
    test_size
        The newest residuals whose signs must balance; at most half the window is used.
    recent_size, min_present
        A variable has an estimate while it has `min_present` values among the last `recent_size` steps, and one
        in the window. By default `min_present` is half of `recent_size`, or `min_width` if that is less.
    range_size
        Estimates are kept within the range of this many newest steps, by default `test_size`; 0 for no restriction.
    search
        How a narrower window is found: "linear", "geometric" or "binary".
    critical_values
        A function of the width and the number of signs, giving the largest sum accepted. By default `simulated`.

    >>> pressure = AdaptiveTrmLs(variables=3)
    >>> _ = pressure.run([[118, 85, 66]] * 60)
    >>> flush = pressure.update([300, 300, 300])
    >>> flush.level, flush.width
    (array([118.,  85.,  66.]), 61)
    """

    __slots__ = ()
    _NAME, _JOINT = "aotrm_ls", True

    def __init__(
        self,
        variables: int = 1,
        min_width: int = 50,
        max_width: int = 100,
        test_size: int = _RECENT,
        recent_size: int | None = _RECENT,
        min_present: int | None = None,
        range_size: int | None = None,
        search: str = "geometric",
        critical_values: CriticalValues | None = None,
    ) -> None:
        min_width = whole("min_width", min_width, trm_ls.MIN_WIDTH)
        max_width = whole("max_width", max_width, min_width)
        test_size = whole("test_size", test_size, 1)
        if search not in trm_ls.SEARCHES:
            raise ValueError(f"search must be one of {', '.join(trm_ls.SEARCHES)}, not {search!r}")
        if critical_values is None:
            critical_values = critical.simulated
        elif not callable(critical_values):
            raise ValueError(f"critical_values must be a function of (n, m), not {critical_values!r}")
        settings = trm_ls.Settings(
            min_width,
            max_width,
            test_size,
            *_presence(min_width, _RECENT if recent_size is None else recent_size, min_present),
            range_size=whole("range_size", test_size if range_size is None else range_size, 0),
            search=trm_ls.SEARCHES.index(search),
            delay=0,
        )
        plan = _plan if isinstance(critical_values, Hashable) else _plan.__wrapped__
        variables = whole("variables", variables, 1, MAX_VARIABLES)
        super().__init__(plan(self._NAME, self._JOINT, variables, settings, critical_values))

    def _reach(self) -> int:
        # A window grows only at its new end, so nothing older than the last step's starting width comes back.
        plan = self._plan
        widths = self._state[MEMORY + plan.blocks : plan.windows_start].tolist()
        return int(min(max(trm_ls.least_reach(plan.settings), *widths), plan.span))


class AdaptiveRm(AdaptiveTrmLs):
    """The adaptive online repeated median filter (Schettlinger, Fried and Gather 2010).

    This is `AdaptiveTrmLs`, with its parameters and delay, on each variable alone.

    >>> shift = AdaptiveRm(min_width=10, max_width=30).run([97] * 40 + [85] * 10)
    >>> shift.level[[39, 42, 49]]
    array([97., 97., 85.])
    """

    __slots__ = ()
    _NAME, _JOINT = "aorm", False


class TrmLs(Filter):
    """The trimmed repeated median-least squares filter of fixed width (Lanius and Gather 2007).

    Online, this is `AdaptiveTrmLs` with both bounds at `width`. Centred, the line is read `width // 2` steps back,
    and `recent_size` and `range_size` are by default the whole window.

    >>> rising = [[t, 2 * t] for t in range(7)]
    >>> TrmLs(variables=2, width=5, online=False).run(rising).level[3]
    array([3., 6.])
    """

    __slots__ = ()

    def __init__(
        self,
        *,
        variables: int = 1,
        width: int = 21,
        online: bool = True,
        recent_size: int | None = None,
        min_present: int | None = None,
        range_size: int | None = None,
    ) -> None:
        width = whole("width", width, trm_ls.MIN_WIDTH)
        delay = delay_of(width, online)
        recent = width if delay else min(_RECENT, width)
        settings = trm_ls.Settings(
            width,
            width,
            0,
            *_presence(width, recent if recent_size is None else recent_size, min_present),
            range_size=whole("range_size", recent if range_size is None else range_size, 0),
            search=0,
            delay=delay,
        )
        super().__init__(_plan("trm_ls", True, whole("variables", variables, 1, MAX_VARIABLES), settings, None))


def _presence(width: int, recent_size: int, min_present: int | None) -> tuple[int, int]:
    recent_size = whole("recent_size", recent_size, 1)
    default = min((recent_size + 1) // 2, width)
    return recent_size, whole("min_present", default if min_present is None else min_present, 0, recent_size)


def _limit(critical_values: CriticalValues, n: int, m: int) -> int:
    """The whole number from -1 to m that accepts the same sums. Quantile functions tend to return floats."""
    value: object = critical_values(n, m)
    if not isinstance(value, Real) or value != value:
        raise ValueError(f"critical_values must return a number, not {value!r} for n={n} and m={m}")
    return floor(min(max(float(value), -1), m))


@lru_cache(maxsize=256)
def _plan(
    name: str, joint: bool, variables: int, settings: trm_ls.Settings, critical_values: CriticalValues | None
) -> Plan:
    tests = [(n, min(settings.test_size, n // 2)) for n in range(settings.min_width, settings.max_width + 1)]
    limits = [] if critical_values is None else [_limit(critical_values, n, m) for n, m in tests]
    block = variables if joint else 1
    return Plan(
        name,
        trm_ls.METHOD,
        variables=variables,
        span=max(settings.max_width, settings.recent_size),
        settings=trm_ls.pack(settings, limits, block),
        joint=joint,
        delay=settings.delay,
        memory=1,
        hints=trm_ls.hint_size(block),
        work=trm_ls.work_rows(block),
    )
