import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import filters
from tests.test_filters import plain
from tests.test_filters.signals import KINDS, assert_same, recording, signal

SMALL = {
    "min_width": 12,
    "max_width": 35,
    "test_size": 8,
    "recent_size": 10,
    "min_present": 5,
    "range_size": 8,
    "search": "geometric",
    "critical_values": filters.simulated,
}
PAPER = SMALL | {"min_width": 50, "max_width": 100, "test_size": 20, "recent_size": 20, "min_present": 10}


def assert_equals_plain(data, parameters):
    result = filters.AdaptiveTrmLs(variables=data.shape[1], **parameters).run(data)
    level, slope, width = plain.aotrm_ls(data, **parameters)
    assert np.isfinite(level).mean() > 0.3
    assert_array_equal(result.width, width)
    assert_allclose(result.level, level, rtol=0, atol=1e-8)
    assert_allclose(result.slope, slope, rtol=0, atol=1e-8)


@pytest.mark.parametrize("variables", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", KINDS)
def test_equals_the_plain_version(kind, variables):
    assert_equals_plain(signal(kind, 110, variables), SMALL)


@pytest.mark.parametrize(
    "change",
    [
        {"search": "linear"},
        {"search": "binary"},
        {"range_size": 0},
        {"range_size": 1},
        {"range_size": 500},
        {"min_width": 5, "recent_size": 5, "min_present": 1},
        {"min_width": 2, "max_width": 6},
        {"min_width": 3, "test_size": 100},
        {"recent_size": 25, "min_present": 12},
        {"recent_size": 60, "min_width": 6},
        {"min_present": 0, "max_width": 12},
        {"critical_values": lambda n, m: m // 3},
        {"critical_values": lambda n, m: np.sqrt(m)},
        {"critical_values": lambda n, m: np.inf if n % 5 else -1},
    ],
    ids=lambda change: "-".join(change),
)
def test_each_option_equals_the_plain_version(change):
    assert_equals_plain(signal("gappy", 130, 2), SMALL | change)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("mimicdb_055", ["ABP_S", "ABP_M", "ABP_D"]),
        ("mimicdb_252", ["ABP_S", "ABP_M", "ABP_D"]),
        ("mimicdb_252", ["HR", "PULSE"]),
        ("mimic4wdb_86130599", ["SpO2"]),
    ],
)
def test_equals_the_plain_version_on_real_data(name, columns):
    assert_equals_plain(np.column_stack([recording(name)[column][5000:5220] for column in columns]), PAPER)


def test_the_defaults_are_the_papers():
    data = signal("gappy", 300)
    expected = filters.AdaptiveTrmLs(3, **PAPER | {"range_size": 20}).run(data)
    assert_same(filters.AdaptiveTrmLs(variables=3).run(data), expected)


def test_online_trm_ls_is_aotrm_ls_of_one_width():
    data = signal("gappy", 200)
    assert_same(
        filters.create("trm_ls", variables=3, width=30).run(data),
        filters.AdaptiveTrmLs(variables=3, min_width=30, max_width=30).run(data),
    )


def test_centred_trm_ls_reads_the_line_at_the_centre():
    data = signal("tied", 60)
    result = filters.create("trm_ls", variables=3, width=15, online=False, range_size=0).run(data)
    lines = [plain.trm_ls(data[t - 7 : t + 8]) for t in range(7, 53)]
    assert_allclose(result.level[7:53], [level - 7 * slope for level, slope in lines], rtol=0, atol=1e-8)


def test_rm_needs_half_its_window():
    series = signal("gappy", 200)[:, 0]
    windows = np.lib.stride_tricks.sliding_window_view(series, 16)
    expected = [plain.repeated_median(w)[0] if np.isfinite(w).sum() >= 8 else np.nan for w in windows]
    assert_array_equal(filters.create("rm", width=16).run(series).level, [np.nan] * 15 + expected)


def test_a_short_artefact_is_ignored_and_a_lasting_shift_followed():
    data = np.random.default_rng(0).normal([120, 85, 65], 1, (400, 3)).round()
    data[150:162] = 300
    data[300:] -= 40
    level = filters.AdaptiveTrmLs(variables=3).run(data).level
    assert np.abs(level[49:300] - [120, 85, 65]).max() < 3
    assert np.abs(level[335:] - [80, 45, 25]).max() < 4


def test_critical_values_may_be_an_unhashable_callable():
    class Lenient(list):
        def __call__(self, n, m):
            return m

    assert filters.AdaptiveTrmLs(critical_values=Lenient()).run(signal("noisy", 200, 1)).width[99:].min() == 100


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("aotrm_ls", {"variables": 0}),
        ("aotrm_ls", {"min_width": 1}),
        ("aotrm_ls", {"min_width": 50.0}),
        ("aotrm_ls", {"max_width": 49}),
        ("aotrm_ls", {"max_width": 10**9}),
        ("aotrm_ls", {"test_size": 0}),
        ("aotrm_ls", {"test_size": True}),
        ("aotrm_ls", {"recent_size": 0}),
        ("aotrm_ls", {"min_present": 21}),
        ("aotrm_ls", {"range_size": -1}),
        ("aotrm_ls", {"search": "golden"}),
        ("aotrm_ls", {"critical_values": 5}),
        ("aotrm_ls", {"critical_values": lambda n, m: None}),
        ("aotrm_ls", {"critical_values": lambda n, m: np.nan}),
        ("aorm", {"window": 21}),
        ("rm", {"width": "21"}),
        ("rm", {"width": 20, "online": False}),
        ("rm", {"online": "no"}),
        ("rm", {"min_present": 22}),
        ("trm_ls", {"width": 1}),
    ],
)
def test_a_bad_parameter_is_refused_by_name(name, parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        filters.create(name, **parameters)


def test_an_unknown_filter_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match=r"aotrm_ls.*'kalman'"):
        filters.create("kalman")
