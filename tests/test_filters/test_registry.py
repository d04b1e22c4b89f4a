"""Filters by name: their descriptions, and the parameters that they refuse."""

import numpy as np
import pytest

import filters
from tests.test_filters.signals import assert_same, signal


@pytest.mark.parametrize("name", filters.names())
def test_the_description_is_true(name):
    about = filters.describe(name)
    assert (about.name, about.delay) == (name, filters.create(name).delay)
    for online, exists in ((True, about.online), (False, about.centred)):
        if exists:
            assert filters.create(name, width=21, online=online).delay == (0 if online else 10)
        else:
            with pytest.raises(ValueError, match=f"online must be {not online}"):
                filters.create(name, width=21, online=online)


@pytest.mark.parametrize("name", filters.names())
def test_each_parameter_refuses_nonsense_by_its_name(name):
    for parameter in (*filters.describe(name).parameters, "widht"):
        for value in (-1, np.nan, "wide", [21]):
            with pytest.raises(ValueError, match=f"^{parameter} "):
                filters.create(name, **{parameter: value})


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("median", {"online": False, "width": 20}),
        ("prmh", {"width": 20}),
        ("lts", {"width": 1002}),
        ("mean", {"min_present": 22}),
        ("dwtrm", {"inner_width": 33}),
        ("dwrm", {"online": False, "inner_width": 14}),
        ("blocked_rm", {"inner_width": 11}),
        ("adaptive_rm", {"width": 20}),
        ("adaptive_rm", {"min_width": 10}),
        ("adaptive_rm", {"alpha": 0}),
        ("aorm", {"max_width": 100, "width": 100}),
        ("segmentation", {"tuning": "HR", "th2": 5}),
        ("segmentation", {"ar2": 5}),
    ],
)
def test_the_last_of_these_parameters_is_refused(name, parameters):
    with pytest.raises(ValueError, match=f"^{list(parameters)[-1]} "):
        filters.create(name, **parameters)


def test_an_unknown_name_is_refused():
    for call in (filters.create, filters.describe):
        with pytest.raises(ValueError, match=r"name must be one of .*median.* not 'kalman'"):
            call("kalman")


def test_width_is_the_widest_window_of_an_adaptive_filter():
    series = signal("noisy", 150, 1)
    assert_same(filters.create("aorm", width=40).run(series), filters.AdaptiveRm(1, 20, 40).run(series))
