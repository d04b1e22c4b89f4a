"""Agreement with R's robfilter and with the papers' results, by the benchmarks' own code."""

import numpy as np
import pytest

import filters
from benchmarks import agreement, papers

# Compiling the family's kernels takes minutes in a fresh clone.
pytestmark = pytest.mark.slow

# The fewest equal estimates, of 870 or 880, where they are not all equal.
EQUAL = {"lts": 874, "wrm": 801, "extended_rm": 762}


def test_every_difference_from_robfilter_has_a_known_cause():
    results = list(agreement.columns())
    assert len(results) == 44
    for name, _, causes in results:
        assert agreement.UNEXPLAINED not in causes, name
        assert causes[agreement.EQUAL] >= EQUAL.get(name, causes.total()), name


@pytest.mark.parametrize(("name", "outliers"), {"ls": 1, "l1": 6, "lms": 10, "lts": 10, "rm": 10, "dr": 7}.items())
def test_breakdown_points(name, outliers):
    assert papers.breakdown_point(name, 21) == outliers


def test_segments_are_closer_to_three_noisy_lines_than_a_moving_average():
    rng, wins = np.random.default_rng(0), 0
    for _ in range(100):
        truth, readings = papers.three_lines(rng, "uniform, 1 wide", 100, 100)
        found = filters.segment(readings).reconstruct(), filters.create("mean", width=30).run(readings).level
        wins += np.linalg.norm((found - truth)[:, 59:], axis=1).argmin() == 0
    assert wins >= 85
