import copy
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import filters
from tests.test_filters.signals import signal


def mixed():
    return [
        filters.AdaptiveTrmLs(variables=3, min_width=10, max_width=40),
        filters.AdaptiveTrmLs(variables=2, min_width=20, max_width=300, search="binary"),
        filters.create("aorm", variables=2, min_width=8, max_width=20),
        filters.create("rm", width=9, online=False),
        filters.create("rm", variables=3, width=6),
    ]


def test_a_mixed_batch_with_gaps_and_redos_equals_plain_updates():
    rng, batched = np.random.default_rng(0), mixed()
    chosen, steps = rng.integers(5, size=400), rng.choice([0, 1, 2, 5], 400, p=[0.3, 0.6, 0.07, 0.03])
    rows = [row[: batched[i].variables] for i, row in zip(chosen, signal("gappy", 400), strict=True)]
    level, slope = filters.advance([batched[i] for i in chosen], steps, np.concatenate(rows))

    histories, expected = [[] for _ in batched], []
    for i, step, row in zip(chosen, steps, rows, strict=True):
        past = histories[i][:-1] if step == 0 else histories[i] + [row * np.nan] * (step - 1)
        histories[i] = [*past, row]
        fresh = mixed()[i]
        fresh.run(past)
        expected.append(fresh.update(row))
    assert np.isfinite(level).mean() > 0.5
    assert_array_equal(level, np.concatenate([estimate.level for estimate in expected]))
    assert_array_equal(slope, np.concatenate([estimate.slope for estimate in expected]))


@pytest.mark.parametrize("gap", [10**9, 2**63 - 1])
def test_a_huge_gap_ends_and_equals_a_long_one(gap):
    series = signal("tied", 150, 1)[:, 0]
    levels = [
        filters.advance([filters.AdaptiveTrmLs()] * 150, [1] * 100 + [steps] + [1] * 49, series)[0]
        for steps in (gap, 200)
    ]
    assert_array_equal(*levels)
    assert np.isfinite(levels[0][109:]).all()


def test_threads_on_disjoint_filters_do_not_interfere():
    def levels(seed):
        return filters.advance([filters.AdaptiveTrmLs(3)] * 2000, [1] * 2000, signal("tied", 2000, seed=seed).ravel())

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(levels, range(4))), [levels(seed) for seed in range(4)])


@pytest.mark.parametrize(
    ("steps", "values", "culprit"),
    [
        ([1] * 5, [1] * 10, "values"),
        ([1] * 5, [1] * 12, "values"),
        ([1] * 5, [[1] * 11], "values"),
        ([1] * 4, [1] * 11, "steps"),
        ([1, 1, 1, 1, -1], [1] * 11, "steps"),
        ([1, 1, 1, 1, 1.5], [1] * 11, "steps"),
    ],
)
def test_a_refused_batch_changes_nothing(steps, values, culprit):
    batch = mixed()
    with pytest.raises(ValueError, match=culprit):
        filters.advance(batch, steps, values)
    assert [f.save() for f in batch] == [f.save() for f in mixed()]


def test_an_empty_batch():
    assert_array_equal(filters.advance([], [], []), [[], []])


def test_a_filter_cannot_be_copied_into_sharing_its_state():
    with pytest.raises(TypeError, match="restore"):
        copy.deepcopy(filters.AdaptiveTrmLs())


def test_a_bed_takes_under_8_kb():
    def bed():
        return [filters.AdaptiveTrmLs(variables=k) for k in (3, 2, 1)]

    bed()
    tracemalloc.start()
    beds = [bed() for _ in range(100)]
    used, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert used / len(beds) < 8000
