import csv
import json
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from benchmarks.replay import START, limit_alarms, readings, served
from service import simulator
from service.commands.cli import app
from service.offline.replay.schedule import Schedule
from service.store.embedded import EmbeddedStore
from service.wire import times
from service.wire.errors import UsageError
from tests.services import ThreadService, free_port
from tests.test_service.test_delivery.receivers import MllpReceiver


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """On the real clock, which replay goes by."""
    with EmbeddedStore(tmp_path_factory.mktemp("store")) as store, ThreadService(store.url, times.now) as running:
        yield running


@pytest.fixture
def minute(tmp_path):
    (path := tmp_path / "minute.csv").write_text("time,HR\n" + "".join(f"{second},72\n" for second in range(61)))
    return path


def quietward(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def replay(path, ward, *flags, url=None):
    return quietward("replay", path, "--url", url or ward.service.url, "--ward", ward.name, "--patient", "p", *flags)


def test_the_service_gives_the_estimates_and_limit_alarms_of_filter(ward, tmp_path):
    recording, table, log = tmp_path / "in.csv", tmp_path / "out.csv", tmp_path / "out.jsonl"
    with recording.open("w") as file:
        writer = csv.DictWriter(file, ["time", "HR", "PULSE", "SpO2", "ABP_S", "ABP_M", "ABP_D"], extrasaction="ignore")
        writer.writeheader()
        for step, values in enumerate(islice(simulator.ward(3)[2].samples(), 1500)):
            # A monitor's own spacing, a clock that is set back, and a gap.
            writer.writerow({"time": round(step * 1.024 - 3 * (step > 200) + 900 * (step > 1000), 3), **values})
    quietward("filter", recording, "--start", START, "-o", table, "--alarms", log)
    result = replay(recording, ward, "--speed", 0, "--start", START)
    assert result.exit_code == 0 and "1,500 samples sent: 1,498 accepted, 0 duplicate, 2 late" in result.stdout
    alarms = limit_alarms([json.loads(line) for line in log.read_text().splitlines()])
    first = times.parse(START)
    assert alarms and served(ward.service.http, ward.name, first, first + 1) == (readings(table.read_text()), alarms)
    assert "0 accepted, 1,500 duplicate" in replay(recording, ward, "--speed", "inf", "--start", START).stdout


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1), st.sampled_from([0.1, 1, 7, float("inf")]))
def test_no_sample_is_ahead_of_the_clock_and_one_is_on_time(recorded, speed):
    schedule, now = Schedule.of([(time, {"HR": 72}) for time in recorded], speed), 10**12
    leads = [time + schedule.shift(now) - (now + schedule.wait(time)) for time in recorded]
    assert -1 <= max(leads) <= 0


def test_a_fast_replay_ends_now_and_a_second_is_refused(ward, minute):
    before = times.now()
    result = replay(minute, ward, "--speed", 200)
    history = list(map(times.parse, ward.get("/patients/p/history")["time"]))
    assert result.exit_code == 0 and "data_delayed" in result.stderr
    assert [time - history[0] for time in history] == list(range(0, 61_000, 1000))
    assert before - 30_000 < history[-1] <= times.now()
    with pytest.raises(UsageError, match="would be late"):
        replay(minute, ward, "--speed", 0)
    with pytest.raises(UsageError, match="these are late"):
        replay(minute, ward, "--speed", 0, "--start", START)


def test_a_second_sensor_is_sent_as_a_source_of_its_own(ward, tmp_path):
    (path := tmp_path / "in.csv").write_text("time,ABP_M,ART_M\n" + "".join(f"{at},85,40\n" for at in range(15)))
    assert "30 samples sent: 30 accepted" in replay(path, ward, "--speed", 0).stdout
    assert [(alarm["variable"], alarm["value"]) for alarm in ward.alarms()] == [("ABP_M", 40)]


def test_rejections_are_listed_and_fail_the_command(ward, tmp_path):
    (config := tmp_path / "site.toml").write_text('[variables.ICP]\nunit = "mmHg"\nrange = [0, 100]')
    (path := tmp_path / "in.csv").write_text("time,HR,ICP\n0,72,9\n1,72,9\n")
    result = replay(path, ward, "--speed", 0, "--config", config)
    assert result.exit_code == 1 and "2 x values.ICP: unknown variable" in result.stdout


@pytest.mark.parametrize(
    ("url", "flags", "complaint"),
    [
        ("http://127.0.0.1:{}", [], "cannot reach"),
        ("mllp://127.0.0.1:{}", [], "cannot reach"),
        ("127.0.0.1:{}", [], "--url"),
        ("mllp://127.0.0.1", [], "--url"),
        ("", ["--speed", "nan"], "--speed"),
        ("", ["--start", "2999-01-01T00:00:00Z"], "ahead of the service's clock"),
    ],
)
def test_what_cannot_work_is_named_before_anything_is_sent(ward, minute, url, flags, complaint):
    with pytest.raises(UsageError, match=complaint):
        replay(minute, ward, *flags, url=url.format(free_port()))
    assert ward.get("/patients")["patients"] == []


def test_hl7_is_sent_in_order_and_again_where_the_receiver_was_busy(ward, minute):
    answers = iter(["AA", "AR", "AA", "AE"])
    with MllpReceiver(lambda _: next(answers, "AA")) as receiver:
        result = replay(minute, ward, "--speed", 0, "--start", START, url=receiver.url)
    assert result.exit_code == 1 and "60 accepted" in result.stdout and "1 rejected" in result.stdout
    assert [each["OBR.7"][10:14] for each in receiver.seen[:5]] == ["0000", "0001", "0001", "0002", "0003"]
    assert [receiver.seen[0][key] for key in ("PID.3", "PV1.3", "OBX.3", "OBX.5")] == ["p", ward.name, "147842", "72"]
