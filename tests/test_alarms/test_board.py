import pytest

from tests.test_alarms.timeline import settled


def acknowledged():
    line = settled().play(60, SpO2=86)
    line.patient.board.acknowledge(line.alarms()[0].id, "nurse", line.now)
    return line


def test_acknowledging_survives_samples_until_the_timeout():
    line = acknowledged().play(290, SpO2=86)
    assert line.alarms()[0].acknowledged_by == "nurse"
    assert line.play(20, SpO2=86).changes() == ["raised", "acknowledged", "reminded"]
    assert line.alarms()[0].acknowledged_by is None


def test_escalation_sounds_through_an_acknowledgement_and_a_pause():
    line = acknowledged()
    line.patient.board.pause(120, line.now)
    (alarm,) = line.play(11, SpO2=70).alarms()
    assert (alarm.priority, alarm.acknowledged_by, alarm.paused_until) == ("high", None, None)


def test_the_next_episode_is_not_acknowledged():
    first, second = acknowledged().play(90).play(60, SpO2=86).alarms()
    assert (first.acknowledged_by, second.acknowledged_by) == ("nurse", None)


def test_a_pause_covers_new_alarms_but_high_ones_and_expires():
    line = settled()
    line.patient.board.pause(120, line.now)
    line.play(60, SpO2=86, HR=30)
    assert {alarm.variable: alarm.paused_until for alarm in line.alarms()} == {
        "HR": None,
        "SpO2": line.origin + 120_000,
    }
    line.play(61, SpO2=86, HR=30)
    assert line.changes()[-1] == "resumed"
    assert line.patient.board.paused_until is None


@pytest.mark.parametrize("seconds", [0, -1, 901, float("nan")])
def test_no_pause_is_endless(seconds):
    with pytest.raises(ValueError, match="seconds must be"):
        settled().patient.board.pause(seconds, 0)


def test_discharge_leaves_nothing_on_the_board():
    line = settled().play(20, SpO2=70).wait(20)
    line.patient.discharge("nurse", line.now)
    assert not line.patient.board.alarms
    assert line.patient.deadline() is None


def test_the_same_episode_has_the_same_id():
    assert settled().play(60, SpO2=86).alarms() == settled().play(60, SpO2=86).alarms() != []
