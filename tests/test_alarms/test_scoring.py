from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alarms import Condition, Limits, Patient, Priority, Row
from alarms.limits import DEFAULT_LIMITS
from alarms.profiles import BOROWSKI_2011, DEFAULT
from alarms.scoring import baselines, measures, pipeline
from alarms.scoring.calls import Sounding, calls
from alarms.scoring.measures import Label, Tally, Verdict
from alarms.scoring.sides import LimitChange, Runs, Trace

NAN = float("nan")


def trace(every=1, changes=(), **columns):
    """Each column is pairs of a value and how many readings have it."""
    values = {name: np.repeat(*zip(*pairs, strict=True)).astype(float) for name, pairs in columns.items()}
    rows = len(next(iter(values.values())))
    return Trace("t", np.arange(rows) * round(every * 1000), values, DEFAULT_LIMITS, changes)


def saturation(*pairs, **options):
    (side,) = trace(SpO2=pairs, **options).sides()
    return side


def spans(ringing):
    return list(zip(ringing.starts.tolist(), ringing.ends.tolist(), strict=True))


def label(second, verdict, seconds=None):
    return Label(second * 1000, "SpO2", Condition.LOW, Verdict(verdict), seconds)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([97, 90, 89, 0]), st.integers(1, 25)), min_size=2, max_size=20))
def test_the_baselines_equal_a_plain_loop(pairs):
    side = saturation(*pairs)
    for rule, ring, clear, above in [
        (baselines.monitor, 4, 1, 90),
        (baselines.delay, 15, 1, 90),
        (baselines.delay_with_hysteresis, 15, 20, 90.5),
    ]:
        expected, on, beyond, inside = [], False, 0, 0
        for at, value in enumerate(side.raw):
            beyond, inside = (beyond + 1) * (value < 90), (inside + 1) * (value >= above)
            if not on and beyond >= ring:
                on, expected = True, [*expected, (at, len(side.raw))]
            elif on and inside >= clear:
                on, expected[-1] = False, (expected[-1][0], at)
        assert spans(rule(side)) == expected


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([97, 90, 89, 70]), st.integers(1, 12)), min_size=2, max_size=10))
def test_the_modelled_monitor_is_the_one_that_runs_on_the_ward(pairs):
    side, patient = saturation(*pairs, (97, 1)), Patient("p")
    patient.feed([Row(at * 1000, at * 1000, {"SpO2": value}) for at, value in enumerate(side.raw[:].tolist())])
    ended = [each for each in patient.take_monitor_alarms() if each.cleared_at is not None]
    assert [(each.raised_at // 1000, each.cleared_at // 1000) for each in ended] == spans(baselines.monitor(side))


@pytest.mark.parametrize(
    ("length", "labelled"), [(3, "none"), (19, "transient"), (20, "none"), (44, "none"), (45, "sustained")]
)
def test_the_rule_in_hindsight(length, labelled):
    expected = {"none": ([], []), "transient": ([], [103]), "sustained": ([103], [])}[labelled]
    assert measures.hindsight(saturation((97, 100), (85, length), (97, 100))) == expected


@pytest.mark.parametrize(("every", "readings"), [(60, 10), (60, 1), (15, 3), (5, 9)])
def test_a_lasting_violation_is_sustained_however_slow_the_feed(every, readings):
    sustained, transient = measures.hindsight(saturation((97, 100), (75, readings), (97, 100), every=every))
    assert (sustained, transient) == ([100], [])


def test_rule_labelled_figures():
    side = saturation((97, 200), (85, 50), (97, 50), (85, 50), (97, 250), (85, 10), (97, 190), (85, 10), (97, 90))
    tally = measures.rule_labelled(side, Runs.of([(215, 260), (364, 370), (663, 670)]))
    assert [(catch.delay, catch.timed) for catch in tally.catches] == [(12, True), (None, False)]
    assert (tally.alarms, tally.monitor_alarms, tally.sensitivity, tally.reduction) == (3, 4, 0.5, 0.5)
    assert (tally.readings, tally.monitor_readings, tally.delay(50)) == (58, 108, 12)


def test_a_sensor_fault_catches_what_no_limit_alarm_did_and_is_counted_apart():
    side = saturation((97, 200), (85, 50), (97, 200), (85, 50), (97, 200), (85, 50), (97, 100))
    tally = measures.rule_labelled(side, Runs.of([(220, 250)]), Runs.of([(205, 220), (460, 500)]))
    assert ([catch.delay for catch in tally.catches], tally.caught_as_faults, tally.alarms) == ([17, 7, None], 1, 1)


def test_a_low_priority_is_no_call_and_hides_none():
    priorities = {30: Priority.HIGH, 0: Priority.LOW, 5: Priority.MEDIUM, 20: Priority.HIGH}
    sounded = [Sounding(second * 1000, priority, "HR", Condition.LOW) for second, priority in priorities.items()]
    assert [call.at for call in calls(sounded)] == [5000, 30_000]


def test_the_monitor_sounds_for_its_alarms_and_its_losses():
    recording = trace(
        SpO2=[(97, 100), (0, 13), (97, 87), (NAN, 40), (97, 60)], RESP=[(15, 50), (0, 2), (NAN, 3), (0, 5), (15, 240)]
    )
    sounded = baselines.soundings(baselines.monitor, list(recording.watched_sides()))
    assert [(each.at, each.variable, each.condition) for each in sounded] == [
        (56_000, "RESP", Condition.LOW),
        (214_000, "SpO2", Condition.NO_SIGNAL),
    ]


def test_a_slow_feed_is_no_loss_to_the_monitor():
    sides = list(trace(every=60, SpO2=[(97, 10), (0, 2), (97, 10)]).watched_sides())
    assert [each.at for each in baselines.soundings(baselines.monitor, sides)] == [(9 * 60 + 74) * 1000]


def test_the_papers_measure():
    side = saturation((97, 1000), (85, 14), (97, 486), (85, 15), (97, 985))
    labels = [label(100, "true"), label(150, "false"), label(300, "true"), label(500, "false"), label(700, "false")]
    labels += [label(1003, "advisory"), label(1503, "advisory"), label(1800, "advisory", seconds=30)]
    ours = Runs.of([(160, 170), (361, 370), (560, 565), (1510, 1520), (2000, 2010), (2300, 2310)])
    tally = measures.annotated(side, ours, labels, off=[(550_000, 570_000), (2_290_000, 2_400_000)])
    assert [catch.delay for catch in tally.catches] == [60, None, 7, None]
    # The alarm at 560 s spoils a suppression although the monitor's alarms were off.
    assert (tally.nuisances, tally.suppressed, tally.excluded) == (3, 2, 1)
    assert (tally.unlabelled, tally.while_off) == (2, 2)


def test_heart_rate_has_half_the_tolerance():
    _, high = trace(HR=[(80, 300)]).sides()
    labels = [Label(100_000, "HR", Condition.HIGH, Verdict.TRUE)]
    assert [measures.annotated(high, Runs.of([(at, 200)]), labels).caught for at in (130, 131)] == [1, 0]


def test_known_truth():
    side = saturation((97, 1000))
    truth = np.repeat([97, 85, 97, 85, 97, 85, 97.0], [100, 30, 170, 29, 171, 100, 400])
    tally = measures.known_truth(side, Runs.of([(120, 140), (320, 330), (900, 910)]), truth)
    assert ([catch.delay for catch in tally.catches], tally.false_alarms) == ([20, None], 1)


def test_tallies_add_up_and_leave_their_parts_alone():
    part = Tally([measures.Catch(0, 5)], alarms=2)
    assert Tally.total([part, part]) == Tally([measures.Catch(0, 5)] * 2, alarms=4)
    assert (len(part.catches), Tally.total([]).sensitivity) == (1, None)


def test_limits_over_time_reach_the_monitor_and_the_pipeline_alike():
    changes = [LimitChange(100_000, "SpO2", Limits(94)), LimitChange(200_000, "SpO2", Limits())]
    recording = trace(SpO2=[(92, 300)], changes=changes)
    (side,), (outcome,) = recording.sides(), pipeline.run(recording, [DEFAULT])
    assert (spans(baselines.monitor(side)), spans(pipeline.limit_alarms(outcome.alarms, side))) == (
        [(103, 200)],
        [(109, 200)],
    )


def test_a_slower_variable_is_counted_in_seconds():
    side = saturation(*[(value, 1) for reading in [97] * 20 + [85] * 20 for value in (reading, NAN)])
    assert (side.seconds_apart, spans(baselines.monitor(side)), spans(baselines.delay(side))) == (
        2,
        [(21, 40)],
        [(27, 40)],
    )


def test_pulse_alarms_and_a_heart_rate_of_zero_count_as_ours():
    recording = trace(HR=[(70, 100), (NAN, 100), (70, 200), (0, 30)], PULSE=[(70, 100), (135, 100), (70, 200), (0, 30)])
    (outcome,) = pipeline.run(recording, [DEFAULT])
    assert [
        (len(pipeline.limit_alarms(outcome.alarms, s).starts), len(baselines.monitor(s).starts))
        for s in recording.sides()
    ] == [(1, 0)] * 2
    assert (outcome.kinds()["pulse"], outcome.kinds()["heart_rate_0"]) == (1, 1)


@pytest.fixture(scope="module")
def rough():
    """Wandering across its limits, with zeros, gaps, and time that stalls and steps back."""
    random, rows = np.random.default_rng(3), 2500
    wave = np.sin(np.arange(rows) / 60)
    values = {
        name: np.round(middle + swing * wave + random.normal(0, 2, rows))
        for name, middle, swing in [("HR", 110, 20), ("PULSE", 110, 20), ("SpO2", 91, 4), ("ABP_S", 95, 15)]
    }
    for column in values.values():
        column[random.random(rows) < 0.03] = NAN
        column[(start := random.integers(rows)) : start + 40] = 0
    times = np.cumsum(random.choice([1024, 300, -2000, 40_000], rows, p=[0.98, 0.01, 0.005, 0.005]))
    return Trace("rough", times, values, DEFAULT_LIMITS)


def test_profiles_that_share_a_filter_ring_as_they_do_alone(rough):
    slow = replace(DEFAULT, name="slow", confirmation=replace(DEFAULT.confirmation, score=60))
    first, second = pipeline.run(rough, [DEFAULT, slow])
    assert first.alarms != second.alarms == pipeline.run(rough, [slow])[0].alarms
    with pytest.raises(ValueError, match="same filters"):
        pipeline.run(rough, [DEFAULT, BOROWSKI_2011])
