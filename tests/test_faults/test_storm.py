import pytest

from tests.test_deploy.stack import needs_stack
from tests.test_faults.storm import faults, rounds


@needs_stack
@pytest.mark.slow
@pytest.mark.parametrize("topology", faults.BY_TOPOLOGY)
def test_a_ward_through_every_fault_equals_one_left_in_peace(tmp_path, topology):
    names = faults.BY_TOPOLOGY[topology]
    outcome = rounds.run(tmp_path, topology, len(names), seed=3)
    assert set(outcome.faults) == set(names)
    assert all(outcome.amounts.values())
    assert not any(outcome.failures.values()), outcome.failures
