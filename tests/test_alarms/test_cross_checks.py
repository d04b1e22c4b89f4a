"""What one sensor may and may not say of another."""

import pytest

from tests.test_alarms.timeline import ABSENT, BEATING, HEALTHY, pressure, settled

MEAN_ONLY = {"ABP_S": ABSENT, "ABP_D": ABSENT}


def raised(line, variable):
    """The condition, priority and seconds of each of a variable's alarms."""
    own = (alarm for alarm in line.alarms() if alarm.variable == variable)
    return [(alarm.condition, alarm.priority, line.seconds(alarm.raised_at)) for alarm in own]


@pytest.mark.parametrize(("rate", "pulse"), [(170, 90), (170, 170), (30, 55), (30, 30)])
def test_an_extreme_rate_that_the_pulse_follows_rings_at_its_second_reading(rate, pulse):
    (alarm,) = (line := settled().play(2, HR=rate, PULSE=pulse)).alarms()
    assert (alarm.variable, alarm.priority, line.seconds(alarm.raised_at)) == ("HR", "high", 1)


@pytest.mark.parametrize(("rate", "side"), [(180, "high"), (28, "low"), (0, "low")])
def test_a_steady_pulse_refutes_no_heart_rate(rate, side):
    line = settled(base={"HR": 72, "PULSE": 72}).play(10, HR=rate)
    assert raised(line, "HR") == [(side, "high", 9)]
    assert line.alarms()[0].detail.endswith("or a loose lead") == (side == "low")


def test_a_sound_line_lowers_an_asystole_to_a_fault_that_sounds_on_time():
    line = settled().play(30, HR=0, **BEATING)
    assert raised(line, "HR") == [("sensor_fault", "medium", 9)]
    assert line.play(130, **BEATING).changes() == ["raised", "cleared"]


@pytest.mark.parametrize(
    ("line_shows", "within"),
    [
        ({"ABP_S": 85, "ABP_D": 45}, 0),
        ({"ABP_S": 100, "ABP_D": 85}, 0),
        ({"ABP_S": None, "ABP_D": None}, 0),
        (MEAN_ONLY, 3),
        # A frozen line is evidence for as long as one of its values has changed in the last 5 s.
        ({"ABP_S": 120, "ABP_D": 60}, 6),
    ],
)
def test_a_fault_becomes_an_asystole_as_the_evidence_goes_though_it_was_acknowledged(line_shows, within):
    line = settled().play(30, HR=0, **BEATING)
    line.patient.board.acknowledge(line.alarms()[0].id, "nurse", line.now)
    assert raised(line.mark().play(8, HR=0, **line_shows), "HR")[1:] == [("low", "high", within)]
    assert line.alarms()[0].cleared_at


def test_the_line_is_held_to_the_profiles_own_limit_and_not_to_one_that_staff_loosened():
    line = settled()
    line.patient.set_limits({"ABP_S": {"low": 60}})
    assert raised(line.play(10, HR=0, ABP_S=lambda t: 80 + t % 2, ABP_D=45), "HR") == [("low", "high", 9)]


@pytest.mark.parametrize(("stamped", "condition"), [(-2, "sensor_fault"), (-5, "low"), (25, "low")])
def test_a_line_on_another_clock_is_no_evidence(stamped, condition):
    line = settled(base={"HR": 72})
    for second in range(20):
        line.send({"ABP_S": 120.0 + second % 2, "ABP_D": 65.0}, line.now + 1000 * stamped, source="line")
        line.play(1, HR=0)
    assert [alarm.condition for alarm in line.alarms()] == [condition]


def test_a_pulmonary_line_is_no_evidence():
    line = settled(base={"HR": 72, "PAP_S": 45, "PAP_D": 15}).play(10, HR=0, PAP_S=lambda t: 45 + t % 2)
    assert line.kinds() == [("HR", "low", "high")]


def test_stray_counts_of_a_loose_lead_do_not_sound_its_fault_again():
    line = settled().play(200, HR=lambda t: 80 if t % 20 == 15 else 0, **BEATING)
    assert line.changes() == ["raised"]


@pytest.mark.parametrize(("saturation", "priority"), [(97, "medium"), (88, "high"), (None, "high")])
def test_only_a_normal_saturation_lowers_an_apnoea(saturation, priority):
    line = settled(base={"RESP": 14, "SpO2": 97}).play(20, RESP=0, SpO2=saturation)
    assert raised(line, "RESP") == [("low", priority, 19)]


@pytest.mark.parametrize(
    ("values", "variable", "expected", "words"),
    [
        ({**MEAN_ONLY, "ABP_M": 35}, "ABP_M", ("low", "high", 9), "or blood being taken from the line"),
        ({"ABP_S": 260, "ABP_M": 258, "ABP_D": 257}, "ABP_S", ("high", "medium", 30), "or a flush"),
        ({"ABP_S": 58, "ABP_M": 52, "ABP_D": 49}, "ABP_S", ("low", "high", 9), "under 70 for 10 s"),
    ],
)
def test_doubt_about_a_line_adds_words_and_hides_nothing(values, variable, expected, words):
    line = settled().play(45, **values)
    (alarm,) = [event.alarm for event in line.events if event.change == "raised" and event.alarm.variable == variable][
        :1
    ]
    assert (alarm.condition, alarm.priority) == expected[:2]
    assert line.seconds(alarm.raised_at) <= expected[2]
    assert alarm.detail.endswith(words)
    assert not line.alarms("sensor_fault")


def test_an_oximeter_whose_pulse_has_left_the_heart_waits_longer_within_the_bound():
    delays = []
    for pulse in (72, 110):
        line = settled().play(60, SpO2=89, PULSE=pulse)
        delays.append(line.seconds(line.alarms()[0].raised_at))
    assert delays[0] + 10 < delays[1] < 45


def test_shock_under_a_steady_pulse_is_hypotension():
    assert ("ABP_S", "low", "medium") in settled(base=HEALTHY).play(45, **pressure(80)).kinds()
