"""95% confidence intervals: exact ones for counts, widened by resampling the patients.

An exact interval takes events to be independent. They are not, since a few patients give most alarms. Resampling allows
for that, but says nothing where there is one patient, or where nothing was missed. So each bound is the wider one.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np

from alarms.scoring.columns import Floats, Integers

Interval = tuple[float, float]

_TAIL = 0.025
_RESAMPLES = 2000


def exact_share(part: int, whole: int) -> Interval | None:
    """Clopper and Pearson's interval.

    >>> [round(bound, 2) for bound in exact_share(5, 7)]
    [0.29, 0.96]
    """
    if not whole:
        return None

    def highest(count: int) -> float:
        if count == whole:
            return 1.0
        seen = np.arange(count + 1)
        ways = _log_products((whole - seen[1:] + 1) / seen[1:])
        seen, ways = seen[_likely(count)], ways[_likely(count)]
        return _upper_bound(
            lambda share: ways + seen * np.log(share) + (whole - seen) * np.log1p(-share), (count / whole, 1)
        )

    return 1 - highest(whole - part), highest(part)


@cache
def exact_count(count: int) -> Interval:
    """Garwood's interval for the mean of a Poisson count.

    >>> [round(bound, 2) for bound in exact_count(10)]
    [4.8, 18.39]
    """

    def bound(most: int, tail: float) -> float:
        seen = np.arange(most + 1)
        factorials = _log_products(seen[1:].astype(np.float64))
        seen, factorials = seen[_likely(most)], factorials[_likely(most)]
        between = max(most - 5 * most**0.5, 0), 2 * most + 20
        return _upper_bound(lambda mean: seen * np.log(mean) - mean - factorials, between, tail)

    return bound(count - 1, 1 - _TAIL) if count else 0.0, bound(count, _TAIL)


def share_interval(parts: Sequence[int], wholes: Sequence[int]) -> Interval | None:
    """For a share such as a sensitivity, given each patient's counts."""
    exact = exact_share(sum(parts), sum(wholes))
    # Where no patient has two events, the events are independent after all.
    return _widened(exact, parts, wholes) if exact and max(wholes) > 1 else exact


def rate_interval(counts: Sequence[int], days: Sequence[float]) -> Interval | None:
    """For events a bed-day, given each patient's count and days."""
    if not sum(days):
        return None
    low, high = exact_count(sum(counts))
    return _widened((low / sum(days), high / sum(days)), counts, days)


def ratio_interval(ours: Sequence[int], theirs: Sequence[int]) -> Interval | None:
    """For one system's count over another's, on the same patients."""
    exact = exact_share(sum(ours), sum(ours) + sum(theirs))
    if exact is None or not sum(theirs):
        return None
    low, high = exact
    return _widened((low / (1 - low), high / (1 - high)), ours, theirs)


def median_interval(values: Sequence[Sequence[float]]) -> Interval | None:
    """For the median of all the patients' values. It takes at least six of them."""
    patients = [np.array(each, np.float64) for each in values if len(each)]
    ordered = np.sort(np.concatenate([np.empty(0), *patients]))
    # The number of values below the true median is binomial, with a share of one half.
    below = np.arange(1, len(ordered) + 1)
    chances = np.exp(_log_products((len(ordered) - below + 1) / below) - len(ordered) * np.log(2))
    outside = int((np.cumsum(chances) <= _TAIL).sum())
    if not outside:
        return None
    medians = [np.median(np.concatenate([patients[i] for i in drawn])) for drawn in _resamples(len(patients))]
    return _wider((float(ordered[outside - 1]), float(ordered[-outside])), np.array(medians))


def events_needed(share: float) -> int | None:
    """How many events, all of them caught, put the lower bound of a sensitivity at this share. None can for 100%.

    >>> events_needed(0.95)
    72
    """
    return None if share >= 1 else int(np.ceil(np.log(_TAIL) / np.log(share)))


def _likely(count: int) -> slice:
    """Of the counts up to this one, those that have any chance near a bound: the last ten standard deviations."""
    return slice(max(count - round(10 * count**0.5) - 20, 0), None)


def _log_products(factors: Floats) -> Floats:
    """The logarithm of the product of the first 0, 1, 2 and so on of these."""
    return np.concatenate([[0], np.cumsum(np.log(factors))])


def _upper_bound(log_chances: Callable[[float], Floats], between: Interval, tail: float = _TAIL) -> float:
    """By bisection, the parameter at which the chances of the counts up to the one seen add up to `tail`."""
    low, high = between
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if np.exp(log_chances(middle)).sum() > tail else (low, middle)
    return high


@lru_cache(maxsize=8)
def _resamples(patients: int) -> Integers:
    # Seeded, so that the same data always gives the same report.
    return np.random.default_rng(0).integers(patients, size=(_RESAMPLES, patients))


def _widened(exact: Interval, above: Sequence[float], below: Sequence[float]) -> Interval:
    drawn = _resamples(len(above))
    tops, bottoms = (np.array(each, np.float64)[drawn].sum(axis=1) for each in (above, below))
    return _wider(exact, tops[bottoms > 0] / bottoms[bottoms > 0])


def _wider(exact: Interval, resampled: Floats) -> Interval:
    low, high = np.quantile(resampled, [_TAIL, 1 - _TAIL]).tolist()
    return min(exact[0], low), max(exact[1], high)
