from itertools import islice

import numpy as np
import pytest

from alarms import STANDARD, Change, Patient, Row
from service.simulator import CALM, FIBRILLATION, SHIVERING, WARM_UP, SimulatedPatient, ward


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
