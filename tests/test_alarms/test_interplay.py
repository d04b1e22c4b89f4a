"""Deteriorations that could fall between two rules."""

import pytest

from alarms import Limits, Patient
from tests.test_alarms.timeline import HEALTHY, Timeline, pressure, settled


def acknowledge(line):
    for alarm in list(line.patient.board.alarms.values()):
        line.patient.board.acknowledge(alarm.id, "nurse", line.now)
    line.wait(0).events.clear()
    return line.mark()


def soundings(line, variable):
    sounded = (each.alarm for each in line.events if each.change in ("raised", "escalated"))
    return [alarm for alarm in sounded if alarm.variable == variable]


@pytest.mark.parametrize("step", [-3600, 3600])
@pytest.mark.parametrize("extra", [{"SpO2": 97.0}, {"HR": 0.0}, {"NIBP_S": 120.0}])
def test_a_step_is_followed_though_times_repeat(step, extra):
    line = Timeline()
    for second in range(125):
        time = line.now + 1000 * step * (second >= 100)
        line.send({"HR": 72.0 if second < 100 else 0.0}, time, source="monitor")
        if second >= 100 or "HR" not in extra:
            line.send(dict(extra), time - 600_000 * ("NIBP_S" in extra), source="monitor")
        line.wait(1)
    assert ("HR", "low", "high") in line.kinds()


def test_a_slow_feed_that_speeds_up_is_judged():
    line = Timeline(base={"SpO2": 97}, every=300).play(1200)
    for value in (75.0, 97.0, 70.0):
        line.send({"SpO2": value})
        line.wait(90)
    assert soundings(line, "SpO2")[-1].value == 70


def test_a_feed_that_slows_down_rings_once_that_is_its_usual_pace():
    line = settled(base={"HR": 72})
    line.every = 60
    (alarm,) = line.play(240, HR=0).alarms("low")
    assert (alarm.priority, line.seconds(alarm.raised_at)) == ("high", 180)
    # Meanwhile it is missed between its readings.
    assert line.seconds(line.alarms("no_signal")[0].raised_at) == 15


def test_apnoea_rings_under_a_standby_that_nobody_used():
    line = settled(base={**HEALTHY, "RESP": 14})
    line.patient.stand_by(line.now)
    assert line.play(30).play(20, RESP=0).kinds() == [("RESP", "low", "medium")]


def test_an_older_cuff_reading_does_not_end_a_newer_ones_alarm():
    line = settled()
    line.send({"NIBP_S": 75.0}, source="monitor")
    line.send({"NIBP_S": 120.0}, line.now - 600_000, source="chart")
    assert line.changes() == ["raised"]


@pytest.mark.parametrize("rate", [38, 0])
def test_an_old_alarm_of_the_ecg_does_not_mask_the_pulse(rate):
    line = acknowledge(settled(base={"HR": 72, "PULSE": 72}).play(15, HR=rate, PULSE=rate))
    assert soundings(line.play(100, HR=None).play(10, HR=None, PULSE=26), "PULSE")[0].priority == "high"


def test_pauses_sound_through_an_acknowledged_bradycardia():
    line = acknowledge(settled(base={"HR": 72}).play(15, HR=37))
    (alarm,) = soundings(line.play(60, HR=lambda t: 0 if t % 12 < 8 else 37), "HR")
    assert (alarm.value, alarm.detail, line.seconds(alarm.sounded_at)) == (0, "2 dips to 0 in 2 min", 18)


def test_limits_that_are_turned_on_again_have_their_extremes():
    patient = Patient("p")
    for fields in (None, {"low": 50, "high": 120}):
        patient.set_limits({"HR": fields})
    assert patient.limits["HR"] == Limits(50, 120, 40, 150)


def test_putting_the_servers_clock_back_does_not_lengthen_a_pause():
    line = settled()
    line.patient.board.pause(120, line.now)
    line.now -= 3_600_000
    assert {alarm.paused_until for alarm in line.play(130, **pressure(85)).alarms("low")} == {None}


def test_a_loss_that_takes_another_variable_sounds_again():
    line = acknowledge(settled().play(70, ABP_S=None))
    (alarm,) = soundings(line.play(61, ABP_S=None, ABP_M=None), "ABP_S")
    assert (alarm.detail, alarm.soundings) == ("ABP_S, ABP_M", 3)
