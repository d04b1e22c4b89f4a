"""Segmentation: the live filter, the segments of a series, and their signal and trend."""

import json
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import filters
from filters import TUNINGS, Segments, Tuning, segment
from tests.test_filters import plain_family as plain


def live(series, tuning):
    return filters.create("segmentation", tuning=tuning).run(series).level


@pytest.mark.parametrize("seed", range(4))
def test_it_equals_the_plain_version(seed):
    rng = np.random.default_rng(seed)
    series = np.interp(np.arange(2000), np.arange(0, 2001, 200), rng.uniform(60, 110, 11)) + rng.normal(0, 2, 2000)
    for start in range(100, 2000, 130):
        series[start : start + rng.integers(1, 14)] += 80
    levels, starts = plain.segmentation(series, *astuple(TUNINGS["PAM"])[:6])
    assert_allclose(live(series, "PAM"), levels, rtol=0, atol=1e-7)
    assert [each.start for each in segment(series, "PAM")] == starts


@pytest.mark.parametrize(("change", "steps"), [(10, 61), (20, 31), (-60, 11)])
def test_the_larger_the_change_the_sooner_it_shows(change, steps):
    assert np.argmax(live([80] * 100 + [80 + change] * 100, "HR")[100:] != 80) + 1 == steps


@pytest.mark.parametrize(("length", "rejected"), [(1, True), (7, True), (8, False)])
def test_a_jump_is_an_artefact_only_if_it_is_short(length, rejected):
    series = np.full(300, 120.0)
    series[100 : 100 + length] = 300
    assert (live(series, "PAS")[59:] == 120).all() == rejected
    assert (len(segment(series, "PAS")) == 1) == rejected


def test_a_bend_is_joined_where_the_lines_cross_and_a_step_is_not():
    truth = np.concatenate([np.full(200, 120.0), 120 - 0.25 * np.arange(200), np.full(200, 130.0)])
    found = segment(truth, "PAS")
    assert [each.start for each in found] == [0, 200, 400]
    assert_allclose(found.reconstruct(), truth)
    assert_allclose(found.trend(60, [50, 150, 230, 399, 600]), [np.nan, 0, -0.125, -0.25, np.nan], atol=1e-12)


def test_automatic_thresholds_come_from_the_first_readings():
    series = 50 + np.random.default_rng(0).normal(size=600) + np.repeat([0, 3, -2], 200)
    first = np.arange(60)
    th1 = 4 * np.abs(np.cumsum(series[:60] - np.polyval(np.polyfit(first, series[:60], 1), first))).max()
    assert_allclose(list(segment(series)), list(segment(series, Tuning(th1, 10 * th1))))
    assert len(segment(series)) > 2


@pytest.mark.parametrize("tuning", [None, "PAS"])
def test_an_artefact_among_the_first_readings_does_not_blind_it(tuning):
    series = 120 + np.random.default_rng(0).normal(size=300) - 40 * (np.arange(300) >= 200)
    series[20:26] = 300
    levels = live(series, tuning)
    assert_allclose(levels[59:200], 120, atol=4)
    assert levels[230] < 90


def test_a_short_gap_is_bridged_and_a_long_one_is_left_empty():
    series = np.repeat([80, np.nan, 80, np.nan, 60, np.nan, 70, np.nan], [100, 30, 20, 31, 5, 40, 70, 3])
    assert list(segment(series, "HR")) == [(0, 150, 80, 0), (181, 186, 60, 0), (226, 296, 70, 0)]
    assert_array_equal(live(series, "HR")[[129, 179, 180, 284, 285]], [80, 80, np.nan, np.nan, 70])


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    st.lists(st.sampled_from([np.nan, np.nan, np.inf, 0.0, 1.0, 2.5, 90.0, -1e100]), max_size=60),
    st.sampled_from([(None, None, None, None), (0, 0, 5, 2), (1, 3, np.inf, None)]),
    st.tuples(st.integers(1, 4), st.integers(2, 5), st.integers(0, 3), st.integers(2, 3)),
)
def test_every_reading_has_a_segment_and_the_last_line_is_the_live_one(values, thresholds, sizes):
    tuning, series = Tuning(*thresholds, *sizes), np.array(values)
    signal, levels = segment(series, tuning).reconstruct(len(series)), live(series, tuning)
    assert np.isfinite(signal[np.isfinite(series)]).all()
    assert_array_equal(np.isnan(segment(series, tuning, refit=True).reconstruct(len(series))), np.isnan(signal))
    if values and np.isfinite([series[-1], levels[-1]]).all() and -1e100 not in values:
        assert signal[-1] == pytest.approx(levels[-1], abs=1e-8)


def test_a_refit_is_least_squares_without_the_artefacts():
    clean = 120 + np.random.default_rng(0).normal(size=400) - 40 * (np.arange(400) >= 200)
    artefacts = np.r_[20:26, 150:155, 397:400]  # among the first readings, later, and still going on
    series = clean.copy()
    series[artefacts] = 300
    found = segment(series, "PAS", refit=True)
    assert len(found) == len(segment(series, "PAS"))
    assert 200 in [each.start for each in found]
    for start, end, level, slope in found:
        x = np.setdiff1d(np.arange(start, end), artefacts)
        assert_allclose([slope, level], np.polyfit(x - start, clean[x], 1), rtol=0, atol=1e-8)


def test_a_refit_puts_a_joint_where_the_squared_error_is_least():
    x = np.arange(260)
    series = 80 + 0.3 * np.maximum(x - 200, 0) + np.random.default_rng(0).normal(size=len(x))
    series[:60] = 80
    errors = {
        k: sum(np.polyfit(x[part], series[part], 1, full=True)[1][0] for part in (x < k, x >= k)) for k in x[4:-3]
    }
    assert [each.start for each in segment(series, Tuning(20, 400), refit=True)] == [0, min(errors, key=errors.get)]


def test_exported_segments_give_the_same_signal():
    found = segment(80 + np.random.default_rng(0).normal(size=3000).cumsum(), "HR")
    assert_array_equal(Segments(json.loads(json.dumps(list(found)))).reconstruct(), found.reconstruct())


def test_no_readings_give_no_segments():
    for series in ([], [None] * 100):
        found = segment(series)
        assert (len(found), len(found.reconstruct()), np.isnan(found.trend(60))) == (0, 0, True)


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: segment([[1, 2]]), "values"),
        (lambda: segment([1], "pulse"), "tuning"),
        (lambda: segment([1], Tuning(th1=-1)), "th1"),
        (lambda: segment([1]).trend(0), "span"),
        (lambda: Segments([(0, 5, 80)]), "four"),
        (lambda: Segments([(0, 5, 80, np.nan)]), "finite"),
        (lambda: Segments([(0, 5, 80, 0), (4, 9, 80, 0)]), "overlap"),
    ],
)
def test_bad_input_is_refused(call, word):
    with pytest.raises(ValueError, match=word):
        call()
