"""What every registered filter must do, in each of its forms."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import filters
from tests.test_filters.signals import assert_same, signal

NARROW = {
    "aorm": {"min_width": 11, "max_width": 30, "test_size": 6},
    "aotrm_ls": {"min_width": 11, "max_width": 30, "test_size": 6},
    "segmentation": {"width": 12, "max_gap": 10},
}
CASES = {
    name + "-centred" * (not online): partial(
        filters.create, name, variables=2, online=online, **NARROW.get(name, {"width": 12 if online else 11})
    )
    for name in filters.names()
    for online, exists in ((True, filters.describe(name).online), (False, filters.describe(name).centred))
    if exists
}
# These take the signal to be level, and lag a trend.
LEVEL = {"mean", "median", "wmedian", "mtm", "dwmtm", "fmh", "mh", "mmh"}
# The longest patch of outliers that each resists anywhere in a window of 21 steps, online and centred, if not 9.
RESISTS = {
    **dict.fromkeys(["mean", "ls"], (0, 0)),
    **dict.fromkeys(["fmh", "pfmh", "cfmh"], (1, 1)),
    **dict.fromkeys(["dwtrm", "dwrm", "extended_rm"], (4, 4)),
    **dict.fromkeys(["l1", "mh", "prmh", "crmh", "dwmtm", "dwmrm"], (5, 5)),
    **dict.fromkeys(["dr", "wmedian", "blocked_rm"], (6, 6)),
    **dict.fromkeys(["median", "lms", "lts", "mtm", "mmh", "prmmh", "crmmh"], (10, 10)),
    **{"wl1": (3, 5), "wrm": (5, 6), "segmentation": (7, 7)},
}
# The others are slow, as compiling their kernels takes minutes in a fresh clone.
QUICK = {"aotrm_ls", "aorm", "trm_ls", "adaptive_rm", "rm", "segmentation"}
SAVED = Path(__file__).parents[1] / "data" / "saved_filters.json"


@pytest.fixture(
    scope="module",
    params=[pytest.param(case, marks=[] if case.partition("-")[0] in QUICK else pytest.mark.slow) for case in CASES],
)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def make(case):
    return CASES[case]


def test_run_is_update_repeated_and_aligned(make):
    data, stepped = signal("gappy", 120, 2), make()
    updates = [stepped.update(row) for row in data][stepped.delay :]
    result = make().run(data)
    for t, update in enumerate(updates):
        assert_same(update, filters.Estimate(result.level[t], result.slope[t], result.width[t]))
    assert np.isnan(result.level[len(updates) :]).all()


@pytest.mark.parametrize("kind", ["noisy", "tenths", "gappy"])
def test_restored_at_every_step_it_redoes_and_continues_identically(make, kind):
    steady, state = make(), make().save()
    for row in signal(kind, 120, 2):
        interrupted = make()
        interrupted.restore(state)
        interrupted.update(row[::-1] + 30)
        resumed = make()
        resumed.restore(interrupted.save())
        redone = filters.advance([resumed], [0], row)
        expected = steady.update(row)
        assert_array_equal(redone, (expected.level, expected.slope))
        state = resumed.save()
        assert state == steady.save()


@pytest.mark.parametrize("gap", [1, 3, 11, 29, 30, 31, 32, 100])
def test_a_gap_equals_its_missing_steps(make, gap):
    before, after = np.split(signal("tied", 100, 2), [60])
    jumped, stepped = make(), make()
    jumped.run(before)
    stepped.run(np.vstack([before, np.full((gap, 2), np.nan)]))
    level, _ = filters.advance([jumped] * 40, [gap + 1] + [1] * 39, after.ravel())
    assert_array_equal(level.reshape(40, 2), [stepped.update(row).level for row in after])
    assert jumped.save() == stepped.save()


def test_infinities_are_missing(make):
    data = signal("gappy", 100, 2)
    infinite = np.where(np.isnan(data), np.resize([np.inf, -np.inf, 1e300], data.shape), data)
    assert_same(make().run(infinite), make().run(data))


def test_columns_are_filtered_alone_unless_the_method_is_joint(make):
    data = signal("noisy", 100, 2)
    alone = np.column_stack([make(variables=1).run(column).level for column in data.T])
    assert np.array_equal(make().run(data).level, alone, equal_nan=True) == (not filters.describe(make.args[0]).joint)


def test_a_line_is_fitted_exactly(make):
    slopes = [0 if make.args[0] in LEVEL else 0.5, 0]
    line = np.arange(80.0)[:, np.newaxis] * slopes + [60, 97.3]
    result = make().run(line)
    assert_allclose(result.level[15:70], line[15:70], rtol=0, atol=1e-9)
    assert_allclose(result.slope[15:70], [slopes] * 55, rtol=0, atol=1e-9)
    assert (result.level[15:70, 1] == 97.3).all()


def patched(name, online, length, size):
    """The largest error that a patch of outliers causes as it passes through a window of 21 steps."""
    series = np.random.default_rng(0).normal(size=100)
    series[45 : 45 + length] += size
    bounds = {"min_width": 21} if "min_width" in filters.describe(name).parameters else {}
    return np.nanmax(np.abs(filters.create(name, width=21, online=online, **bounds).run(series).level))


def test_a_patch_of_outliers_is_resisted_up_to_the_breakdown_point(make):
    name, online = make.args[0], make.keywords["online"]
    resisted = RESISTS.get(name, (9, 9))[not online]
    for size in (1e9, -1e90):
        assert max(patched(name, online, length, size) for length in range(resisted + 1)) < 100
    assert max(patched(name, online, resisted + 1, size) for size in (1e9, -1e9)) > 1e6


def test_a_state_saved_by_an_earlier_version_carries_on(case, make):
    before, after = np.split(signal("tenths", 70, 2), [45])
    steady, restored = make(), make()
    steady.run(before)
    restored.restore(bytes.fromhex(json.loads(SAVED.read_text())[case]))
    assert_allclose(restored.run(after).level, steady.run(after).level, rtol=0, atol=1e-8)


def test_shift_and_scale_carry_through(make):
    data = signal("noisy", 100, 2)
    assert_allclose(make().run(7 - 3 * data).level, 7 - 3 * make().run(data).level, rtol=0, atol=1e-8)


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=8), st.integers(0, 99))
def test_any_finite_readings_give_finite_estimates(make, values, seed):
    result = make().run(np.random.default_rng(seed).choice(values, (60, 2)))
    assert np.isfinite([result.level[15:50], result.slope[15:50]]).all()


def test_a_wrong_shape_is_refused(make):
    for call, values in ((make().update, [1, 2, 3]), (make().run, [1, 2]), (make().run, [[1, 2, 3]])):
        with pytest.raises(ValueError, match="values"):
            call(values)
    assert make().run(np.empty((0, 2))).level.shape == (0, 2)
