"""What every filter must do. A new filter joins by a line in CASES."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import filters
from tests.test_filters.signals import assert_same, signal

ADAPTIVE = {"min_width": 11, "max_width": 30, "test_size": 6}
CASES = [
    ("rm", {"width": 12}),
    ("rm", {"width": 11, "online": False}),
    ("aorm", ADAPTIVE),
    ("trm_ls", {"width": 12}),
    ("trm_ls", {"width": 11, "online": False}),
    ("aotrm_ls", ADAPTIVE),
]
JOINT = {"trm_ls", "aotrm_ls"}


@pytest.fixture(scope="module", params=CASES, ids=lambda case: case[0] + "-centred" * ("online" in case[1]))
def make(request):
    name, parameters = request.param
    return partial(filters.create, name, variables=2, **parameters)


def test_every_filter_has_a_case():
    assert {name for name, _ in CASES} == set(filters.names())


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
    assert np.array_equal(make().run(data).level, alone, equal_nan=True) == (make.args[0] not in JOINT)


def test_a_line_is_fitted_exactly_despite_spikes(make):
    line = np.arange(80.0)[:, np.newaxis] * [0.5, 0] + [60, 97]
    spiked = line.copy()
    spiked[3::7] += 100
    result = make().run(spiked)
    clean = [t for t in range(15, 70) if t % 7 != 3]  # a spike hides the line's end from restrict-to-range
    assert_allclose(result.level[clean], line[clean], rtol=0, atol=1e-9)
    assert_allclose(result.slope[15:70], [[0.5, 0]] * 55, rtol=0, atol=1e-9)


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
