"""Cases that take two or three troubles at once, of kinds that generated ward life finds only now and then."""

from dataclasses import replace

import pytest

from alarms import Confirmation
from tests.test_alarms.test_guarantees.bedside import CHEAP, DEAF
from tests.test_alarms.test_guarantees.life import ECG, LINE, OXIMETER, UNSENT, Device, Life, Spell, pressure
from tests.test_alarms.test_guarantees.test_cases import first, rate

each = pytest.mark.parametrize


class TestClocks:
    @each("other_clock", [3600, 200])
    @each("pace", [{"batch": 20}, {"batch": 60}, {"every": 5, "batch": 4}])
    def test_a_batch_that_is_ahead_is_not_taken_for_a_resend_by_another_senders_clock(self, other_clock, pace):
        devices = (Device(ECG, clock=20, **pace), Device(("RESP",), clock=other_clock))
        bed = Life(190, devices, (Spell(125, 12, {"HR": 190}),)).checked()
        assert first(bed, "HR", "high", "high")[0] <= 180

    @each("step", [-40, -80])
    @each("resent", [1, 120])
    def test_a_resend_does_not_hide_the_step_that_follows_it(self, step, resent):
        device = Device(ECG, steps=((101, step),), resends=((100 + (resent > 1), resent),))
        bed = Life(140, (device,), (Spell(101, 60, {"HR": 190}),)).checked()
        assert first(bed, "HR", "high", "high")[0] <= 126

    @each("when", [45, 57])
    @each("step", [-3600, 3600])
    def test_a_step_in_the_middle_of_a_batch_costs_no_further_delivery(self, when, step):
        bed = Life(100, (Device(ECG, batch=20, steps=((when, step),)),), (Spell(60, 60, {"HR": 190}),)).checked()
        assert first(bed, "HR", "high", "high")[0] == 79

    def test_a_rival_for_one_variable_does_not_keep_a_step_from_being_followed(self):
        devices = (Device((*ECG, "RESP"), steps=((60, -3600),)), Device(("RESP",), start=0.5))
        bed = Life(100, devices, (Spell(60, 60, {"HR": 190}),)).checked()
        assert first(bed, "HR", "high", "high")[0] <= 85

    def test_a_resend_from_before_a_move_is_not_a_new_reading(self):
        devices = (Device(ECG), Device(OXIMETER, "oximeter", every=5, batch=4, clock=-3600, resends=((18, 120),)))
        bed = Life(60, devices, (Spell(20, 60, {"SpO2": None}),)).checked()
        assert [event.change for _, event in bed.log if event.alarm.variable == "SpO2"].count("cleared") == 0

    def test_a_refused_clock_rings_at_its_second_batch(self):
        devices = (Device(ECG, batch=20, clock=360, outages=((37, 12, False),)), Device(OXIMETER))
        assert first(Life(70, devices).live(), None, "unjudged")[0] == 59

    @each("source", [None, "ecg"])
    @each("clock", [{"clock": 3600}, {"steps": ((60, 3600),)}])
    @each(("value", "rings"), [(0, [119]), (190, [119]), (80, [])])
    def test_an_event_within_a_refused_batch_rings(self, source, clock, value, rings):
        devices = (Device(ECG, source, batch=60, start=60 * ("clock" in clock), **clock), Device(("RESP",)))
        bed = Life(150, devices, (Spell(70, 15, {"HR": value}),)).live()
        assert [at for at, alarm in bed.soundings() if alarm.condition == "unjudged"] == rings

    @each("source", [None, "ecg"])
    @each("step", [-86_400, -3600, -100, -60, 3600])
    def test_an_arrest_within_the_first_batch_after_a_step_rings_with_the_second(self, source, step):
        device = Device(ECG, source, batch=60, steps=((120, step),))
        life = Life(250, (device,), (Spell(130, 15, {"HR": 0}),), ((200, "restore"),))
        assert first(life.checked(), "HR", "low", "high")[0] == 239

    @each("step", [-3600, -100, -40, 3600])
    def test_the_one_reading_at_a_slow_feeds_step_is_judged(self, step):
        device = Device(OXIMETER, every=30, steps=((150, step),))
        bed = Life(240, (device,), (Spell(150, 30, {"SpO2": 60}),)).checked()
        assert first(bed, "SpO2", "low", "high")[0] == 180
        assert not bed.soundings(None, "data_delayed")

    @each("step", [-3600, -20, 3600])
    def test_a_step_costs_a_prompt_feed_no_time(self, step):
        bed = Life(60, (Device(ECG, steps=((40, step),)),), (Spell(40, 10, {"HR": 0}),)).checked()
        assert first(bed, "HR", "low", "high")[0] == 49

    @each("clock", [{"clock": 3600}, {"steps": ((20, -3600),)}])
    def test_what_a_wrong_clock_saved_up_in_an_outage_is_judged(self, clock):
        device = Device(ECG, outages=((20 * ("steps" in clock), 50, True),), **clock)
        bed = Life(90, (device,), (Spell(25, 12, {"HR": 190}),)).checked()
        assert first(bed, "HR", "high", "high")[0] <= 80

    def test_a_move_does_not_pass_for_a_quicker_pace(self):
        bed = Life(180, (Device(OXIMETER, every=30, clock=20),)).checked()
        assert [at for at, _ in bed.soundings()] == [15]

    def test_a_step_within_a_late_batch_costs_no_further_delivery(self):
        device = Device(OXIMETER, "late", batch=20, steps=((33, 3600),), outages=((19, 25, False),))
        bed = Life(90, (device, Device(OXIMETER)), (Spell(12, 130, {"SpO2": 55}, source="late"),)).checked()
        assert first(bed, "SpO2", "low", "high")[0] == 79

    def test_a_resend_of_what_awaited_one_move_does_not_spoil_the_next(self):
        device = Device(ECG, steps=((2, -3600), (72, -100)), resends=((72, 120),))
        bed = Life(110, (device,), (Spell(80, 70, {"HR": 190}),)).checked()
        assert [(at, alarm.condition) for at, alarm in bed.soundings()] == [(89, "high")]

    @each("every", [30, 60])
    def test_a_slow_second_unnamed_sender_rings_at_its_third_reading(self, every):
        hidden = Device((), every=every, start=0.5, clock=-2, unused={"RESP": 45})
        bed = Life(300, (Device((*ECG, "RESP"), every=every), hidden)).live()
        assert first(bed, None, "unjudged")[0] == 2 * every + 0.5

    def test_a_second_unnamed_sender_in_batches_rings_though_it_nearly_agrees(self):
        devices = (Device(("SpO2",), start=0.3), Device(("SpO2",), batch=5))
        assert first(Life(90, devices).live(), None, "unjudged")[0] <= 60


class TestLosses:
    def test_extreme_pulses_count_from_before_the_heart_rate_was_missed(self):
        devices = (Device(ECG), Device(OXIMETER, every=2, start=0.9, outages=((36, 60, False),)))
        bed = Life(60, devices, (Spell(30, 60, {"HR": None, "PULSE": 28}),)).checked()
        assert first(bed, "SpO2", "no_signal", "high")[0] <= 51

    def test_extreme_readings_on_either_side_add_up(self):
        spells = (Spell(30, 2, {"HR": 190}), Spell(32, 1, {"HR": 30}), Spell(33, 60, {"HR": None}))
        assert first(Life(60, (Device(ECG),), spells).checked(), "HR", "no_signal", "high")[0] == 47

    def test_a_feed_is_as_urgent_as_the_part_of_it_that_stopped_last(self):
        down = ((22, 70, False),)
        devices = (Device(ECG + OXIMETER, outages=down), Device(LINE, start=0.9, outages=down))
        bed = Life(60, devices, (Spell(17, 60, pressure(55)),), profile=DEAF).checked()
        assert first(bed, None, "no_signal", "high")[0] <= 37

    def test_a_slow_feeds_loss_grows_between_deliveries(self):
        device = Device(ECG + OXIMETER, every=60, outages=((250, 600, False),))
        bed = Life(320, (device,), (Spell(200, 600, dict.fromkeys(OXIMETER)),)).checked()
        assert first(bed, "SpO2", "no_signal", "medium")[0] <= 300

    def test_nulls_in_a_batch_show_at_once_beside_a_prompt_sender(self):
        devices = (Device(ECG, batch=20, start=0.3), Device(OXIMETER, start=0.9))
        bed = Life(210, devices, (Spell(170, 70, {"HR": None}),)).checked()
        assert first(bed, "HR", "no_signal", after=100)[0] == 199.3

    def test_a_fast_feed_is_watched_closely_again_after_a_buffered_outage(self):
        device = Device(ECG, every=0.5, outages=((30, 25, True), (90, 60, False)))
        assert first(Life(120, (device,)).checked(), "HR", "no_signal", after=60)[0] <= 105

    def test_a_first_batch_that_ends_in_nulls_is_a_lost_feed_at_once(self):
        bed = Life(70, (Device(ECG, batch=60),), (Spell(30, 60, {"HR": None}),)).checked()
        assert first(bed, "HR", "no_signal", "medium")[0] == 59

    def test_the_loss_of_a_heart_that_was_only_ever_still_outlasts_other_sensors_readings(self):
        spells = (Spell(0, 44, {"HR": 0, "PULSE": None}), Spell(44, 90, {"HR": None, "PULSE": 28}))
        bed = Life(100, (Device(ECG), Device(OXIMETER)), spells).checked()
        assert len(bed.soundings("HR", "no_signal")) == 1

    def test_the_wait_for_a_batch_is_no_loss_of_the_whole_feed(self):
        device = Device((*ECG, "RESP"), every=5, batch=4)
        bed = Life(200, (device,), (Spell(100, 200, {"RESP": None}),)).checked()
        assert {alarm.variable for at, alarm in bed.soundings() if at > 60} == {"RESP"}

    def test_nulls_at_the_end_of_a_buffered_outage_show_at_once(self):
        devices = (Device(ECG, "ecg", start=0.3, outages=((27, 72, True),)), Device(("RESP",), "ventilator", clock=2))
        bed = Life(120, devices, (Spell(69, 70, {"HR": None}),)).checked()
        assert [at for at, _ in bed.soundings("HR", "no_signal") if at > 90][:1] == [99.3]

    def test_a_slow_second_source_puts_no_loss_off(self):
        devices = (Device((*ECG, "RESP")), Device(("RESP",), "ventilator", every=30))
        bed = Life(100, devices, (Spell(17, 45, {"RESP": None}, 46, 2),)).checked()
        assert [at for at, _ in bed.soundings("RESP", "no_signal")] == [31, 77]

    def test_an_outage_is_not_taken_for_the_pace_of_batches(self):
        device = Device((*ECG, "RESP"), batch=5, outages=((39, 25, False), (80, 130, False)))
        assert first(Life(120, (device,)).checked(), None, "no_signal", after=70)[0] == 94

    def test_nor_is_the_wait_for_trust_in_a_clock(self):
        device = Device(ECG + OXIMETER, steps=((52, -100),), outages=((45, 12, False), (62, 70, False)))
        assert first(Life(100, (device,)).checked(), None, "no_signal", after=62)[0] == 76

    def test_a_move_of_the_clock_loses_no_variable_that_misses_a_row(self):
        devices = (Device((*ECG, "RESP"), "monitor", clock=-3600), Device(("RESP",), start=17))
        bed = Life(40, devices, (Spell(21, 2, {"HR": UNSENT}),)).checked()
        assert not bed.soundings("HR")

    def test_a_new_source_with_no_reading_puts_no_loss_off(self):
        devices = (Device(ECG + OXIMETER, "monitor"), Device(OXIMETER, "oximeter", start=40))
        bed = Life(70, devices, (Spell(30, 60, dict.fromkeys(OXIMETER)),)).checked()
        assert first(bed, "SpO2", "no_signal")[0] == 44

    def test_a_feed_is_not_wholly_lost_while_a_sensor_on_standby_works(self):
        devices = (Device(ECG + OXIMETER, outages=((36, 130, False),)), Device(LINE, start=0.9))
        bed = Life(100, devices, actions=((25, "stand_by", LINE, 30), (72.05, "restore"))).checked()
        assert {alarm.variable for _, alarm in bed.soundings()} == {"HR", "SpO2"}


class TestWitnesses:
    def test_dips_add_up_from_before_the_pulse_has_followed(self):
        spells = (Spell(20, 20, {"HR": 45}, 25, 9), Spell(23, 17, {"PULSE": 45}, 25, 9))
        bed = Life(120, (Device(ECG + OXIMETER),), spells, profile=DEAF).checked()
        assert first(bed, "HR", "low", "medium")[0] == 89

    def test_a_refuted_dip_counts_towards_the_arrest_that_follows(self):
        spells = (Spell(27, 9, {"HR": 30}), Spell(54, 20, {"HR": 0, "PULSE": None}))
        assert first(Life(80, (Device(ECG + OXIMETER),), spells).checked(), "HR", "low", "high")[0] == 59

    @each("every", [12, 60])
    def test_a_slow_feeds_pulse_stands_in_at_the_first_reading_with_no_heart_rate(self, every):
        spell = Spell(240, 100, {"HR": None, "PULSE": 28})
        bed = Life(260, (Device(ECG + OXIMETER, every=every),), (spell,)).checked()
        assert first(bed, "PULSE", "low", "high")[0] == 240

    @each("witness", [LINE, OXIMETER])
    def test_a_witness_that_has_recovered_since_explains_no_arrest_in_a_batch(self, witness):
        arrest = Spell(42, 12, {"HR": 0, "PULSE": 0, **dict.fromkeys(LINE, 20)})
        bed = Life(70, (Device(ECG, batch=20), Device(witness)), (arrest,)).checked()
        assert first(bed, "HR", "low", "high")[0] == 59

    @each(("delay", "seconds"), [(8, 12), (20, 12), (20, 25)])
    def test_a_pulse_that_has_come_back_explains_no_arrest_on_a_delayed_ecg(self, delay, seconds):
        spells = (Spell(60, seconds, dict.fromkeys(OXIMETER)), Spell(60 + delay, seconds, {"HR": 0}))
        bed = Life(120, (Device(ECG, "ecg", clock=-delay), Device(OXIMETER, "oximeter")), spells).live()
        assert first(bed, "HR", "low", "high")[0] == 69 + delay

    def test_a_pulse_from_seconds_before_a_pause_does_not_explain_it(self):
        devices = (Device(ECG), Device(LINE, every=60, start=17, outages=((60, 70, False),), declares=True))
        bed = Life(100, devices, (Spell(24, 9, {"HR": 0}, 54, 2),)).checked()
        assert first(bed, "HR", "low", "high")[0] == 83

    def test_a_fault_becomes_its_limit_alarm_when_the_pulse_falls_too(self):
        spells = (Spell(30, 20, {"HR": 30}), Spell(50, 60, rate(45)))
        bed = Life(60, spells=spells, profile=DEAF).checked()
        assert first(bed, "HR", "sensor_fault")[0] < 50 <= first(bed, "HR", "low", "medium")[0] <= 54

    def test_a_lead_that_falls_off_under_the_alarm_of_an_earlier_arrest_is_shown(self):
        profile = replace(CHEAP, confirmation=Confirmation(clear_seconds=600, calm_seconds=600))
        spells = (Spell(20, 20, {"HR": 0, "PULSE": None}), Spell(40, 40, rate(45)), Spell(80, 40, {"HR": 0}))
        bed = Life(100, (Device(ECG + OXIMETER),), spells, profile=profile).checked()
        assert 80 <= first(bed, "HR", "sensor_fault")[0] <= 90


class TestLoosenedLimits:
    @each(("value", "limits"), [(190, {"high": 125}), (0, {"low": 45}), (30, {"low": 35})])
    def test_bursts_beyond_the_new_limit_go_on_adding_up_and_stay_one_alarm(self, value, limits):
        ((side, limit),) = limits.items()
        further = {side: limit + (1 if side == "high" else -1)}
        actions = ((60.05, "set_limits", {"HR": limits}), (120.05, "set_limits", {"HR": further}))
        bed = Life(200, (Device(ECG),), (Spell(20, 5, {"HR": value}, 30, 9),), actions, DEAF).checked()
        assert first(bed, "HR", side, "high")[0] == 84
        assert "cleared" not in [event.change for _, event in bed.log]

    @each(("limit", "cleared"), [(88, []), (80, [291])])
    def test_a_pattern_ends_at_once_only_if_the_new_limit_allows_its_dips(self, limit, cleared):
        actions = ((290.05, "set_limits", {"SpO2": {"low": limit}}),)
        bed = Life(400, (Device(OXIMETER),), (Spell(20, 15, {"SpO2": 83}, 60, 9),), actions, DEAF).checked()
        assert [at for at, event in bed.log if event.change == "cleared"] == cleared

    def test_extreme_readings_before_the_change_count_towards_a_loss(self):
        spells = (Spell(28, 2, {"HR": 190}), Spell(32, 1, {"HR": 190}), Spell(33, 60, {"HR": None}))
        bed = Life(60, (Device(ECG),), spells, ((30.05, "set_limits", {"HR": {"high": 125}}),)).checked()
        assert first(bed, "HR", "no_signal", "high")[0] == 47


class TestWatched:
    @each("pace", [{}, {"every": 2}, {"every": 5}, {"batch": 5}])
    def test_an_apnoea_under_an_unused_standby_rings_at_any_pace(self, pace):
        devices, spells = (Device((*ECG, "RESP"), **pace),), (Spell(40, 60, {"RESP": 0}),)
        bed = Life(80, devices, spells, ((30.05, "stand_by", None, None),)).checked()
        assert first(bed, "RESP", "low", "high")[0] <= 60

    def test_a_sensor_on_its_own_standby_comes_back_with_the_bed_if_it_has_a_reading(self):
        spells = (Spell(30, 30, dict.fromkeys(ECG + OXIMETER)), Spell(70, 60, dict.fromkeys(OXIMETER)))
        actions = ((10.05, "stand_by", ("SpO2",), None), (20.05, "stand_by", None, None))
        bed = Life(100, (Device(ECG + OXIMETER),), spells, actions).checked()
        assert first(bed, "SpO2", "no_signal")[0] == 84

    def test_an_unused_channel_does_not_end_a_standby(self):
        devices, off = (Device(OXIMETER, unused={"CVP": -1}),), Spell(40, 90, dict.fromkeys(OXIMETER))
        bed = Life(120, devices, (off,), ((30.05, "stand_by"),)).checked()
        assert (bed.patient.standby, bed.soundings()) == (True, [])

    def test_a_named_device_with_one_sensor_rings_when_it_freezes(self):
        devices = (Device(ECG, "ecg"), Device(LINE, "line"))
        bed = Life(330, devices, (Spell(20, 400, pressure(118)),)).checked()
        assert first(bed, None, "frozen", "medium")[0] <= 321

    def test_a_sensor_that_first_comes_during_a_beds_standby_ends_it(self):
        devices = (Device(ECG, outages=((30, 600, False),)), Device(OXIMETER, start=25))
        assert not Life(170, devices, actions=((20, "stand_by"),)).checked().patient.standby
