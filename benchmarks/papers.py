"""The papers' own experiments, repeated.

python -m benchmarks.papers breakdown                  Gather and Schettlinger's Table 1
python -m benchmarks.papers efficiency                 their Table 2
python -m benchmarks.papers simulation                 Charbonnier's section 3.1
python -m benchmarks.papers compression RECORDING      that paper's storage figure, on a recording at 1 Hz
"""

import argparse
from collections.abc import Callable, Iterable, Iterator
from itertools import count, product
from pathlib import Path

import numpy as np

import filters
from filters.kernels.compiling import Floats

TABLE_1 = {"ls": (1, 1), "l1": (7, 10), "lms": (10, 15), "lts": (10, 15), "rm": (10, 15), "dr": (">= 6", ">= 10")}
COMPARED = ("lms", "lts", "rm", "dr")
TABLE_2 = {
    ("normal", 21): (23.0, 22.4, 70.5, 61.8),
    ("normal", 31): (21.1, 20.1, 69.5, 61.0),
    ("t3", 21): (57.7, 56.2, 143.7, 136.5),
    ("t3", 31): (57.9, 56.6, 150.3, 142.4),
    ("lognormal", 21): (44.2, 43.1, 99.7, 92.8),
    ("lognormal", 31): (35.1, 33.4, 85.0, 78.4),
}
# Each has variance 1, which makes exp(sigma ** 2) of the lognormal the golden ratio. The paper says that it was shifted
# to median 0, but its figures are those of mean 0, so both are run.
_GOLDEN = (1 + np.sqrt(5)) / 2
NOISE: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "normal": lambda rng, size: rng.normal(size=size),
    "t3": lambda rng, size: rng.standard_t(3, size) / np.sqrt(3),
    "lognormal, mean 0": lambda rng, size: rng.lognormal(0, np.sqrt(np.log(_GOLDEN)), size) - np.sqrt(_GOLDEN),
    "lognormal, median 0": lambda rng, size: rng.lognormal(0, np.sqrt(np.log(_GOLDEN)), size) - 1,
}
# Three meanings of "noise of amplitude 1".
AMPLITUDES: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "uniform, 1 wide": lambda rng, size: rng.uniform(-0.5, 0.5, size),
    "uniform, +-1": lambda rng, size: rng.uniform(-1, 1, size),
    "normal, sd 1": lambda rng, size: rng.normal(size=size),
}
TUNINGS = {"ABP_S": "PAS", "ABP_M": "PAM", "ABP_D": "PAD", "HR": "HR", "SpO2": "SpO2"}


def contaminated(width: int, outliers: int) -> Iterator[Floats]:
    """Windows of noise with outliers on a steep line through one reading: at the ends, or at random places."""
    rng, x = np.random.default_rng(0), np.arange(width)
    places = [np.roll(x, shift)[:outliers] for shift in range(outliers + 1)]
    for spoiled in places + [rng.permutation(width)[:outliers] for _ in range(10)]:
        for pivot in x:
            window = rng.normal(size=width)
            window[spoiled] = window[pivot] + 1e9 * (spoiled - pivot)
            yield window


def breakdown_point(name: str, width: int) -> int:
    """The fewest outliers found that carry the estimate away."""

    def breaks(outliers: int) -> bool:
        windows = np.column_stack(list(contaminated(width, outliers)))
        levels = filters.create(name, variables=windows.shape[1], width=width).run(windows).level[-1]
        return bool(np.abs(levels).max() > 1e6)

    return next(filter(breaks, count(1)))


def breakdown() -> None:
    print("Fewest outliers that cause a spike of any size: found (paper)")
    print(f"{'n':4}" + "".join(f"{name:>12}" for name in TABLE_1))
    for row, width in enumerate((21, 31)):
        cells = (f"{breakdown_point(name, width)} ({paper[row]})" for name, paper in TABLE_1.items())
        print(f"{width:<4}" + "".join(f"{cell:>12}" for cell in cells))


def efficiency(steps: int) -> None:
    print(f"Online efficiency relative to least squares, %, over {steps:,} windows: found +- standard error (paper)")
    print(f"{'':23}" + "".join(f"{name:>22}" for name in COMPARED))
    for noise, width in product(NOISE, (21, 31)):
        series = NOISE[noise](np.random.default_rng(width), steps + width - 1)
        errors = (filters.create(name, width=width).run(series).level[width - 1 :] for name in ("ls", *COMPARED))
        # Windows overlap, so the standard error comes from long batches of them.
        ls, *others = (np.array([np.mean(batch**2) for batch in np.array_split(each, 100)]) for each in errors)
        print(f"{noise:20}{width:3}", end="")
        for own, paper in zip(others, TABLE_2[noise.partition(",")[0], width], strict=True):
            ratio = ls.mean() / own.mean()
            error = np.std(ls - ratio * own) / own.mean() / np.sqrt(len(own))
            print(f"{f'{100 * ratio:.1f} +- {100 * error:.1f} ({paper})':>22}", end="", flush=True)
        print()


def three_lines(rng: np.random.Generator, noise: str, start: float, jump: float) -> tuple[Floats, Floats]:
    """The paper's signal and its readings. Slopes lie within 1 of 0, the start in 0 to `start`, the jump in `jump`."""
    t, first, slopes = np.arange(2000), rng.uniform(0, start), rng.uniform(-1, 1, 3)
    truth = first + slopes @ np.clip(t - np.array([[0], [500], [1000]]), 0, [[500], [500], [1000]])
    truth += rng.uniform(-jump, jump) * (t >= 1000)
    size = abs(first + slopes[0] * 1000)
    return truth, truth + size * (0.03 * np.sin(2 * np.pi * t / 20) + 0.1 * AMPLITUDES[noise](rng, len(t)))


def simulation(runs: int) -> None:
    """The paper gives no ranges, so several are run. Its rivals' figures show which are like its own."""

    def show(label: str, medians: Floats, wins: Iterable[float]) -> None:
        print(f"{label:28}", *(f"{d:9.2f}" for d in medians / medians[0]), *(f"{w:9.1%}" for w in wins), flush=True)

    rivals = list(product(("mean", "median"), (30, 60)))
    titles = [*(f"{name} {width}" for name, width in rivals), *["segments", "refitted", "live"] * 2]
    print(f"Over {runs:,} runs: median distance from the truth, relative to the first; then how often it is the least")
    print(f"{'noise; start; jump':28}", *(f"{title:>9}" for title in titles))
    show("paper", np.array([36.7, 62.7, 39.5, 65.3, 16.3, np.nan, np.nan]), [0.94])
    for noise, start, jump in product(AMPLITUDES, (100, 1000), (100, 1000)):
        rng, distances = np.random.default_rng(0), np.empty((runs, len(rivals) + 3))
        for run in range(runs):
            truth, readings = three_lines(rng, noise, start, jump)
            found = [filters.create(name, width=width).run(readings).level for name, width in rivals]
            found += [filters.segment(readings, refit=refit).reconstruct() for refit in (False, True)]
            found += [filters.create("segmentation").run(readings).level]
            distances[run] = np.linalg.norm((found - truth)[:, 59:], axis=1)
        wins = distances[:, -3:] < distances[:, :-3].min(axis=1, keepdims=True)
        show(f"{noise}; {start}; {jump}", np.median(distances, axis=0), wins.mean(axis=0))


def compression(recording: Path) -> None:
    """Numbers are counted: one a reading, and the paper's three a segment, with its end as a fourth before a gap."""
    table, totals = np.genfromtxt(recording, delimiter=",", names=True), np.zeros(2)
    print(f"{'':8}{'readings':>10}{'segments':>10}{'compression':>13}{'95% of errors':>15}{'refitted':>10}")
    for column in (name for name in TUNINGS if name in (table.dtype.names or ())):
        series = np.where(table[column] == 0, np.nan, table[column])  # the monitor's "no reading"
        segments, refitted = (filters.segment(series, TUNINGS[column], refit=refit) for refit in (False, True))
        ends = {segment.end for segment in segments} - {segment.start for segment in segments}
        sizes = np.isfinite(series).sum(), 3 * len(segments) + len(ends)
        errors = [np.nanpercentile(np.abs(each.reconstruct(len(series)) - series), 95) for each in (segments, refitted)]
        print(
            f"{column:8}{sizes[0]:10,}{len(segments):10,}{sizes[0] / sizes[1]:13.0f}{errors[0]:15.1f}{errors[1]:10.1f}"
        )
        totals += sizes
    print(f"{'all':28}{totals[0] / totals[1]:13.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    for command in (breakdown, efficiency, simulation, compression):
        commands.add_parser(command.__name__).set_defaults(command=command)
    commands.choices["efficiency"].add_argument("--steps", type=int, default=200_000)
    commands.choices["simulation"].add_argument("--runs", type=int, default=1000)
    commands.choices["compression"].add_argument("recording", type=Path)
    options = vars(parser.parse_args())
    options.pop("command")(**options)


if __name__ == "__main__":
    main()
