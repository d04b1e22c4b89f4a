"""Cases that take two or three troubles at once, of kinds that generated ward life finds only now and then."""

import pytest

from tests.test_alarms.test_guarantees.bedside import DEAF
from tests.test_alarms.test_guarantees.life import ECG, LINE, OXIMETER, Device, Life, Spell, pressure
from tests.test_alarms.test_guarantees.test_cases import first

each = pytest.mark.parametrize


class TestLosses:
    def test_extreme_pulses_count_from_before_the_heart_rate_was_missed(self):
        devices = (Device(ECG), Device(OXIMETER, every=2, start=0.9, outages=((36, 60, False),)))
        bed = Life(60, devices, (Spell(30, 60, {"HR": None, "PULSE": 28}),)).checked()
        assert first(bed, ..., "no_signal", "high")[0] <= 51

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
        device = Device(ECG, every=0.5, outages=((30, 25, "oldest first"), (90, 60, False)))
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
        devices = (
            Device(ECG, "ecg", start=0.3, outages=((27, 72, "oldest first"),)),
            Device(("RESP",), "ventilator", clock=2),
        )
        bed = Life(120, devices, (Spell(69, 70, {"HR": None}),)).checked()
        assert [at for at, _ in bed.soundings("HR", "no_signal") if at > 90][:1] == [99.3]

    def test_a_slow_second_source_puts_no_loss_off(self):
        devices = (Device((*ECG, "RESP")), Device(("RESP",), "ventilator", every=30))
        bed = Life(100, devices, (Spell(17, 45, {"RESP": None}, 46, 2),)).checked()
        assert first(bed, "RESP", "no_signal")[0] <= 31

    def test_an_outage_is_not_taken_for_the_pace_of_batches(self):
        device = Device((*ECG, "RESP"), batch=5, outages=((39, 25, False), (80, 130, False)))
        assert first(Life(120, (device,)).checked(), None, "no_signal", after=70)[0] == 94

    @each("every", [1, 2, 4])
    def test_one_stall_does_not_put_off_the_loss_that_follows(self, every):
        device = Device(ECG + OXIMETER, every=every, outages=((20, 44, "oldest first"), (69, 60, False)))
        assert first(Life(130, (device,)).checked(), None, "no_signal", after=69)[0] == 83

    def test_a_new_source_with_no_reading_puts_no_loss_off(self):
        devices = (Device(ECG + OXIMETER, "monitor"), Device(OXIMETER, "oximeter", start=40))
        bed = Life(70, devices, (Spell(30, 60, dict.fromkeys(OXIMETER)),)).checked()
        assert first(bed, "SpO2", "no_signal")[0] == 44


class TestCrossChecks:
    def test_dips_add_up_from_before_the_pulse_has_followed(self):
        spells = (Spell(20, 20, {"HR": 45}, 25, 9), Spell(23, 17, {"PULSE": 45}, 25, 9))
        bed = Life(120, (Device(ECG + OXIMETER),), spells, profile=DEAF).checked()
        assert first(bed, "HR", "low", "medium")[0] == 74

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

    def test_a_pulse_from_seconds_before_a_pause_does_not_explain_it(self):
        devices = (Device(ECG), Device(LINE, every=60, start=17, outages=((60, 70, False),), declares=True))
        bed = Life(100, devices, (Spell(24, 9, {"HR": 0}, 54, 2),)).checked()
        assert first(bed, "HR", "low", "high")[0] == 83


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
