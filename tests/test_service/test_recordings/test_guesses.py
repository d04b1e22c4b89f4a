"""A file is read rightly, or the command stops and names a flag. It never ends quietly on a wrong guess."""

import json
import random
from pathlib import Path

import pytest
from typer.testing import CliRunner

from alarms import STANDARD
from service.commands.cli import app
from service.recordings import ReadOptions, labels, read
from service.wire.errors import UsageError
from tests.test_service.test_recordings.files import opened, samples, save

FAULTS = Path(__file__).parent / "faults"
VITALS = [{"HR": 70 + second % 3, "SpO2": 97 - second % 2} for second in range(12)]
SECONDS = [(second * 1000, values) for second, values in enumerate(VITALS)]
SHUFFLED = random.Random(1).sample(range(12), 12)


def run(path, *flags):
    """The exit status of `filter`, its limit alarms, and what it says."""
    result = CliRunner().invoke(app, ["filter", str(path), "-o", "/dev/null", "--alarms", "-", *flags])
    alarms = [json.loads(line) for line in result.stdout.splitlines()]
    limits = [(each["variable"], each["condition"], each["priority"]) for each in alarms if each["limit"] is not None]
    return result.exit_code, limits, f"{result.stderr} {result.exception or ''}"


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("long-value-column.csv", 90, {"HR": 73, "SpO2": 98, "PULSE": 70}),
        ("trailing-text.csv", 180, {"HR": 69, "SpO2": 97}),
        ("label-in-cell.txt", 90, {"SpO2": 98, "PULSE": 80}),
    ],
)
def test_a_desaturation_rings_from_each_kind_of_export(name, count, first):
    found = list(read(FAULTS / name, STANDARD))
    assert len(found) == count and found[0][1].items() >= first.items()
    assert run(FAULTS / name)[:2] == (0, [("SpO2", "low", "high")])


def test_shuffled_offsets_need_their_column_and_unit():
    path = FAULTS / "offset-time.csv"
    with pytest.raises(UsageError, match="--time-column 'observationoffset' with --time-unit"):
        read(path, STANDARD)
    with pytest.raises(UsageError, match="--time-unit"):
        read(path, STANDARD, ReadOptions(time_column="observationoffset"))
    found = list(read(path, STANDARD, ReadOptions(time_column="observationoffset", time_unit="min")))
    assert [time // 60_000 for time, _ in found] == list(range(4, 120, 5))
    assert next(time for time, values in found if values["ABP_M"] < 65) == 64 * 60_000


def test_a_data_sets_pressures_are_all_read():
    values = dict(read(FAULTS / "pressure-labels.csv", STANDARD, ReadOptions(time_unit="min")))[420_000]
    assert [values[name] for name in ("ABP_S", "ABP_D", "ABP_M", "NIBP_S", "NIBP_D")] == [121, 63, 82, 121, 62]


@pytest.mark.parametrize(
    ("name", "spellings"),
    {
        "ABP_S": "systemicsystolic, Arterial BP [Systolic], Invasive systolic arterial pressure, ABP systolisch, SBP",
        "ABP_M": "systemicmean, Invasive BP Mean, BloodPressureArterialMAP, MeanBP, mbp, Mean blood pressure",
        "ABP_D": "DiasBP, ART BP Diastolic, Diastolic blood pressure (mmHg), bp_dia",
        "NIBP_S": "noninvasivesystolic, Non Invasive Blood Pressure systolic, sbp_ni, BloodPressureNISystolic",
        "NIBP_M": "NIMAP, mbp_ni, Non-invasive mean arterial pressure, Niet invasieve bloeddruk gemiddeld, NBP [Mean]",
        "PAP_M": "pamean, Pulmonary Artery Pressure mean, Pulmonary artery mean pressure, mean PAP, mPAP",
        "SpO2": "O2Sat, Peripheral oxygen saturation, SPO2P",
        None: "Mean, Mean airway pressure, ICP mean, Systolic alarm high, Diastolic time, System, Diagnosis, Median",
    }.items(),
)
def test_the_labels_of_public_data_sets(name, spellings):
    meanings = {label: labels.meaning(label, STANDARD) for label in spellings.split(", ")}
    assert {label: each and each.variable.name for label, each in meanings.items()} == dict.fromkeys(meanings, name)


def test_a_pressure_with_no_line_is_said_to_be_a_guess(tmp_path):
    recording = opened(tmp_path, "time,SBP,BP\n0,120,118/79\n")
    assert list(recording) == [(0, {"ABP_S": 120, "NIBP_S": 118, "NIBP_D": 79})]
    assert "SBP is taken for ABP_S" in recording.notes[0]


@pytest.mark.parametrize("label", ["SpO2 finger", "monitor.spo2.value", "Sättigung links"])
def test_an_unknown_label_that_may_be_a_vital_sign_must_be_settled(tmp_path, label):
    content = f"time,HR,{label}\n0,70,97\n1,70,76\n"
    with pytest.raises(UsageError, match=f"--column '{label}=SpO2'"):
        opened(tmp_path, content)
    assert samples(tmp_path, content, columns={label: "SpO2"})[1][1] == {"HR": 70, "SpO2": 76}
    assert samples(tmp_path, content, columns={label: ""})[1][1] == {"HR": 70}


def test_a_column_that_never_changes_does_not_hide_one_that_does(tmp_path):
    with pytest.raises(UsageError, match=r"--column 'SpO2 \(measured\)=SpO2'"):
        opened(tmp_path, "time,SpO2,SpO2 (measured)\n0,90,97\n1,90,76\n")


def test_variables_that_go_by_a_data_sets_numbers(tmp_path):
    content = "time,itemid,valuenum\n0,220045,70\n0,220277,97\n"
    assert samples(tmp_path, content, columns={"220045": "HR", "220277": "SpO2"}) == SECONDS[:1]


def long_rows(row, header=""):
    cells = [(second, name, value) for second, values in enumerate(VITALS) for name, value in values.items()]
    return header + "".join(
        row.format(time=f"00:00:{s:02}", name=name, value=value, row=50 + n, own=len(name) * 20, flag=n % 5 // 4) + "\n"
        for n, (s, name, value) in enumerate(cells)
    )


@pytest.mark.parametrize(
    ("row", "header"),
    [
        ("{time},{name},0,{value}", ""),
        ("{time},{name},{row},{value}", "Export of bed 4\n"),
        ("{time},{name},{own},{value},{own}", "# Saved 2026-03-01\n"),
        ("{time},{name},{flag},{value}", ""),
        ("{value},{name},100,{time}", ""),
        ("{time},{name},0,{value}", "time,metric,value,numeric\n"),
        ("{name},{time},1,{value}", "metric,time,instance,numeric\n"),
        ("{time},{name},1,{value}\n{time},Pleth,1,0.1,0.2,0.3", "time,metric,instance,numeric\n"),
    ],
)
def test_the_column_of_values_is_the_one_that_behaves_like_readings(tmp_path, row, header):
    recording = opened(tmp_path, long_rows(row, header))
    assert list(recording) == SECONDS and "--value-column" in recording.notes[-1]


@pytest.mark.parametrize("row", ["{time},{name},9{flag},{value}", "{time},{name},0,{value} units"])
def test_a_doubtful_column_of_values_must_be_named(tmp_path, row):
    with pytest.raises(UsageError, match="--value-column"):
        opened(tmp_path, long_rows(row))
    assert samples(tmp_path, long_rows(row).replace(" units", ""), value_column="#4") == SECONDS


def timed_by(label, cells):
    return [[label, "HR", "SpO2"], *([cell, *values.values()] for cell, values in zip(cells, VITALS, strict=True))]


@pytest.mark.parametrize(
    ("label", "cells"),
    [
        ("ICULOS", range(1, 13)),
        ("measuredat", [0, 0, 60_000, 60_000] * 3),
        ("chart", [step * step * 7 for step in SHUFFLED]),
        ("since admission", [step / 4 + 0.125 for step in SHUFFLED]),
        ("when", [f"POD{step // 4} round {step % 4}" for step in range(12)]),
    ],
)
def test_an_unused_column_that_may_be_the_time_stops_the_reading(tmp_path, label, cells):
    with pytest.raises(UsageError, match=f"--time-column '{label}'"):
        opened(tmp_path, timed_by(label, cells))


def test_a_title_that_states_the_interval_is_not_passed_over(tmp_path):
    assert samples(tmp_path, [["Sampling rate: 1 Hz"], *timed_by("Sample #", range(12))]) == SECONDS
    with pytest.raises(UsageError, match=r"5 min.*--interval"):
        opened(tmp_path, [["Trend interval: 5 min"], *timed_by("Sample #", range(12))])


@pytest.mark.parametrize(
    ("header", "step", "milliseconds"),
    [
        ("'sample interval','HR','SpO2'\n'1.024 sec','bpm','%'", 1, 1024),
        ("sample interval,HR,SpO2\n60 sec,bpm,%", 1, 60_000),
        ("Time (5 min),HR,SpO2", 5, 300_000),
    ],
)
def test_an_interval_in_the_header(tmp_path, header, step, milliseconds):
    content = header + "".join(f"\n{row * step},70,97" for row in range(4))
    assert [time for time, _ in samples(tmp_path, content)] == [row * milliseconds for row in range(4)]


def test_the_time_of_entry_is_not_that_of_the_measurement(tmp_path):
    rows = "".join(f"00:0{row // 2}:00,01:00:0{row},{name},80\n" for row, name in enumerate(["HR", "SpO2"] * 4))
    assert samples(tmp_path, f"charttime,storetime,label,value\n{rows}")[-1][0] == 180_000


def test_no_alarm_is_no_result_while_the_interval_is_a_guess(tmp_path):
    path = save(tmp_path, "HR,MAP\n" + "80,85\n" * 9 + "80,60\n" * 4 + "80,85\n" * 9)
    status, _, said = run(path)
    assert status != 0 and "ABP_M stays beyond a limit" in said and "--interval" in said
    assert run(path, "--interval", "1")[:2] == (0, [])
    assert [alarm[:2] for alarm in run(path, "--interval", "300")[1]] == [("ABP_M", "low")]


def test_no_alarm_is_no_result_while_a_variable_is_never_in_range(tmp_path):
    status, _, said = run(save(tmp_path, "time,HR,SpO2\n0,70,975\n1,70,970\n2,70,760\n"))
    assert status != 0 and "SpO2 is never within" in said
    assert run(save(tmp_path, "time,HR,SpO2\n0,70,999\n1,70,999\n"))[0] == 0


@pytest.mark.parametrize(
    "line",
    [
        "00:00:{s:02} HR={HR:03} SPO2={SpO2:03}% PI=--.-%",
        "[00:00:{s:02}] Heart rate: {HR} bpm, SpO2: {SpO2} %",
        "00:00:{s:02},000 INFO oximeter: SpO2={SpO2}% HR={HR}",
        "00:00:{s:02},HR:{HR},SpO2:{SpO2}",
        "12:00:{s:02} AM -> SpO2 (%) = {SpO2}; HR = {HR};",
        "t={s}|Alarm=|HR={HR}|SpO2={SpO2}",
        "HR={HR} SpO2={SpO2}",
        "00:00:{s:02} HR {HR} SpO2 {SpO2}%",
        "{s},HR,{HR},SpO2,{SpO2}",
    ],
)
def test_values_that_follow_their_labels(tmp_path, line):
    content = "Logger ready\n" + "".join(line.format(s=s, **values) + "\r\n" for s, values in enumerate(VITALS))
    assert samples(tmp_path, content) == SECONDS


def test_a_label_may_first_appear_late(tmp_path):
    content = "".join(f"t={second} HR=70\n" for second in range(2500)) + "t=2500 NIBP=80/40 HR=71\n"
    assert samples(tmp_path, content)[-1][1] == {"HR": 71, "NIBP_S": 80, "NIBP_D": 40}


@pytest.mark.parametrize("alarming", [range(12), range(3), range(9, 12)])
def test_words_after_the_last_column_cost_no_row(tmp_path, alarming):
    header, *rows = timed_by("time", range(12))
    assert samples(tmp_path, [header, *(row + ["** Low", 2] * (row[0] in alarming) for row in rows)]) == SECONDS


def test_words_that_a_shift_has_pushed_out_stop_the_reading(tmp_path):
    with pytest.raises(UsageError, match="line 3: 5 cells"):
        samples(tmp_path, "time,TEMP,HR,note\n0,37,70,ok\n1,37,1,70,ok\n2,37,70,ok\n")


@pytest.mark.parametrize("row", ["2,70,76,1", "2x,70,76", "2,70,76 LOW"])
def test_a_value_beyond_a_limit_is_never_skipped_in_silence(tmp_path, row):
    content = f"time,HR,SpO2\n0,70,97\n1,70,97\n{row}\n"
    with pytest.raises(UsageError, match="line 4"):
        samples(tmp_path, content)
    for cell, said in (("76", True), ("96", False)):
        recording = opened(tmp_path, content.replace("76", cell), skip_bad=True)
        list(recording)
        assert any("beyond a limit" in note and "line 4: SpO2" in note for note in recording.notes) is said
