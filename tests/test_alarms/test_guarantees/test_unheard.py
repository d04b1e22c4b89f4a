"""Patients who could go unheard, or call for nothing, if the core guessed about a clock, a sensor or a standby."""

import pytest

from alarms.profiles import DEFAULT
from tests.test_alarms.test_guarantees.life import ECG, LINE, MONITOR, OXIMETER, UNSENT, Device, Life, Spell, pressure
from tests.test_alarms.test_guarantees.test_cases import ARREST, audible, first

each = pytest.mark.parametrize
NO_PULSE = {"HR": 0, "PULSE": 0, "SpO2": 0}


def live(seconds, devices, *spells, actions=()):
    return Life(seconds, devices, spells, actions, DEFAULT).checked()


def calls(bed):
    """The times at which staff were called, by a sounding or by a reminder."""
    calling = ("raised", "escalated", "reminded")
    return [at for at, event in bed.log if event.change in calling and event.alarm.priority != "low"]


class TestNoSensorExcusesAnother:
    @each("paused", [False, True])
    @each("oximeter", [{"holds": 30}, {"delay": 25}, {"delay": 25, "clock": 25}, {"averages": 16, "holds": 50}])
    def test_an_asystole_is_high_whatever_the_oximeter_shows(self, oximeter, paused):
        devices = (Device(ECG, "ecg"), Device(OXIMETER, "oximeter", **oximeter))
        bed = live(90, devices, Spell(60, 20, NO_PULSE), actions=((55, "pause", 900),) * paused)
        at, alarm = first(bed, "HR", "low", "high")
        assert (at, alarm.paused_until) == (69, None)

    def test_a_slow_heart_is_high_under_a_stuck_pulse(self):
        bed = live(80, (Device(),), Spell(60, 20, {"HR": 28, "PULSE": 72, "ABP_S": (120, 80)}))
        assert first(bed, "HR", "low", "high")[0] == 69

    def test_a_mean_that_falls_alone_is_high(self):
        bed = live(80, (Device(),), Spell(60, 20, {"ABP_S": UNSENT, "ABP_D": UNSENT, "ABP_M": 35}))
        assert first(bed, "ABP_M", "low", "high")[0] == 69

    def test_a_crisis_that_swings_with_each_breath_is_high(self):
        bed = live(130, (Device(),), Spell(60, 70, pressure(232)), Spell(63, 1, pressure(218), 4, 99))
        assert first(bed, "ABP_S", "high", "high")[0] <= 100

    @each("delay", [12, 45])
    def test_an_arrest_on_a_late_ecg_rings_as_it_arrives(self, delay):
        devices = (Device(ECG, "ecg", delay=delay), Device(OXIMETER, "oximeter", clock=-400), Device(LINE, clock=290))
        assert first(live(140, devices, Spell(60, 15, ARREST)), "HR", "low", "high")[0] == 69 + delay

    def test_pauses_add_up_under_an_averaging_oximeter(self):
        bed = live(130, (Device(ECG + OXIMETER, averages=8, holds=10),), Spell(60, 8, NO_PULSE, 45, 9))
        assert first(bed, "HR", "low", "high")[0] == 111

    @each("variable", ["HR", "RESP"])
    def test_a_rate_that_is_0_from_the_first_rings_once(self, variable):
        bed = live(700, (Device(OXIMETER, unused={variable: 0}),), actions=((30, "acknowledge"),))
        assert calls(bed) == [9 if variable == "HR" else 19]


class TestTime:
    @each("backlog", ["newest first", "after the live readings", "a little at a time"])
    @each(("values", "variable"), [(NO_PULSE, "HR"), (pressure(55), "ABP_S")])
    def test_an_event_inside_a_late_backlog_is_reported(self, backlog, values, variable):
        bed = live(150, (Device(outages=((40, 60, backlog),)),), Spell(60, 15, values))
        at, alarm = first(bed, variable, "unjudged", "high")
        assert (at <= 120, alarm.value) == (True, values[variable])

    def test_a_backlog_that_is_marked_as_history_rings_only_its_outage(self):
        bed = live(150, (Device(outages=((40, 60, "marked as history"),)),), Spell(60, 15, ARREST))
        assert [alarm.condition for alarm in audible(bed)] == ["no_signal"]

    def test_two_readings_a_second_stamped_to_the_second_are_judged_and_quiet(self):
        bed = live(200, (Device(every=0.5, resolution=1),), Spell(150, 12, {"SpO2": 70}))
        assert [(alarm.variable, at <= 160) for at, alarm in bed.soundings()] == [("SpO2", True)]

    def test_an_arrest_on_a_clock_that_counts_backwards_is_high(self):
        assert first(live(90, (Device(rate=-1),), Spell(60, 30, ARREST)), "HR", None, "high")[0] <= 72

    @each("step", [-3600, -100, 3600])
    def test_an_arrest_in_the_batch_at_which_a_clock_steps_is_high(self, step):
        bed = live(190, (Device(ECG, batch=60, steps=((125, step),)),), Spell(130, 15, {"HR": 0}))
        assert first(bed, "HR", None, "high")[0] == 179

    @each("second", [{"start": 0}, {"start": 0.05}, {"start": 0.5}, {"clock": -3600}, {"clock": 290}])
    def test_the_sick_one_of_two_unnamed_senders_is_heard(self, second):
        bed = live(200, (Device(("RESP",)), Device((), unused={"RESP": 45}, **second)))
        assert first(bed, "RESP", None, "medium")[0] <= 130


class TestStandby:
    def test_an_arrest_just_after_it_is_pressed_is_high_once_the_held_pulse_goes(self):
        bed = live(120, (Device(holds=16),), Spell(70, 50, ARREST), actions=((60, "stand_by"),))
        assert first(bed, "HR", "low", "high")[0] <= 70 + 16 + 10

    def test_leads_that_go_back_on_an_asystolic_patient_ring(self):
        spells = (Spell(40, 200, {"HR": None}), Spell(200, 99, {"PULSE": 0, "SpO2": 0}), Spell(240, 60, {"HR": 0}))
        bed = live(260, (Device(ECG + OXIMETER),), *spells, actions=((35, "stand_by", ECG),))
        assert first(bed, "HR", "low", "high")[0] == 249

    def test_leads_that_are_off_are_quiet_while_there_is_a_pulse(self):
        bed = live(400, (Device(ECG + OXIMETER),), Spell(40, 400, {"HR": 0}), actions=((35, "stand_by", ECG),))
        assert not bed.soundings()

    def test_a_stall_of_an_empty_beds_link_does_not_end_it(self):
        device, empty = Device(outages=((200, 20, False),)), Spell(40, 900, dict.fromkeys(MONITOR))
        bed = live(900, (device,), empty, actions=((35, "stand_by"),))
        assert (bed.patient.standby, bed.soundings()) == (True, [])

    @each("pressed", [35, 65])
    def test_a_monitor_that_sends_zeros_when_unplugged_rings_once(self, pressed):
        actions = ((pressed, "stand_by"), (60, "acknowledge"))
        assert calls(live(900, (Device(ECG + OXIMETER),), Spell(40, 900, NO_PULSE), actions=actions)) == [49]

    def test_an_alarm_that_it_ends_rings_again_if_the_readings_go_on(self):
        bed = live(90, (Device(),), Spell(40, 50, {"SpO2": 70}), actions=((60.5, "stand_by"),))
        assert first(bed, "SpO2", "low", "high", after=60)[0] == 61


class TestWell:
    @each("clock", [-31, -18_000, 18_000])
    def test_a_steady_clock_error_calls_nobody(self, clock):
        bed = live(700, (Device(ECG + OXIMETER, clock=clock),), actions=((30, "acknowledge"),))
        assert calls(bed) == []
        assert [alarm.condition for _, alarm in bed.soundings()] == ["data_delayed"] * (clock < 0)

    def test_one_cuff_reading_calls_once_until_the_next(self):
        devices = (Device(ECG, every=10), Device(("NIBP_S",), every=3600))
        bed = live(3700, devices, Spell(0, 9999, {"NIBP_S": 164}), actions=((30, "acknowledge"),))
        assert calls(bed) == [0, 3600]

    def test_a_probe_with_no_limits_that_is_taken_out_calls_nobody(self):
        bed = live(700, (Device((*ECG, "TEMP")),), Spell(30, 700, {"TEMP": None}), actions=((60, "acknowledge"),))
        assert (calls(bed), [alarm.variable for _, alarm in bed.soundings()]) == ([], ["TEMP"])

    def test_a_reminder_after_a_loss_gives_no_value(self):
        spells = (Spell(10, 50, {"SpO2": 85}), Spell(60, 400, {"SpO2": None}))
        bed = live(400, (Device(ECG + OXIMETER),), *spells, actions=((55, "acknowledge"),))
        reminders = [event.alarm for _, event in bed.log if event.change == "reminded"]
        assert [(alarm.condition, alarm.value) for alarm in reminders] == [("low", None)]
