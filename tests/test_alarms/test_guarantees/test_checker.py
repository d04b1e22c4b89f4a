"""The checker itself, on readings and events made by hand. No pipeline runs here."""

from dataclasses import replace

import pytest

from alarms import Alarm, Change, Condition, Event, Limits, Priority, Source
from alarms.checker import Checker, Sample
from alarms.limits import DEFAULT_LIMITS

each = pytest.mark.parametrize


def event(change, at, variable, condition, priority, value=None, **fields):
    name, at = f"{variable} {condition}", at * 1000
    alarm = Alarm(name, "p1", variable, Condition(condition), Priority(priority), Source.RAW, value, None, at, at)
    return Event(
        Change(change), replace(alarm, sounded_at=at, cleared_at=at if change == "cleared" else None, **fields)
    )


def broken(stretches, *events, every=1):
    """The numbers of the guarantees that these events break. A stretch is (seconds, values)."""
    rows = [values for seconds, values in stretches for _ in range(seconds)]
    samples = {at: [Sample(at * 1000, rows[at])] for at in range(0, len(rows), every)}
    return check(samples, events, len(rows))


def check(samples, events, seconds):
    """As `broken`, given the samples that arrive at each second."""
    checker = Checker(DEFAULT_LIMITS)
    for at in range(seconds + 1):
        *earlier, last = samples.get(at, [None])
        for sample in earlier:
            checker.observe(at * 1000, sample)
        checker.observe(at * 1000, last, [event(*fields) for fields in events if fields[1] == at])
    return {found.guarantee for found in checker.broken}


def dip(level, seconds, before=20, after=5):
    return [(before, {"SpO2": 97}), (seconds, {"SpO2": level}), (after, {"SpO2": 97})]


@each(
    ("seconds", "events", "expected"),
    [
        (9, [], set()),
        (10, [], {1}),
        (10, [("raised", 29, "SpO2", "low", "high", 70)], set()),
        (12, [("raised", 30, "SpO2", "low", "high", 70)], {1}),
        (12, [("raised", 29, "SpO2", "low", "medium", 70)], {1}),
        (12, [("raised", 29, "SpO2", "high", "high", 70)], {1}),
        (12, [("raised", 29, "SpO2", "sensor_fault", "high")], {1}),
        (12, [("raised", 29, "SpO2", "low", "high", 75)], {4}),
    ],
)
def test_an_extreme_needs_the_right_alarm_in_time(seconds, events, expected):
    assert broken(dip(70, seconds), *events) == expected


def test_a_slow_feed_is_due_at_the_reading_before():
    assert broken(dip(89, 60, 120, 30), ("raised", 150, "SpO2", "low", "medium", 89), every=30) == set()
    assert 2 in broken(dip(89, 90, 120, 30), ("raised", 180, "SpO2", "low", "medium", 89), every=30)


@each(("level", "seconds", "expected"), [(89, 44, set()), (89, 45, {2}), (90, 200, set())])
def test_45_seconds_beyond_must_ring(level, seconds, expected):
    assert broken(dip(level, seconds)) == expected


@each(
    ("level", "seconds", "rest", "times", "expected"),
    [(85, 15, 45, 4, {3}), (85, 14, 45, 4, set()), (85, 15, 90, 9, set()), (70, 5, 40, 3, {3}), (70, 5, 60, 3, set())],
)
def test_repeats_add_up_within_their_window(level, seconds, rest, times, expected):
    assert broken(dip(level, seconds, rest, 2) * times) == expected


def test_a_pattern_must_not_clear_between_dips():
    raised = ("raised", 50, "SpO2", "low", "medium", 85)
    assert broken(dip(85, 20, 40, 0) * 3 + [(30, {"SpO2": 97})], raised, ("cleared", 200, *raised[2:])) == {3}


@each(
    ("then", "value"),
    [([(12, {"HR": 0})], 0), ([(12, {"HR": 22})], 22), ([(30, {"HR": 45}), (12, {"HR": 38})], 38)],
)
def test_worse_must_sound_again(then, value):
    stretches, raised = [(20, {"HR": 72}), (20, {"HR": 37}), *then], ("raised", 29, "HR", "low", "high", 37)
    due = sum(seconds for seconds, _ in stretches) - 3
    assert broken(stretches, raised) == {4}
    assert broken(stretches, raised, ("updated", due, "HR", "low", "high", value)) == {4}
    assert broken(stretches, raised, ("escalated", due, "HR", "low", "high", value)) == set()


def test_an_acknowledgement_covers_only_what_was_seen():
    checker, seen = Checker(DEFAULT_LIMITS), event("raised", 1, "HR", "low", "medium").alarm
    checker.acknowledge(seen, 2000, [Event(Change.ACKNOWLEDGED, seen)])
    assert not checker.broken
    checker.acknowledge(seen, 3000, [Event(Change.ACKNOWLEDGED, replace(seen, soundings=2))])
    assert [found.guarantee for found in checker.broken] == [4]


@each(("condition", "priority", "expected"), [("low", "high", set()), ("sensor_fault", "medium", {1})])
def test_a_pulse_does_not_lower_an_asystole(condition, priority, expected):
    stretches = [(20, {"HR": 72, "PULSE": 72}), (12, {"HR": 0, "PULSE": 72})]
    assert broken(stretches, ("raised", 29, "HR", condition, priority, 0)) == expected


@each(
    ("lines", "priority", "expected"),
    [
        ([(120, 65), (121, 65)], "medium", set()),
        ([(120, 65), (121, 65)], "low", {1}),
        ([(120, 65), (120, 65)], "medium", {1}),
        ([(120, 105), (121, 105)], "medium", {1}),
        ([(85, 45), (86, 45)], "medium", {1}),
    ],
)
def test_only_a_sound_line_lowers_an_asystole_and_only_to_medium(lines, priority, expected):
    stretches = [(1, {"HR": 72 * (t < 20), "ABP_S": lines[t % 2][0], "ABP_D": lines[t % 2][1]}) for t in range(32)]
    assert broken(stretches, ("raised", 29, "HR", "sensor_fault", priority, 0)) == expected


def test_a_crisis_adds_up_within_a_minute():
    stretches = [(2, {"ABP_S": 232, "ABP_D": 120}), (1, {"ABP_S": 218, "ABP_D": 120})] * 15
    assert 1 in broken(stretches, ("raised", 20, "ABP_S", "high", "medium", 218))


@each(
    ("last", "seconds", "enough", "too_little"),
    [(97, 30, "low", None), (97, 70, "medium", "low"), (88, 30, "medium", "low"), (70, 30, "high", "medium")],
)
def test_a_loss_has_the_priority_of_what_went_before(last, seconds, enough, too_little):
    stretches = [(17, {"HR": 72, "SpO2": 97}), (3, {"HR": 72, "SpO2": last}), (seconds, {"HR": 72, "SpO2": 0})]
    assert broken(stretches, ("raised", 34, "SpO2", "no_signal", enough)) == set()
    assert broken(stretches, ("raised", 35, "SpO2", "no_signal", enough)) == {5}
    assert broken(stretches, *[("raised", 34, "SpO2", "no_signal", too_little)] * bool(too_little)) == {5}


def test_a_loss_must_not_clear_an_alarm():
    raised = ("raised", 25, "SpO2", "low", "medium", 85)
    assert broken([(30, {"SpO2": 85}), (9, {"SpO2": None})], raised, ("cleared", 35, *raised[2:])) == {5}


def test_an_alarm_must_not_clear_while_its_cause_goes_on():
    raised = ("raised", 25, "SpO2", "low", "medium", 85)
    assert broken([(40, {"SpO2": 85})], raised, ("cleared", 35, *raised[2:])) == {10}


@each(("step", "due"), [(-3600, 33), (290, 29), (3600, 29)])
def test_a_step_back_costs_5_seconds_and_a_step_forward_none(step, due):
    samples = {
        t: [Sample((t + step * (t >= 20)) * 1000, {"HR": 190 if t >= 20 else 72}, taken=t * 1000)] for t in range(35)
    }
    assert check(samples, [("raised", due, "HR", "high", "high", 190)], 35) == set()
    assert 1 in check(samples, [("raised", due + 1, "HR", "high", "high", 190)], 35)


@each(("backfill", "history", "expected"), [(45, False, {6}), (45, True, set()), (20, False, set())])
def test_backfill_that_is_beyond_a_limit_must_be_reported(backfill, history, expected):
    samples = {t: [Sample((100 + t) * 1000, {"RESP": 14})] for t in range(20)}
    samples[10] += [Sample(t * 1000, {"RESP": backfill}, history=history) for t in range(10)]
    assert check(samples, [], 20) == expected


def test_a_resend_demands_nothing():
    dips = [Sample(t * 1000, {"SpO2": 70 if t < 9 else 97}) for t in range(12)]
    assert check({t: [each] for t, each in enumerate(dips)} | {12: dips + dips}, [], 12) == set()


def test_silence_from_the_start_and_a_frozen_feed_must_show():
    checker = Checker(DEFAULT_LIMITS)
    checker.observe(0)
    checker.observe(300_000)
    assert not checker.broken
    checker.observe(301_000)
    assert [found.guarantee for found in checker.broken] == [7]
    still = [(310, {"HR": 72, "SpO2": 97, "ABP_M": 85})]
    assert broken(still, ("raised", 299, None, "frozen", "low")) == {7}
    assert broken(still, ("raised", 299, None, "frozen", "medium")) == set()


@each(("shown", "at", "expected"), [({"ecg": 60_000}, 0, []), ({}, 0, [7]), ({"ecg": 60_000}, 61_000, [7])])
def test_a_standby_must_be_shown_and_expire(shown, at, expected):
    checker = Checker(DEFAULT_LIMITS)
    checker.stand_by(0, ["HR"], 60)
    checker.observe(at, standbys=shown)
    assert [found.guarantee for found in checker.broken] == expected


@each(("extreme", "expected"), [(80, []), (60, [8]), (None, [8])])
def test_a_limit_put_back_must_have_its_extreme(extreme, expected):
    checker = Checker(DEFAULT_LIMITS)
    for low in 60, 90:
        checker.set_limits({"SpO2": {"low": low}}, 0)
    checker.observe(0, limits={**DEFAULT_LIMITS, "SpO2": Limits(90, extreme_low=extreme)})
    assert [found.guarantee for found in checker.broken] == expected


@each("condition", ["no_signal", "data_delayed", "sensor_fault", "frozen", "unjudged", "low"])
def test_a_well_patient_must_be_quiet(condition):
    assert broken([(60, {"SpO2": 97})], ("raised", 30, "SpO2", condition, "medium", 97)) == {9}
