"""Recordings are scored in blocks, from temporary files."""

import errno
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alarms import STANDARD
from alarms.limits import DEFAULT_LIMITS
from alarms.profiles import DEFAULT
from alarms.scoring import columns, pipeline
from alarms.scoring.sides import Runs, Trace, runs
from service.offline.evaluation import cases, scoring_jobs
from service.offline.evaluation.scoring_jobs import Job
from service.offline.evaluation.spool import spool_folder
from service.wire.errors import UsageError

quick = settings(derandomize=True, max_examples=60, deadline=None)


@quick
@given(st.lists(st.lists(st.booleans(), min_size=1, max_size=5), min_size=1, max_size=5), st.integers(-9, 30))
def test_runs_join_across_blocks(blocks, start):
    found, flags = runs(map(np.array, blocks)), np.concatenate(blocks)
    assert found.starts.tolist() == [at for at, flag in enumerate(flags) if flag and not (at and flags[at - 1])]
    assert found.count(start, start + 7) == sum(flag for at, flag in enumerate(flags) if start <= at < start + 7)


@quick
@given(st.lists(st.integers(0, 30), min_size=2, max_size=20), st.integers(1, 6))
def test_the_median_step_of_blocks_is_that_of_the_whole(values, parts):
    assert columns.median_step(np.array_split(np.array(values), parts)) == np.median(np.diff(values))


def test_overlapping_alarms_count_each_valid_reading_once():
    values = np.where(np.arange(20) == 4, np.nan, 97)
    (side,) = Trace("t", np.arange(20) * 1000, {"SpO2": values}, DEFAULT_LIMITS).sides()
    assert Runs.of([(2, 9), (3, 5), (7, 12), (18, 21)]).readings(side) == 11


@pytest.mark.parametrize(
    ("code", "message"), [(errno.ENOSPC, "TMPDIR names another place"), (errno.EACCES, "Errno 13")]
)
def test_the_folder_goes_after_a_fault(code, message):
    with pytest.raises((UsageError, OSError), match=message), spool_folder() as folder:
        raise OSError(code, "failed")
    assert not folder.exists()


@pytest.mark.slow
def test_ten_times_the_rows_take_no_more_memory(tmp_path, monkeypatch):
    for module, name in ((columns, "BLOCK"), (cases, "_GATHERED_ROWS"), (pipeline, "_BATCH_ROWS")):
        monkeypatch.setattr(module, name, 200)

    def peak(rows):
        samples = ((row * 1000, {"SpO2": 85.0 if 150 <= row < 250 else 97.0}) for row in range(rows))
        tracemalloc.start()
        try:
            case = cases.Case(cases.gather("t", ["SpO2"], samples, DEFAULT_LIMITS, tmp_path))
            jobs = [Job(case, [DEFAULT], whole=True, studied=True), Job(case, whole=True)]
            results = scoring_jobs.run(jobs, STANDARD, 1, lambda _: None)
            assert {score.tally.caught for score in results.scores} == {1}
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(400)  # Loads the kernels.
    # One array of floats would add 8 bytes a row.
    assert peak(20_000) - peak(2000) < 4 * 18_000
