"""Files whose clocks misbehave: `filter` and `evaluate` keep the guarantees as the service does."""

import json
import random
from datetime import datetime

import pytest
from typer.testing import CliRunner

from alarms import Patient, Priority
from service.commands.cli import app
from service.offline.filtering.pipeline import Run
from service.offline.playback import Playback
from tests.test_service.test_offline.test_evaluation.runs import evaluate, write

WELL, ARREST = "80,97,15", "0,97,15"
HOUR = 3600


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def arrivals(*seconds):
    return [row.received // 1000 for _, row in Playback((second * 1000, {}, None) for second in seconds)]


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        pytest.param((0, 1, 500, 501), [0, 1, 500, 501], id="a gap"),
        pytest.param((10, 11, 8, 9, 12), [10, 11, 11, 11, 12], id="a small correction"),
        pytest.param((0, 1, 9000, 2), [0, 1, 1, 2], id="a stray date"),
        pytest.param((100, 101, 20, 21, 22, 102), [100, 101, 101, 101, 101, 102], id="backfill"),
        pytest.param((100, 101, 20, 21, 900), [100, 101, 102, 103, 982], id="a step, and then a gap"),
        pytest.param((0, 60, 120, 180, 60, 120, 180, 240), list(range(0, 480, 60)), id="a slow feed's step"),
        pytest.param((100, 101, 50, 51, 0, 1), list(range(100, 106)), id="two steps"),
    ],
)
def test_the_servers_clock_never_goes_back(seconds, expected):
    assert arrivals(*seconds) == expected


def recording(*stretches):
    """Each stretch is a range of seconds and the cells of its rows. They follow enough rows in order for the reader."""
    rows = (f"{second},{cells}" for seconds, cells in stretches for second in seconds)
    return write("bed.csv", "time,HR,SpO2,RESP", *rows)


def alarms(name):
    """What `filter` raises, with the second of each. `evaluate` must find that no guarantee is broken."""
    result = CliRunner().invoke(app, ["filter", name, "-o", "out.csv", "--alarms", "-"], catch_exceptions=False)
    assert evaluate(name)[0]["guarantees"]["default"]["findings"] == []
    return [
        (each["variable"], each["condition"], each["priority"], datetime.fromisoformat(each["raised_at"]).timestamp())
        for each in map(json.loads, result.stdout.splitlines())
    ]


def test_an_arrest_rings_after_the_clock_is_put_back():
    name = recording((range(HOUR, HOUR + 100), WELL), (range(100, 110), WELL), (range(110, 140), ARREST))
    assert alarms(name) == [("HR", "low", "high", 119)]
    assert evaluate(name)[0]["calls"]["default"]["by_kind"].keys() == {"HR low"}


def test_an_arrest_rings_after_a_stray_date():
    name = recording((range(100), WELL), ([9 * HOUR], WELL), (range(100, 130), ARREST))
    # The rows after it are older, so the first 4 s of them are set aside.
    assert alarms(name) == [("HR", "low", "high", 113)]


@pytest.mark.parametrize(("cells", "expected"), [(WELL, []), (ARREST, [("HR", "unjudged", "high", 299)])])
def test_backfill_rings_once_if_it_holds_an_event(cells, expected):
    assert alarms(recording((range(200, 300), WELL), (range(30), cells), (range(300, 400), WELL))) == expected


def test_a_gap_rings_when_it_would_have_on_the_ward():
    assert alarms(recording((range(100), WELL), (range(HOUR, HOUR + 50), WELL))) == [(None, "no_signal", "medium", 114)]


def test_a_file_that_ends_in_empty_rows_rings():
    assert alarms(recording((range(100), WELL), (range(100, 150), ",,"))) == [(None, "no_signal", "medium", 114)]


def test_a_slow_feed_rings_once_for_its_probe():
    name = recording((range(0, 480, 60), WELL), (range(480, 1200, 60), "80,NA,15"), (range(1200, 1500, 60), WELL))
    assert [alarm[:2] for alarm in alarms(name) if alarm[2] != "low"] == [("SpO2", "no_signal")]


def test_a_second_sensor_is_judged_but_not_written(tmp_path):
    rows = (f"{second},97,{97 if second < 50 else 70}" for second in range(80))
    assert [alarm[:3] for alarm in alarms(write("bed.csv", "time,SpO2,SaO2", *rows))] == [("SpO2", "low", "high")]
    header, *written = (tmp_path / "out.csv").read_text().splitlines()
    assert (header, len(written), written[-1]) == ("time,SpO2,SpO2_filtered", 80, "79,97,97")
    assert "left out: SaO2" in evaluate("bed.csv")[1]


@pytest.mark.parametrize("seed", range(20))
def test_no_guess_about_a_files_clock_silences_an_arrest(seed):
    """The clock steps, stands and strays, before the arrest and inside it."""
    chance, second, samples = random.Random(seed), 10 * HOUR, []
    for row in range(150):
        second += chance.choice([-HOUR, -40, -8, 0, 40, HOUR]) if chance.random() < 0.1 else 1
        stray = chance.choice([-HOUR, HOUR]) if chance.random() < 0.03 else 0
        samples.append(((second + stray) * 1000, {"HR": 0 if 80 <= row < 120 else 70 + row % 9}, None))
    run = Run(Patient("p"), ["HR"], Playback(samples))
    list(run.chunks())
    assert any(alarm.variable == "HR" and alarm.priority is Priority.HIGH for alarm in run.alarms.values())
