import hashlib
from itertools import islice

import numpy as np
import pytest

from alarms import STANDARD, Change, Patient, Row
from service.simulator import CALM, FIBRILLATION, SHIVERING, WARM_UP, Artefact, Crisis, SimulatedPatient, ward


def play(simulated, seconds):
    patient = Patient(simulated.id)
    patient.feed([Row(i * 1000, i * 1000, values) for i, values in enumerate(islice(simulated.samples(), seconds))])
    raised = [event.alarm for event in patient.take_events() if event.change is Change.RAISED]
    return raised, [alarm for alarm in patient.take_monitor_alarms() if alarm.cleared_at and alarm.spared]


def test_a_seed_decides_the_samples():
    def first(seed):
        return [list(islice(patient.samples(), 50)) for patient in ward(2, seed)]

    assert first(1) == first(1) != first(2)
    assert first(1)[0] != first(1)[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_ward_opens_with_real_alarms_and_spared_artefacts(seed):
    played = [play(patient, WARM_UP + 60) for patient in ward(4, seed)]
    raised = [alarm for alarms, _ in played for alarm in alarms]
    assert {"SpO2", "ABP_S"} <= {alarm.variable for alarm in raised}
    assert min(alarm.raised_at for alarm in raised) >= WARM_UP * 1000
    assert {alarm.raised_at >= WARM_UP * 1000 for _, spared in played for alarm in spared} == {False, True}


def test_samples_are_what_a_monitor_would_send():
    samples = [sample for patient in ward(2) for sample in islice(patient.samples(), 4000)]
    names = {name for sample in samples for name in sample}
    assert {"HR", "TEMP", "NIBP_M"} <= names <= set(STANDARD.variables)
    assert all(
        value is None or value.is_integer() for each in samples for name, value in each.items() if name != "TEMP"
    )
    assert max(sample["SpO2"] or 0 for sample in samples) <= 100


def test_noisy_patients_are_several_times_worse_and_still_centred_on_the_truth():
    def errors(noise):
        pairs = islice(SimulatedPatient("p", "1", 1, noise).with_truth(), WARM_UP)
        return np.array([sample["HR"] - true["HR"] for true, sample in pairs])

    for noise in (FIBRILLATION, SHIVERING):
        assert errors(noise).std() > 3 * errors(CALM).std()
        assert abs(errors(noise).mean()) < 2


def test_a_seed_gives_the_samples_that_it_always_has():
    samples = [list(islice(patient.samples(), 3000)) for patient in ward(2, 1)]
    assert hashlib.sha256(repr(samples).encode()).hexdigest()[:16] == "c06b6c6ed873a57e"


def scripted(second, crisis=None, *artefacts):
    patient = SimulatedPatient("p", "1", 0, first_crisis=crisis, first_artefacts=artefacts)
    return next(islice(patient.samples(), second, None))


def test_an_oximeter_shows_a_pulse_for_the_first_seconds_of_an_arrest():
    early, late = (scripted(second, Crisis("arrest", 10, 20, 8, 100)) for second in (13, 30))
    assert early["HR"] == 0
    assert early["PULSE"] > 50
    assert late == {"HR": 0, "PULSE": 0, "SpO2": 0, "ABP_S": 20, "ABP_M": 20, "ABP_D": 20, "RESP": 0}


def test_shock_and_a_damped_line_differ_in_the_mean():
    well, shock = scripted(60), scripted(60, Crisis("paced_shock", 10, 65, 20, 100))
    damped = scripted(60, None, Artefact("overdamping", 10, 100))
    assert all(each["ABP_S"] - each["ABP_D"] <= 11 for each in (shock, damped))
    assert abs(damped["ABP_M"] - well["ABP_M"]) < 5 < 15 < well["ABP_M"] - shock["ABP_M"]
    assert abs(shock["PULSE"] - well["PULSE"]) < 5


def test_sampling_leaves_only_a_mean():
    sample = scripted(40, None, Artefact("sampling", 10, 60))
    assert (sample["ABP_S"], sample["ABP_D"]) == (None, None)
    assert sample["ABP_M"] > 130


def test_a_pulse_deficit_leaves_the_pulse_behind():
    sample = scripted(40, Crisis("pulse_deficit", 10, 170, 3, 60))
    assert sample["HR"] > 160 > 90 > sample["PULSE"]
