"""The ways in which a deterioration once went unheard, or a well patient rang, each with several numbers.

Every case asserts its own result, and is held to the checker too.
"""

import pytest

from alarms import Change, Limits, Priority
from alarms.profiles import DEFAULT
from tests.test_alarms.test_guarantees.bedside import CHEAP, DEAF
from tests.test_alarms.test_guarantees.life import (
    ECG,
    LINE,
    MONITOR,
    OXIMETER,
    UNSENT,
    Device,
    Life,
    Spell,
    pressure,
)

each = pytest.mark.parametrize
ARREST = {"HR": 0, "PULSE": 0, "SpO2": 0, **dict.fromkeys(LINE, 20)}


def rate(value):
    return {"HR": value, "PULSE": value}


def first(bed, variable, condition, priority="low", after=0):
    """The time of the first sounding at this priority or above, and its alarm."""
    found = [
        (at, alarm)
        for at, alarm in bed.soundings(variable, condition)
        if at >= after and alarm.priority.rank >= Priority(priority).rank
    ]
    assert found, bed.story()
    return found[0]


def audible(bed):
    return [alarm for _, alarm in bed.soundings() if alarm.priority is not Priority.LOW]


class TestExtreme:
    @each("profile", [DEFAULT, DEAF], ids=["default", "deaf"])
    @each(
        ("values", "variable", "side", "seconds"),
        [
            (rate(151), "HR", "high", 10),
            (rate(39), "HR", "low", 10),
            (ARREST, "HR", "low", 10),
            ({"SpO2": 79}, "SpO2", "low", 10),
            (pressure(69), "ABP_S", "low", 10),
            (pressure(280), "ABP_S", "high", 30),
            (pressure(221), "ABP_S", "high", 30),
            ({"RESP": 0, "SpO2": 88}, "RESP", "low", 20),
            ({"RESP": 0, "SpO2": None}, "RESP", "low", 20),
        ],
    )
    def test_it_sounds_through_a_pause(self, profile, values, variable, side, seconds):
        life = Life(100, spells=(Spell(60, seconds, values),), actions=((50, "pause", 900),), profile=profile)
        at, alarm = first(life.checked(), variable, side, "high")
        assert at <= 60 + seconds
        assert alarm.paused_until is None

    def test_apnoea_is_medium_until_the_saturation_falls(self):
        bed = Life(120, spells=(Spell(30, 90, {"RESP": 0}), Spell(80, 40, {"SpO2": 88})), profile=DEAF).checked()
        assert first(bed, "RESP", "low", "medium")[0] <= 50
        assert 80 <= first(bed, "RESP", "low", "high")[0] <= 84

    @each("every", [5, 12, 30, 60])
    def test_an_old_pulse_does_not_explain_asystole_on_a_slow_feed(self, every):
        bed = Life(400, (Device(ECG + OXIMETER, every=every),), (Spell(300, 100, ARREST),)).checked()
        assert first(bed, "HR", "low", "high")[0] <= 310


class TestBounded:
    @each("every", [1, 1.024, 2, 7, 30])
    @each(("values", "variable", "side"), [({"SpO2": 89}, "SpO2", "low"), (rate(121), "HR", "high")])
    def test_just_beyond_a_limit_rings_whatever_the_tuning(self, every, values, variable, side):
        start = 4 * every
        bed = Life(start + 60, (Device(every=every),), (Spell(start, 60, values),), profile=DEAF).checked()
        assert first(bed, variable, side, "medium")[0] <= start + 45


class TestRepeats:
    @each(("seconds", "every"), [(9, 30), (5, 40), (3, 20)])
    @each(
        ("values", "variable", "side"),
        [
            (ARREST, "HR", "low"),
            (rate(190), "HR", "high"),
            ({"SpO2": 70}, "SpO2", "low"),
            (pressure(55), "ABP_S", "low"),
        ],
    )
    def test_short_extremes_are_one_high_alarm(self, seconds, every, values, variable, side):
        bed = Life(330, spells=(Spell(20, seconds, values, every, 99),), profile=DEAF).checked()
        dips, more = divmod(14, seconds)
        due = 20 + dips * every + more + 1
        assert first(bed, variable, side, "high")[0] <= due
        assert not [
            at for at, event in bed.log if event.alarm.variable == variable and at > due and event.change == "cleared"
        ]

    @each("profile", [CHEAP, DEAF], ids=["cheap", "deaf"])
    @each(("level", "seconds", "every"), [(83, 15, 60), (89, 10, 45), (86, 4, 15)])
    def test_short_dips_are_one_alarm(self, profile, level, seconds, every):
        spell = Spell(20, seconds, {"SpO2": level}, every, 99)
        bed = Life(700, (Device(OXIMETER),), (spell,), profile=profile).checked()
        dips, more = divmod(59, seconds)
        assert first(bed, "SpO2", "low", "medium")[0] <= 20 + dips * every + more + 1
        assert len({alarm.id for _, alarm in bed.soundings()}) == 1


class TestWorse:
    @each("silence", [("acknowledge",), ("pause", 900)])
    @each(
        ("before", "after", "variable", "side"),
        [
            (rate(37), ARREST, "HR", "low"),
            (rate(12), ARREST, "HR", "low"),
            (rate(38), rate(23), "HR", "low"),
            (rate(155), rate(170), "HR", "high"),
            ({"SpO2": 77}, {"SpO2": 68}, "SpO2", "low"),
            (pressure(68), pressure(48), "ABP_S", "low"),
        ],
    )
    def test_a_silenced_alarm_sounds_again(self, silence, before, after, variable, side):
        bed = Life(90, spells=(Spell(30, 45, before), Spell(75, 15, after)), actions=((50, *silence),)).checked()
        at, alarm = first(bed, variable, side, after=75)
        assert at <= 85
        assert (alarm.value, alarm.acknowledged_by, alarm.paused_until) == (after[variable], None, None)

    def test_an_ecg_that_fails_under_an_acknowledged_alarm_sounds(self):
        spells = (Spell(10, 30, {"HR": 37}), Spell(40, 80, {"HR": 0}))
        bed = Life(115, (Device(ECG + LINE),), spells, ((30, "acknowledge"),)).checked()
        assert first(bed, "HR", "sensor_fault", "medium")[0] <= 110

    @each(("inside", "seconds", "then"), [(97, 40, 55), (97, 30, 77), (84, 60, 79)])
    def test_a_relapse_sounds_again(self, inside, seconds, then):
        spells = (
            Spell(30, 20, {"SpO2": 77}),
            Spell(50, seconds, {"SpO2": inside}),
            Spell(50 + seconds, 15, {"SpO2": then}),
        )
        bed = Life(65 + seconds, (Device(OXIMETER),), spells, ((45, "acknowledge"),)).checked()
        assert first(bed, "SpO2", "low", "high", after=50 + seconds)[0] <= 60 + seconds

    @each(("before", "after"), [(68, 40), (68, 48), (165, 185)])
    def test_one_worse_cuff_reading_sounds_again(self, before, after):
        spells = (Spell(0, 60, {"NIBP_S": before}), Spell(60, 60, {"NIBP_S": after}))
        bed = Life(70, (Device(), Device(("NIBP_S",), every=60)), spells, ((10, "acknowledge"),)).checked()
        assert [(at, alarm.value) for at, alarm in bed.soundings("NIBP_S")] == [(0, before), (60, after)]

    @each("by_count", [True, False])
    def test_an_acknowledgement_of_medium_does_not_silence_high(self, by_count):
        spells = (Spell(10, 60, {"SpO2": 82}), Spell(70, 20, {"SpO2": 79}))
        bed = Life(90, spells=spells, actions=((81, "acknowledge", 12, by_count),)).checked()
        (alarm,) = bed.patient.board.alarms.values()
        assert (alarm.priority, alarm.acknowledged_by) == ("high", None)


class TestLost:
    @each(
        ("before", "seconds", "after"),
        [
            ({"HR": 220}, 8, {"HR": None}),
            ({"HR": 30, "PULSE": 30}, 3, {"HR": UNSENT}),
            ({"SpO2": (95, 65)}, 12, {"SpO2": 0, "PULSE": 0}),
            (pressure(55), 4, dict.fromkeys(MONITOR, UNSENT)),
        ],
    )
    def test_a_loss_after_extreme_readings_is_high(self, before, seconds, after):
        bed = Life(80, spells=(Spell(40 - seconds, seconds, before), Spell(40, 40, after)), profile=DEAF).checked()
        assert first(bed, ..., "no_signal", "high")[0] <= 55

    @each("lost", [None, 0, UNSENT])
    def test_a_well_patient_s_probe_is_low_and_then_medium(self, lost):
        bed = Life(110, spells=(Spell(30, 80, dict.fromkeys(OXIMETER, lost)),)).checked()
        (shown, low), (sounded, medium) = bed.soundings()
        assert (low.priority, medium.priority) == ("low", "medium")
        assert shown <= 45
        assert 85 <= sounded <= 90

    @each(
        "spells",
        [(Spell(30, 30, dict.fromkeys(MONITOR, UNSENT)),), (Spell(27, 3, {"SpO2": 88}), Spell(30, 30, {"SpO2": 0}))],
    )
    def test_a_whole_feed_or_an_unconfirmed_violation_is_medium(self, spells):
        assert first(Life(60, spells=spells).checked(), ..., "no_signal", "medium")[0] <= 45

    def test_another_device_s_clock_does_not_delay_the_minute(self):
        devices = (Device(ECG), Device(OXIMETER, clock=2, outages=((34, 99, False),)))
        assert first(Life(100, devices).checked(), "SpO2", "no_signal", "medium")[0] <= 94

    def test_the_minute_runs_on_when_the_rest_of_the_feed_returns(self):
        spells = (Spell(6, 44, dict.fromkeys(MONITOR)), Spell(50, 99, dict.fromkeys(LINE, UNSENT)))
        assert first(Life(70, spells=spells).checked(), "ABP_S", "no_signal", "medium")[0] <= 66

    def test_a_slow_feed_s_null_shows_though_its_clock_has_stepped(self):
        device = Device(ECG + OXIMETER, every=60, steps=((150, -20),))
        bed = Life(200, (device, Device(LINE)), (Spell(170, 30, {"HR": None}),)).checked()
        assert first(bed, "HR", "no_signal", after=170)[0] <= 195

    def test_a_loss_clears_no_alarm(self):
        bed = Life(500, spells=(Spell(10, 50, {"SpO2": 85}), Spell(60, 500, {"SpO2": None})), profile=DEAF).checked()
        assert bed.soundings("SpO2", "low")
        assert Change.CLEARED not in [event.change for _, event in bed.log]


class TestJudged:
    @each("named", [False, True])
    @each(("clock", "start"), [(0.2, 0), (0, 0), (0.9, 0.1), (3, 0.5), (-4, 0), (100, 0)])
    def test_an_oximeter_s_clock_does_not_hide_the_heart_rate(self, named, clock, start):
        oximeter = Device(OXIMETER, "oximeter" if named else None, clock=clock, start=start)
        bed = Life(60, (oximeter, Device(ECG, "ecg" if named else None)), (Spell(40, 20, {"HR": 190}),)).checked()
        assert first(bed, "HR", "high", "high")[0] <= 50

    @each("clock", [2, 0, -2, 40])
    def test_a_ventilator_does_not_hide_the_monitor_s_rate(self, clock):
        devices = (Device(("RESP",), "ventilator", clock=clock), Device(source="monitor"))
        bed = Life(90, devices, (Spell(30, 60, {"RESP": 45}, source="monitor"),)).checked()
        assert first(bed, "RESP", "high")[0] <= 75

    @each("clock", [2, 30])
    def test_two_unnamed_senders_of_one_variable_ring(self, clock):
        devices = (Device(("RESP",), clock=clock), Device(ECG, unused={"RESP": 45}, start=0.5))
        assert first(Life(90, devices).checked(), "RESP", "unjudged")[0] <= 11

    @each("age", [2, 25, 55])
    def test_a_cuff_reading_is_judged_though_stamped_before_its_nulls(self, age):
        devices = (Device(unused={"NIBP_S": None}), Device(("NIBP_S",), every=999, start=70.5, clock=-age))
        assert first(Life(75, devices, (Spell(0, 75, {"NIBP_S": 55}),)).checked(), "NIBP_S", "low", "high")[0] == 70.5

    @each("source", [None, "monitor"])
    @each("delay", [0, 30])
    @each("steps", [((40, 290), (41, -290)), ((40, 20), (41, -20)), *(((40, by),) for by in (-3600, -20, 290, 3600))])
    def test_a_step_of_the_clock_costs_at_most_5_seconds(self, source, delay, steps):
        bed = Life(110, (Device(source=source, steps=steps),), (Spell(41 + delay, 70, ARREST),)).checked()
        assert first(bed, "HR", "low", "high")[0] <= max(41 + 5, 41 + delay) + 10

    @each("outage", [12, 25, 60])
    def test_a_step_during_an_outage_costs_no_more(self, outage):
        device = Device(LINE, steps=((15, -3600),), outages=((10, outage, "oldest first"),))
        bed = Life(outage + 45, (device,), (Spell(outage + 11, 99, pressure(55)),)).checked()
        assert first(bed, "ABP_S", "low", "high")[0] <= outage + 11 + 25

    @each("steps", [((0, 3600),), ((20, -3600),)])
    def test_a_fast_feed_is_judged_after_a_step(self, steps):
        bed = Life(50, (Device(ECG, every=0.5, steps=steps),), (Spell(20, 99, rate(190)),)).checked()
        assert first(bed, "HR", "high", "high")[0] <= 45

    def test_a_second_unnamed_sender_far_behind_rings(self):
        devices = (Device((*ECG, "RESP")), Device((), unused={"RESP": 45}, clock=-3600))
        assert first(Life(70, devices).checked(), ..., "unjudged")[0] <= 60

    @each("clock", [360, 7200, -360, -86_400])
    def test_a_new_bed_with_a_wrong_clock_is_judged(self, clock):
        bed = Life(40, (Device(clock=clock),), (Spell(0, 40, rate(190)),)).checked()
        assert first(bed, "HR", "high", "high")[0] <= 25


class TestWatched:
    def test_a_patient_who_sends_nothing_is_shown(self):
        ((at, alarm),) = Life(400, ()).checked().soundings()
        assert (at, alarm.condition, alarm.priority) == (300, "no_signal", "low")

    @each("unused", [{}, {"EtCO2": -1}, {"EtCO2": None}])
    def test_limits_on_a_variable_that_is_never_valid_are_shown(self, unused):
        bed = Life(330, (Device(ECG, unused=unused),), actions=((10, "set_limits", {"EtCO2": {"high": 50}}),)).checked()
        assert first(bed, "EtCO2", "no_signal")[0] <= 310

    @each(("variables", "priority"), [(MONITOR, "medium"), (LINE, "medium"), (ECG + OXIMETER, "low")])
    def test_a_frozen_feed_rings(self, variables, priority):
        still = {**rate(70), "SpO2": 99, "RESP": 12, **pressure(110)}
        ((at, alarm),) = Life(340, (Device(variables),), (Spell(20, 999, still),)).checked().soundings()
        assert (alarm.condition, alarm.priority) == ("frozen", priority)
        assert 315 <= at <= 320

    def test_a_frozen_feed_rings_when_split_over_messages_beside_a_live_device(self):
        still = Spell(20, 999, {**rate(70), "SpO2": 99, **pressure(110)})
        devices = (Device(LINE), Device(ECG), Device(("RESP",), source="ventilator"))
        ((at, alarm),) = Life(340, devices, (still,)).checked().soundings()
        assert (alarm.condition, alarm.priority) == ("frozen", "medium")
        assert 315 <= at <= 320

    def test_a_bed_s_standby_ends_when_readings_go_on_and_shows_the_probe_that_is_off(self):
        spells, actions = (Spell(20, 999, dict.fromkeys(OXIMETER, 0)),), ((25, "stand_by"),)
        bed = Life(200, (Device(ECG + OXIMETER),), spells, actions).checked()
        assert not bed.patient.standbys
        assert 145 <= first(bed, "SpO2", "no_signal")[0] <= 161

    def test_a_standby_expires_after_two_hours(self):
        bed = Life(7300, (Device(outages=((30, 9999, False),)),), actions=((25, "stand_by"),)).checked()
        assert 7225 <= first(bed, ..., "no_signal")[0] <= 7241

    @each("early", [1, 60, 119])
    @each("variables", [None, OXIMETER])
    def test_a_standby_can_be_set_before_disconnecting(self, early, variables):
        spell = Spell(20 + early, 999, dict.fromkeys(variables or MONITOR, UNSENT))
        bed = Life(300, spells=(spell,), actions=((20, "stand_by", variables),)).checked()
        assert not bed.soundings()
        assert "oximeter" in bed.patient.standbys

    @each("back", [{"HR": None, "SpO2": 0, "PULSE": 0, "RESP": None, **dict.fromkeys(LINE, 6)}, dict.fromkeys(MONITOR)])
    def test_a_feed_that_returns_with_nothing_valid_ends_the_standby(self, back):
        life = Life(230, (Device(outages=((30, 170, False),)),), (Spell(200, 99, back),), ((25, "stand_by"),))
        bed = life.checked()
        assert not bed.patient.standbys
        assert 200 <= first(bed, ..., None, "medium")[0] <= 216


class TestLimits:
    @each(
        ("variable", "field", "loose", "usual"),
        [("SpO2", "low", 60, 90), ("HR", "high", 200, 120), ("ABP_S", "low", 50, 90)],
    )
    def test_putting_a_limit_back_restores_its_extreme(self, variable, field, loose, usual):
        changes = [(at, "set_limits", {variable: {field: limit}}) for at, limit in ((1, loose), (3, usual))]
        bed = Life(5, actions=(*changes, (2, "restore"))).checked()
        assert bed.patient.limits[variable] == CHEAP.limits[variable]

    def test_a_field_that_staff_did_not_set_follows_the_profile(self):
        actions = ((1, "set_limits", {"HR": {"high": 170}}), (2, "set_profile", "infant"))
        bed = Life(30, spells=(Spell(10, 20, rate(55)),), actions=actions).checked()
        assert bed.patient.limits["HR"] == Limits(100, 170, 80, 200)
        assert first(bed, "HR", "low", "high")[0] <= 20

    @each("off", [None, UNSENT, 0])
    @each(("field", "limit", "pulse", "side"), [("high", 140, 28, "low"), ("low", 45, 190, "high")])
    def test_one_limit_of_the_pulse_leaves_the_heart_rate_s_other(self, off, field, limit, pulse, side):
        spells = (Spell(10, 60, {"HR": off}), Spell(40, 30, {"PULSE": pulse}))
        bed = Life(60, spells=spells, actions=((1, "set_limits", {"PULSE": {field: limit}}),)).checked()
        assert first(bed, ..., side, "high")[0] <= 50


class TestWell:
    @each("batch", [5, 20, 45, 60])
    def test_batches_are_quiet(self, batch):
        bed = Life(600, (Device(batch=batch),)).checked()
        assert not audible(bed)
        assert not [at for at, _ in bed.soundings() if at > 2 * batch]

    @each("source", [None, "thermometer"])
    @each("clock", [20, -45, 200, -600])
    def test_a_slow_sensor_with_its_own_clock_is_quiet(self, source, clock):
        bed = Life(400, (Device(ECG), Device(("TEMP",), source, every=60, clock=clock))).checked()
        assert not audible(bed)
        assert not [at for at, _ in bed.soundings(..., "no_signal") if at > 60]

    def test_a_slow_or_batched_sensor_with_limits_does_not_sound_before_its_pace_is_known(self):
        for device in Device(LINE, every=30, clock=-45), Device(LINE, batch=60, jitter=0.15):
            assert not audible(Life(130, (Device(ECG), device), seed=10).checked())

    @each("variable", ["TEMP", "RESP", "CVP"])
    @each("every", [200, 9999])
    def test_a_value_entered_by_hand_is_quiet(self, variable, every):
        assert not Life(500, (Device(ECG), Device((variable,), every=every, start=30.5))).checked().soundings()

    @each("unused", [dict.fromkeys((*LINE, *OXIMETER, "TEMP", "NIBP_S"), value) for value in (0, -1)])
    def test_unused_channels_are_quiet(self, unused):
        assert not Life(400, (Device(ECG, unused=unused),)).checked().soundings()

    @each("seconds", [1, 30, 200])
    def test_resent_data_rings_nothing_again(self, seconds):
        bed = Life(260, (Device(resends=((200, seconds),)),), (Spell(10, 20, rate(190)),)).checked()
        assert [at < 30 for at, _ in bed.soundings()] == [True]
