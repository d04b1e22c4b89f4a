"""Critical values of the sign test: the largest |sum of the last m residual signs| accepted at width n."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from math import comb
from numbers import Real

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


simulated = hypergeometric(0.25)  # stands in until the table is generated
