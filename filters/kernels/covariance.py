"""Robust distances by the orthogonalised Gnanadesikan-Kettenring estimator (Maronna and Zamar 2002), on Qn."""

import numpy as np

from filters.kernels.compiling import Floats, floats_at, kernel
from filters.kernels.lanes import LANES, load, pad, spread, store
from filters.kernels.scale import QN_HINTS, QN_WORK, qn

# The least scale, which keeps the covariance of tied data regular (Borowski, Schettlinger and Gather 2009, (6)).
MIN_SCALE = 0.02
# Eigenvalues this close, relative to the largest, leave their axes to rounding noise.
_TIED = 1e-6
# Jacobi's method converges quadratically, in under ten sweeps.
_MAX_SWEEPS = 50
# From this row of its scratch space on, `distances` leaves the scales, the scales along the axes, and the axes.
TABLE = 1 + QN_WORK


def hint_size(variables: int) -> int:
    return variables * (variables + 1) * QN_HINTS


def work_rows(variables: int, row_size: int) -> int:
    return TABLE + -(-(2 * variables + 2) * variables // row_size)


@kernel
def distances(residuals: Floats, n: int, result: Floats, hints: Floats, work: Floats) -> None:
    """The squared distances from 0 of n observations. Each variable is a scratch row, and is standardised in place."""
    variables = len(residuals)
    mixed, rest = work[0], work[1:]
    table = floats_at(work[TABLE].ctypes.data, (2 * variables + 2, variables))
    scales, spreads, axes, correlation = table[0], table[1], table[2 : 2 + variables], table[2 + variables :]

    for a in range(variables):
        u = residuals[a]
        pad(u, n, 0.0)
        scale = scales[a] = max(qn(u, n, hints, rest), MIN_SCALE)
        hints = hints[QN_HINTS:]
        for i in range(0, n, LANES):
            store(u, i, load(u, i) / scale)
        correlation[a, a] = 1.0
        for b in range(a):
            difference = 0.0
            for sign in (1.0, -1.0):
                for i in range(0, n, LANES):
                    store(mixed, i, load(residuals[b], i) + load(u, i) * sign)
                scale = qn(mixed, n, hints, rest)
                hints = hints[QN_HINTS:]
                difference += sign * scale * scale
            correlation[a, b] = correlation[b, a] = difference / 4

    _diagonalise(correlation, axes)
    if _has_tied_eigenvalues(correlation):
        _set_identity(axes)

    for a in range(variables):
        for i in range(0, n, LANES):
            z = spread(0.0)
            for b in range(variables):
                z = z + load(residuals[b], i) * axes[b, a]
            store(mixed, i, z)
        scale = spreads[a] = max(qn(mixed, n, hints, rest), MIN_SCALE)
        hints = hints[QN_HINTS:]
        for i in range(0, n, LANES):
            z = load(mixed, i) / scale
            store(result, i, load(result, i) + z * z if a else z * z)


@kernel
def _set_identity(matrix: Floats) -> None:
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            matrix[a, b] = a == b


@kernel
def _diagonalise(matrix: Floats, axes: Floats) -> None:
    """Jacobi's method: rotate each off-diagonal entry away in turn, leaving the eigenvalues on the diagonal."""
    size = len(matrix)
    _set_identity(axes)
    for _ in range(_MAX_SWEEPS):
        rotated = False
        for p in range(size):
            for q in range(p + 1, size):
                off = matrix[p, q]
                if abs(off) <= 1e-17 * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    continue
                rotated = True
                cotangent = (matrix[q, q] - matrix[p, p]) / (2 * off)  # of twice the angle
                tangent = np.copysign(1.0, cotangent) / (abs(cotangent) + np.sqrt(cotangent * cotangent + 1))
                cosine = 1 / np.sqrt(tangent * tangent + 1)
                sine = tangent * cosine
                matrix[p, p] -= tangent * off
                matrix[q, q] += tangent * off
                matrix[p, q] = matrix[q, p] = 0.0
                for r in range(size):
                    u, v = axes[r, p], axes[r, q]
                    axes[r, p], axes[r, q] = cosine * u - sine * v, sine * u + cosine * v
                    if r != p and r != q:
                        u, v = matrix[r, p], matrix[r, q]
                        matrix[r, p] = matrix[p, r] = cosine * u - sine * v
                        matrix[r, q] = matrix[q, r] = sine * u + cosine * v
        if not rotated:
            return


@kernel
def _has_tied_eigenvalues(diagonal: Floats) -> bool:
    largest, closest = 0.0, np.inf
    for a in range(len(diagonal)):
        largest = max(largest, abs(diagonal[a, a]))
        for b in range(a):
            closest = min(closest, abs(diagonal[a, a] - diagonal[b, b]))
    return closest <= _TIED * largest
