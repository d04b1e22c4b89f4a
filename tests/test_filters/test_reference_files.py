"""Agreement with outputs computed elsewhere; tests/data/README.md says where."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import filters

SETTINGS = {
    "min_width": 30,
    "max_width": 100,
    "test_size": 15,
    "range_size": 15,
    "recent_size": 15,
    "min_present": 8,
    "critical_values": filters.hypergeometric(0.05),
}


def read(name):
    return np.genfromtxt(Path(__file__).parents[1] / "data" / f"{name}.csv", delimiter=",", names=True)


def pressures(table):
    return np.column_stack([table[name] for name in ("ABP_S", "ABP_M", "ABP_D")])


@pytest.mark.parametrize("search", ["linear", "geometric", "binary"])
@pytest.mark.parametrize("rounded", [False, True])
def test_aorm_equals_robfilter(search, rounded):
    series, expected = read("input")["ABP_S"], read("robfilter_adore")
    column = f"{search}_rounded" if rounded else search
    result = filters.create("aorm", search=search, **SETTINGS).run(series.round() if rounded else series)
    assert_allclose(result.level, expected[f"{column}_level"], rtol=0, atol=1e-8)
    assert_array_equal(result.width, np.nan_to_num(expected[f"{column}_width"]))


@pytest.mark.parametrize("suffix", ["", "_with_gaps"])
def test_aotrm_ls_equals_the_literal_computation(suffix):
    expected = read(f"trm_ls{suffix}")
    result = filters.AdaptiveTrmLs(variables=3, **SETTINGS).run(pressures(read(f"input{suffix}")))
    assert_allclose(result.level, pressures(expected), rtol=0, atol=1e-8)
    assert_array_equal(result.width, np.nan_to_num(expected["width"]))


def test_aotrm_ls_is_close_to_robfilter():
    """robfilter departs from the paper in ways that docs/filters/methods.md lists."""
    result = filters.AdaptiveTrmLs(variables=3, **SETTINGS).run(pressures(read("input")))
    differences = np.abs(result.level - pressures(read("robfilter_madore")))[29:]
    assert np.quantile(differences, [0.5, 0.9]) == pytest.approx([0.09, 0.35], abs=0.01)


@pytest.mark.parametrize(("online", "column"), [(True, "RM_online"), (False, "RM_centred")])
def test_rm_equals_robfilter(online, column):
    result = filters.create("rm", width=21, online=online).run(read("input")["ABP_S"])
    assert_allclose(result.level, read("robfilter_regression")[column], rtol=0, atol=1e-8)
