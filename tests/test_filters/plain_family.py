"""The rest of the family as defined, slow and obvious. A fit takes the points present and gives a level and slope."""

from itertools import combinations, pairwise

import numpy as np

from tests.test_filters import plain

ZERO = 2.0**-26


def mean(x, y):
    return y.mean(), 0.0


def median(x, y):
    return np.median(y), 0.0


def ls(x, y):
    return np.polyfit(x, y, 1)[::-1] if len(y) > 1 else mean(x, y)


def rm(x, y, weights=None):
    weights = np.ones(len(y), int) if weights is None else weights
    slope = 0.0
    if len(y) > 1:
        rows = [(y[x != at] - value) / (x[x != at] - at) for at, value in zip(x, y, strict=True)]
        medians = [np.median(np.repeat(row, weights[x != at])) for at, row in zip(x, rows, strict=True)]
        slope = np.median(np.repeat(medians, weights))
    return np.median(np.repeat(y - slope * x, weights)), slope


def lines(x, y):
    """The levels and slopes of the lines through two points."""
    i, j = np.triu_indices(len(y), 1)
    slopes = (y[j] - y[i]) / (x[j] - x[i])
    return y[i] - slopes * x[i], slopes


def residuals(x, y, level, slope):
    """Of one line, or a row for each of many."""
    return y - np.asarray(level)[..., np.newaxis] - np.multiply.outer(slope, x)


def dr(x, y):
    levels, slopes = lines(x, y)
    r = residuals(x, y, levels, slopes)
    up, down = r > -ZERO, r < ZERO
    cuts = [a[:, :k].sum(1) + b[:, k:].sum(1) for k in range(len(y)) for a, b in ((up, down), (down, up))]
    deepest = np.min(cuts, axis=0) == np.min(cuts, axis=0).max()
    return levels[deepest].mean(), slopes[deepest].mean()


def least_lms(x, y):
    """The least h-th smallest absolute residual."""
    z, h = np.sort(y - np.outer(lines(x, y)[1], x)), len(y) // 2 + 1
    return (z[:, h - 1 :] - z[:, : len(y) - h + 1]).min() / 2


def least_lts(x, y):
    """The least sum of h squared residuals, over all subsets."""
    subsets = np.array(list(combinations(range(len(y)), len(y) // 2 + 1)))
    u, v = (a[subsets] - a[subsets].mean(1, keepdims=True) for a in (x, y))
    return ((v - u * ((u * v).sum(1) / (u * u).sum(1))[:, np.newaxis]) ** 2).sum(1).min()


def hybrid(x, y, centre, *fits):
    outputs = [y[x == 0][0] if centre is None and 0 in x else np.median(y)]
    outputs += [fit(x[half], y[half])[0] if half.any() else np.median(y) for fit in fits for half in (x < 0, x > 0)]
    return np.median(outputs)


def scale(kind, r):
    n, ordered = len(r), np.sort(r)
    if n < 2:
        return 0.0
    return {
        "MAD": lambda: 1.4826 * np.median(np.abs(r)),
        "Qn": lambda: plain.qn(r),
        "Sn": lambda: 1.1926 * np.sort(np.sort(np.abs(np.subtract.outer(r, r)))[:, n // 2])[(n - 1) // 2],
        "LSH": lambda: 0.7413 * (ordered[n // 2 :] - ordered[: n - n // 2]).min(),
    }[kind]()


def nested(x, y, first, second, inner_width, online, kind="MAD"):
    inner = x > -inner_width if online else np.abs(x) <= inner_width // 2
    inner |= 2 * inner.sum() < inner_width
    level, slope = first(x[inner], y[inner])
    if second is None:
        return np.median(y - slope * x), slope
    r = residuals(x, y, level, slope)
    kept = np.abs(r) <= 2 * scale(kind, r[inner]) + ZERO
    return second(x[kept], y[kept]) if kept.sum() > 1 else (level, slope)


def weights(kind, x, reach):
    return {"equal": x * 0 + 1, "triangular": reach - np.abs(x), "epanechnikov": reach**2 - x**2}[kind].astype(int)


def prewhitened(x, y, cap):
    r, follows = residuals(x, y, *rm(x, y)), np.flatnonzero(np.diff(x) == 1) + 1
    along, across = (scale("Qn", r[follows] + sign * r[follows - 1]) for sign in (1, -1))
    phi = np.clip((along**2 - across**2) / (along**2 + across**2), -0.95, cap) if min(along, across) >= ZERO else 0
    u, v = x.copy(), y.copy()
    u[follows], v[follows] = ((a[follows] - phi * a[follows - 1]) / (1 - phi) for a in (x, y))
    return rm(u, v)


def blocked(x, y, edges):
    parts = [part for start, end in pairwise(edges) if (part := (start <= x) & (x < end)).any()]
    return rm(*(np.array([np.median(a[part]) for part in parts]) for a in (x, y)))


def adaptive_rm(series, min_width, max_width, critical_values):
    """Levels and widths."""
    levels, widths, half = np.full(len(series), np.nan), np.zeros(len(series), int), 0
    for t in range(len(series) - max_width // 2):
        start, half = min(max(half + 1, min_width // 2), max_width // 2, t), 0
        for m in range(start, min_width // 2 - 1, -1):
            x = np.flatnonzero(np.isfinite(series[t - m : t + m + 1])) - m
            if len(x) > m:
                line = rm(x, series[t + x])
                levels[t], widths[t], half = line[0], 2 * m + 1, m
                middle = residuals(x, series[t + x], *line)[np.abs(x) <= m // 2]
                if abs(np.sign(middle[np.abs(middle) >= ZERO]).sum()) <= critical_values(2 * m + 1, m | 1):
                    break
    return levels, widths


def extended_rm(series, width, delay, kind):
    """The levels, for a series with nothing missing."""
    levels, clean, half = np.full(len(series), np.nan), series.copy(), width // 2
    needed, start, line, sigma = max(half, 2) // 2 + 1, 0, None, None

    def refit(x):
        nonlocal line, sigma
        if 2 * (clean[x] == series[x]).sum() < len(x):
            clean[x] = series[x]
        level, slope = rm(x - x[-1], clean[x])
        line, genuine = (level - slope * x[-1], slope), x[clean[x] == series[x]]
        if 2 * len(x) > width:
            sigma = scale(kind, residuals(genuine, series[genuine], *line))

    def screen(x):
        r = residuals(x, series[x], *line)
        clean[x] = np.where(np.abs(r) > 3 * sigma + ZERO, series[x] - r, series[x])

    for t in range(width - 1, len(series)):
        x, fresh = np.arange(max(start, t + 1 - width), t + 1), line is None
        if not fresh:
            screen(x[-1:])
            refit(x)
            for side in (-1, 1):
                beyond = (side * residuals(x, series[x], *line) > 2 * sigma + ZERO)[::-1][:half]
                if beyond.sum() >= needed:
                    lead = np.where(beyond & (2 * beyond.cumsum() > needed), (2 * beyond - 1).cumsum(), -width)
                    start, fresh = t - np.flatnonzero(lead == lead.max())[-1], True
                    before = x[(x >= t - delay) & (x < start)]
                    levels[before] = line[0] + line[1] * before
                    break
        if fresh:
            x = x[x >= start]
            clean[x] = series[x]
            refit(x)
            screen(x)
            refit(x)
        if t - delay >= start:
            levels[t - delay] = line[0] + line[1] * (t - delay)
    return levels


def segmentation(series, th1, th2, ar1, ar2, artefact_steps, width):
    """The live levels and the segments' starts, for a series with nothing missing and a calm beginning."""
    line, starts = np.polyfit(np.arange(width), series[:width], 1), [0]
    levels, used = np.full(len(series), np.nan), np.ones(len(series), bool)
    levels[width - 1] = np.polyval(line, width - 1)
    cusum, block, held, previous = 0.0, [], [], series[width - 1]
    for t in range(width, len(series)):
        if held and abs(series[t] - previous) < ar2:
            used[held], held, taken = False, [], [t]
        elif held or abs(series[t] - previous) > ar1:
            held, taken = ([], [*held, t]) if len(held) + 1 == artefact_steps else ([*held, t], [])
        else:
            taken = [t]
        for i in taken:
            cusum, previous = cusum + series[i] - np.polyval(line, i), series[i]
            block = [*block, i] if abs(cusum) > th1 else []
        if abs(cusum) > th2 and len(block) > 3:
            new, start = np.polyfit(block, series[block], 1), block[0]
            crossing = int(np.floor((new[1] - line[1]) / (line[0] - new[0])))
            if starts[-1] < crossing < t:
                x = np.array([i for i in range(min(crossing, start), max(crossing, start)) if used[i]], int)
                fitted = [np.where(x < joint, np.polyval(line, x), np.polyval(new, x)) for joint in (crossing, start)]
                errors = np.abs((series[x] - fitted).sum(axis=1))
                start = crossing if errors[0] < errors[1] else start
            line, cusum, block, starts = new, 0.0, [], [*starts, start]
        levels[t] = np.polyval(line, t)
    return levels, starts
