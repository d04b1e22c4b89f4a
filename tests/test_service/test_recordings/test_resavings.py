"""However the same recording is saved, it reads the same."""

import bz2
import csv
import gzip
import io
import lzma
import random
import zipfile

import pytest

from tests.test_service.test_recordings.files import CLEAN, NAMES, comma, long_table, opened, samples, table, text

PLAIN = text(table())
UNITS = ("Time [s]", "HR (1/min)", "SpO₂ (%)", "ART Sys [mmHg]", "Temp (°C)")
GERMAN = table(("Zeit (s)", "Herzfrequenz (Schläge/min)", "SpO2 (%)", "ABPs (mmHg)", "Temperatur (°C)"), number=comma)
TITLE = [["Trend report"], ["Bed", "7"], ["Printed", "2026-03-17 14:00"], [], ["Limits", "HR", "50", "120"], [""] * 5]
HEADER, *BODY = table()
LONG_HEADER, *LONG = long_table()


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def fahrenheit(label, unit=""):
    rows = ([*row[:4], row[4] and f"{float(row[4]) * 1.8 + 32:.2f}{unit}"] for row in BODY)
    return [[*HEADER[:4], label], *rows]


RESAVINGS = {
    "plain": PLAIN,
    **{code: text(GERMAN, ";").encode(code) for code in ("cp1252", "mac_roman", "cp850", "utf-8-sig")},
    **{
        code: text(table(UNITS), "\t", "\r\n").encode(code)
        for code in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le")
    },
    "encoded twice": text(table(("time", "HR", "SpO2", "ABP_S", "Temp (Â°C)"))),
    "old Mac lines": text(table(), ending="\r"),
    "doubled returns": text(table(), ending="\r\r\n"),
    "no last break": PLAIN.rstrip(),
    "DOS end mark": PLAIN + "\x1a",
    "zeros at the end": PLAIN + "\0" * 512,
    **{f"separator {each!r}": text(table(), each) for each in ";\t|"},
    "spaces after commas": PLAIN.replace(",", ", "),
    "padded": text([[f" {cell:>7} " for cell in row] for row in table()]),
    "declared separator": "sep=~\n" + text(table(), "~"),
    "all quoted": text(table(), quoting=csv.QUOTE_ALL),
    "whole lines quoted": text([[line] for line in PLAIN.splitlines()]),
    "quoted decimal commas": table(number=comma),
    "decimal commas": text(table(number=comma, time=lambda s: f"{s},000"), ";"),
    "three decimals": text(table(number=lambda v: comma(f"{v:.3f}")), "\t"),
    "exponents": table(number="{:.18e}".format, time="{:.18e}".format),
    "protected from Excel": table(number='="{}"'.format),
    "full-width digits": table(number=lambda v: "".join(chr(ord(c) + 0xFEE0) for c in str(v))),
    "upper case": PLAIN.upper(),
    "lower case": PLAIN.lower(),
    "units": table(UNITS),
    "units as suffixes": table(("time_s", "hr_bpm", "spo2_pct", "abp_sys_mmhg", "tempC")),
    "units after commas": text(table(("Time, s", "HR, bpm", "SpO2, %", "ABP S in mmHg", "Temp / °C")), ";"),
    "units in a row": [HEADER, ["s", "bpm", "%", "mmHg", "°C"], *BODY],
    "units in cells": [HEADER, *([t, f"{a} bpm", f"{b}%", f"{c} mmHg", d and f"{d} °C"] for t, a, b, c, d in BODY)],
    "labels on two lines": table(("Time\n(s)", "HR\n(bpm)", "SpO2\n(%)", "ABP\nSys", "Temp\n(°C)")),
    "two header rows": [["time", "HR", "SpO2", "ABP", "Temp"], ["", "", "", "Sys", ""], *BODY],
    "names mangled by R": table(("Time..s.", "HR..1.min.", "X.SpO2", "ART.S..mmHg.", "Temp...C.")),
    "vendor labels": table(("Time", "Solar8000/HR", "%SpO2", "NOM_PRESS_BLD_ART_ABP_SYS", "T1")),
    "Russian units": table(("время", "HR (уд/мин)", "SpO2", "ABP_S (мм рт. ст.)", "TEMP")),
    "Fahrenheit": fahrenheit("Temp (°F)"),
    "Fahrenheit unstated": fahrenheit("Temp"),
    "Fahrenheit in cells": fahrenheit("Temp", "°F"),
    "fractions": [HEADER, *([t, a, b if b == "--" else str(int(b) / 100), c, d] for t, a, b, c, d in BODY)],
    **{
        f"marker {each}": table(marker=each)
        for each in ("NA", "NaN", "#N/A", "#DIV/0!", "-?-", "null", ".", "—", "***", "OFF")
    },
    "titles": [*TITLE, *table()],
    "titles with semicolons": "Export, ward 3, bed 7\n\n" + text(GERMAN, ";"),
    "comments": f"# exported by a logger\n# rate: 1 Hz\n# {PLAIN}# the end, 90 rows\n",
    "footer": [*table(), [], ["Mean", "74.2", "96", "120", "37.2"], ["End of report"]],
    "blank rows": [[], HEADER, [], *BODY[:9], [], [""] * 5, ["  "], *BODY[9:], [""] * 5],
    "pages": [HEADER, *BODY[:40], ["Page 2 of 2"], HEADER, *BODY[40:]],
    "files joined": ("\ufeff" + text([HEADER, *BODY[:40]]) + "\ufeff" + text([HEADER, *BODY[40:]])),
    "trailing separators": [HEADER, *([*row, ""] for row in BODY)],
    "empty columns": [["", *row, "", ""] for row in table()],
    "last cells dropped": PLAIN.replace(",\n", "\n"),
    "columns reversed": [row[::-1] for row in table()],
    "other columns": [
        [*row, *(("Note", "Rise time") if i == 0 else ("a, b\nc", i % 3))] for i, row in enumerate(table())
    ],
    "one patient": [["p7" if i else "Patient ID", *row] for i, row in enumerate(table())],
    "pandas index": [[i - 1 if i else "", *row] for i, row in enumerate(table())],
    "R row names": text([HEADER, *([i, *row] for i, row in enumerate(BODY, 1))], "\t"),
    "pandas MultiIndex": [["", *NAMES], ["", "/min", "%", "mmHg", "°C"], ["time", "", "", "", ""], *BODY],
    "pandas stack": long_table(("time", "", "0")),
    "a column T": [[i * 37 % 91 if i else "T", *row] for i, row in enumerate(table())],
    "no times": table(NAMES, time=lambda _: []),
    "no times, with a footer": [*table(NAMES, time=lambda _: []), ["End of report"]],
    "only an index": table(("", *NAMES)),
    "newest first": [HEADER, *BODY[::-1]],
    "shuffled": [HEADER, *random.Random(1).sample(BODY, len(BODY))],
    "sorted as text": [HEADER, *sorted(BODY)],
    "long": long_table(),
    "long, other labels": long_table(("t", "what", "how much")),
    "long, melted": [LONG_HEADER, *sorted(LONG, key=lambda row: row[1])],
    "long, newest first": [LONG_HEADER, *LONG[::-1]],
    "long, merged times": [LONG_HEADER, *([t if name == "HR" else "", name, value] for t, name, value in LONG)],
    "long, with units": [
        ["Zeit", "Parameter", "Wert", "Einheit"],
        *([*row, {"HR": "bpm", "SpO2": "%", "ABP_S": "mmHg", "TEMP": "°C"}[row[1]]] for row in LONG),
        ["89", "Rhythm", "sinus", ""],
    ],
    "gzip": gzip.compress(PLAIN.encode()),
    "gzip of UTF-16": gzip.compress(PLAIN.encode("utf-16")),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "zip": zipped(**{"vitals.csv": PLAIN, "__MACOSX/._vitals.csv": "x"}),
}


@pytest.mark.parametrize("name", RESAVINGS)
def test_a_resaving_reads_as_the_clean_file(tmp_path, name):
    assert samples(tmp_path, RESAVINGS[name]) == CLEAN


@pytest.mark.parametrize("gap", [" ", "   "])
def test_columns_parted_by_spaces(tmp_path, gap):
    content = "\n".join(gap.join(cell or "NA" for cell in row) for row in table())
    assert samples(tmp_path, content) == [(time, dict.fromkeys(NAMES) | values) for time, values in CLEAN]


def test_one_column_with_decimal_commas(tmp_path):
    assert samples(tmp_path, "Temp\n37,1\n37,2\n") == [(0, {"TEMP": 37.1}), (1000, {"TEMP": 37.2})]


def test_a_clean_file_needs_no_note(tmp_path):
    recording = opened(tmp_path, PLAIN)
    assert list(recording) == list(recording) == CLEAN
    assert (recording.variables, recording.ignored, recording.notes) == (NAMES, [], [])
    assert (recording.absolute, recording.progress) == (False, 1)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("cp1252", "--encoding"),
        ("Fahrenheit", "converted from °F to °C"),
        ("Fahrenheit unstated", "--unit TEMP=UNIT"),
        ("marker OFF", "SpO2: cells such as 'OFF' are taken for no reading"),
        ("titles", "above the header"),
        ("footer", "the time 'Mean'"),
        ("no times", "--interval"),
        ("newest first", "are sorted"),
        ("last cells dropped", "short of cells"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, name, note):
    recording = opened(tmp_path, RESAVINGS[name])
    list(recording)
    assert note in "\n".join(recording.notes)
