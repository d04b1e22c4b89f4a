import pytest

from tests.test_alarms.timeline import ABSENT, HEALTHY, Timeline, pressure, settled

FLUSH = {"ABP_S": 300, "ABP_M": 295, "ABP_D": 290}


def test_a_healthy_patient_is_silent():
    assert Timeline(noise=1.5).play(900).events == []


def test_low_from_the_first_sample_rings_on_raw_readings():
    line = Timeline(base={"SpO2": 86}).play(40)
    (alarm,) = line.alarms()
    assert (alarm.condition, alarm.source, alarm.value, alarm.limit) == ("low", "raw", 86, 90)
    assert line.seconds(alarm.raised_at) <= 25


def test_desaturation_rings_then_escalates_then_stays_shown():
    line = settled(noise=0.4).play(100, SpO2=lambda t: max(97 - t / 4, 74))
    first, second = line.events[0].alarm, line.events[-1].alarm
    assert set(line.changes()[1:]) == {"escalated"}
    assert (first.priority, first.source, second.priority, second.id) == ("medium", "filtered", "high", first.id)
    line.play(120)
    (latched,) = line.patient.board.alarms.values()
    assert latched.cleared_at is not None
    line.patient.board.acknowledge(latched.id, "nurse", line.now)
    assert not line.patient.board.alarms


@pytest.mark.parametrize("every", [1, 1.024, 2, 5, 30])
@pytest.mark.parametrize(("name", "value"), [("HR", 35), ("HR", 170), ("SpO2", 75), ("ABP_S", 60), ("ABP_M", 45)])
def test_extreme_readings_ring_high_within_ten_seconds(every, name, value):
    line = settled(every=every)
    line.events.clear()
    line.play(max(11, every), **{"PULSE": None, name: value})
    (alarm,) = line.alarms("low", "high")
    assert (alarm.variable, alarm.priority) == (name, "high")
    assert line.seconds(alarm.raised_at) <= 10


@pytest.mark.parametrize("every", [1, 1.024, 2, 10, 60])
def test_the_slightest_violation_rings_within_45_seconds(every):
    line = settled(every=every).play(max(46, every), ABP_S=89)
    (alarm,) = line.alarms("low")
    assert line.seconds(alarm.raised_at) <= 45


def test_stray_readings_inside_do_not_put_the_bound_off():
    line = settled(base={"RESP": 16}).play(60, RESP=lambda t: 28 if t % 10 == 9 else 33)
    assert line.seconds(line.alarms("high")[0].raised_at) == 48


def test_a_two_second_feed_is_filtered_and_as_quick():
    delays = []
    for every in (1, 2):
        line = settled(every=every).play(60, SpO2=85)
        assert line.rows[-1].filtered["SpO2"] == 85
        delays.append(line.seconds(line.alarms()[0].raised_at))
    assert abs(delays[0] - delays[1]) <= 4


def test_a_flush_is_ignored_but_the_monitor_would_have_rung():
    line = settled(noise=1).play(10, **FLUSH).play(60)
    assert line.events == []
    ended = [alarm for alarm in line.patient.take_monitor_alarms() if alarm.cleared_at]
    assert [(a.variable, a.spared, line.seconds(a.raised_at)) for a in ended] == [
        ("ABP_S", True, 3),
        ("ABP_M", True, 3),
    ]


def test_a_flush_does_not_clear_hypotension():
    line = settled(noise=1).play(90, **pressure(80)).play(12, **FLUSH).play(90, **pressure(80))
    assert line.changes() == ["raised", "raised"]
    assert {(alarm.variable, alarm.condition) for alarm in line.alarms()} == {("ABP_S", "low"), ("ABP_M", "low")}
    ended = {(alarm.condition, alarm.spared) for alarm in line.patient.take_monitor_alarms() if alarm.cleared_at}
    assert ended == {("low", False), ("high", True)}


@pytest.mark.parametrize("missing", [None, 0, ABSENT])
def test_a_gap_does_not_clear_an_alarm(missing):
    line = settled().play(60, SpO2=85).play(600, SpO2=missing).play(5, SpO2=85)
    (alarm,) = line.alarms("low")
    assert alarm.cleared_at is None
    line.play(90)
    assert all(alarm.cleared_at for alarm in line.alarms())


def test_a_failing_probe_does_not_hide_a_desaturation():
    line = settled().play(100, SpO2=lambda t: 84 if t % 24 < 8 else None)
    assert len(line.alarms("low")) == 1


def test_one_good_reading_does_not_end_an_extreme_alarm():
    line = settled().play(11, SpO2=75).play(1).play(11, SpO2=75)
    assert line.changes() == ["raised"]


def test_a_dip_that_is_turning_round_waits_longer_than_one_that_stays():
    def rings(*readings):
        return bool(settled(base={"SpO2": 90}).play(len(readings), SpO2=lambda t: readings[int(t)]).play(30).events)

    assert rings(*[89] * 24)
    assert not rings(*[88] * 4, *[89] * 20)
    assert rings(*[86] * 4, *[89, 88] * 12)


def test_a_deep_fall_that_settles_a_little_higher_is_not_held_back_for_long():
    line = settled().play(2, SpO2=81).play(60, SpO2=83)
    assert line.seconds(line.alarms()[0].raised_at) <= 30


def test_a_flush_before_the_filter_is_warm_is_ignored():
    assert Timeline().play(5).play(14, **FLUSH).play(60).events == []


def test_a_value_hovering_at_its_limit_rings_once():
    line = settled().play(60, SpO2=88).play(900, SpO2=lambda t: 90 if t % 40 < 25 else 89)
    assert line.changes() == ["raised"]


def test_a_value_resting_on_its_limit_clears_in_the_end():
    line = settled().play(60, SpO2=88).play(121, SpO2=90)
    assert line.changes() == ["raised", "cleared"]


def test_a_violation_is_pending_until_it_rings():
    line = settled().play(3, SpO2=88)
    assert line.rows[-1].pending == ("SpO2",)
    assert line.play(60, SpO2=88).rows[-1].pending == ()


def test_a_cuff_reading_rings_alone_and_never_goes_silent():
    line = settled()
    line.send({"NIBP_S": 85.0})
    line.play(600)
    assert line.kinds() == [("NIBP_S", "low", "medium")]
    line.send({"NIBP_S": 110.0})
    assert line.changes() == ["raised", "cleared"]


def test_new_limits_take_effect_at_the_next_sample():
    line = settled().play(60, SpO2=88)
    line.patient.set_limits({"spo2": {"low": 88}})
    assert line.play(1, SpO2=88).changes() == ["raised", "cleared"]
    line.patient.set_limits({"HR": {"high": 70}})
    assert line.play(45).kinds()[-1] == ("HR", "high", "medium")
    line.patient.set_limits({"HR": None})
    assert line.play(1).changes()[-1] == "cleared"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"HR": {"low": 130}}, r"HR: low \(130\) must be below high \(120\)"),
        ({"SpO2": {"low": 190}}, "SpO2: low must be from 0 to 100"),
        ({"HR": {"extreme_low": 60}}, "extreme_low"),
        ({"HR": {"lo": 1}}, "'lo' is not a limit"),
        ({"XX": {"low": 1}}, "unknown variable 'XX'"),
    ],
)
def test_bad_limits_change_nothing(changes, message):
    patient = Timeline().patient
    before = patient.limits
    with pytest.raises(ValueError, match=message):
        patient.set_limits({"RESP": {"low": 5}, **changes})
    assert patient.limits == before


def test_the_papers_profile_follows_the_filtered_value_alone():
    line = Timeline("borowski-2011", base={"SpO2": 70}).play(100).play(100, SpO2=97)
    (alarm,) = line.alarms()
    beyond = [row.time for row in line.rows if row.filtered.get("SpO2", 100) < 90]
    assert (alarm.priority, alarm.raised_at, alarm.cleared_at) == ("medium", beyond[0], beyond[-1] + 1000)
    assert line.seconds(alarm.raised_at) == 59


def test_jitter_does_not_carry_an_extreme_alarm_past_ten_seconds():
    line = settled()
    for gap in [0.96] * 9 + [1.45, 1]:
        line.send({**line.base, "HR": 30})
        line.wait(gap)
    assert line.seconds(line.alarms()[0].raised_at) <= 10


def test_a_pattern_says_what_it_was():
    line = settled().play(330, SpO2=lambda t: 88 if t % 50 < 10 else 97)
    assert [event.alarm.detail for event in line.events] == ["6 dips under 90 in 5 min"]


def test_time_in_an_alarm_that_has_ended_does_not_ring_again():
    assert settled().play(90, SpO2=85).play(90).play(5, SpO2=88).play(30).changes() == ["raised", "cleared"]


def test_breathing_is_given_nearly_45_seconds_and_one_bout_is_one_alarm():
    line = settled(base={"RESP": 16}).play(40, RESP=34).play(400)
    assert line.events == []
    line.mark().play(50, RESP=34).play(200).play(50, RESP=34).play(270)
    assert line.changes() == ["raised", "cleared"]
    assert line.seconds(line.alarms()[0].raised_at) in range(40, 45)


@pytest.mark.parametrize(
    ("name", "changes", "seconds"), [("RESP", {"RESP": 0, "SpO2": 85}, 20), ("ABP_S", pressure(240), 30)]
)
def test_apnoea_and_a_crisis_ring_with_their_limits_off(name, changes, seconds):
    line = settled(base={**HEALTHY, "RESP": 16})
    line.patient.set_limits({name: None})
    assert (name, "high") in [(alarm.variable, alarm.priority) for alarm in line.play(seconds, **changes).alarms()]


def test_apnoea_sounds_through_the_acknowledgement_of_slow_breathing():
    line = settled(base={"RESP": 14, "SpO2": 97}).play(50, RESP=6)
    line.patient.board.acknowledge(line.alarms()[0].id, "nurse", line.now)
    assert line.play(60, RESP=0).changes() == ["raised", "acknowledged", "escalated"]
    assert line.alarms()[0].detail == "no breath for 20 s"


def test_the_papers_profile_does_not_ring_on_the_pulses_estimate():
    assert settled(profile="borowski-2011").play(90, PULSE=135).play(60).events == []
