"""Where each source's readings are put on the patient's timeline."""

import pytest

from alarms import Patient, Row
from tests.test_alarms.timeline import HEALTHY, START, Timeline, settled


def run(line, seconds, off, source=None, every=1, **changes):
    """Send with a clock that is this many seconds ahead."""
    rows = []
    for _ in range(round(seconds / every)):
        values = {name: float(value) for name, value in {**line.base, **changes}.items()}
        rows.append(line.send(values, line.now + round(off * 1000), source=source))
        line.wait(every)
    return rows


@pytest.mark.parametrize("every", [0.5, 1])
@pytest.mark.parametrize("off", [20, 290, 3600, -20, -3600])
def test_a_clock_that_steps_is_moved_to_its_arrival_and_back(off, every):
    line = settled(every=every)
    rows = run(line, 10, off, every=every)
    assert all(row.raw and row.at == row.received for row in rows[round(5 / every) :])
    assert line.patient.clocks == {"HR": -off * 1000}
    assert all(row.raw and row.at == row.time for row in run(line, 10, 0, every=every))
    assert (line.patient.clocks, line.events) == ({}, [])


def test_one_sample_far_ahead_is_refused_and_costs_nothing():
    line = settled()
    (stray,) = run(line, 1, 301, HR=0)
    assert (stray.refused, stray.raw) == (True, {})
    assert all(row.raw for row in run(line, 10, 0))
    assert line.events == []


def test_a_clock_that_stays_refused_rings():
    line = Timeline()
    for _ in range(30):
        line.send({"HR": 72.0}, START + 10**9)
        line.wait(1)
    assert line.kinds() == [(None, "unjudged", "medium")]
    assert line.wait(100).changes() == ["raised", "cleared"]


@pytest.mark.parametrize("rows_a_second", [2, 50])
def test_backfill_is_not_taken_for_a_step(rows_a_second):
    line = settled()
    for second in range(10 * rows_a_second):
        assert not line.send({"HR": 20.0}, START - 3_600_000 + second * 1000).raw
        line.wait(1 / rows_a_second)
    assert (line.patient.clocks, line.events) == ({}, [])


@pytest.mark.parametrize("off", [-100, 100])
def test_rows_from_before_a_step_are_not_judged_again(off):
    line = settled()
    before = line.rows[-20:]
    run(line, 10, off)
    assert not any(line.send(dict(row.raw), row.time).raw for row in before)


def test_a_slow_clock_beside_a_right_one_is_moved_but_a_feed_that_is_behind_is_delayed():
    line = settled(base={"HR": 72})
    for _ in range(20):
        line.send({"SpO2": 97.0}, line.now - 120_000, source="oximeter")
        line.play(1)
    assert (line.patient.clocks, line.events) == ({"oximeter": 120_000}, [])
    run(behind := Timeline(), 10, -120)
    assert behind.kinds() == [(None, "data_delayed", "medium")]


@pytest.mark.parametrize(("off", "values"), [(0, {}), (0.3, {}), (-3, {}), (-3600, {"PIP": 20.0}), (-3600, {})])
def test_a_second_unnamed_sender_rings_within_a_minute(off, values):
    line = settled(base={"HR": 72, "RESP": 14})
    for _ in range(60):
        line.play(1).send({"RESP": 22.0, **values}, line.now - 1000 + round(off * 1000))
    assert ("unjudged", "medium") in [(alarm.condition, alarm.priority) for alarm in line.alarms()]


def test_rows_that_swap_places_now_and_then_are_no_second_sender():
    line = Timeline(base={"HR": 72})
    for second in range(600):
        swap = {0: 1, 1: -1}.get(second % 25, 0)
        line.send({"HR": 70.0 + second % 5}, line.now + swap * 1000)
        line.wait(1)
    assert line.events == []


def test_an_old_cuff_reading_is_history_only():
    line = settled()
    assert line.send({"NIBP_S": 60.0}, line.now - 23 * 3_600_000).old == {"NIBP_S": 60}
    assert line.events == []


def test_a_source_that_has_gone_leaves_its_alarm_and_the_filter_to_the_next():
    line = Timeline(base={"SpO2": 97})
    run(line, 60, 0, "transport", SpO2=85)
    rows = run(line, 200, 0, "bedside")
    assert line.changes() == ["raised", "cleared"]
    assert rows[-1].filtered == {"SpO2": 97}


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


def test_a_source_that_was_well_throughout_ends_the_alarm_of_one_that_has_gone():
    line = settled(base={"SpO2": 97})
    for _ in range(30):
        line.send({"SpO2": 70.0}, source="second probe")
        line.play(1)
    assert line.play(70).changes() == ["raised", "cleared"]


def test_a_step_just_after_a_buffered_outage_costs_at_most_15_seconds():
    line = settled()
    start, line.now = line.now, line.now + 50_000
    for second in range(50):
        line.send(dict(HEALTHY), start + 1000 * second)
    assert run(line, 15, -3600)[-1].raw
