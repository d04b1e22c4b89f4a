"""The rules of time: which readings are judged, how long they count, and what is said of a clock."""

import pytest

from alarms import Patient, Row
from alarms.timing.pace import Pace
from tests.test_alarms.timeline import HEALTHY, START, Timeline, settled

YEAR = 366 * 86_400


def run(line, seconds, off, source=None, every=1, **changes):
    """Send with a clock that is this many seconds ahead."""
    rows = []
    for _ in range(round(seconds / every)):
        values = {name: float(value) for name, value in {**line.base, **changes}.items()}
        rows.append(line.send(values, line.now + round(off * 1000), source=source))
        line.wait(every)
    return rows


def acknowledge(line):
    for alarm in list(line.patient.board.alarms.values()):
        line.patient.board.acknowledge(alarm.id, "nurse", line.now)
    return line


@pytest.mark.parametrize(
    ("stamps", "arrivals", "declared", "counted"),
    [
        ([0, 1024, 2048], [0, 1024, 2048], None, [1000, 1024, 1024]),
        ([0, 1000, 2000, 90_000], [0, 1000, 2000, 90_000], None, [1000, 1000, 1000, 1500]),
        ([0, 30_000, 60_000], [0, 0, 0], None, [1000, 30_000, 30_000]),
        ([0, 300_000], [0, 300_000], 60_000, [60_000, 90_000]),
        ([9000, 10_000, 11_000, 0], [0, 1000, 2000, 7000], None, [1000, 1000, 1000, 1000]),
        ([0, 0, 1000, 1000], [0, 500, 1000, 1500], None, [1000, 500, 1000, 500]),
        # The second of two unnamed senders with one clock.
        ([0, 0, 1000, 1000], [0, 1, 1000, 1001], None, [1000, 500, 1000, 500]),
        # Two unnamed senders whose clocks are an hour apart.
        (
            [3_600_000, 0, 500, 3_601_000, 1000, 1500, 3_602_000],
            [0, 100, 600, 1000, 1100, 1600, 2000],
            None,
            [1000, 500, 500, 750, 375, 500, 750],
        ),
        # Bursts that are timed by their arrival count for no less than the time that they cover.
        ([0, 5, 10_000, 10_005, 10_010], [0, 5, 10_000, 10_005, 10_010], None, [1000, 500, 9995, 4997, 2498]),
        # A reading never counts for less because its sender has been quicker than it declared.
        ([0, 1000, 2000, 3000, 63_000], [0, 1000, 2000, 3000, 63_000], 60_000, [60_000, 1000, 1000, 1000, 60_000]),
        # A declared interval that is too short would put every alarm off.
        ([0, 8000, 16_000, 24_000], [0, 8000, 16_000, 24_000], 1000, [1000, 1500, 1500, 8000]),
    ],
)
def test_how_long_readings_count(stamps, arrivals, declared, counted):
    paces = [Pace()]
    for stamp, arrival in zip(stamps, arrivals, strict=True):
        paces.append(paces[-1].next(stamp, arrival, declared))
    assert [pace.ms for pace in paces[1:]] == counted


@pytest.mark.parametrize(("off", "lost"), [(20, 0), (3600, 0), (300 * 86_400, 0), (-20, 4), (-3600, 4)])
def test_a_step_back_costs_under_5_seconds_and_a_step_forward_nothing(off, lost):
    rows = run(line := settled(), 30, off)
    assert [not row.raw for row in rows] == [True] * lost + [False] * (30 - lost)
    assert [alarm for alarm in line.alarms() if alarm.priority != "low"] == []
    assert rows[-1].filtered or off > 0


@pytest.mark.parametrize(("off", "shift"), [(-18_000, 18_000), (-31, 31), (-20, 0), (3, 0), (20, -20), (3600, -3600)])
def test_a_steady_clock_error_is_allowed_for_in_history_and_in_an_alarms_times(off, shift):
    line = Timeline()
    assert run(line, 20, off)[-1].shift == 1000 * shift
    began = line.now + 1000 * (off + shift)
    run(line, 15, off, SpO2=70)
    run(line, 100, off)
    (alarm,) = line.alarms("low")
    assert (alarm.onset_at, alarm.raised_at, alarm.sounded_at) == (began, began + 9000, began + 9000)
    assert 15_000 < alarm.cleared_at - began < 115_000


def test_a_recording_that_is_replayed_fast_keeps_its_own_times_in_every_alarm():
    patient, gone = Patient("p"), {"SpO2": None, "PULSE": None}
    rows = [{**HEALTHY, **({"HR": 190} if 50 < t < 70 else gone if 100 < t < 180 else {})} for t in range(300)]
    patient.feed([Row(1000 * t, START + t, values) for t, values in enumerate(rows)])
    alarms = {event.alarm.id: event.alarm for event in patient.take_events()}.values()
    assert {alarm.condition for alarm in alarms} == {"high", "no_signal"}
    assert all(each.onset_at <= each.raised_at <= each.sounded_at <= each.cleared_at < 300_000 for each in alarms)


@pytest.mark.parametrize(("value", "kinds"), [(55.0, [("NIBP_S", "unjudged", "high")]), (120.0, [])])
def test_only_a_stamp_over_a_year_ahead_is_refused_and_it_rings_if_it_matters(value, kinds):
    line = settled()
    assert line.send({"NIBP_S": value}, line.now + 1000 * (YEAR + 1)).refused
    assert line.kinds() == kinds
    assert line.send({"NIBP_S": 120.0}, line.now + 1000 * (YEAR - 1)).raw


@pytest.mark.parametrize("marked", [False, True])
def test_a_duplicate_and_history_are_no_sign_of_life_and_never_ring(marked):
    line = Timeline(base={"HR": 72}).play(9, HR=20).play(200)
    sent = [(row.time - 900_000 * marked, dict(row.raw)) for row in line.rows]
    for time, values in sent[:30]:
        row = line.wait(1).send(values, time, history=marked)
        assert (row.raw, row.old, row.duplicate) == ({}, values, not marked)
    assert line.kinds() == [("HR", "no_signal", "medium")]
    assert line.changes() == ["raised"]


def test_a_cuff_reading_that_is_repeated_for_an_hour_stays_a_duplicate():
    line, rows = Timeline(base={"HR": 72}), []
    for _ in range(1500):
        rows.append(line.play(1).send({"NIBP_S": 120.0}, START))
    assert [row.duplicate for row in rows] == [False] + [True] * 1499


@pytest.mark.parametrize(("value", "seconds", "priority"), [(0, 10, "high"), (45, 10, "medium"), (0, 9, None)])
def test_backfill_beside_a_live_feed_is_reported_if_it_is_beyond_a_limit(value, seconds, priority):
    line = settled(base={"HR": 72})
    for second in range(60):
        assert not line.send({"HR": float(value if 20 <= second < 20 + seconds else 70)}, START - 1000 * second).raw
    assert line.kinds() == ([("HR", "unjudged", priority)] if priority else [])
    for alarm in line.alarms():
        assert (alarm.value, "2026-03-01T09:59:40Z" in alarm.detail) == (value, True)


def test_a_report_stays_until_a_person_has_acknowledged_it():
    line = settled(base={"HR": 72})
    for second in range(12):
        line.send({"HR": 45.0}, START - 1000 * (second + 1))
    assert line.play(900).changes() == ["raised"]
    assert acknowledge(line).play(1).changes() == ["raised", "acknowledged", "cleared"]


def test_a_second_backlog_sounds_through_the_acknowledgement_of_the_first_if_it_is_worse():
    line = settled(base={"HR": 72})
    for rate, since in ((125.0, 100), (127.0, 200), (145.0, 300)):
        for second in range(12):
            line.send({"HR": rate}, START - 1000 * (since + second))
        acknowledge(line).play(10)
    assert [each.alarm.value for each in line.events if each.change in ("raised", "escalated")] == [125, 145]


def test_an_arrest_after_a_racing_heart_in_a_backlog_sounds_through_its_acknowledgement():
    line = settled(base={"HR": 72})
    for second in range(24):
        line.send({"HR": 210.0 if second < 12 else 0.0}, START - 1000 * (100 - second))
        acknowledge(line)
    assert [each.alarm.value for each in line.events if each.change in ("raised", "escalated")] == [210, 0]


def test_an_interval_that_is_declared_in_the_wrong_unit_does_not_hide_a_dead_feed():
    line = Timeline()
    for _ in range(10):
        line.send({"HR": 72.0}, interval=1_000_000)
        line.wait(1)
    assert line.wait(15).kinds() == [("HR", "no_signal", "medium")]


def test_a_feed_that_falls_behind_sounds_and_is_in_the_end_taken_for_a_slow_clock():
    line = settled(base={"HR": 72}).wait(40)
    run(line, 700, -40)
    assert [(alarm.priority, alarm.cleared_at is None) for alarm in line.alarms("data_delayed")] == [
        ("medium", False),
        ("low", True),
    ]
    run(line, 1, 0)
    assert not line.patient.board.alarms


def test_a_backlog_that_catches_up_at_once_is_no_delay():
    line = settled()
    start = line.now
    line.wait(100)
    for second in range(100):
        line.send(dict(HEALTHY), start + 1000 * second)
    assert [(e.change, e.alarm.condition) for e in line.play(20).events] == [
        ("raised", "no_signal"),
        ("cleared", "no_signal"),
    ]


def test_a_source_that_has_gone_is_missed_and_holds_its_alarm_until_a_person_has_seen_that():
    line = Timeline(base={"SpO2": 97})
    run(line, 60, 0, "transport", SpO2=85)
    assert run(line, 200, 0, "bedside")[-1].filtered == {"SpO2": 97}
    assert [(alarm.condition, alarm.cleared_at) for alarm in line.alarms()] == [("low", None), ("no_signal", None)]
    assert line.alarms()[1].detail == "SpO2 of transport"
    run(acknowledge(line), 900, 0, "bedside")
    assert line.changes()[-3:] == ["acknowledged", "acknowledged", "cleared"]
    assert line.wait(16).changes()[-1] == "escalated"


def test_sources_without_end_are_bounded_and_still_judged():
    line = Timeline()
    for number in range(60):
        run(line, 1, 0, f"port {number}", SpO2=70)
    assert len(line.patient.tracks["SpO2"]) <= 33
    assert ("SpO2", "low", "high") in line.kinds()


def test_the_servers_own_clock_may_be_put_back():
    line = settled()
    line.now -= 3_600_000
    line.mark().play(20).play(10, SpO2=70).wait(16)
    assert line.kinds() == [("SpO2", "low", "high"), (None, "no_signal", "high")]


def test_a_caller_with_no_servers_clock_is_judged():
    rows = [Row(START + 1000 * second, 0, {**HEALTHY, "SpO2": 70}) for second in range(10)]
    (patient := Patient("p")).feed(rows)
    assert [event.alarm.priority for event in patient.take_events()] == ["high"]
