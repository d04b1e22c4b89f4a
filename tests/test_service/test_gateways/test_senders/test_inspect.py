"""`quietward inspect`, and that the lines it prints do mend a feed."""

import gzip
import json
import os

import pytest
from typer.testing import CliRunner

from service.commands.cli import app
from service.wire.errors import UsageError
from tests.services import START
from tests.test_service.test_gateways.test_fhir.resources import bundle, observation
from tests.test_service.test_gateways.test_hl7.feeds import HR, adt, frame, obx, oru, stamp
from tests.test_service.test_gateways.test_senders.test_vscapture import export


@pytest.fixture
def inspect(tmp_path):
    def run(content, *flags, saved=START):
        path = tmp_path / "capture"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        os.utime(path, (saved, saved))
        output = CliRunner().invoke(app, ["inspect", str(path), *flags], catch_exceptions=False).stdout
        return json.loads(output) if "--json" in flags else output

    return run


def mended(inspect, tmp_path, content, *flags):
    """What a capture becomes once all that `inspect` prints for it is the config file."""
    config = tmp_path / "mended.toml"
    config.write_text(inspect(content, *flags))
    found = inspect(content, *flags, "--json", "--config", str(config))
    assert not [line for line in found["config"].splitlines() if not line.startswith("#")]
    return found


def beds(sender):
    return [(bed["ward"], bed["bed"], bed["patient"], bed["variables"]) for bed in sender["beds"]]


def test_the_printed_lines_mend_a_feed_of_hl7(inspect, tmp_path):
    rows = [
        obx(HR, 70),
        obx('1^Sat "finger"^99X', 97, "%"),
        obx("^Resp. (chest)", 15, "/min"),
        obx("2^ICP^99X", 9, "mmHg"),
    ]
    times = [stamp(START + 7200 - ago, offset="") for ago in (120, 60, 0)]
    content = "\n".join(oru("^^4", at=time, rows=rows) for time in times)
    (before,) = inspect(content, "--json")["senders"]
    assert (before["interval_seconds"], before["clock_seconds"], before["beds"][0]["ward"]) == (60, 7200, None)
    (after,) = mended(inspect, tmp_path, content)["senders"]
    assert beds(after) == [("icu", "4", "p1", ["HR", "SpO2", "RESP"])]
    assert (after["clock_seconds"], after["faults"], [row["label"] for row in after["dropped"]]) == (0, [], ["ICP"])


def test_a_monitor_that_names_nobody_is_given_a_bed(inspect, tmp_path):
    found = mended(inspect, tmp_path, oru("", None), "--ward", "icu", "--address", "192.0.2.7")
    assert found["patients"] == [{"ward": "icu", "bed": "1", "patient": "bed-1"}]


def test_the_printed_lines_mend_a_feed_of_fhir(inspect, tmp_path):
    code = {"coding": [{"system": "http://acme.example/codes", "code": "7", "display": "Pulse, left"}]}
    device = {"reference": "Device/7"}
    sent = [bundle(observation(unit="/min", at=START - ago, code=code, device=device)) for ago in (60, 30, 0)]
    content = "\n".join(map(json.dumps, sent))
    assert 'fhir_intervals."Device/7" = 30' in inspect(content)
    assert mended(inspect, tmp_path, content)["senders"][0]["beds"][0]["variables"] == ["PULSE"]


def test_the_printed_lines_mend_a_feed_of_vscapture(inspect, tmp_path):
    content = "".join(json.dumps(export(START - ago, {"SpO2 foot": "97", "P1_Mean": "80"})) for ago in (20, 10, 0))
    assert '# vscapture_devices."4".codes."P1_Mean" = ""' in inspect(content)
    (after,) = mended(inspect, tmp_path, content, "--ward", "theatre")["senders"]
    assert beds(after) == [("theatre", "4", "bed-4", ["SpO2"])]


MESSAGES = [oru("ICU^^1", at=START - 1), oru("icu^^2", "p2"), adt("A01", "icu^^3", "p3")]


@pytest.mark.parametrize(
    "content",
    [
        b"".join(map(frame, MESSAGES)),
        "\n\n".join(MESSAGES).replace("\r", "\r\n").encode("utf-16"),
        gzip.compress("".join(f"10:00:00 received {each}\n" for each in MESSAGES).encode()),
    ],
)
def test_hl7_as_it_is_captured(inspect, content):
    found = inspect(content, "--json", "--ward", "icu")["patients"]
    assert found == [{"ward": "icu", "bed": bed, "patient": f"p{bed}"} for bed in "123"]


def test_in_an_old_capture_clocks_are_compared_with_each_other(inspect):
    senders = (("A", 0), ("B", 360))
    content = "".join(oru("icu^^1", at=START + i + fast, sender=name) for i in range(5) for name, fast in senders)
    found = inspect(content, "--json", saved=START + 10 * 86_400)["senders"]
    assert [(each["interval_seconds"], each["clock_seconds"]) for each in found] == [(1, 0), (1, 360)]
    assert "not known" in inspect(oru("icu^^1"), saved=START + 10 * 86_400)


@pytest.mark.parametrize("step", [0, -1])
def test_a_clock_that_does_not_advance_is_timed_by_arrival(inspect, tmp_path, step):
    content = "".join(oru("icu^^1", at=START + step * i, rows=[obx(HR, 70 + i)]) for i in range(12))
    assert 'timed_by_arrival."MONITOR WEST" = true' in inspect(content)
    (after,) = mended(inspect, tmp_path, content)["senders"]
    assert (after["timed_by_arrival"], after["faults"]) == (True, [])


def test_a_file_that_was_saved_late_is_no_fault_of_its_sender(inspect):
    found = inspect("".join(oru("icu^^1", at=START + i) for i in range(12)), "--json", saved=START + 2411)
    assert (found["senders"][0]["clock_seconds"], found["senders"][0]["faults"], found["config"]) == (-2400, [], "")


def test_one_slow_bed_behind_a_gateway_is_named(inspect):
    def message(bed, at):
        return oru(f"icu^^{bed}", f"p{bed}", at, [obx(HR, 70, time=stamp(at - 420 * (bed == 3)))])

    content = "".join(message(bed, START - ago) for ago in (2, 1, 0) for bed in (1, 2, 3))
    assert "right, going by the time at which the file was saved; 3 is 7 min behind" in inspect(content)


def test_a_clash_is_foreseen(inspect):
    assert "identity_clash" in inspect("".join(oru(f"icu^^{bed}", "000000") for bed in "1212"))


@pytest.mark.parametrize(
    ("content", "cause"), [("", "empty"), ("time,HR\n0,70\n", "filter"), ('{"resourceType"', "JSON")]
)
def test_another_kind_of_file_is_named(inspect, content, cause):
    with pytest.raises(UsageError, match=cause):
        inspect(content)
