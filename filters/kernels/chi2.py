"""Quantiles of the chi-squared distribution, without SciPy."""

from functools import cache
from math import erf, exp, lgamma, log, sqrt


@cache
def quantile(probability: float, degrees: int) -> float:
    """By bisection, to the last few bits.

    >>> round(quantile(0.95, 3), 9)
    7.814727903
    """
    low, high = 0.0, 10.0 * degrees + 100
    while low < (middle := (low + high) / 2) < high:
        if _distribution(middle, degrees) < probability:
            low = middle
        else:
            high = middle
    return high


def _distribution(x: float, degrees: int) -> float:
    """From the closed form for 0 or 1 degrees of freedom, two degrees at a time."""
    half = x / 2
    start = erf(sqrt(half)) if degrees % 2 else 1.0
    return start - sum(exp(k / 2 * log(half) - half - lgamma(k / 2 + 1)) for k in range(degrees % 2, degrees, 2))
