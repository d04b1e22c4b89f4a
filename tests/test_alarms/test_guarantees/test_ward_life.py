"""Generated ward life, held to the checker. `benchmarks/ward_life.py` runs many more scenarios."""

import pytest
from hypothesis import Phase, example, given, settings

from tests.test_alarms.test_guarantees.bedside import Unhurried
from tests.test_alarms.test_guarantees.life import Life, Spell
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


@settings(SEEDED, max_examples=25, phases=[Phase.explicit, Phase.generate])
@given(lives())
@example(Life(70, spells=(Spell(40, 60, {"RESP": 0}),), actions=((30.05, "stand_by"),)))
def test_the_short_cut_for_routine_readings_changes_no_event(life):
    assert life.live().log == life.live(Unhurried).log
