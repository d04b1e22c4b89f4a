"""`import quietward`, and the formats that its users exchange."""

import json
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import quietward
from service.commands.cli import app
from tests.services import ROOT

START = pd.Timestamp("2026-03-01 10:00", tz="Europe/Berlin")


@pytest.fixture
def frame(tmp_path, monkeypatch):
    """A desaturation from 100 s, and a monitor's zeros from 300 s. It is also saved as bed.csv."""
    monkeypatch.chdir(tmp_path)
    saturation = np.repeat([97.0, 85, 97, 0, 97], [100, 70, 130, 30, 70])
    frame = pd.DataFrame({"time": np.arange(400.0), "SpO2": saturation, "TEMP": 36.6})
    frame.to_csv("bed.csv", index=False)
    return frame


def command(*arguments):
    result = CliRunner().invoke(app, list(arguments), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def test_run_gives_what_the_command_writes(frame):
    result = quietward.run(quietward.read("bed.csv"))
    command("filter", "bed.csv", "-o", "out.csv", "--alarms", "alarms.csv")
    pd.testing.assert_frame_equal(result.signals, pd.read_csv("out.csv", dtype=float))
    assert result.alarms["condition"].tolist() == ["low", "no_signal"]
    assert result.alarms["raised_at"].tolist() == pd.read_csv("alarms.csv")["raised_at"].tolist()
    assert result.signals["SpO2_filtered"].min() > 80


@pytest.mark.parametrize(
    ("change", "first"),
    [
        (lambda frame, spans: frame.set_index("time"), 0),
        (lambda frame, spans: frame.drop(columns="time").set_axis(spans.to_numpy()), 0),
        (lambda frame, spans: frame.drop(columns="time").set_axis(pd.DatetimeIndex(START + spans, name="")), START),
        (lambda frame, spans: frame.assign(time=START + spans).astype({"TEMP": "float32", "SpO2": "Int16"}), START),
        (lambda frame, spans: frame.melt("time").sort_values("time"), 0),
    ],
)
def test_the_layouts_of_a_frame_and_of_its_parquet_file(frame, change, first):
    changed = change(frame, pd.to_timedelta(frame["time"], unit="s"))
    changed.to_parquet("bed.parquet")
    expected = quietward.run(frame).signals.drop(columns="time")
    for given in (changed, quietward.read("bed.parquet")):
        signals = quietward.run(given).signals
        assert signals["time"][0] == first
        pd.testing.assert_frame_equal(signals.drop(columns="time"), expected, check_like=True)


def test_a_slow_recording_in_seconds_can_be_run_as_it_was_read(frame):
    frame.assign(time=frame["time"] * 5).to_csv("slow.csv", index=False)
    assert quietward.run(quietward.read("slow.csv", time_unit="min")[:3]).signals["time"].tolist() == [0, 300, 600]


def test_no_alarms_are_an_empty_frame_with_the_same_columns(frame):
    quiet, ringing = quietward.run(frame[:50]).alarms, quietward.run(frame).alarms
    assert quiet.empty and quiet.dtypes.equals(ringing.dtypes)


def test_a_fault_in_a_frame_is_named(frame):
    with pytest.raises(quietward.UsageError, match=r"^frame: no vital sign is among flow"):
        quietward.run(pd.DataFrame({"time": [1, 2], "flow": [3, 4]}))


@pytest.mark.parametrize(
    ("suffix", "load"),
    [("parquet", pd.read_parquet), ("xlsx", pd.read_excel), ("TSV.gz", pd.read_table)],
)
def test_a_suffix_decides_the_format(frame, suffix, load):
    command("filter", "bed.csv", "-o", f"out.{suffix}", "--alarms", f"alarms.{suffix}")
    expected = quietward.run(frame)
    pd.testing.assert_frame_equal(load(f"out.{suffix}"), expected.signals, check_dtype=False)
    assert load(f"alarms.{suffix}")["raised_at"].tolist() == expected.alarms["raised_at"].tolist()


def test_dates_are_timestamps_in_parquet_and_json_is_one_list(frame):
    command("filter", "bed.csv", "--start", START.isoformat(), "-o", "out.parquet", "--alarms", "alarms.json")
    assert pd.read_parquet("out.parquet")["time"][0] == START
    with open("alarms.json") as file:  # noqa: PTH123
        assert [alarm["condition"] for alarm in json.load(file)] == ["low", "no_signal"]


def test_text_stays_text_in_a_workbook(frame):
    frame.to_csv("=1+1.csv", index=False)
    command("filter", "=1+1.csv", "--alarms", "alarms.xlsx")
    assert openpyxl.load_workbook("alarms.xlsx").active["B2"].value == "'=1+1"


@pytest.mark.parametrize(
    "arguments",
    [
        ("filter", "-o", "out.feather"),
        ("filter", "-o", "out.csv.zip"),
        ("filter", "-o", "out.parquet.gz"),
        ("filter", "--alarms", "out.xml"),
        ("evaluate", "--json", "out.csv"),
        ("evaluate", "--html", "out.pdf"),
    ],
)
def test_a_suffix_that_is_not_honoured_is_refused(frame, tmp_path, arguments):
    with pytest.raises(quietward.UsageError, match=r"must end in|leave out \.gz"):
        command(*arguments, "bed.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["bed.csv"]


def test_parquet_without_its_extra_or_cut_short(frame, tmp_path, monkeypatch):
    (tmp_path / "cut.parquet").write_bytes(frame.to_parquet()[:-20])
    with pytest.raises(quietward.UsageError, match="Parquet file cannot be read"):
        quietward.read("cut.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.delitem(sys.modules, "service.recordings.formats.parquet")
    for arguments in (["cut.parquet"], ["bed.csv", "-o", "out.parquet"]):
        with pytest.raises(quietward.UsageError, match=r"quietward\[parquet\]"):
            command("filter", *arguments)


def test_evaluate_takes_frames_on_any_thread_and_gives_the_commands_figures(frame):
    labels = pd.DataFrame({"time": [103], "variable": "SpO2", "condition": "low", "label": True})
    labels.to_csv("labels.csv", index=False)
    with ThreadPoolExecutor() as pool:
        evaluation = pool.submit(quietward.evaluate, {"bed.csv": frame}, labels=labels).result()
    printed = command("evaluate", "bed.csv", "--labels", "labels.csv", "--hours", "0", "--json", "-").stdout
    assert evaluation.figures == json.loads(printed)
    assert evaluation.calls.set_index("system")["count"]["modelled monitor"] == 2


def test_a_wards_history_and_every_page_of_its_alarms(service, ward, monkeypatch):
    monkeypatch.setattr("service.client.reader._PAGE", 1)
    ward.play(60, SpO2=85)
    ward.play(60, SpO2=85, HR=130, PULSE=130)
    frames = quietward.Ward(service.url, ward.name)
    history, alarms = frames.history("p1"), frames.alarms()
    assert frames.patients()["id"].tolist() == ["p1"]
    assert history["HR"].tolist() == [72] * 60 + [130] * 60
    assert alarms["variable"].tolist() == ["SpO2", "HR"]
    later = history["time"][60]
    assert frames.history("p1", later, variables=["HR"]).shape == (60, 3)
    assert frames.alarms("p1", later)["variable"].tolist() == ["HR"]
    with pytest.raises(quietward.UsageError, match=r"404.*no such patient"):
        frames.history("p2")


@pytest.mark.slow
def test_the_example(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "compare_with_a_monitor.py"))
    assert [line.split()[-2] for line in capsys.readouterr().out.splitlines()[-2:]] == ["rang", "spared"]
    assert "real monitor" in (tmp_path / "report.html").read_text()
