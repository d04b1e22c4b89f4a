import pytest

from alarms.scoring import intervals


@pytest.mark.parametrize(
    ("part", "whole", "bounds"),
    [(0, 10, (0, 0.3085)), (2, 2, (0.1581, 1)), (36, 48, (0.6040, 0.8636)), (850, 850, (0.9957, 1))],
)
def test_a_share(part, whole, bounds):
    assert intervals.exact_share(part, whole) == pytest.approx(bounds, abs=1e-4)


@pytest.mark.parametrize(("count", "bounds"), [(0, (0, 3.689)), (1, (0.0253, 5.572)), (1000, (938.97, 1063.95))])
def test_a_count(count, bounds):
    assert intervals.exact_count(count) == pytest.approx(bounds, rel=1e-3)


def test_patients_who_differ_widen_an_interval():
    alike, unlike = (intervals.rate_interval(counts, [1] * 10) for counts in ([100] * 10, [10] * 9 + [910]))
    assert alike == pytest.approx((93.9, 106.4), abs=0.1)
    assert unlike == (10, 280)


def test_a_median_takes_six_values():
    assert intervals.median_interval([[1, 2, 3, 4, 5]]) is None
    assert intervals.median_interval([range(1, 7)]) == (1, 6)
    assert intervals.median_interval([range(1, 101)]) == (40, 61)


def test_the_events_needed_are_just_enough():
    needed = intervals.events_needed(0.95)
    assert intervals.exact_share(needed - 1, needed - 1)[0] < 0.95 <= intervals.exact_share(needed, needed)[0]
