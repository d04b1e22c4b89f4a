from itertools import combinations, islice

import numpy as np
import pytest

import filters
from filters import simulation
from tests.shared import shared_file


def row(n):
    return np.array([filters.simulated(n, m) for m in range(1, n // 2 + 1)])


def test_the_table_is_what_its_generator_gives():
    for n, values in islice(simulation.rows(), 3):
        assert row(n).tolist() == values.tolist()


def test_the_table_never_falls():
    for n in range(6, simulation.WIDEST + 2):
        values, narrower = row(n), row(n - 1)
        assert (np.diff(values) >= 0).all()
        assert (values[: len(narrower)] >= narrower).all()


def test_the_table_is_close_to_the_published_one():
    published = np.loadtxt(shared_file("reference/published_critical_values.csv"), int, delimiter=",", skiprows=1)
    excess = np.array([filters.simulated(n, m) - c for n, m, c in published if m <= n // 2 and n <= 130])
    assert set(excess) <= {0, 1}
    assert (excess == 0).mean() > 0.8


def test_the_rule_beyond_the_table_is_close_to_a_simulation():
    shortfall = np.maximum.accumulate(simulation.quantiles(600, runs=1500)) - row(600)
    assert shortfall.min() >= -1
    assert shortfall.max() <= 2


@pytest.mark.parametrize("alpha", [0.01, 0.1, 0.5])
def test_hypergeometric_equals_enumeration(alpha):
    for n, m in ((10, 5), (13, 4), (14, 7)):
        sums = [sum(draw) for draw in combinations([1, -1] * (n // 2), m)]
        assert filters.hypergeometric(alpha)(n, m) == np.quantile(sums, 1 - alpha / 2, method="inverted_cdf")


@pytest.mark.parametrize("alpha", [0, 1, np.nan, "0.1"])
def test_a_bad_level_is_refused(alpha):
    with pytest.raises(ValueError, match="alpha"):
        filters.hypergeometric(alpha)
