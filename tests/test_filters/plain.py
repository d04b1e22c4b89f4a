"""The methods as they are defined, slow and obvious. The kernels are tested against these."""

import numpy as np

# The 0.95 quantile of chi-squared over its median, from R's qchisq.
CUTOFF = {
    2: 5.99146454710798 / 1.38629436111989,
    3: 7.81472790325118 / 2.36597388437534,
    4: 9.48772903678115 / 3.35669398003332,
}


def positions(n):
    return np.arange(1.0 - n, 1)


def repeated_median(values):
    present = np.isfinite(values)
    x, y = positions(len(values))[present], values[present]
    n, slope = len(y), 0.0
    if n == 0:
        return np.nan, np.nan
    if n > 1:
        others = ~np.eye(n, dtype=bool)
        slopes = np.subtract.outer(y, y)[others] / np.subtract.outer(x, x)[others]
        slope = np.median(np.median(slopes.reshape(n, n - 1), axis=1))
    return np.median(y - slope * x), slope


def residuals_of(values):
    level, slope = repeated_median(values)
    residuals = values - (level + slope * positions(len(values)))
    return np.where(np.abs(residuals) >= 2.0**-26, residuals, 0.0)


def qn(values):
    h = len(values) // 2 + 1
    distances = np.abs(np.subtract.outer(values, values))[np.triu_indices(len(values), 1)]
    return 2.21914 * np.sort(distances)[h * (h - 1) // 2 - 1]


def ogk_distances(residuals):
    u = [column / max(qn(column), 0.02) for column in residuals.T]
    correlation = np.eye(len(u))
    for a in range(len(u)):
        for b in range(a):
            correlation[a, b] = correlation[b, a] = (qn(u[a] + u[b]) ** 2 - qn(u[a] - u[b]) ** 2) / 4
    eigenvalues, axes = np.linalg.eigh(correlation)
    z = u if (np.diff(eigenvalues) <= 1e-6 * np.abs(eigenvalues).max()).any() else axes.T @ u
    return sum((row / max(qn(row), 0.02)) ** 2 for row in z)


def adapted_width(series, start, min_width, test_size, search, critical_values):
    def accepted(n):
        m = min(test_size, n // 2)
        return abs(np.sign(residuals_of(series[-n:])[-m:]).sum()) <= critical_values(n, m)

    if start == min_width or accepted(start):
        return start
    if search == "linear":
        return next((n for n in range(start - 1, min_width, -1) if accepted(n)), min_width)
    high, stride = start, 1
    low = min_width if search == "binary" else start - 1
    while not accepted(low):
        if low == min_width:
            return min_width
        stride *= 2
        high, low = low, max(low - stride, min_width)
    while high - low > 1:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if accepted(middle) else (low, middle)
    return low


def trm_ls(window):
    """The levels and slopes of a window of variables that are all present."""
    x = positions(len(window))
    level, slope = np.array([repeated_median(column) for column in window.T]).T
    if window.shape[1] == 1:
        return level, slope
    filled = np.where(np.isnan(window), level + np.outer(x, slope), window)
    distances = ogk_distances(np.column_stack([residuals_of(column) for column in window.T]))
    kept = distances <= np.median(distances) * CUTOFF[window.shape[1]]
    return np.polyfit(x[kept], filled[kept], 1)[::-1]


def aotrm_ls(data, *, min_width, max_width, test_size, recent_size, min_present, range_size, search, critical_values):
    """The levels, slopes and widths of a block, time by variable."""
    levels, slopes, widths = np.full(data.shape, np.nan), np.full(data.shape, np.nan), np.zeros(len(data), int)
    start = min_width
    for t in range(min_width - 1, len(data)):
        past = data[: t + 1]
        present = np.flatnonzero(np.isfinite(past[-recent_size:]).sum(axis=0) >= min_present)
        own = [adapted_width(past[:, a], start, min_width, test_size, search, critical_values) for a in present]
        n = min(own, default=min_width)
        window = past[-n:]
        present = [a for a in present if np.isfinite(window[:, a]).any()]
        if not present:
            start = min_width
            continue
        levels[t, present], slopes[t, present] = trm_ls(window[:, present])
        for a in present if range_size else []:
            recent = window[-range_size:, a]
            recent = recent if np.isfinite(recent).any() else window[:, a]
            levels[t, a] = np.clip(levels[t, a], np.nanmin(recent), np.nanmax(recent))
        widths[t], start = n, min(n + 1, max_width)
    return levels, slopes, widths
