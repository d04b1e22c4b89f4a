import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import filters
from filters import estimators
from filters.kernels import chi2, covariance, rm, scale
from filters.kernels.stepping import PADDING
from tests.test_filters import plain
from tests.test_filters.signals import KINDS, signal

quick = settings(derandomize=True, database=None, deadline=None, max_examples=150)
SIZES = [*range(2, 42), 63, 64, 65, 100, 129, 300]
# Few distinct values, values a rounding error apart, and values of every size.
samples = st.one_of(
    st.lists(elements, min_size=2, max_size=40).map(np.array)
    for elements in (
        st.integers(0, 3).map(float),
        st.integers(0, 8).map(lambda ulps: 100 + ulps * 2.0**-46),
        st.floats(-1e100, 1e100),
    )
)


def rubbish(rows, n):
    return np.random.default_rng(n).choice([np.nan, np.inf, -1e300, 0.0, 80.0], (rows, n + PADDING))


@pytest.mark.parametrize("kind", KINDS)
def test_repeated_median_is_exact(kind):
    for n in SIZES:
        values = signal(kind, 400, seed=n)[-n:, 1]
        assert filters.repeated_median(values) == plain.repeated_median(values), n


@pytest.mark.parametrize("kind", KINDS)
def test_qn_is_exact(kind):
    for n in SIZES:
        values = signal(kind, 400, seed=n)[:, 1]
        values = values[np.isfinite(values)][-n:]
        assert filters.qn(values) == plain.qn(values), n


@quick
@given(samples, st.lists(st.floats(), min_size=rm.HINTS, max_size=rm.HINTS))
def test_repeated_median_does_not_depend_on_hints_or_scratch(values, hints):
    expected = plain.repeated_median(values)
    for start in (hints, [*expected, 1e-11], [values[0], np.nextafter(expected[1], 0), 1e-3]):
        assert estimators._fit(values, np.array(start), rubbish(rm.WORK, len(values))) == expected


@quick
@given(samples, st.floats())
def test_qn_does_not_depend_on_hints_or_scratch(values, hint):
    n, expected = len(values), plain.qn(values)
    row = np.concatenate([values, rubbish(1, 0)[0]])
    for start in (hint, 0.0, expected / scale.CONSISTENCY):
        assert estimators._qn(row, n, np.array([start]), rubbish(scale.QN_WORK, n)) == expected


@pytest.mark.parametrize("tied", [0.0, -0.0, 0.5])
def test_qn_is_zero_only_once_more_than_half_the_values_are_tied(tied):
    for n in range(2, 40):
        for count in (n // 2, n // 2 + 1):
            values = np.concatenate([np.arange(1.0, n - count + 1), np.full(count, tied)])
            assert filters.qn(values) == plain.qn(values)
            assert (filters.qn(values) == 0) == (count > n // 2)


@pytest.mark.parametrize("variables", [1, 2, 3, 9])
@pytest.mark.parametrize("n", [2, 3, 8, 17, 64])
def test_kernels_keep_within_their_scratch_space_and_hints(variables, n):
    """Lanes are stored unchecked, so an overrun would corrupt other memory without a sign."""
    fences = []

    def fenced(*shape):
        memory = np.full(np.prod(shape) + 64, 7.0)
        fences.extend([memory[:32], memory[-32:]])
        return memory[32:-32].reshape(shape)

    size = n + PADDING
    for kind in KINDS:
        rows = fenced(variables, size)
        rows[:, :n] = np.nan_to_num(signal(kind, 200, variables)[-n:].T)
        estimators._fit(rows[0, :n], fenced(rm.HINTS), fenced(rm.WORK, size))
        estimators._qn(rows[0], n, fenced(scale.QN_HINTS), fenced(scale.QN_WORK, size))
        hints, work = fenced(covariance.hint_size(variables)), fenced(covariance.work_rows(variables, size), size)
        estimators._distances(rows, n, fenced(size), hints, work)
    assert (np.array(fences) == 7).all()


def test_a_slope_within_rounding_error_of_the_trials_is_exact():
    rng = np.random.default_rng(0)
    for _ in range(200):
        values = 1e9 + np.arange(30) * 1e-6 + rng.normal(0, 3e-7, 30)
        expected = plain.repeated_median(values)
        assert estimators._fit(values, np.array([*expected, 1e-9]), rubbish(rm.WORK, 30)) == expected


@pytest.mark.parametrize("variables", [1, 2, 3, 7])
@pytest.mark.parametrize("kind", KINDS)
def test_ogk_distances_equal_the_plain_ones(kind, variables):
    residuals = np.column_stack([plain.residuals_of(column) for column in signal(kind, 200, variables)[:45].T])
    assert_allclose(filters.ogk(residuals).distances, plain.ogk_distances(residuals), rtol=1e-9, atol=1e-9)


def test_ogk_recovers_a_covariance_despite_outliers_and_gaps():
    truth = np.array([[4.0, 3.0], [3.0, 9.0]])
    sample = np.random.default_rng(1).multivariate_normal([0, 0], truth, 5000)
    sample[:50], sample[50, 0] = [500, -500], np.nan
    covariance, distances = filters.ogk(sample)
    assert_allclose(covariance, truth, rtol=0.12)
    assert_allclose(distances, np.einsum("ia,ab,ib->i", sample, np.linalg.inv(covariance), sample))


def test_too_few_values():
    assert filters.repeated_median([np.nan, 7, np.inf]) == (7, 0)
    assert np.isnan([*filters.repeated_median([]), *filters.repeated_median([np.inf]), filters.qn([1, None])]).all()
    with pytest.raises(ValueError, match="two complete rows"):
        filters.ogk([[1, 2], [3, np.nan]])
    with pytest.raises(ValueError, match="shape"):
        filters.qn([[1, 2], [3, 4]])


@pytest.mark.parametrize("degrees", plain.CUTOFF)
def test_chi_squared_quantiles_equal_those_of_r(degrees):
    assert chi2.quantile(0.95, degrees) / chi2.quantile(0.5, degrees) == pytest.approx(plain.CUTOFF[degrees], 1e-13)
