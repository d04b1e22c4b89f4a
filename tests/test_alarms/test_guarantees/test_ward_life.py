"""Generated ward life, held to the checker. `benchmarks/ward_life.py` runs many more scenarios."""

import pytest
from hypothesis import given, settings

from tests.test_alarms.test_guarantees.strategies import SEEDED, lives


@pytest.mark.parametrize("examples", [60, pytest.param(800, marks=pytest.mark.slow)])
def test_no_guarantee_is_broken(examples):
    @settings(SEEDED, max_examples=examples)
    @given(lives())
    def check(life):
        life.checked()

    check()


@settings(SEEDED, max_examples=25)
@given(lives(well=True))
def test_a_well_patient_is_quiet(life):
    life.checked_quiet()
