import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alarms import STANDARD, Patient, Row
from alarms.profiles import DEFAULT
from alarms.units import conversion
from tests.test_alarms.timeline import HEALTHY, START, Timeline, settled

ARTERIAL = ("ABP_S", "ABP_M", "ABP_D")


def noisy_pressure(steps):
    return np.round(np.random.default_rng(2).normal([120, 85, 65], 3, (steps, 3))).tolist()


def estimates(rows):
    merged = {}
    for row in rows:
        merged.update({(row.time, name): value for name, value in row.filtered.items()})
        merged.update({(time, name): value for time, name, value in row.revised})
    return merged


@pytest.mark.parametrize(("every", "steps"), [(830, 1), (1024, 1), (1499, 1), (2000, 2)])
def test_a_sample_moves_its_block_by_the_rounded_seconds(every, steps):
    values = noisy_pressure(120)
    rows = [Row(i * every, i * every, dict(zip(ARTERIAL, row, strict=True))) for i, row in enumerate(values)]
    Patient("p").feed(rows)
    spread = np.full((119 * steps + 1, 3), np.nan)
    spread[::steps] = values
    expected = DEFAULT.filter_for("arterial").create(3).run(spread).level[::steps]
    got = [[row.filtered.get(name, np.nan) for name in ARTERIAL] for row in rows]
    np.testing.assert_array_equal(got, np.round(expected, 3))
    assert not np.isnan(got[-1]).any()


@pytest.mark.parametrize("apart", [0, 200])
def test_a_block_split_over_messages_gives_the_same_estimates(apart):
    whole, split = Timeline(), Timeline()
    for i, row in enumerate(noisy_pressure(100)):
        whole.send(dict(zip(ARTERIAL, row, strict=True)), START + 1000 * i)
        for j, name in enumerate(ARTERIAL):
            split.send({name: row[j]}, START + 1000 * i + apart * j)
    shifted = {
        (time + apart * ARTERIAL.index(name), name): level for (time, name), level in estimates(whole.rows).items()
    }
    assert estimates(split.rows) == shifted != {}


def test_a_faster_feed_does_not_shorten_the_warm_up_or_delays():
    slow, fast = (Timeline(every=every, base={"SpO2": 86}).play(80) for every in (1, 0.5))
    assert estimates(fast.rows) == estimates(slow.rows) != {}
    assert [alarm.raised_at for alarm in fast.alarms()] == [alarm.raised_at for alarm in slow.alarms()] != []
    assert all(row.raw and not row.old for row in fast.rows)


def test_old_values_are_set_aside_and_reach_no_filter_or_limit_rule():
    line = settled()
    before = msgpack.packb([line.patient.save()["blocks"], line.patient.rules.limits.save()])
    for time in (line.now - 2000, line.now - 4000):
        row = line.send({"HR": 10.0, "SpO2": None}, time)
        assert (row.raw, row.old, row.filtered) == ({}, {"HR": 10, "SpO2": None}, {})
    assert msgpack.packb([line.patient.save()["blocks"], line.patient.rules.limits.save()]) == before


def test_a_gap_of_years_is_bounded_work_and_never_blind():
    line = settled().wait(10 * 365 * 86400).mark().play(30, SpO2=85)
    assert line.rows[-30].filtered == {}
    assert line.seconds(line.alarms("low")[0].raised_at) <= 15


VALUES = st.dictionaries(
    st.sampled_from([*HEALTHY, "NIBP_S"]), st.sampled_from([None, 0.0, 5.0, 45.0, 85.0, 97.0, 130.0, 400.0]), max_size=7
)
SPELLS = st.lists(
    st.tuples(st.sampled_from([-3000, 0, 300, 1000, 1000, 2000, 40_000]), st.integers(1, 25), VALUES), max_size=8
)


@given(SPELLS)
@settings(max_examples=40, deadline=None, derandomize=True)
def test_a_patient_restored_at_every_sample_or_fed_at_once_is_the_same(spells):
    samples, time, received = [(START + 1000 * i,) * 2 + (HEALTHY,) for i in range(45)], START + 44_000, START + 44_000
    for gap, count, values in spells:
        for _ in range(count):
            time, received = time + gap, received + max(gap, 0)
            samples.append((time, received, values))
    at_once, rows = Patient("p"), [Row(time, received, dict(values)) for time, received, values in samples]
    at_once.feed(rows)

    patient, events = Patient("p"), []
    for (time, received, values), expected in zip(samples, rows, strict=True):
        saved, patient = msgpack.packb(patient.save()), Patient("p")
        assert patient.restore(msgpack.unpackb(saved)) == []
        patient.feed([row := Row(time, received, dict(values))])
        events += patient.take_events()
        assert row == expected
    assert events == at_once.take_events()
    assert patient.deadline() == at_once.deadline()
    raised = [event.alarm.id for event in events if event.change == "raised"]
    assert len(raised) == len(set(raised))


def test_rows_fed_at_once_equal_rows_fed_alone():
    random, samples, time = np.random.default_rng(6), [], START
    for _ in range(25):
        names = random.permutation([*HEALTHY, "RESP", "NIBP_S"])[: random.integers(0, 8)].tolist()
        time -= int(random.choice([0, 0, 700, 5000]))
        for _ in range(random.integers(1, 60)):
            time += int(random.choice([1024, 800, 2400, 200, 30_000], p=[0.8, 0.1, 0.07, 0.02, 0.01]))
            samples.append((time, {name: random.choice([None, 0.0, 400.0, *range(80, 99)]) for name in names}))
    together, alone = Patient("p"), Patient("p")
    rows, expected = ([Row(time, time, dict(values)) for time, values in samples] for _ in range(2))
    together.feed(rows)
    for row in expected:
        alone.feed([row])
    assert rows == expected
    assert msgpack.packb(together.save()) == msgpack.packb(alone.save())


@pytest.mark.parametrize(
    ("label", "name"),
    [("ART.S", "ABP_S"), ("ABPs", "ABP_S"), ("abpsys", "ABP_S"), ("PLS", "PULSE"), ("%SpO2", "SpO2"), ("SpO₂", "SpO2")],
)
def test_monitor_labels_are_aliases(label, name):
    assert STANDARD.require(label).name == name


@pytest.mark.parametrize(
    ("name", "unit", "value", "expected"),
    [
        ("TEMP", "°F", 100.4, 38),
        ("TEMP", "Cel", 37.5, 37.5),
        ("ABP_M", "mm[Hg]", 80, 80),
        ("CVP", "cm[H2O]", 10, 7.356),
        ("EtCO2", "%", 5, 38),
        ("PIP", "mbar", 20, 20.394),
        ("HR", "{beat}/min", 60, 60),
        ("HR", "264864", 60, 60),
    ],
)
def test_units_are_converted(name, unit, value, expected):
    assert conversion(unit, STANDARD[name])(value) == expected


def test_a_wrong_unit_is_refused():
    with pytest.raises(ValueError, match="HR is in /min, and 'mmHg' cannot"):
        conversion("mmHg", STANDARD["HR"])


@pytest.mark.parametrize(("keeps_pace_from", "is_shifted"), [(0, True), (300, False)])
def test_a_backlog_that_briefly_keeps_pace_files_each_row_at_a_time_of_its_own(keeps_pace_from, is_shifted):
    patient, start, rows = Patient("p1"), 1_800_000_000_000, []
    arrival = start + 2_000_133
    for second in range(1000):
        if second % 5 == 0:
            arrival += 5000 if 0 <= second - keeps_pace_from < 20 else 600
        rows.append(Row(start + 1000 * second, arrival, {"HR": 70.0}))
    patient.feed(rows)
    assert any(row.shift for row in rows) == is_shifted
    assert len({row.at for row in rows}) == len(rows)


@pytest.mark.parametrize("fast_ms", [400_000, 3_600_000])
def test_batches_from_a_fast_clock_file_each_row_at_a_time_of_its_own(fast_ms):
    patient, start = Patient("p1"), 1_800_000_000_000
    arrivals = [start + 20_007 * (second // 20 + 1) for second in range(200)]
    rows = [Row(start + fast_ms + 1000 * second, arrivals[second], {"HR": 70.0}) for second in range(200)]
    patient.feed(rows)
    assert len({row.at for row in rows}) == len(rows)
    assert all(abs(row.at - row.received) < 21_000 for row in rows)
