import numpy as np
import redis
from hypothesis import given, settings
from hypothesis import strategies as st

from alarms import Patient, Row
from service.store import chunks
from service.wire.series import Series, StoredRow
from tests.services import START, ThreadService, eventually, samples

NUMBERS = st.one_of(st.none(), st.integers(-400, 400).map(float), st.floats(-1e99, 1e99), st.just(36.6))
ROWS = st.lists(
    st.tuples(st.integers(0, 12), st.dictionaries(st.sampled_from("ab"), NUMBERS), NUMBERS), min_size=1, max_size=30
)


def series_of(rows):
    return Series.of_rows([StoredRow(time, 0, raw, {"a": level}, None, []) for time, raw, level in rows])


@given(ROWS)
@settings(max_examples=150, deadline=None, derandomize=True)
def test_packing_loses_nothing(rows):
    series = series_of([(START * 1000 + 1024 * time, raw, level) for time, raw, level in rows])
    unpacked = chunks.unpack(chunks.pack(series))
    np.testing.assert_equal(
        [unpacked.time, unpacked.raw, unpacked.filtered], [series.time, series.raw, series.filtered]
    )


@given(ROWS)
@settings(max_examples=150, deadline=None, derandomize=True)
def test_merging_keeps_each_distinct_reading_once_and_the_last_estimate(rows):
    merged = series_of(rows).in_order()
    time = merged.time.tolist()
    assert time == sorted(time)
    assert set(time) == {row[0] for row in rows}
    kept = [(t, name, v) for name, column in merged.raw.items() for t, v in zip(time, column, strict=True) if v == v]
    assert sorted(kept) == sorted({(t, name, v) for t, raw, _ in rows for name, v in raw.items() if v is not None})
    levels = {t: level for t, level in zip(time, merged.filtered["a"], strict=True) if level == level}
    assert levels == {t: level for t, _, level in rows if level is not None}


def test_thinning_keeps_each_buckets_extremes_in_order():
    values = np.random.default_rng(3).normal(size=1000)
    values[100:300] = np.nan
    thin = Series(np.arange(1000) * 1000, {"a": values}, {"a": values}).thinned(20)
    expected = []
    for bucket in values.reshape(10, 100):
        positions = [0, 0] if np.isnan(bucket).all() else sorted([np.nanargmin(bucket), np.nanargmax(bucket)])
        expected += list(bucket[positions])
    np.testing.assert_array_equal(thin.raw["a"], expected)
    assert thin.time.tolist()[:4] == [0, 99_000, 100_000, 199_000]


def test_history_is_the_pipelines_output_across_chunks(ward):
    random = np.random.default_rng(4)
    batch = samples(5000, START - 6000)
    for sample in batch:
        sample["values"] = {name: value + round(random.normal(0, 2)) for name, value in sample["values"].items()}
    batch[4000]["values"]["HR"] = 999.5
    ward.send(batch)
    with redis.Redis.from_url(ward.service.store.url) as client:
        eventually(lambda: client.zcard(f"qw:{{{ward.name}}}:chunks:p1") >= 4)
    now = ward.service.clock()
    rows = [Row(s["time"] * 1000, now, {name: float(value) for name, value in s["values"].items()}) for s in batch]
    Patient("p1").feed(rows)

    whole = ward.get("/patients/p1/history", **{"from": 0})
    for name, signal in whole["variables"].items():
        assert signal == {"raw": [row.raw[name] for row in rows], "filtered": [row.filtered.get(name) for row in rows]}
    assert ward.get("/patients/p1/history")["time"] == whole["time"][-3601:]
    part = ward.get("/patients/p1/history", variables="pls", **{"from": whole["time"][990], "to": whole["time"][1010]})
    assert part["variables"] == {"PULSE": {k: v[990:1011] for k, v in whole["variables"]["PULSE"].items()}}
    thin = ward.get("/patients/p1/history", max_points=101)
    assert len(thin["time"]) <= 101
    assert max(thin["variables"]["HR"]["raw"]) == 999.5
    assert ward.get("/patients/p1/history", max_points=5, **{"from": 1, "to": 2})["time"] == []


def test_history_as_csv(ward):
    ward.send([{"patient": "p1", "time": START - 1, "values": {"HR": 70}}, *samples(1, TEMP=36.6)])
    text = ward.request("GET", "/patients/p1/history", format="csv", variables="HR,TEMP").text
    assert text.splitlines() == [
        "time,HR,HR_filtered,TEMP,TEMP_filtered", "2026-03-01T09:59:59Z,70,,,", "2026-03-01T10:00:00Z,72,,36.6,",
    ]  # fmt: skip


def test_history_and_logs_expire(store):
    with ThreadService(store.url, log_days=1 / 86400) as service, redis.Redis.from_url(store.url) as client:
        ward = service.ward("icu")
        ward.send(samples(1500, START - 1500, SpO2=70))
        eventually(lambda: client.keys("*:chunk:*"))
        ward.request("DELETE", "/patients/p1")
        assert all(0 < client.ttl(key) <= 72 * 3600 for key in client.keys("*:p1*"))
        assert all(b"{icu}" in key or b"{/}" in key for key in client.scan_iter())
        assert ward.get("/alarms/log")["alarms"]
        service.clock.seconds += 2
        eventually(lambda: not client.keys("*:alarms*") + client.keys("*:monitor*"))
