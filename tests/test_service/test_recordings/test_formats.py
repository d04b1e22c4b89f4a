"""Workbooks, the optional formats, and files as their archives publish them."""

import shutil
import sys
from datetime import timedelta

import numpy as np
import openpyxl
import pytest

from alarms import STANDARD
from service.recordings import ReadOptions, read
from service.wire import times
from service.wire.errors import UsageError
from tests.shared import shared_file
from tests.test_service.test_recordings.files import CLEAN, DATED, NAMES, START, START_MS, save, table


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(folder / "vitals.xlsx")
    return folder / "vitals.xlsx"


def typed(time, header=("time", *NAMES)):
    return table(header, time, number=lambda value: value)


def at(second):
    return START + timedelta(seconds=second)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (table(), CLEAN),
        (typed(lambda s: [s]), CLEAN),
        (typed(lambda s: [timedelta(seconds=s)]), CLEAN),
        (typed(lambda s: [at(s)]), DATED),
        (typed(lambda s: [at(s).date(), at(s).time()], ("Date", "Time", *NAMES)), DATED),
        ([["Trends"], [], *([None, *row] for row in typed(lambda s: [s]))], CLEAN),
    ],
)
def test_workbook(tmp_path, rows, expected):
    assert list(read(workbook(tmp_path, About=[["Exported", 2026]], Data=rows), STANDARD)) == expected


def test_two_sheets_of_vital_signs_need_a_choice(tmp_path):
    path = workbook(tmp_path, Monday=table()[:5], Tuesday=table())
    with pytest.raises(UsageError, match=r"Monday, Tuesday.*--sheet"):
        read(path, STANDARD)
    for sheet in ("tuesday", "2"):
        assert list(read(path, STANDARD, ReadOptions(sheet=sheet))) == CLEAN


@pytest.mark.filterwarnings("ignore")
def test_wfdb(tmp_path, monkeypatch):
    wfdb = pytest.importorskip("wfdb", reason="needs the wfdb extra")
    monkeypatch.setattr("service.recordings.formats.physionet._CHUNK", 40)
    signal = np.array([[values.get(name) for name in NAMES] for _, values in CLEAN], float)
    form = {"fmt": ["16"] * 4, "adc_gain": [10] * 4, "baseline": [0] * 4, "write_dir": tmp_path, "base_datetime": START}
    for name, rate in (("bedn", 1), ("bed", 125)):
        wfdb.wrsamp(name, rate, ["bpm", "%", "mmHg", "degC"], ["HR", "SpO2", "ABPSys", "Temp"], signal, **form)
    for name in ("bedn.hea", "bedn.dat", "bedn"):
        assert list(read(tmp_path / name, STANDARD)) == [(t, dict.fromkeys(NAMES) | values) for t, values in DATED]
    with pytest.raises(UsageError, match="waveforms"):
        read(tmp_path / "bed.hea", STANDARD)


@pytest.mark.filterwarnings("ignore")
def test_vital(tmp_path):
    vitaldb = pytest.importorskip("vitaldb", reason="needs the vitaldb extra")
    expected = [(t, {name: value for name, value in values.items() if value is not None}) for t, values in DATED]
    file = vitaldb.VitalFile()
    for name, track in zip(NAMES, ("HR", "PLETH_SPO2", "ART_SBP", "BT"), strict=True):
        file.add_track(f"Solar8000/{track}", [{"dt": t / 1000, "val": v[name]} for t, v in expected if name in v])
    file.add_track("SNUADC/RESP", [{"dt": START_MS / 1000, "val": np.zeros(500, "f")}], srate=100)
    file.to_vital(str(path := tmp_path / "case.vital"))
    assert list(read(path, STANDARD)) == expected
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(UsageError, match="cut short"):
        read(path, STANDARD)


@pytest.mark.parametrize(("extra", "name", "content"), [("wfdb", "a.hea", b"a 1 1"), ("vitaldb", "a", b"VITA\3\0\0\0")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, extra, name, content):
    monkeypatch.setitem(sys.modules, extra, None)
    with pytest.raises(UsageError, match=rf"quietward\[{extra}\]"):
        read(save(tmp_path, content, name), STANDARD)


@pytest.mark.parametrize("number", "1234")
def test_bidmc(number):
    path = shared_file(f"recordings/as-published/bidmc_0{number}_Numerics.csv")
    found = [[time / 1000, *values.values()] for time, values in read(path, STANDARD)]
    np.testing.assert_array_equal(np.array(found, float), np.loadtxt(path, delimiter=",", skiprows=1))


def test_mimic_iv(tmp_path):
    path = shared_file("recordings/as-published/82284982n.csv.gz")
    recording = read(path, STANDARD)
    assert recording.variables == ["NIBP_D", "NIBP_M", "NIBP_S", "PULSE", "SpO2"]
    assert recording.ignored == ["Perf [NU]", "Pulse (NBP) [bpm]"]
    header = path.with_name("82284982.hea").read_text().splitlines()[1].split()
    start = times.parse(f"{'-'.join(reversed(header[5].split('/')))}T{header[4]}Z")
    ticks = np.loadtxt(path, delimiter=",", skiprows=1, usecols=0)
    assert [time for time, _ in recording] == (start + np.round(ticks / 0.99956)).tolist()
    with pytest.raises(UsageError, match="--tick-rate"):
        read(shutil.copy(path, tmp_path), STANDARD)
