"""The filters beside the stored output of R's robfilter, with the cause of every difference.

python -m benchmarks.agreement
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import filters
from filters.kernels.compiling import Floats

DATA = Path(__file__).parents[1] / "tests" / "data"
WIDTHS = {"regression": 21, "hybrid": 21, "weighted": 21, "double_window": 31, "extended": 31}
NAMES = {"med": "median", "extended": "extended_rm"}
TOLERANCE = 1e-6
EQUAL, UNEXPLAINED = "equal", "unexplained"
# Steps, from 0, at which robust.filter or extended_rm dates a shift. The former then refits with later readings.
SHIFTS = [99, 108, 395, 400]
# Its scale has simulated small-sample factors, and puts these readings 3.13 and 2.93 scales out; ours 2.84 and 3.07.
BORDERLINE = [159, 386]


def read(name: str) -> Any:
    return np.genfromtxt(DATA / f"{name}.csv", delimiter=",", names=True)


def better_objective(window: Floats, ours: tuple[float, float], theirs: tuple[float, float]) -> bool:
    """Whether our line, as its newest level and its slope, has a sum of trimmed squares at least as small."""
    x, h = np.arange(1.0 - len(window), 1), len(window) // 2 + 1
    sums = [np.sort((window - level - slope * x) ** 2)[:h].sum() for level, slope in (ours, theirs)]
    return bool(sums[0] <= sums[1] + 1e-8)


def other_middle_value(window: Floats, delay: int, theirs: float) -> bool:
    """Whether a level is the weighted RM's for some choice, at each even split of weights, among the middle values."""
    x = np.arange(1 - len(window), 1) + delay
    weights = len(window) - delay - np.abs(x)

    def middle(values: Floats, counts: Any) -> Floats:
        repeated = np.sort(np.repeat(values, counts))
        lower, upper = repeated[(len(repeated) - 1) // 2], repeated[len(repeated) // 2]
        return np.array([lower, upper, (lower + upper) / 2])

    others = [x != at for at in x]
    rows = np.array([middle((window - window[~o])[o] / (x - x[~o])[o], weights[o]) for o in others])
    least, most = middle(rows[:, 0], weights)[0], middle(rows[:, 1], weights)[1]
    medians = np.unique(rows[(least <= rows) & (rows <= most)])
    slopes = np.add.outer(medians, medians).ravel() / 2
    return any(np.abs(middle(window - slope * x, weights) - theirs).min() <= TOLERANCE for slope in slopes)


def columns() -> Iterator[tuple[str, bool, Counter[str]]]:
    """Each stored column's filter and form, and how many of its estimates are equal or differ for each cause."""
    series = read("input")["ABP_S"]
    for file, width in WIDTHS.items():
        table = read(f"robfilter_{file}")
        for column in table.dtype.names:
            method, _, form = column.lower().partition("_")
            if method == "lqd":  # in none of the papers
                continue
            name, online, delay = NAMES.get(method, method), form == "online", 0 if form == "online" else width // 2
            ours, theirs = filters.create(name, width=width, online=online).run(series), table[column]
            causes: Counter[str] = Counter()
            for end in range(width - 1, len(series)):
                t, window = end - delay, series[end + 1 - width : end + 1]
                cause = UNEXPLAINED
                if abs(ours.level[t] - theirs[t]) <= TOLERANCE:
                    cause = EQUAL
                elif name == "lts":
                    newest, centre = table["LTS_online"][end], table["LTS_centred"][end - width // 2]
                    line = (ours.level[t] + ours.slope[t] * delay, ours.slope[t])
                    if better_objective(window, line, (newest, (newest - centre) / (width // 2))):
                        cause = "our objective is at least as good"
                elif name == "wrm" and other_middle_value(window, delay, theirs[t]):
                    cause = "robfilter settles an even split of weights otherwise"
                elif name == "extended_rm" and any(0 <= end - shift < width for shift in SHIFTS):
                    cause = "restart at a shift"
                elif name == "extended_rm" and any(0 <= end - doubt < width for doubt in BORDERLINE):
                    cause = "a reading near the outlier bound"
                elif name == "extended_rm" and ours.level[t] < theirs[t] == window[-(width // 2) :].min():
                    cause = "robfilter keeps to the range of the newest readings"
                causes[cause] += 1
            yield name, online, causes


def main() -> None:
    for name, online, causes in columns():
        counts = "; ".join(f"{count} {cause}" for cause, count in causes.most_common())
        print(f"{name:12}{'online' if online else 'centred':9}{counts}")


if __name__ == "__main__":
    main()
