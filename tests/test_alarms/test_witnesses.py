"""What one sensor may and may not say of another."""

import pytest

from tests.test_alarms.timeline import ABSENT, pressure, settled

MEAN_ONLY = {"ABP_S": ABSENT, "ABP_D": ABSENT}
DAMPED = {"ABP_S": 87, "ABP_M": 83, "ABP_D": 79}


def limit_alarms(line):
    return [(alarm.variable, alarm.condition) for alarm in line.alarms("low", "high")]


@pytest.mark.parametrize(("rate", "pulse"), [(170, 90), (170, 170), (30, 55), (30, 30)])
def test_an_extreme_rate_that_the_pulse_follows_rings_at_its_second_reading(rate, pulse):
    (alarm,) = (line := settled().play(2, HR=rate, PULSE=pulse)).alarms()
    assert (alarm.variable, alarm.priority, line.seconds(alarm.raised_at)) == ("HR", "high", 1)


def test_a_steady_pulse_does_not_refute_a_fast_heart():
    assert settled().play(10, HR=180).kinds() == [("HR", "high", "high")]


@pytest.mark.parametrize("pulse", [0, None, ABSENT, 40])
def test_a_steady_pulse_refutes_a_slow_heart_only_while_it_lasts(pulse):
    line = settled().play(10, HR=35)
    assert line.kinds() == [("HR", "sensor_fault", "low")]
    (alarm,) = line.mark().play(5, HR=35, PULSE=pulse).alarms("low")
    assert (alarm.priority, line.seconds(alarm.raised_at) <= 4) == ("high", True)


def test_an_uneven_pulse_refutes_nothing():
    uneven = {"PULSE": lambda t: 75 + 25 * (t % 2)}
    assert limit_alarms(settled().play(20, **uneven).play(10, HR=35, **uneven)) == [("HR", "low")]


@pytest.mark.parametrize(
    ("values", "word"),
    [
        ({**MEAN_ONLY, "ABP_M": 30}, "sampled"),
        ({**MEAN_ONLY, "ABP_M": 180}, "sampled"),
        ({"ABP_S": 260, "ABP_M": 258, "ABP_D": 257}, "flushed"),
        (DAMPED, "damped"),
    ],
)
def test_a_line_is_blamed_only_under_a_steady_pulse(values, word):
    line = settled().play(45, **values)
    (fault,) = line.alarms("sensor_fault")
    assert (fault.priority, limit_alarms(line)) == ("low", [])
    assert fault.detail.endswith(f"{word} under a steady pulse: check the line")
    assert limit_alarms(settled().play(45, **values, PULSE=None))


def test_the_last_reading_of_a_flush_does_not_ring():
    line = settled().play(40, ABP_S=260, ABP_M=258, ABP_D=257).play(1, ABP_S=192, ABP_M=174, ABP_D=165).play(30)
    assert limit_alarms(line) == []


@pytest.mark.parametrize(
    "shock", [{"ABP_S": 74, "ABP_M": 67, "ABP_D": 64}, {"ABP_S": 58, "ABP_M": 52, "ABP_D": 49}, pressure(80)]
)
def test_shock_under_a_steady_pulse_is_hypotension(shock):
    line = settled().play(45, **shock)
    assert ("ABP_S", "low") in limit_alarms(line)
    assert not line.alarms("sensor_fault")


def test_a_mean_alone_is_believed_after_a_narrow_pulse_or_a_long_time():
    narrowed = settled().play(5, ABP_S=92, ABP_M=85, ABP_D=80)
    for line in (narrowed, settled().play(180, **MEAN_ONLY)):
        assert limit_alarms(line.play(10, **MEAN_ONLY, ABP_M=45)) == [("ABP_M", "low")]


def test_an_oximeter_whose_pulse_has_left_the_heart_waits_longer_within_the_bound():
    delays = []
    for pulse in (72, 110):
        line = settled().play(60, SpO2=89, PULSE=pulse)
        delays.append(line.seconds(line.alarms()[0].raised_at))
    assert delays[0] + 10 < delays[1] < 45


def test_a_later_pulse_in_another_devices_batch_does_not_excuse_an_arrest():
    line = settled(base={"HR": 72, "PULSE": 72})
    start = line.now
    line.now += 14_000
    for source in ("PULSE", "HR"):
        for second in range(15):
            line.send({source: 0.0 if second < 12 else 72.0}, start + 1000 * second)
    assert limit_alarms(line) == [("HR", "low")]


def test_a_childs_line_is_never_blamed():
    child = {"HR": 120, "PULSE": 120, "ABP_S": 90, "ABP_M": 68, "ABP_D": 55}
    assert limit_alarms(settled(profile="infant", base=child).play(45, **MEAN_ONLY, ABP_M=30)) == [("ABP_M", "low")]
