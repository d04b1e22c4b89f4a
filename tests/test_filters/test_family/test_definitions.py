"""Each filter of the family against its plain definition."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import filters
from tests.test_filters import plain_family as plain
from tests.test_filters.plain_family import ls, mean, median, rm
from tests.test_filters.signals import KINDS, recording, signal

# Compiling the family's kernels takes minutes in a fresh clone.
pytestmark = pytest.mark.slow

FORMS = pytest.mark.parametrize(("width", "online"), [(12, True), (11, False)])


def windows(name, width, online, kinds=KINDS, **parameters):
    """Every third window of each kind of signal: the times from the step estimated, the values, and the estimate."""
    for kind in kinds:
        series, delay = signal(kind, 90, 1)[:, 0], 0 if online else width // 2
        result = filters.create(name, width=width, online=online, min_present=2, **parameters).run(series)
        for end in range(width, len(series), 3):
            y, t = series[end - width : end], end - 1 - delay
            x = (np.arange(1.0 - width, 1) + delay)[np.isfinite(y)]
            assert np.isfinite(result.level[t]) == (len(x) >= 2)
            if len(x) >= 2:
                yield x, y[np.isfinite(y)], (result.level[t], result.slope[t])


def assert_defined_by(definition, *arguments, **parameters):
    found, expected = zip(*((line, definition(x, y)) for x, y, line in windows(*arguments, **parameters)), strict=True)
    assert_allclose(found, expected, rtol=0, atol=1e-8)


@FORMS
@pytest.mark.parametrize("name", ["mean", "median", "ls", "rm", "dr"])
def test_one_fit(name, width, online):
    assert_defined_by(getattr(plain, name), name, width, online)


@pytest.mark.parametrize("width", [2, 5, 16, 17, 30])
def test_rm_in_narrow_and_wide_windows(width):
    assert_defined_by(rm, "rm", width, True, kinds=["tenths", "gappy"])


def assert_optimal(name, x, y, line, weights=1):
    r, h = np.abs(plain.residuals(x, y, *line)), len(y) // 2 + 1
    if name == "lms":
        found, least = np.sort(r)[h - 1], plain.least_lms(x, y)
    elif name == "lts":
        found, least = (np.sort(r)[:h] ** 2).sum(), plain.least_lts(x, y)
    else:
        found, least = (r * weights).sum(), (np.abs(plain.residuals(x, y, *plain.lines(x, y))) * weights).sum(1).min()
    assert found == pytest.approx(least, abs=1e-8)


@FORMS
@pytest.mark.parametrize("name", ["lms", "lts", "l1"])
def test_the_objective_is_the_least_possible(name, width, online):
    for x, y, line in windows(name, width, online):
        assert_optimal(name, x, y, line)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(st.integers(0, 4), min_size=2, max_size=12), st.sampled_from([0, 0.1, 1 / 3, -1]))
def test_exact_fits_of_points_that_line_up_in_many_ways(values, tilt):
    x = np.arange(1.0 - len(values), 1)
    y = 36.6 + 0.1 * np.array(values) + tilt * x
    for name in ("lms", "lts", "l1"):
        result = filters.create(name, width=len(y)).run(y)
        assert_optimal(name, x, y, (result.level[-1], result.slope[-1]))


@pytest.mark.parametrize("column", ["HR", "SpO2"])
def test_exact_fits_of_wide_windows_of_a_real_recording(column):
    series, x = recording("mimicdb_055")[column][:1500], np.arange(-59.0, 1)
    for name in ("lms", "l1"):
        result = filters.create(name, width=60).run(series)
        for t in range(59, len(series), 97):
            y = series[t - 59 : t + 1]
            assert_optimal(name, x[np.isfinite(y)], y[np.isfinite(y)], (result.level[t], result.slope[t]))


@pytest.mark.parametrize("name", ["lms", "lts"])
def test_of_equally_good_lines_the_flattest_is_taken(name):
    result = filters.create(name, width=5).run([0, 9, 10, 11, 20])  # on lines of slope 1 and 5
    assert (result.level[-1], result.slope[-1]) == (12, 1)


@FORMS
@pytest.mark.parametrize("kind", ["triangular", "epanechnikov"])
def test_weighted(kind, width, online):
    weights = partial(plain.weights, kind, reach=width if online else width // 2 + 1)
    assert_defined_by(lambda x, y: (np.median(np.repeat(y, weights(x))), 0), "wmedian", width, online, weights=kind)
    assert_defined_by(lambda x, y: rm(x, y, weights(x)), "wrm", width, online, weights=kind)
    for x, y, line in windows("wl1", width, online, weights=kind):
        assert_optimal("wl1", x, y, line, weights(x))


@pytest.mark.parametrize(
    ("name", "subfilters"),
    {
        **{"fmh": (None, mean), "pfmh": (None, ls), "cfmh": (None, mean, ls)},
        **{"mh": (None, median), "prmh": (None, rm), "crmh": (None, median, rm)},
        **{"mmh": (median, median), "prmmh": (median, rm), "crmmh": (median, median, rm)},
    }.items(),
)
def test_hybrid(name, subfilters):
    for x, y, (level, _) in windows(name, 11, False):
        assert level == pytest.approx(plain.hybrid(x, y, *subfilters), abs=1e-8)


@FORMS
@pytest.mark.parametrize("name", ["mtm", "trm", "mrm", "dwmtm", "dwtrm", "dwmrm", "dwrm"])
def test_nested(name, width, online):
    stages = {"mtm": (median, mean), "trm": (rm, ls), "mrm": (rm, rm), "rm": (rm, None)}[name.removeprefix("dw")]
    inner = {"inner_width": 7} if name.startswith("dw") else {}
    size = inner.get("inner_width", width)
    assert_defined_by(lambda x, y: plain.nested(x, y, *stages, size, online), name, width, online, **inner)


@FORMS
@pytest.mark.parametrize("scale", ["Qn", "Sn", "LSH"])
def test_other_scales(scale, width, online):
    assert_defined_by(lambda x, y: plain.nested(x, y, rm, ls, width, online, scale), "trm", width, online, scale=scale)


@FORMS
@pytest.mark.parametrize("cap", [0, 0.9])
def test_prewhitened(cap, width, online):
    assert_defined_by(partial(plain.prewhitened, cap=cap), "prewhitened_rm", width, online, max_correlation=cap)


def test_prewhitening_helps_where_noise_alternates():
    noise = np.random.default_rng(0).normal(size=4000)
    for t in range(1, len(noise)):
        noise[t] -= 0.8 * noise[t - 1]
    errors = [np.nanmean(filters.create(name).run(noise).level ** 2) for name in ("prewhitened_rm", "rm")]
    assert errors[0] < 0.7 * errors[1]


def test_blocked():
    assert_defined_by(partial(plain.blocked, edges=[-11, -8, -5, -2, 1]), "blocked_rm", 12, True, inner_width=3)
    assert_defined_by(partial(plain.blocked, edges=[-6, -3, 0, 3, 7]), "blocked_rm", 13, False, inner_width=3)


@pytest.mark.parametrize("kind", KINDS)
def test_adaptive_rm(kind):
    series = signal(kind, 120, 1)[:, 0]
    result = filters.create("adaptive_rm", min_width=7, max_width=21).run(series)
    levels, widths = plain.adaptive_rm(series, 7, 21, filters.hypergeometric(0.1))
    assert_allclose(result.level, levels, rtol=0, atol=1e-8)
    assert_array_equal(result.width, widths)


@pytest.mark.parametrize("online", [True, False])
@pytest.mark.parametrize(("kind", "scale"), [("noisy", "Qn"), ("noisy", "Sn"), ("noisy", "MAD"), ("flat", "LSH")])
def test_extended_rm(kind, scale, online):
    series = signal(kind, 150, 1)[:, 0]
    result = filters.create("extended_rm", width=17, online=online, scale=scale).run(series)
    assert_allclose(result.level, plain.extended_rm(series, 17, 0 if online else 8, scale), rtol=0, atol=1e-8)


@pytest.mark.parametrize("missing", [[], slice(1, None, 3)])
def test_extended_rm_keeps_a_shift_sharp_and_ignores_a_shorter_patch(missing):
    truth = np.repeat([120.0, 90.0], 100)
    series = truth + np.random.default_rng(1).normal(size=200)
    series[50:55] += 60
    series[missing] = np.nan
    centred, online = (
        np.abs(filters.create("extended_rm", online=on).run(series).level - truth) for on in (False, True)
    )
    assert np.nanmax(centred[np.isfinite(series)]) < 2
    assert np.nanmax(np.delete(online, np.s_[100:110])) < 3
