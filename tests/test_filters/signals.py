"""Seeded test signals, time by variable."""

import gzip
from functools import cache

import numpy as np

from tests.shared import shared_file

KINDS = ["noisy", "tied", "tenths", "flat", "ramp", "gappy"]


def signal(kind, steps, variables=3, seed=0):
    """Correlated variables with a trend, a level shift and spikes, made awkward in the way that `kind` names."""
    rng = np.random.default_rng(seed)
    time = np.arange(steps)[:, np.newaxis]
    course = 80 + 10 * np.arange(variables) + 4 * np.sin(time / 25) - 15 * (time > 0.6 * steps)
    spikes = 60 * (rng.random((steps, variables)) < 0.03)
    noisy = course + rng.normal(size=(steps, 1)) + rng.normal(0, 0.5, (steps, variables)) + spikes
    if kind == "gappy":
        noisy[rng.random(noisy.shape) < 0.15] = np.nan
        noisy[steps // 4 : steps // 4 + 15, 0] = np.nan
        noisy[steps // 3 : steps // 3 + 12, 1:] = np.nan
        noisy[steps // 2 : steps // 2 + 12] = np.nan
    return {
        "noisy": noisy,
        "tied": noisy.round(),
        "tenths": noisy.round(1),
        "flat": (noisy / 12).round(),
        "ramp": 50 + time // (1 + np.arange(variables)) * 0.1 + spikes,
        "gappy": noisy.round(),
    }[kind]


@cache
def recording(name):
    """The first two hours of a real recording, by column name."""
    with gzip.open(shared_file(f"recordings/{name}.csv.gz"), "rt") as file:
        return np.genfromtxt(file, delimiter=",", names=True, max_rows=7200)


def assert_same(actual, expected):
    """Two estimates are equal to the last bit."""
    for field in ("level", "slope", "width"):
        np.testing.assert_array_equal(getattr(actual, field), getattr(expected, field), err_msg=field)
