"""What the default profile promises."""

import pytest

from alarms import STANDARD
from alarms.limits import DEFAULT_LIMITS
from alarms.profiles import DEFAULT
from service.offline.evaluation import cases, study
from service.offline.evaluation.study import Job, Measure
from service.recordings import read
from tests.shared import shared_file


def scored(measure, chosen):
    jobs = [Job(case, profiles) for case in chosen for profiles in ([], [DEFAULT])]
    results = study.run(jobs, STANDARD, 1, lambda _: None)
    return [study.total(results.select(measure, system)) for system in ("default", "15 s delay, hysteresis")]


def test_a_real_recording_that_lives_at_its_limits(tmp_path):
    recording = read(shared_file("recordings/mimicdb_252.csv.gz"), STANDARD)
    trace = cases.gather("252", recording.variables, recording, DEFAULT_LIMITS, tmp_path)
    ours, delay = scored(Measure.RULE_LABELLED, [cases.Case(trace)])
    assert (ours.monitor_alarms, len(ours.catches), ours.nuisances) == (308, 157, 38)
    assert (delay.alarms, delay.delay(50)) == (99, 11)
    assert ours.sensitivity == 1
    assert ours.alarms <= 80
    assert ours.suppressed >= 35
    assert ours.delay(50) <= 12
    assert ours.delay(95) <= 20
    assert ours.readings / ours.monitor_readings == pytest.approx(1.32, abs=0.03)


def test_noisy_patients_get_fewer_false_alarms_sooner_than_from_a_delay(tmp_path):
    noisy = [case for case in cases.simulated(8, 0, DEFAULT_LIMITS, tmp_path) if case.noise != "calm"]
    ours, delay = scored(Measure.KNOWN_TRUTH, noisy)
    assert ours.caught == len(ours.catches) > 50
    assert ours.false_alarms < delay.false_alarms
    assert ours.delay(95) < delay.delay(95)
