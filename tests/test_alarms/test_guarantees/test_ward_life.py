"""Generated ward life, held to the checker. `benchmarks/ward_life.py` runs many more scenarios."""

import pytest

from tests.test_alarms.test_guarantees.scenarios import is_well, scenario


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 300), marks=pytest.mark.slow)])
def test_no_guarantee_is_broken(seeds):
    sounded = {False: set(), True: set()}
    for seed in seeds:
        sounded[is_well(seed)] |= {alarm.condition for _, alarm in scenario(seed).checked().soundings()}
    assert sounded[False] >= {"low", "high", "no_signal", "unjudged"}
    assert not sounded[True] & {"sensor_fault", "disconnect", "frozen"}
