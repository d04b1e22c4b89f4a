"""The filters' estimators, each for one sample on its own."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from filters.kernels import covariance, rm, scale
from filters.kernels.compiling import Floats, entry
from filters.kernels.stepping import LARGEST, PADDING


class Ogk(NamedTuple):
    covariance: Floats
    distances: Floats
    """Squared Mahalanobis distances from 0; NaN for rows with a missing value."""


def repeated_median(values: ArrayLike) -> tuple[float, float]:
    """Siegel's (1982) line through evenly spaced values: its level at the last one, and its slope.

    Missing values keep their places. With none present, both are NaN.

    >>> repeated_median([10, 12, None, 16, 90, 20])
    (20.0, 2.0)
    """
    series = _sample(values, 1)
    return _fit(series, np.zeros(rm.HINTS), np.empty((rm.WORK, len(series) + PADDING)))


def qn(values: ArrayLike) -> float:
    """Rousseeuw and Croux's (1993) scale of the values present, with no small-sample factor. NaN for fewer than two.

    >>> qn([1, 2, 3, 4, 1000])
    2.21914
    """
    series = _sample(values, 1)
    present = series[~np.isnan(series)]
    if (n := len(present)) < 2:
        return np.nan
    return _qn(np.pad(present, (0, PADDING)), n, np.zeros(scale.QN_HINTS), np.empty((scale.QN_WORK, n + PADDING)))


def ogk(residuals: ArrayLike) -> Ogk:
    """Maronna and Zamar's (2002) covariance of residuals (observation by variable), as aoTRM-LS computes it.

    No scale is taken to be under 0.02. Rows with a missing value are left out, and two must remain.

    >>> along = [[t, t + t % 2] for t in range(-5, 6)]
    >>> ogk([*along, [3, -3]]).distances.argmax().item()
    11
    """
    sample = _sample(residuals, 2)
    complete = ~np.isnan(sample).any(axis=1)
    n, variables = sample[complete].shape
    if n < 2 or variables < 1:
        raise ValueError(f"residuals must have two complete rows and a column at least, not {n} and {variables}")
    rows, found = np.zeros((variables, n + PADDING)), np.empty(n + PADDING)
    rows[:, :n] = sample[complete].T
    work = np.empty((covariance.work_rows(variables, n + PADDING), n + PADDING))
    _distances(rows, n, found, np.zeros(covariance.hint_size(variables)), work)

    table = work[covariance.TABLE :].ravel()[: (variables + 2) * variables].reshape(-1, variables)
    root = table[0][:, np.newaxis] * table[2:] * table[1]
    distances = np.full(len(sample), np.nan)
    distances[complete] = found[:n]
    return Ogk(root @ root.T, distances)


def _sample(values: ArrayLike, dimensions: int) -> Floats:
    sample = np.array(values, np.float64, order="C")
    if sample.ndim != dimensions:
        raise ValueError(f"expected values in {dimensions} dimensions, not of shape {sample.shape}")
    sample[np.abs(sample) > LARGEST] = np.nan
    return sample


@entry
def _fit(values: Floats, hints: Floats, work: Floats) -> tuple[float, float]:
    return rm.fit(values, hints, work)


@entry
def _qn(values: Floats, n: int, hints: Floats, work: Floats) -> float:
    return scale.qn(values, n, hints, work)


@entry
def _distances(residuals: Floats, n: int, result: Floats, hints: Floats, work: Floats) -> None:
    covariance.distances(residuals, n, result, hints, work)
