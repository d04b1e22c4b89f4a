"""`quietward evaluate --monitor-log`."""

from collections import Counter
from datetime import datetime, timedelta

import openpyxl
import pytest

from alarms import STANDARD
from service.gateways.devices.alarm_text import understand
from service.wire.errors import UsageError
from tests.shared import shared_file
from tests.test_service.test_offline.test_evaluation.runs import evaluate, write

HEADER = "start,end,kind,text"
# With the monitor's limit of 93, a desaturation, a dip, an alarm after the probe came off, and an arrhythmia.
LOG = [
    (204, 270, "ALARM", "** SpO2 91 < 93"),
    (503, 507, "ALARM", "** SpO2 91 < 93"),
    (700, 800, "INOP", "SpO2 NON-PULSATILE"),
    (730, 735, "ALARM", "*** DESAT"),
    (850, 860, "ALARM", "** PAIR VPBs"),
]
OUTCOMES = ["rang", "spared", "technical", "not_judged"]
SATURATION = [97] * 200 + [91] * 70 + [97] * 230 + [91] * 7 + [97] * 193 + [0] * 100 + [97] * 400
START = datetime(2026, 3, 1, 23, 55)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "b.csv"):
        rows = (f"{at},{value},{130 if 1000 <= at < 1100 else 70 + at % 3}" for at, value in enumerate(SATURATION))
        write(name, "time,SpO2,HR", *rows)


def log(name="log.csv", rows=LOG):
    return write(name, HEADER, *(",".join(map(str, row)) for row in rows))


def compared(*arguments):
    return evaluate(*arguments)[0]["monitor_log"]


def test_each_real_alarm_has_an_outcome_and_ours_that_it_lacks_are_listed():
    found = compared("a.csv", "--monitor-log", log(rows=LOG[::-1]))
    assert [(each["time"], each["outcome"]) for each in found["alarms"]] == [
        *zip([204, 503, 730, 850], OUTCOMES, strict=True)
    ]
    rang = found["alarms"][0]
    assert (rang["ours"]["limit"], rang["delay"]) == (93, rang["ours"]["time"] - 204)
    assert [(each["variable"], each["limit_from_log"]) for each in found["extra"]] == [("HR", False)]
    assert [found["rates"][kind]["count"] for kind in ("monitor_alarms", "monitor_technical")] == [4, 1]


def test_a_limits_file_overrules_the_log():
    limits = write("limits.csv", "time,variable,low", "0,SpO2,90")
    assert compared("a.csv", "--monitor-log", log(), "--limits", limits)["alarms"][0]["outcome"] == "spared"


def test_a_new_limit_holds_from_the_end_of_the_last_alarm_on_the_old_one():
    rows = [(100, 105, "ALARM", "HR 111 > 110"), (1150, 1155, "ALARM", "HR 141 > 140")]
    assert compared("a.csv", "--monitor-log", log(rows=rows))["extra"] == []


@pytest.mark.parametrize(("during", "variable"), [("100,68,55", "ABP_M"), ("70,60,50", "ABP_S"), (",68,", "ABP_S")])
def test_the_pressure_that_a_log_means_is_the_one_that_fits_its_alarms(during, variable):
    rows = (f"{at},{during if 100 <= at < 200 else '120,74,65' if at < 20 else '120,85,65'}" for at in range(300))
    recording = write("c.csv", "time,ABP_S,ABP_M,ABP_D", *rows)
    (alarm,) = compared(recording, "--monitor-log", log(rows=[(104, 200, "ALARM", "** ABP 68 < 75")]))["alarms"]
    assert alarm["variable"] == variable


def at(seconds, spelling="%d/%m/%Y %X"):
    return f"{START + timedelta(seconds=seconds):{spelling}}"


def serial(seconds):
    return (START + timedelta(seconds=seconds) - datetime(1899, 12, 30)) / timedelta(1)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Start (s);End (s);Kind;Text", lambda a, b, kind, text: f"{a},0;{b},0;{kind};{text}"),
        ("Time\tDuration\tCategory\tMessage", lambda a, b, kind, text: f"{at(a)}\t{b - a}\t{kind}\t{text}"),
        (HEADER, lambda a, b, kind, text: f"{at(a, '%m/%d/%y %r')},{at(b, '%m/%d/%y %r')},{kind},{text}"),
        (f"date,{HEADER}", lambda a, b, kind, text: f"{at(a, '%d.%m.%Y,%X')},{at(b, '%X')},{kind},{text}"),
        (HEADER, lambda a, b, kind, text: f"{serial(a)},{serial(b)},{kind},{text}"),
    ],
)
def test_the_forms_that_a_spreadsheet_gives_a_log(header, row):
    dated = ("a.csv", "--start", f"{START}", "--time-zone", "Europe/Berlin", "--monitor-log")
    saved = write("saved.csv", "Alarms of bed 4", "", header, *(row(*each) for each in LOG), encoding="utf-16")
    assert compared(*dated, saved) == compared(*dated, log())


def test_a_workbook_with_a_column_for_each_part_of_an_alarm():
    book = openpyxl.Workbook()
    for row in (
        ["Time", "End", "Parameter", "Condition", "Limit"],
        [timedelta(seconds=204), "n/a", "%SpO2", "Low", 93],
    ):
        book.active.append(row)
    book.save("log.xlsx")
    (alarm,) = compared("a.csv", "--monitor-log", "log.xlsx")["alarms"]
    assert (alarm["time"], alarm["limit"], alarm["outcome"]) == (204, 93, "rang")


def test_logs_go_with_recordings_by_name_or_by_a_column():
    by_name = compared("a.csv", "b.csv", "--monitor-log", log("b_log.csv"), "--monitor-log", log("a_log.csv", []))
    assert [each["recording"] for each in by_name["alarms"]] == ["b.csv"] * 4
    assert list(by_name["by_recording"]) == ["a.csv", "b.csv"]
    both = write("log.csv", f"recording,{HEADER}", "b,204,270,ALARM,SpO2 low")
    assert list(compared("a.csv", "b.csv", "--monitor-log", both)["by_recording"]) == ["b.csv"]


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("**HR 125>120", ("HR", "high", 125, 120, False)),
        ("***BRADY 38 < 40", ("HR", "low", 38, 40, True)),
        ("** ABPs # < 85", ("ABP_S", "low", None, 85, False)),
        ("SpO2 < 90 %", ("SpO2", "low", None, 90, False)),
        ("Temp 38,6 > 38,5", ("TEMP", "high", 38.6, 38.5, False)),
        ("RR HIGH 34", ("RESP", "high", 34, None, False)),
        ("***APNEA", ("RESP", "low", None, None, True)),
        ("Apnea > 20 sec", None),
        ("** VPBs > 5/MIN", None),
        ("***V-TACH", None),
        ("SpO2 LOW PERF", None),
    ],
)
def test_the_words_of_an_alarm(text, meaning):
    found = understand(text, STANDARD)
    assert (found and (*found.variables, *found[1:])) == meaning


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["start,end", "1,2"], "columns start, text or condition"),
        ([HEADER, "9,3,ALARM,HR high"], "line 2: end is before start"),
        ([HEADER, "soon,3,ALARM,HR high"], "line 2: expected seconds or a time"),
        ([HEADER, "204000,270000,ALARM,HR high"], "same clock"),
        ([HEADER, '"1,100","1,110",ALARM,HR high'], "give --decimal"),
    ],
)
def test_a_fault_in_a_log_is_named(lines, message):
    with pytest.raises(UsageError, match=message):
        evaluate("a.csv", "--monitor-log", write("log.csv", *lines))


def test_a_log_that_names_no_recording_is_refused():
    with pytest.raises(UsageError, match="which recording"):
        evaluate("a.csv", "b.csv", "--monitor-log", log())


def test_the_model_is_called_a_model():
    figures, terminal = evaluate("a.csv")
    assert "no real device" in figures["baselines"]["monitor"]
    assert "modelled monitor" in terminal


@pytest.mark.slow
def test_a_real_log():
    recording, real = (str(shared_file(f"recordings/mimicdb_252{end}")) for end in (".csv.gz", "_monitor_log.csv"))
    found = compared(recording, "--monitor-log", real, "--jobs", "1")
    assert Counter(each["variable"] for each in found["alarms"]) == {"ABP_S": 7, None: 2}
    assert [round(found["rates"][kind]["per_bed_day"]) for kind in ("monitor_alarms", "monitor_technical")] == [8, 204]
