"""The scale of the residuals from a line, by any of four robust estimators.

Each estimates the standard deviation of many Gaussian residuals; none has a small-sample factor.
"""

import numpy as np

from filters.kernels import scale
from filters.kernels.compiling import Floats, kernel
from filters.kernels.order import median, select, sort
from filters.kernels.points import gather

SCALES = ("MAD", "Qn", "Sn", "LSH")
MAD, QN, SN, LSH = map(float, range(4))
HINTS, WORK = scale.QN_HINTS + 1, 1 + max(scale.QN_WORK, 1)
_MAD_FACTOR, _SN_FACTOR = 1.4826, 1.1926


@kernel
def spread_about(kind: float, readings: Floats, level: float, slope: float, hints: Floats, work: Floats) -> float:
    """The scale about a line with this level at the newest step: 0 for fewer than two readings."""
    residuals, other = work[0], work[1]
    n = gather(readings, other, residuals)
    if n < 2:
        return 0.0
    for i in range(n):
        residual = residuals[i] - (level + slope * other[i])
        residuals[i] = abs(residual) if kind == MAD else residual
    if kind == MAD:
        hints[0] = median(residuals, n, hints[0])
        return _MAD_FACTOR * float(hints[0])
    if kind == QN:
        return scale.qn(residuals, n, hints[1:], work[1:])

    sort(residuals, n)
    half = n // 2
    if kind == LSH:  # the length of the shortest half (Rousseeuw and Leroy 1988)
        shortest = np.inf
        for i in range(n - half):
            shortest = min(shortest, residuals[i + half] - residuals[i])
        return _MAD_FACTOR / 2 * shortest

    # Sn (Rousseeuw and Croux 1993). The half nearest to a value is a run, which only moves forwards.
    first = 0
    for i in range(n):
        own = residuals[i]
        while first + half + 1 < n and residuals[first + half + 1] - own < own - residuals[first]:
            first += 1
        other[i] = max(own - residuals[first], residuals[first + half] - own)
    hints[0] = select(other, n, (n - 1) // 2, (n - 1) // 2, hints[0])[0]
    return _SN_FACTOR * float(hints[0])
