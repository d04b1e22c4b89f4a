import pytest

from alarms import Change, Condition, Priority, Source
from alarms.board import TRANSITIONS, Board, Input, State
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
    line.play(60, SpO2=86, HR=30, PULSE=30)
    assert {alarm.variable: alarm.paused_until for alarm in line.alarms()} == {
        "HR": None,
        "SpO2": line.origin + 120_000,
    }
    line.play(61, SpO2=86, HR=30, PULSE=30)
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
    assert {(each.ended_by, each.acknowledged_by) for each in line.wait(0).alarms()} == {("discharge", None)}


def test_the_reminder_of_a_high_alarm_sounds_through_a_pause():
    line = settled().play(20, SpO2=70)
    line.patient.board.acknowledge(line.alarms()[0].id, "nurse", line.now)
    line.patient.board.pause(900, line.now)
    last = line.play(301, SpO2=70).events[-1]
    assert (last.change, last.alarm.paused_until) == ("reminded", None)


def test_the_same_episode_has_the_same_id():
    assert settled().play(60, SpO2=86).alarms() == settled().play(60, SpO2=86).alarms() != []


def test_a_reminder_and_the_end_of_a_pause_give_the_present_value():
    line = acknowledged()
    line.patient.board.pause(30, line.now)
    line.play(40, SpO2=84).play(270, SpO2=83)
    assert [(each.change, each.alarm.value) for each in line.events[-2:]] == [("resumed", 84), ("reminded", 83)]


def test_a_pause_holds_back_a_worse_medium_alarm():
    line = settled().play(40, HR=125)
    line.patient.board.pause(120, line.now)
    (alarm,) = line.play(12, HR=145).alarms()
    assert (alarm.soundings, alarm.value, alarm.paused_until) == (2, 145, line.patient.board.paused_until)


@pytest.mark.parametrize(
    ("ago", "seen", "taken"), [(0, None, True), (5, None, False), (0, 1, False), (0, 2, True), (5, 2, True)]
)
def test_an_acknowledgement_covers_only_what_was_seen(ago, seen, taken):
    line = settled().play(60, SpO2=82).play(10, SpO2=79)
    (alarm,) = line.alarms()
    answer = line.patient.board.acknowledge(alarm.id, "nurse", alarm.sounded_at - ago * 1000, seen)
    assert (alarm.soundings, answer.acknowledged_by) == (2, "nurse" if taken else None)


def test_a_new_label_restates_the_alarms_without_sounding_them():
    line = acknowledged()
    line.patient.bed = "Bed 9"
    assert line.play(1, SpO2=86).changes() == ["raised", "acknowledged", "updated"]
    assert line.alarms()[0].acknowledged_by == "nurse"


def test_an_alarm_with_an_end_lasts_while_it_is_rung_again():
    board = Board("p")
    for now in (0, 50):
        board.ring("key", Condition.UNMAPPED, Priority.LOW, 0, now, detail="a code", until=now + 60)
    board.tick(100, 1000)
    assert (board.deadlines(1000), [event.change for event in board.events]) == ([110], ["raised"])
    board.tick(110, 1000)
    assert not board.alarms


def test_a_devices_alarm_whose_end_never_comes_waits_to_be_seen():
    board = Board("p")
    board.ring("key", Condition.DEVICE_ALARM, Priority.MEDIUM, 0, 0, source=Source.DEVICE, detail="VT", until=10)
    board.tick(10, 10**9)
    (alarm,) = board.alarms.values()
    board.acknowledge(alarm.id, "nurse", 20)
    board.tick(min(board.deadlines(10**9)), 10**9)
    assert not board.alarms
    assert board.events[-1].alarm.detail == "VT; the device has not said that it ended"


def test_whatever_is_on_can_get_worse_and_can_end():
    for state in (State.SOUNDING, State.ACKNOWLEDGED):
        assert (TRANSITIONS[state, Input.WORSE], TRANSITIONS[state, Input.GONE]) == (Change.ESCALATED, Change.CLEARED)
    assert set(TRANSITIONS.values()) == set(Change)
