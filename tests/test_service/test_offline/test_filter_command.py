import csv
import gzip
import io
import json
import tracemalloc
from itertools import accumulate
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

import filters
from alarms import Patient, Row
from service.commands.cli import app
from service.offline.filtering.trace import Trace
from service.wire.documents import alarm_document
from service.wire.errors import UsageError
from tests.test_service.test_recordings.files import START_MS, save, spelt, table, text

NAMES = ["HR", "PULSE", "SpO2", "NIBP_S"]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    for module in ("pipeline", "overlay"):
        monkeypatch.setattr(f"service.offline.filtering.{module}.CHUNK_ROWS", 7)


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def columns(content):
    header, *rows = csv.reader(io.StringIO(content))
    return {name: [float(row[i]) if row[i] else None for row in rows] for i, name in enumerate(header)}


def awkward():
    """A block split over rows, a desaturation, a gap, a late row, a cuff, and a sensor that starts late."""
    random = np.random.default_rng(2)
    for second in [*range(300), *range(330, 400), 395, *range(400, 450)]:
        heart, pulse, saturation = random.normal([80, 80, 85 if 150 < second < 220 else 97], 1).round(1).tolist()
        yield second * 1000, {"HR": heart, **({"NIBP_S": 80.0} if second == 100 else {})}
        yield second * 1000 + 300, {"PULSE": pulse, **({"SpO2": min(saturation, 100)} if second > 30 else {})}


def as_table(samples, names=NAMES):
    return [["time", *names], *([time / 1000, *(values.get(name, "") for name in names)] for time, values in samples)]


def test_the_output_is_the_pipeline_fed_a_sample_at_a_time(tmp_path):
    arrivals = accumulate((time for time, _ in awkward()), max)
    rows = [Row(time, arrival, values) for (time, values), arrival in zip(awkward(), arrivals, strict=True)]
    patient, estimates = Patient("vitals"), {}
    for row in rows:
        patient.feed([row])
        estimates |= {(row.time, name): level for name, level in row.filtered.items()}
        estimates |= {(time, name): level for time, name, level in row.revised}
    final = {event.alarm.id: alarm_document(event.alarm) for event in patient.take_events()}
    assert any(row.revised for row in rows) and {"low", "no_signal"} <= {each["condition"] for each in final.values()}

    result = run("filter", save(tmp_path, as_table(awkward())), "--alarms", tmp_path / "alarms.jsonl")
    found = columns(result.stdout)
    assert found["time"] == [row.time / 1000 for row in rows]
    for name in NAMES:
        assert found[name] == [values.get(name) for _, values in awkward()]
        assert found[f"{name}_filtered"] == [estimates.get((r.time, name)) if name in r.raw else None for r in rows]
    alarms = [json.loads(line) for line in (tmp_path / "alarms.jsonl").read_text().splitlines()]
    assert alarms == sorted(final.values(), key=lambda alarm: alarm["raised_at"])
    assert "not filtered: 3" in result.stderr
    assert "2 limit alarms, against 2 on a conventional monitor" in result.stderr


@pytest.mark.parametrize(
    ("time", "first"),
    [(str, "0"), (lambda s: str(START_MS + 1000 * s), "1773748770"), (spelt("%d.%m.%Y %X"), "2026-03-17T11:59:30Z")],
)
def test_times_go_out_as_they_came(tmp_path, time, first):
    run("filter", save(tmp_path, table(time=time)), "-o", tmp_path / "out.csv.gz", "--only", "heart rate")
    lines = gzip.decompress((tmp_path / "out.csv.gz").read_bytes()).decode().splitlines()
    assert lines[:2] == ["time,HR,HR_filtered", f"{first},80,"]


def test_standard_input_flags_and_the_config_file(tmp_path):
    config = save(tmp_path, "[profiles.tight.limits]\nHR = {high = 60}\n", "site.toml")
    arguments = ["filter", "-", "--config", str(config), "--profile", "tight", "--column", "beat=HR"]
    result = CliRunner().invoke(app, arguments, input="beat,other\n" + "70,1\n" * 80)
    assert "ignored: other" in result.stderr and "profile tight: 1 limit alarm," in result.stderr


@pytest.mark.parametrize("more", [[], ["--method", "rm", "--method", "median"]])
def test_plot(tmp_path, more):
    run("filter", save(tmp_path, as_table(awkward())), "--plot", tmp_path / "plot.png", *more)
    pixels = (imread(tmp_path / "plot.png")[130:, :, :3] * 255).round()
    # Below the legend: the first line's blue, and the second method's red or an alarm's amber.
    for colour in [(0, 114, 178), (213, 94, 0) if more else (242, 169, 0)]:
        assert (pixels == colour).all(axis=2).sum() > 200


def test_a_plot_of_one_dated_sample(tmp_path):
    run("filter", save(tmp_path, "time,HR\n2026-03-17T10:00:00Z,--\n"), "--plot", tmp_path / "plot.svg")
    assert "<svg" in (tmp_path / "plot.svg").read_text()


def test_a_trace_is_bounded_and_keeps_extremes():
    trace, values = Trace(), np.zeros(500_000)
    values[[1234, 456_789]] = 9, -7
    for start in range(0, len(values), 10_000):
        trace.add(np.arange(start, start + 10_000) * 1000.0, values[start : start + 10_000])
    assert len(trace.times) <= 3200
    assert (trace.line()[1].max(), trace.line()[1].min()) == (9, -7)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr("service.offline.filtering.pipeline.CHUNK_ROWS", 200)
    peaks = []
    for length in (100, 5000, 20_000):
        path = save(tmp_path, "time,HR\n" + "".join(f"{t},{70 + t % 9}\n" for t in range(length)))
        tracemalloc.start()
        run("filter", path, "-o", tmp_path / "out.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "vitals.csv"], "overwritten"),
        (["--alarms", "link.csv"], "overwritten"),
        (["-o", "out.csv", "--alarms", "./out.csv"], "both go to"),
        (["-o", "."], "directory"),
        (["-o", "out.csv", "--alarms", "nowhere/alarms.jsonl"], "cannot write nowhere"),
        (["--plot", "plot.bmp"], "must end in"),
        (["--profile", "nope"], "unknown profile"),
        (["--only", "RESP"], "the file has HR"),
        (["--column", "HR"], "LABEL=VARIABLE"),
        (["--method", "nope"], "the filters are"),
        (["--method", "rm:31"], "width=31"),
        (["--method", "rm:width=1"], "width"),
        (["--method", "rm:breadth=9"], "breadth"),
        (["--method", "rm", "--alarms", "alarms.jsonl"], "--alarms"),
        (["-o", "out.csv", "--alarms", "alarms.jsonl", "--plot", "plot.png"], "line 2502"),
    ],
)
def test_a_failure_leaves_every_file_as_it_was(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    path = save(tmp_path, [["time", "HR"], *([t, "7.0.1" if t == 2500 else 70] for t in range(2600))])
    (tmp_path / "link.csv").symlink_to(path)
    save(tmp_path, "earlier results", "out.csv")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(UsageError, match=message):
        run("filter", "vitals.csv", *arguments)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("interval", [1, 0.01, 3600])
def test_methods_on_any_columns_equal_the_filters_alone(tmp_path, interval):
    series = np.random.default_rng(3).normal([5000, 0.001], [10, 0.0001], (260, 2))
    series[[40, 41, 90, *range(130, 170)]] = np.nan
    kept = np.flatnonzero(~np.isnan(series[:, 0]))
    rows = [["t", "flow, l", "=drift", "site"], *([i * interval, *series[i], "north"] for i in kept)]
    methods = {
        "rm:width=15": ("rm_width_15", "rm", {"width": 15}),
        "rm:width=21,online=false": ("rm_width_21_online_false", "rm", {"width": 21, "online": False}),
        "aotrm_ls": ("aotrm_ls", "aotrm_ls", {}),
    }
    result = run("filter", save(tmp_path, text(rows, ";")), *(f"--method={method}" for method in methods))
    assert "ignored: site" in result.stderr
    found = columns(result.stdout)
    for label, name, parameters in methods.values():
        expected = filters.create(name, variables=2, **parameters).run(series).level[kept]
        written = np.array([found[f"{column}_filtered_{label}"] for column in ("flow, l", "'=drift")], float).T
        np.testing.assert_allclose(written, expected, rtol=1e-10)


def test_a_method_steps_vital_signs_as_the_pipeline_does(tmp_path):
    path = save(tmp_path, as_table(awkward()))
    config = save(tmp_path, '[profiles.default.filters.default]\nmethod = "rm"\n', "site.toml")
    piped, alone = (columns(run("filter", path, *more).stdout) for more in (["--config", config], ["--method", "rm"]))
    for name in piped:
        np.testing.assert_allclose(np.array(alone[name], float), np.array(piped[name], float), atol=6e-4)


def test_a_method_estimates_empty_cells():
    path = Path(__file__).parents[2] / "data" / "input_with_gaps.csv"
    series = np.genfromtxt(path, delimiter=",", skip_header=1)
    found = columns(run("filter", path, "--method", "aotrm_ls").stdout)
    written = np.array([found[f"ABP_{part}_filtered"] for part in "SMD"], float).T
    np.testing.assert_allclose(written, filters.create("aotrm_ls", variables=3).run(series).level, rtol=1e-10)
    assert (np.isnan(series) & ~np.isnan(written)).any()


def test_a_column_that_is_no_vital_sign_despite_its_name(tmp_path):
    path = save(tmp_path, [["date", "temperature"], *([f"2026-01-{day:02}", day] for day in range(1, 21))])
    assert "9 of TEMP" in run("filter", path, "--method", "rm:width=5").stderr
    result = run("filter", path, "--method", "rm:width=5", "--column", "temperature=outside")
    assert result.stdout.splitlines()[5] == "2026-01-05T00:00:00Z,5,5"


def test_methods_lists_every_filter():
    lines = {line.split()[0]: line for line in run("methods").stdout.splitlines() if line.strip()}
    for each in map(filters.describe, filters.names()):
        assert each.use in lines[each.name] and f" {each.delay} s " in lines[each.name]
    assert "max_width" in run("methods", "aorm").stdout
