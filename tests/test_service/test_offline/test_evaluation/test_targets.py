"""What the default profile promises."""

import pytest

from alarms import STANDARD
from alarms.limits import DEFAULT_LIMITS
from alarms.profiles import DEFAULT
from service.offline.evaluation import cases, challenge, scoring_jobs
from service.offline.evaluation.scoring_jobs import Job, Measure
from service.recordings import read
from tests.shared import shared_file

pytestmark = pytest.mark.slow


def run(chosen, checked=True):
    jobs = [Job(case, profiles, whole=True, studied=checked) for case in chosen for profiles in ([], [DEFAULT])]
    results = scoring_jobs.run(jobs, STANDARD, 1, lambda _: None)
    assert [str(each) for broken in results.broken.values() for each in broken] == []
    return results


def test_the_recordings(tmp_path):
    chosen = []
    for name in ("mimicdb_055", "mimicdb_252", "mimic4wdb_86130599"):
        recording = read(shared_file(f"recordings/{name}.csv.gz"), STANDARD)
        chosen.append(cases.Case(cases.gather(name, recording.variables, recording, DEFAULT_LIMITS, tmp_path)))
    results = run(chosen)
    calls = {name: [len(results.calls[name, case.trace.name]) for case in chosen] for name in ("monitor", "default")}
    assert calls["monitor"] == [318, 325, 263]
    assert sum(calls["default"]) / sum(case.trace.days for case in chosen) <= 48
    ours = scoring_jobs.total(results.select(Measure.RULE_LABELLED, "default"))
    assert (ours.monitor_alarms, len(ours.catches), ours.nuisances) == (511, 202, 120)
    assert ours.sensitivity == 1
    assert ours.reduction >= 0.92
    assert ours.delay(50) <= 11
    assert ours.delay(95) <= 30
    assert ours.readings / ours.monitor_readings <= 1.5


def test_the_alarms_that_experts_judged(tmp_path):
    files = (shared_file(f"recordings/challenge2015_{name}") for name in ("labels.csv", "rates.csv.gz"))
    judged = challenge.judged_cases(*files, tmp_path, pytest.fail)
    results = run(judged)
    rung = [case.judgement.true for case in judged if results.rang["default", case.trace.name]]
    assert (len(judged), sum(case.judgement.true for case in judged)) == (57, 48)
    assert rung.count(True) >= 36
    assert rung.count(False) <= 7


def test_noisy_patients_get_fewer_false_alarms_sooner_than_from_a_delay(tmp_path):
    noisy = [case for case in cases.simulated(8, 0, DEFAULT_LIMITS, tmp_path) if case.noise != "calm"]
    results = run(noisy, checked=False)
    ours, delay = (
        scoring_jobs.total(results.select(Measure.KNOWN_TRUTH, name)) for name in ("default", "15 s delay, hysteresis")
    )
    assert ours.caught == len(ours.catches) > 50
    assert ours.false_alarms < delay.false_alarms
    assert ours.delay(95) < delay.delay(95)
