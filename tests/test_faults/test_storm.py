from tests.test_faults import storm


def test_a_ward_through_every_fault_equals_one_left_in_peace(tmp_path):
    outcome = storm.run(tmp_path, rounds=len(storm.FAULTS), seed=3)
    assert set(outcome.faults) == set(storm.FAULTS)
    assert outcome.alarms > 0
    assert (outcome.missing, outcome.unheard) == (0, 0)
    assert outcome.same_history
    assert outcome.same_alarms
