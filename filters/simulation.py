"""Generates the table of critical values: `python -m filters.simulation > filters/adaptive/critical_values.txt`."""

from collections.abc import Iterator

import numpy as np

from filters.estimators import repeated_median
from filters.kernels.compiling import Integers
from filters.kernels.rm import ZERO

SEED, RUNS, NARROWEST, WIDEST = 2009, 20_000, 5, 300


def quantiles(n: int, runs: int = RUNS) -> Integers:
    """The 0.95 quantile of the sum of the last m residual signs of RM on Gaussian noise, for m from 1 to n // 2."""
    # NumPy promises that this generator's stream will never change.
    noise = np.random.RandomState([SEED, n]).standard_normal((runs, n))
    level, slope = np.array([repeated_median(sample) for sample in noise]).T[:, :, np.newaxis]
    residuals = noise - (level + slope * np.arange(1 - n, 1))
    signs = np.sign(residuals) * (np.abs(residuals) >= ZERO)
    # By symmetry each run gives four sums: from either end, with either sign.
    sums = np.concatenate([signs, signs[:, ::-1]])[:, : n // 2].cumsum(axis=1)
    return np.quantile(np.concatenate([sums, -sums]), 0.95, axis=0, method="inverted_cdf").astype(np.int64)


def rows() -> Iterator[tuple[int, Integers]]:
    """Each width with its quantiles, raised so as never to fall with n or m."""
    row = np.zeros(0, np.int64)
    for n in range(NARROWEST, WIDEST + 1):
        row = np.maximum.accumulate(np.maximum(quantiles(n), np.pad(row, (0, n // 2 - len(row)))))
        yield n, row


if __name__ == "__main__":
    print(f"# n: critical values for m = 1 to n // 2. From filters.simulation, with seed {SEED} and {RUNS} runs.")
    for width, values in rows():
        print(f"{width}:", *values)
