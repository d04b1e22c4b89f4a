import pytest

from alarms import Patient, Row
from tests.test_alarms.timeline import ABSENT, BEATING, HEALTHY, Timeline, pressure, settled

NO_OXIMETER = {"SpO2": 0, "PULSE": 0}
OPEN_LINE = {"ABP_S": 2, "ABP_M": 0, "ABP_D": -3}


@pytest.mark.parametrize("limits_off", [False, True])
def test_arrest_is_high_priority_within_ten_seconds(limits_off):
    line = settled()
    if limits_off:
        line.patient.set_limits({"HR": None})
    line.play(3, HR=0).play(30, HR=0, ABP_S=24, ABP_M=22, ABP_D=20, **NO_OXIMETER)
    (alarm,) = [alarm for alarm in line.alarms() if alarm.variable == "HR"]
    assert (alarm.condition, alarm.priority, alarm.value) == ("low", "high", 0)
    assert line.seconds(alarm.raised_at) <= 10


@pytest.mark.parametrize("absent", [None, 0, ABSENT])
def test_the_pulse_stands_in_only_while_the_heart_rate_is_absent(absent):
    line = settled().play(90, PULSE=135)
    assert line.events == []
    (alarm,) = line.play(12, PULSE=135, HR=absent).alarms("high")
    assert (alarm.variable, alarm.limit) == ("PULSE", 120)


def test_an_open_line_is_one_disconnect():
    line = settled().play(3, **pressure(50)).play(120, **OPEN_LINE)
    assert line.kinds() == [("ABP_S", "disconnect", "high")]
    assert line.seconds(line.alarms()[0].raised_at) <= 10
    assert line.play(30).changes() == ["raised", "cleared"]


def test_brief_zeroing_is_ignored():
    assert settled().play(6, **OPEN_LINE).play(60).events == []


@pytest.mark.parametrize("values", [{"ABP_S": 0, "ABP_D": 0}, dict.fromkeys(OPEN_LINE, -32768)])
def test_a_lone_mean_and_sentinels_are_no_disconnect(values):
    assert settled().play(60, **values).kinds() == [("ABP_S", "no_signal", "medium")]


def test_probe_off_is_one_alarm_and_no_desaturation():
    line = settled().play(60, **NO_OXIMETER).play(5)
    assert line.kinds() == [("SpO2", "no_signal", "medium")]
    (alarm,) = line.alarms()
    assert (line.seconds(alarm.raised_at), line.seconds(alarm.cleared_at)) == (14, 60)


@pytest.mark.parametrize("working", [20, 100])
@pytest.mark.parametrize(("base", "fault"), [(HEALTHY, NO_OXIMETER), ({"SpO2": 97}, {"SpO2": 0})])
def test_an_unsteady_sensor_does_not_chatter(base, fault, working):
    line = settled(base=base)
    for _ in range(6):
        line.play(20, **fault).play(working)
    assert [change for change in line.play(60).changes() if change != "escalated"] == ["raised", "cleared"] * 2


def test_an_unsteady_probe_stays_one_alarm_while_only_its_pulse_is_missing():
    line = settled(noise=1).play(20, **NO_OXIMETER).play(20).play(70, **NO_OXIMETER).play(20, PULSE=0)
    assert [alarm.priority for alarm in line.play(70, **NO_OXIMETER).alarms("no_signal")] == ["low", "medium"]


def test_a_silent_feed_is_one_alarm_by_the_servers_clock():
    line = settled()
    line.send({"TEMP": 37.0})
    line.wait(3600)
    assert line.kinds() == [(None, "no_signal", "medium")]
    assert line.seconds(line.alarms()[0].raised_at) == 14


def test_a_sensor_that_does_not_return_with_the_feed_gets_its_own_alarm():
    line = settled().wait(60).play(10, SpO2=ABSENT, PULSE=ABSENT)
    assert [(alarm.variable, alarm.cleared_at is None) for alarm in line.alarms()] == [(None, False), ("SpO2", True)]


def test_a_slow_feed_sets_its_own_threshold():
    line = Timeline(every=60).play(120)
    line.events.clear()
    assert line.play(3600).events == []
    assert line.wait(100).kinds() == [(None, "no_signal", "medium")]


def test_a_ventilator_with_its_own_clock_is_not_silent():
    line = settled()
    for _ in range(120):
        line.send({"PIP": 20.0}, line.now + 100_000)
        line.play(1)
    assert line.events == []
    assert line.play(20).kinds() == [("PIP", "no_signal", "low")]


def test_a_feed_of_nothing_but_nulls_is_not_taken_for_health():
    assert Timeline(base={"HR": None, "SpO2": None}).play(20).kinds() == [(None, "no_signal", "medium")]
    assert Timeline(base={"HR": 70, "SpO2": None}).play(60).kinds() == []


def test_standby_is_silent_until_data_returns():
    line = settled().play(60, SpO2=85).wait(20)
    line.patient.stand_by(line.now)
    line.play(60, HR=None, **NO_OXIMETER, **OPEN_LINE).wait(3600)
    assert not line.patient.board.alarms
    assert len(line.alarms()) == 2
    assert not line.play(5).patient.rules.standby
    assert line.wait(20).kinds()[-1] == (None, "no_signal", "medium")


def test_standby_ended_by_hand_expects_data():
    line = settled()
    line.patient.stand_by(line.now)
    line.wait(100).patient.end_standby(line.now)
    assert line.wait(16).kinds() == [(None, "no_signal", "medium")]


def test_a_line_taken_out_can_be_retired():
    line = settled().play(30, **OPEN_LINE)
    line.patient.stand_by(line.now, OPEN_LINE)
    assert line.play(120, **OPEN_LINE).changes() == ["raised", "cleared"]


def test_a_sensor_fault_ends_after_a_change_to_a_profile_without_that_rule():
    line = settled().play(20, HR=0, **BEATING)
    line.patient.set_profile("borowski-2011")
    assert line.play(90).changes() == ["raised", "cleared"]


@pytest.mark.parametrize("name", OPEN_LINE)
def test_a_disconnect_ends_whichever_of_its_pressures_is_put_on_standby(name):
    line = settled().play(20, **OPEN_LINE)
    line.patient.stand_by(line.now, [name])
    assert line.play(30).changes() == ["raised", "cleared"]


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("missing", [0, None, ABSENT])
def test_a_sensor_that_does_not_return_from_standby_rings(missing, restarted):
    line = settled()
    line.patient.stand_by(line.now)
    if restarted:
        state, line.patient = line.patient.save(), Patient("p1")
        line.patient.restore(state)
    line.wait(600).mark().play(61, SpO2=missing, PULSE=missing)
    assert line.kinds() == [("SpO2", "no_signal", "medium")]
    assert 13 <= line.seconds(line.alarms()[0].raised_at) <= 15


def test_a_standby_while_the_rest_goes_on_retires_what_has_stopped():
    line = settled().play(20, **NO_OXIMETER)
    line.patient.stand_by(line.now)
    assert line.play(60, **NO_OXIMETER).changes() == ["raised", "cleared"]


def test_standby_of_one_variable_covers_the_loss_of_its_sensor():
    line = settled().play(20, **NO_OXIMETER)
    line.patient.stand_by(line.now, ["SpO2"])
    assert line.play(60, **NO_OXIMETER).changes() == ["raised", "cleared"]


def test_standby_of_one_sensor_can_be_ended_by_hand():
    line = settled()
    line.patient.stand_by(line.now, NO_OXIMETER)
    line.play(60, **NO_OXIMETER).patient.end_standby(line.now)
    assert line.play(20, **NO_OXIMETER).kinds() == [("SpO2", "no_signal", "low")]


def test_ending_one_sensors_standby_leaves_the_rest_of_the_bed_on_it():
    line = settled()
    line.patient.stand_by(line.now)
    line.wait(60).patient.end_standby(line.now, ["SpO2"])
    assert sorted(line.patient.standbys) == ["arterial", "ecg"]
    assert [alarm.detail for alarm in line.wait(60).alarms()] == ["SpO2, PULSE"]


@pytest.mark.parametrize("missing", [None, 0, ABSENT])
def test_variables_that_are_gone_for_good_are_not_missed_until_they_have_come_back(missing):
    ecmo = {"ABP_S": missing, "ABP_D": missing}
    line = settled(noise=1).play(70, **ecmo)
    line.patient.retire(ecmo, line.now)
    assert line.play(400, **ecmo).changes() == ["raised", "escalated", "cleared"]
    assert line.patient.retired == ["ABP_S", "ABP_D"]
    assert line.play(10, **ecmo, ABP_M=40).kinds()[-1] == ("ABP_M", "low", "high")
    assert line.play(5).patient.retired == []
    assert line.play(16, **ecmo).kinds()[-1] == ("ABP_S", "no_signal", "low")


def test_a_loss_falls_back_to_low_once_its_limits_are_turned_off():
    ecmo = {"ABP_S": None, "ABP_D": None}
    line = settled().play(70, **ecmo)
    line.patient.set_limits({"ABP_S": None})
    on = [(alarm.priority, alarm.cleared_at is None) for alarm in line.play(400, **ecmo).alarms("no_signal")]
    assert on == [("medium", False), ("low", True)]


@pytest.mark.parametrize("every", [3, 5, 6, 8, 10, 30])
def test_a_lost_feed_is_one_alarm_whenever_its_slower_variable_was_last_sent(every):
    for since in range(every):
        line = Timeline().play(3 * every + since + 1, TEMP=lambda t: ABSENT if t % every else 37)
        line.events.clear()
        assert [kind for kind in line.wait(100).kinds() if kind[2] != "low"] == [(None, "no_signal", "medium")]


def test_a_sensor_that_fails_again_sounds_through_the_acknowledgement_of_its_held_alarm():
    line = settled().play(20, **NO_OXIMETER).play(20).play(70, **NO_OXIMETER)
    line.patient.board.acknowledge(line.alarms()[-1].id, "nurse", line.now)
    last = line.play(30).play(61, **NO_OXIMETER).events[-1]
    assert (last.change, last.alarm.acknowledged_by) == ("escalated", None)


def test_an_arrest_before_a_planned_disconnection_rings():
    line = settled()
    line.patient.stand_by(line.now)
    assert ("HR", "low", "high") in line.play(30).play(10, HR=0, **NO_OXIMETER, **OPEN_LINE).kinds()


def test_a_bed_with_only_a_cuff_can_be_on_standby():
    line = Timeline(base={"NIBP_S": 120}).play(1)
    line.patient.stand_by(line.now)
    assert line.play(1, NIBP_S=60).kinds() == [("NIBP_S", "low", "high")]


@pytest.mark.parametrize("seconds", [0, 86_401, float("nan")])
def test_no_standby_is_endless(seconds):
    with pytest.raises(ValueError, match="seconds must be"):
        Patient("p").stand_by(0, seconds=seconds)


@pytest.mark.parametrize("waits", [(30,), (300, 60, 840), (3600, 3600)])
def test_values_entered_by_hand_are_not_missed(waits):
    line = settled(base={"HR": 72}, every=5)
    for seconds in (*waits, 600):
        line.send({"TEMP": 37.0, "RESP": 16.0})
        line.play(seconds)
    assert line.events == []


def test_zeros_after_nulls_do_not_put_off_the_loss_of_a_line():
    line = settled().play(13, **dict.fromkeys(OPEN_LINE)).play(20, **OPEN_LINE)
    assert [(alarm.condition, line.seconds(alarm.raised_at)) for alarm in line.alarms()] == [
        ("no_signal", 14),
        ("disconnect", 22),
    ]


def test_rows_with_nothing_in_them_are_a_loss_with_no_tick():
    patient = Patient("p")
    patient.feed([Row(time, time, dict(HEALTHY) if time < 30_000 else {}) for time in range(0, 50_000, 1000)])
    assert [(each.alarm.condition, each.alarm.raised_at) for each in patient.take_events()] == [("no_signal", 44_000)]
