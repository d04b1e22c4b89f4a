"""Draws the figure of docs/filters/filters.md: six online and six centred filters on one simulated series.

python -m benchmarks.comparison docs/images/filters.png
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import filters
from filters.kernels.compiling import Floats

WIDTH = 31
ONLINE = ("mean", "median", "rm", "wrm", "extended_rm", "aorm")
CENTRED = ("rm", "lms", "prmh", "dwtrm", "adaptive_rm", "segment, refitted")


def pressure() -> tuple[Floats, Floats]:
    """A signal with a trend, a peak and a step, and its readings with spikes and a flush."""
    rng, t = np.random.default_rng(3), np.arange(-100, 400)
    truth = np.interp(t, [90, 150, 190, 269, 270], [110, 140, 115, 115, 85])
    readings = truth + rng.normal(0, 1.5, len(t)) + rng.choice([0, 20, -20], len(t), p=[0.96, 0.02, 0.02])
    readings[140:146] += 40
    return truth, readings


def draw(path: Path) -> None:
    truth, readings = pressure()
    time = np.arange(len(truth)) - 100
    figure = Figure(figsize=(10, 9), layout="constrained")
    columns = figure.subplots(len(ONLINE), 2, sharex=True, sharey=True).T
    for column, names, online, colour in zip(
        columns, (ONLINE, CENTRED), (True, False), ("#0072b2", "#c84b00"), strict=True
    ):
        for axes, name in zip(column, names, strict=True):
            if name == "segment, refitted":
                level = filters.segment(readings, filters.Tuning(10, 100, 15, 12), refit=True).reconstruct()
            else:
                sizes = {"min_width": 21, "max_width": 61} if name == "aorm" else {"width": WIDTH}
                level = filters.create(name, online=online, **sizes).run(readings).level
            axes.plot(time, readings, ".", color="0.7", markersize=2.5, label="readings")
            axes.plot(time, truth, color="0.15", linewidth=0.7, label="true signal")
            axes.plot(time, level, color=colour, linewidth=1.6)
            axes.text(0.99, 0.93, name, transform=axes.transAxes, ha="right", va="top", color=colour, weight="bold")
            axes.spines[["top", "right"]].set_visible(False)
        column[0].set(
            title="Online: for alarms" if online else "Looking back: for review", xlim=(0, 380), ylim=(60, 160)
        )
        column[-1].set_xlabel("seconds")
    figure.supylabel("mmHg", fontsize="medium")
    figure.legend(*columns[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("image", type=Path)
    draw(parser.parse_args().image)
