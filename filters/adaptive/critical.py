"""Critical values of the sign test: the largest |sum of the last m residual signs| accepted at width n."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache
from importlib.resources import files
from math import comb, sqrt
from numbers import Real

from filters.adaptive.trm_ls import MIN_WIDTH
from filters.parameters import whole

CriticalValues = Callable[[int, int], int]


@lru_cache(maxsize=64)
def hypergeometric(alpha: float = 0.1) -> CriticalValues:
    """Critical values at level `alpha` if the m signs were drawn from n // 2 of each kind.

    This ignores that the fitted slope balances the signs too, so it accepts more than `simulated` does.

    >>> hypergeometric(0.05)(100, 15)
    7
    """
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}")
    probability = 1 - Fraction(str(alpha)) / 2

    def critical_value(n: int, m: int) -> int:
        half, ways = n // 2, 0
        needed = probability * comb(2 * half, m)
        for plus in range(m):
            ways += comb(half, plus) * comb(half, m - plus)
            if ways >= needed:
                return 2 * plus - m
        return m

    return critical_value


def simulated(n: int, m: int) -> int:
    """The 0.95 quantile of the sum under Gaussian noise, made non-decreasing in n and m. See `simulation.py`.

    The sum's spread grows as the square root of the width when m / n is held. So beyond the table the widest row is
    read at the same m / n and scaled up, rounding down; and as no entry falls with n, that row is also a lower bound.
    Both err towards a narrower window, which follows a change sooner. Below the table, its first row holds.

    >>> simulated(100, 20)
    6
    """
    table = _table()
    n = whole("n", n, MIN_WIDTH)
    m = whole("m", m, 1, n // 2)
    widest = max(table)
    if n <= widest:
        return table[max(n, min(table))][m - 1]
    row, share = table[widest], m * widest // n
    scaled = int(row[share - 1] * sqrt(n / widest)) if share else 0
    return max(row[min(m, len(row)) - 1], min(scaled, m))


@cache
def _table() -> dict[int, bytes]:
    lines = files("filters.adaptive").joinpath("critical_values.txt").read_text("ascii").splitlines()
    rows = (line.split(":") for line in lines if not line.startswith("#"))
    return {int(n): bytes(map(int, values.split())) for n, values in rows}
